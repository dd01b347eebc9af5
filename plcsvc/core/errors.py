"""Errors that reach the user as a message and an exit status, never as a traceback."""

import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 20

# What other controllers and their manuals call our keys and tags. Spelling alone would lead from
# "setpoint" to "split", and from "slave" to "alive". The first that fits the place is suggested.
_ALSO_CALLED = {
    "sp": "setpoint set_point sv",
    "pv": "input measurement process_value sensor",
    "out": "output op mv cv co",
    "input": "pv",
    "command": "open close run start stop cmd",
    "kp": "gain k kc p",
    "ti": "tn integral_time reset_time",
    "td": "tv derivative_time rate_time",
    "action": "reverse direct direction",
    "controllers": "pid law tuning",
    "range": "min max span scale",
    "high_high": "hh hihi",
    "low_low": "ll lolo",
    "scan": "period cycle cycle_time interval sample_time",
    "endpoint": "url host ip port address",
    "listen": "host ip port address",
    "unit_id": "slave slave_id station",
    "node": "address register node_id nodeid",
    "loop": "pid controller",
    "motor": "pump fan",
    "until": "condition transition when",
    "wait": "duration time delay",
    "model": "type",
    "transfer_function": "integrator integrating sopdt",
    "time_constant": "tau",
    "dead_time": "delay theta",
    "plc": "controller",
    "at": "time when",
    "expect": "assert check",
    "within": "range between min max",
}
# For these, a new name alone would leave the value wrong, or in the wrong table.
_NEEDS_MORE = {
    ("ki", "ti"): "give the integral time 'ti' instead, which is kp / ki, in seconds",
    ("kd", "td"): "give the derivative time 'td' instead, which is kd / kp, in seconds",
    ("action", "kp"): "it belongs in the loop's own table, and not in a law's",
}

_NOT_THE_USERS = {"plcsvc", "plant_emulator", *sys.stdlib_module_names}


class Failure(Exception):
    """Something went wrong at run time."""

    exit_status = 1


class BadInput(Failure):
    """A file or an argument is wrong."""

    exit_status = 2


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest one, or else the choices."""
    by_folded = {name.casefold(): name for name in known}
    return _nearest(word, by_folded) or _choices(list(by_folded.values()))


def suggest_tag(word: str, known: Iterable[str]) -> str:
    """As `suggest`. Tags are too many to list, so the choices are one block's, or the blocks."""
    by_folded = {name.casefold(): name for name in known}
    if remedy := _nearest(word, by_folded):
        return remedy
    prefix = f"{word.partition('.')[0].casefold()}."
    of_its_block = [name for folded, name in by_folded.items() if folded.startswith(prefix)]
    blocks = list(dict.fromkeys(name.partition(".")[0] for name in by_folded.values()))
    if of_its_block or not blocks:
        return _choices(of_its_block)
    return f"a tag begins with the name of its block: {_choices(blocks)}"


def _nearest(word: str, by_folded: dict[str, str]) -> str:
    """The remedy if one of the names is near, and otherwise nothing."""
    word = word[:200].casefold()
    for (written, ours), remedy in _NEEDS_MORE.items():
        if written == word and ours in by_folded:
            return remedy
    synonyms = [name for name in (word, *_our_names_for(word)) if name in by_folded]
    near = synonyms or get_close_matches(word, by_folded, n=1)
    return f"did you mean {by_folded[near[0]]!r}?" if near else ""


def _choices(names: list[str]) -> str:
    if not names:
        return "there are none"
    more = ", …" if len(names) > _MOST_LISTED else ""
    return f"choose from {', '.join(names[:_MOST_LISTED])}{more}"


def _our_names_for(word: str) -> list[str]:
    """Of a tag, only the last part is translated. An FMU's file stands for the model "fmu"."""
    branch, dot, last = word.rpartition(".")
    if dot and last == "fmu":
        return [last]
    return [branch + dot + ours for ours, others in _ALSO_CALLED.items() if last in others.split()]


def quote(value: object, limit: int = 80) -> str:
    """A user's value as one short line, fit for a message or a log."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


def describe(error: BaseException) -> str:
    """An exception from a user's own code as one line, with the place in it."""
    places = [
        f" ({frame.f_code.co_filename.rpartition('/')[2]}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
        and "-packages/" not in frame.f_code.co_filename
    ]
    return " ".join(f"{type(error).__name__}: {error}".split())[:300] + "".join(places[-1:])


def printable(text: str) -> str:
    """Text from outside must not steer a terminal or break a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spreadsheet_safe(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value
