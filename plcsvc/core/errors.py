"""Errors that reach the user as a message and an exit status, never as a traceback."""

import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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

_ESCAPES = {code: repr(chr(code))[1:-1] for code in (*range(0x20), *range(0x7F, 0xA0))}
_NOT_THE_USERS = {"plcsvc", "plant_emulator", *sys.stdlib_module_names}


class Failure(Exception):
    """Something went wrong at run time."""

    exit_status = 1


class BadInput(Failure):
    """A file or an argument is wrong."""

    exit_status = 2


@contextmanager
def blaming(what: object) -> Iterator[None]:
    """Turn a ValueError into BadInput that begins with the option or the file at fault."""
    try:
        yield
    except ValueError as error:
        raise BadInput(f"{what}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the nearest known one, or else the choices."""
    by_folded = {name.casefold(): name for name in known}
    return _nearest(word, by_folded) or _choices(list(by_folded.values()))


def suggest_tag(word: str, known: Iterable[str]) -> str:
    """Return the remedy for an unknown tag. The choices are one block's tags, or the blocks."""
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
    """Return the remedy if one of the names is near, and otherwise an empty text."""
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
    """Translate a key, or the last part of a tag. An FMU's file stands for the model "fmu"."""
    branch, dot, last = word.rpartition(".")
    if dot and last == "fmu":
        return [last]
    return [branch + dot + ours for ours, others in _ALSO_CALLED.items() if last in others.split()]


def quote(value: object, limit: int = 80) -> str:
    """Return a user's value as one short line, fit for a message or a log."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


def describe(error: BaseException) -> str:
    """Return an exception from a user's own code as one line, with the place in it."""
    places = [
        f" ({frame.f_code.co_filename.rpartition('/')[2]}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
        and "-packages/" not in frame.f_code.co_filename
    ]
    return " ".join(f"{type(error).__name__}: {error}".split())[:300] + "".join(places[-1:])


def printable(text: str) -> str:
    """Escape whatever could steer a terminal or break a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spreadsheet_safe(value: object) -> object:
    """Escape the control characters of a text, and put an apostrophe before a formula."""
    if not isinstance(value, str):
        return value
    text = value if value.isprintable() else value.translate(_ESCAPES)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
