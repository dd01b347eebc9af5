"""A loop's laws: which one is selected, when it computes, and which takes over if it fails."""

from collections.abc import Mapping, Sequence

from plcsvc.blocks.loop.law_runner import LawRunner
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.core.errors import quote, suggest
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.image import DeviceImage, Problem
from plcsvc.engine.part import Part, State, carried, retained
from plcsvc.engine.wiring import Wiring


class Laws(Part):
    selected_name: str = retained("")
    fell_back: str = retained("")  # why the fallback law is selected

    def __init__(self, loop_name: str, settings: LoopSettings, period: float, wiring: Wiring):
        super().__init__()
        self.all = {
            name: LawRunner(loop_name, name, settings, period, wiring)
            for name in settings.controllers
        }
        self.selected = self.all[settings.controller or next(iter(self.all))]
        self.selected_name, self._fallback = self.selected.name, settings.fallback
        self.learners = tuple(each for each in self.all.values() if each.learns)
        self.signals = tuple(each.signal for each in self.all.values() if each.signal)

    def parts(self) -> Mapping[str, Part]:
        return {f"law {name}": runner for name, runner in self.all.items()}

    def load(self, state: State) -> None:
        super().load(state)
        if self.selected_name not in self.all:
            self.selected_name, self.fell_back = self.selected.name, ""
        self.selected = self.all[self.selected_name]

    @property
    def failure(self) -> Problem | None:
        return Problem(self.selected.failure) if self.selected.failure else None

    @property
    def fallback(self) -> Problem | None:
        return Problem(self.fell_back) if self.fell_back else None

    def called(self, name: str) -> LawRunner:
        if name not in self.all:
            remedy = suggest(name, self.all)
            raise Refusal(Why.OUT_OF_RANGE, f"there is no controller {quote(name)}; {remedy}")
        if not self.all[name].exists:
            raise Refusal(Why.INVALID_STATE, self.all[name].failure)
        return self.all[name]

    def select(self, runner: LawRunner) -> None:
        if runner is not self.selected:
            self.selected.stand_down()
            self.selected, self.selected_name = runner, runner.name

    def fall_back(self) -> bool:
        """Select the fallback law if the selected one has failed. Return whether that was done."""
        failure, spare = self.selected.failure, self.all.get(self._fallback or "")
        if not failure or spare is None or spare.failure:
            return False
        self.select(spare)
        self.fell_back = f"{failure}; {spare.name} has taken over"
        return True


class LawClock(Part):
    """The clock of a law: one tick per period, and never two for the same answer from a device."""

    _ticked_at: float | None = carried(None)
    _awaited: Sequence[DeviceImage] = carried(())

    def __init__(self, period: float, scan: float, devices: Sequence[DeviceImage]) -> None:
        super().__init__()
        self._period, self._devices = period, devices
        # A period of several scans ends at the scan that is nearest to it.
        self._least_gap = period - scan / 2 if period > 1.5 * scan else 0.0

    def tick(self, now: float, at_once: bool) -> float:
        """Return the time since the last tick if this scan is the next tick, and otherwise 0."""
        awaited = self._awaited
        for device in awaited:
            if device.late:
                self._awaited = [each for each in awaited if each.late]
                return 0.0
        dt = self._period if self._ticked_at is None else now - self._ticked_at
        if dt < self._least_gap and not at_once:
            self._awaited = ()
            return 0.0
        self._ticked_at, self._awaited = now, self._devices
        return dt
