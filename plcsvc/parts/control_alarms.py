"""The alarms that a block's mode table raises."""

from collections.abc import Mapping

from plcsvc.engine.alarms import Alarm, AlarmSettings
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.modes import Cause


class ControlAlarms(Part):
    """Fault and Interlock, which follow the rows of a block's mode table."""

    causes: tuple[Cause, ...] = carried(())
    _facts: frozenset[str | None] | None = carried(None)  # the causes' facts in the last scan

    def __init__(self, fault: Alarm, interlock: AlarmSettings | None, wiring: Wiring) -> None:
        super().__init__()
        self.all = [fault, Alarm(wiring, "Interlock", interlock, "high")] if interlock else [fault]
        self.quiet = False

    def parts(self) -> Mapping[str, Part]:
        return {alarm.kind: alarm for alarm in self.all}

    def update(self, settled: bool, dt: float) -> None:
        """Raise and clear the alarms. No alarm goes until the block has `settled` after a start."""
        causes = self.causes
        for alarm in self.all:
            own = [cause for cause in causes if cause.row.alarm == alarm.kind]
            if own or settled:
                # A cause in the block itself outranks the causes that a lost device explains.
                own.sort(key=lambda cause: bool(cause.problem.lost_device))
                known = self._facts
                new = [c for c in own if known is not None and c.row.fact not in known]
                anew = bool(new) and not new[0].problem.lost_device
                alarm.update((new if anew else own)[0].problem if own else None, dt, anew)
        if settled or self._facts is not None:
            self._facts = frozenset(cause.row.fact for cause in causes)
        self.quiet = settled and not causes
