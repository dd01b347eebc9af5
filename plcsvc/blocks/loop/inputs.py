"""Everything that a loop reads from its devices, and what is wrong with it."""

from plcsvc.blocks.loop.ratio import Ratio
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.interlocks import Interlocks, Tracker
from plcsvc.parts.measurement import Measurement


class Inputs(Part):
    bad: Problem | None = carried(None)  # why a signal that a law needs cannot be used
    not_heard: Problem | None = carried(NOT_HEARD)

    def __init__(self, settings: LoopSettings, wiring: Wiring) -> None:
        super().__init__()
        self.pv = Measurement(settings.pv, wiring, settings.pv.wrap)
        self.interlocks = Interlocks(settings.interlocks, wiring)
        self.tracker = Tracker(settings.track, wiring) if settings.track else None
        self.ratio = Ratio(settings.ratio, wiring) if settings.ratio else None
        selecting = settings.selector and settings.selector.measurement
        self.selecting = Measurement(selecting, wiring) if selecting else None
        self._wild = self.ratio.wild if self.ratio else None
        every = self.pv, self.selecting, self._wild, self.tracker
        self._in_order = tuple(each for each in every if each)
        # The signals that a law needs, each with its name in `Reason`.
        needed = {"PV": self.pv, "selector": self.selecting, "track": self.tracker}
        self._needed = tuple((name, each) for name, each in needed.items() if each)

    def parts(self) -> dict[str, Part | None]:
        return {
            "pv": self.pv,
            "interlocks": self.interlocks,
            "tracker": self.tracker,
            "wild": self._wild,
            "selecting": self.selecting,
        }

    def update(self, dt: float) -> None:
        for each in self._in_order:
            each.update(dt)
        self.bad = self.not_heard = None
        for name, needed in self._needed:
            if (problem := needed.problem) is NOT_HEARD:
                self.not_heard = problem
            elif problem and not self.bad:
                self.bad = problem.about(name)
