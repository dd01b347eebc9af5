"""Every call into a law goes through here, so that its faults stay its own."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from plcsvc.core.errors import describe
from plcsvc.core.tags import Refusal

T = TypeVar("T")


class LawFailure(Exception):
    """A law raised, took too long, or gave something that cannot be used."""


class LawGuard:
    """Turns whatever a law raises into a LawFailure. The live scan adds a time limit to it.

    `set_aside` has the classes of law that must not be entered at all, each with the reason.
    """

    def __init__(self, set_aside: Mapping[str, str] | None = None) -> None:
        self.set_aside = set_aside or {}

    def call(self, law_class: str, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return function(*arguments)
        except (Refusal, KeyboardInterrupt):
            raise
        except BaseException as error:
            raise LawFailure(describe(error)) from error
