"""Errors that reach the user as a message and an exit status, never as a traceback."""

import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 20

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
    if near := get_close_matches(word[:200].casefold(), by_folded, n=1):
        return f"did you mean {by_folded[near[0]]!r}?"
    names = list(by_folded.values())
    if not names:
        return "there are none"
    more = ", …" if len(names) > _MOST_LISTED else ""
    return f"choose from {', '.join(names[:_MOST_LISTED])}{more}"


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
