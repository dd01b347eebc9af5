"""A user's program object, and every call into its code, each under the guard."""

from collections.abc import Callable
from contextlib import suppress
from inspect import signature
from typing import Any, TypeVar

from plcsvc.blocks.program.scan_tags import ScanTags, VoidScan
from plcsvc.blocks.program.settings import ProgramSettings
from plcsvc.blocks.program.variables import give_own_copies, go_back_to, snapshot, still_fitting
from plcsvc.core.parameters import ParameterModel, require_fit_for_tags, revised
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.law_guard import LawFailure, LawGuard
from plcsvc.engine.part import Part, State, retained_periodically
from plcsvc.logic import Program

T = TypeVar("T")


class Runner(Part):
    variables: dict[str, Any] = retained_periodically({})  # as the last whole scan left them

    def __init__(self, settings: ProgramSettings, guard: LawGuard) -> None:
        super().__init__()
        self._class, self._guard = settings.class_name, guard
        self.parameters: ParameterModel = settings.parameters
        self._program: Program | None = None
        self.dropped: list[str] = []  # the loaded variables that did not fit the code
        self.set_aside = self.obstacle = guard.set_aside.get(self._class, "")
        try:
            if not self.set_aside:
                self._call(self._construct, settings.type)
        except LawFailure as failure:
            self.obstacle = f"cannot be made: {failure}"

    def state_identity(self) -> object:
        return self._class

    def save(self, for_reload: bool = False) -> State:
        state = super().save(for_reload)
        return state | {"parameters": self.parameters} if for_reload else state

    def load(self, state: State) -> None:
        """Load the variables. Another class or other parameters must not look like an edge."""
        fresh, is_same_class = self.variables, self.recognises(state)
        super().load(state | {"subject": self._class})
        if self._program:
            cls = type(self._program)  # An attribute that is None there is not yet in `fresh`.
            unset = {name: None for name in self.variables if getattr(cls, name, 0) is None}
            kept = still_fitting(self.variables, unset | fresh, is_same_class)
            self.dropped = sorted(self.variables.keys() - kept.keys())
            self.variables = fresh | kept
            is_unchanged = is_same_class and state.get("parameters") == self.parameters
            self.undo(forget_inputs=not is_unchanged)

    def scan(self, tags: ScanTags, dt: float) -> dict[str, Any]:
        """Run one scan, and return the new variables for the caller to keep. Raises LawFailure."""
        return self._call(self._scan, tags, dt)

    def undo(self, forget_inputs: bool = False) -> None:
        assert self._program
        go_back_to(self.variables, self._program, forget_inputs)
        if forget_inputs:  # Otherwise the next scan that is undone would bring the inputs back.
            self.variables = snapshot(self._program)

    def set_parameter(self, key: str, value: Value) -> None:
        if not self._program:
            raise Refusal(Why.INVALID_STATE, self.obstacle)
        try:
            parameters = self._guard.call(self._class, self._checked, key, value)
        except LawFailure as failure:
            raise Refusal(Why.OUT_OF_RANGE, f"cannot be checked: {failure}") from None
        self.parameters = parameters

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return self._guard.call(self._class, function, *arguments)
        except Refusal as refusal:
            raise LawFailure(str(refusal)) from None

    # The methods below run the program's own code, so each is called through the guard.

    def _construct(self, cls: type[Program]) -> None:
        program = cls.__new__(cls)
        program.parameters = self.parameters
        give_own_copies(program)
        takes_parameters = len(signature(cls.__init__).parameters) > 1
        cls.__init__(program, *[self.parameters] * takes_parameters)
        self.variables, self._program = snapshot(program), program

    def _scan(self, tags: ScanTags, dt: float) -> dict[str, Any]:
        assert self._program
        self._program.parameters = self.parameters
        with suppress(VoidScan):  # `tags` holds the reason.
            self._program.scan(tags, dt)
        return snapshot(self._program)

    def _checked(self, key: str, value: Value) -> ParameterModel:
        parameters = revised(self.parameters, key, value)
        require_fit_for_tags(parameters)
        return parameters
