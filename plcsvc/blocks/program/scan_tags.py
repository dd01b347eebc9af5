"""The `tags` that a program is given. Its writes are collected, so that it makes all or none."""

from collections.abc import Collection
from typing import NoReturn

from plcsvc.core.errors import quote
from plcsvc.core.tags import Refusal, Value
from plcsvc.engine.context import Context
from plcsvc.engine.image import NOT_HEARD, Problem


class VoidScan(BaseException):
    """The early end of a scan. It is no Exception, so `except Exception` cannot swallow it."""


class ScanTags:
    def __init__(self, writes: Collection[str], context: Context) -> None:
        self._writes, self._context = writes, context
        self.written: dict[str, Value] = {}
        self.bad_input: Problem | None = None
        self.mistake = ""  # a read or a write that can never succeed

    def __getitem__(self, name: str) -> Value:
        if name in self.written:
            return self.written[name]
        value, self.bad_input = self._look_up(name)
        if self.bad_input:
            raise VoidScan
        return value

    def is_good(self, name: str) -> bool:
        return name in self.written or self._look_up(name)[1] is None

    def __setitem__(self, name: str, value: object) -> None:
        if name not in self._writes:
            self._refuse(f"it wrote {quote(name)}, which is not among its `writes`; add it there")
        tag = self._context.tags[name].tag
        try:
            self.written[name] = tag.interpret(value)
        except Refusal as refusal:
            self._refuse(f"it wrote {name}: {refusal}")

    def _look_up(self, name: str) -> tuple[Value, Problem | None]:
        try:
            value, problem = self._context.look_up(name)
        except Refusal as refusal:
            self._refuse(f"it read {quote(name)}: {refusal}")
        if problem is NOT_HEARD:  # Just after a start the scan waits, so no signal looks bad.
            self.bad_input = problem
            raise VoidScan
        return value, problem

    def _refuse(self, mistake: str) -> NoReturn:
        self.mistake = mistake
        raise VoidScan
