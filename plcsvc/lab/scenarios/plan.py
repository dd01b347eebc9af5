"""A scenario checked against the tags that really exist, scan by scan."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from plcsvc.config.plc import PlcFile
from plcsvc.core.errors import BadInput, quote, suggest_tag
from plcsvc.core.settings import match_name
from plcsvc.core.tags import Kind, Refusal, Tag, Value, Why
from plcsvc.lab.scenarios.expectations import Expectation
from plcsvc.lab.scenarios.scenario import Scenario, last_scan, scan_at

MOST_VALUES = 50_000_000  # scans times recorded tags: 400 MB
_WANTED = re.compile(r"^[^.]+\.(Actuators\.[^.]+|Profile\.State)$")  # by plots and metrics


def standard_columns(settings: PlcFile) -> list[str]:
    """The controller's tags that every trace has."""
    return [f"{n}.{tag}" for n, block in settings.blocks.items() for tag in block.trace_columns()]


@dataclass(frozen=True)
class PlannedWrite:
    tag: str
    value: Value
    origin: str  # where the user asked for it

    def refused(self, now: float, refusal: Refusal) -> str:
        """The failure to report. At time 0, a wrong value is bad input instead."""
        problem = f"{self.origin}: refused at {now:g} s: {refusal}"
        if not now and refusal.why is not Why.INVALID_STATE:
            raise BadInput(problem) from None
        return problem


class Plan:
    """`signals` are the tags that every trace has."""

    def __init__(
        self, scenario: Scenario, period: float, tags: Mapping[str, Tag], signals: Sequence[str]
    ) -> None:
        settings, blame = scenario.settings, scenario.document.blame
        self._tags = tags
        self.period = period
        if settings.duration / period * len(signals) > MOST_VALUES:
            problem = f"would record more than {MOST_VALUES:,} values; shorten it or slow the scan"
            raise BadInput(blame("duration", problem))
        self.last = last_scan(settings.duration, period)

        self.writes: dict[int, list[PlannedWrite]] = {}
        self.kills: set[int] = set()
        for number, step in enumerate(settings.step, start=1):
            scan = min(scan_at(step.at, period), self.last)
            self.kills.update([scan] if step.kill else ())
            for name, value in step.set.items():
                self._add_write(scan, name, value, blame(f"step[{number}].set", quote(name)))
        for name, text in scenario.overrides:  # after the file's, so that they win
            self._add_write(0, name, text, f"--set {quote(name)}")

        recorded = [
            self._known(name, blame("record", quote(name))).name for name in settings.record
        ]
        self.exported = list(dict.fromkeys([*signals, *recorded]))
        self.expectations = [
            self._checked(expectation, scenario, f"expect[{number}]")
            for number, expectation in enumerate(settings.expect, start=1)
        ]
        judged = [name for expectation in self.expectations for name in expectation.tags().values()]
        self.recorded = list(
            dict.fromkeys([*self.exported, *judged, *filter(_WANTED.search, tags)])
        )

    def time(self, scan: int) -> float:
        return round(scan * self.period, 9)  # 0.3, not 0.30000000000000004

    def _known(self, name: str, origin: str) -> Tag:
        known = name if name in self._tags else match_name(name, self._tags)
        if known is None:
            raise BadInput(f"{origin}: there is no such tag; {suggest_tag(name, self._tags)}")
        return self._tags[known]

    def _add_write(self, scan: int, name: str, value: object, origin: str) -> None:
        tag = self._known(name, origin)
        if tag.writer is None:
            raise BadInput(f"{origin}: is read-only; set a tag that can be written")
        try:
            accepted = _accepted(tag, value)
        except Refusal as refusal:
            raise BadInput(f"{origin}: {refusal}") from None
        self.writes.setdefault(scan, []).append(PlannedWrite(tag.name, accepted, origin))

    def _checked(self, expectation: Expectation, scenario: Scenario, key: str) -> Expectation:
        blame = scenario.document.blame
        settled: dict[str, object] = {}
        for field, name in expectation.tags().items():
            tag = self._known(name, blame(f"{key}.{field}", quote(name)))
            settled[field] = tag.name
            if (value := expectation.equals) is not None:
                try:
                    settled["equals"] = _accepted(tag, value)
                except Refusal as refusal:
                    raise BadInput(blame(f"{key}.equals", str(refusal))) from None
            elif tag.kind is Kind.STRING:
                raise BadInput(blame(f"{key}.{field}", f"{name} is text; judge it with `equals`"))
        end = self.last if expectation.end is None else last_scan(expectation.end, self.period)
        scans = end + 1 - scan_at(expectation.start, self.period)
        if scans < 1:
            raise BadInput(blame(key, "no scan falls between `from` and `to`; widen the window"))
        if scans < 2 and expectation.within is None and expectation.equals is None:
            raise BadInput(blame(key, "this needs two scans or more; widen the window"))
        return expectation.model_copy(update=settled)


def _accepted(tag: Tag, value: object) -> Value:
    """Text is read as a person means it, such as "manual" or "1.5min". Raises Refusal."""
    return tag.accept(tag.parse(value) if isinstance(value, str) else value)
