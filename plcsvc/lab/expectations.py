"""What must hold in a run, and whether it did."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Band, Settings, reject
from plcsvc.lab.trace import Trace


class Expectation(Settings):
    tag: str
    start: Duration = Field(0.0, alias="from")
    to: Duration | None = None
    within: Band
    relative_to: str | None = None  # judge the difference from this other tag

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if self.to is not None and self.to < self.start:
            reject("to", "is before `from`; swap them")
        return self

    def times(self) -> dict[str, float]:
        return {"from": self.start, "to": self.to or 0.0}

    def tags(self) -> dict[str, str]:
        return {"tag": self.tag} | ({"relative_to": self.relative_to} if self.relative_to else {})

    @property
    def subject(self) -> str:
        return f"{self.tag} − {self.relative_to}" if self.relative_to else self.tag


@dataclass(frozen=True)
class Verdict:
    expectation: Expectation
    name: str
    passed: bool
    message: str
    failed_at: float | None = None


def judge(expectation: Expectation, trace: Trace) -> Verdict:
    end = float(trace.time[-1]) if expectation.to is None else expectation.to
    rows, band = trace.between(expectation.start, end), expectation.within
    name = f"{expectation.subject} within {band} from {expectation.start:g} s to {end:g} s"
    time, values = trace.time[rows], trace[expectation.tag][rows]
    if expectation.relative_to:
        values = values - trace[expectation.relative_to][rows]
    if (bad := np.isnan(values)).any():
        at = float(time[bad.argmax()])
        return Verdict(expectation, name, False, f"had no good value at {at:g} s", at)
    excess = np.maximum(band.low - values, values - band.high)
    if excess.max() <= 0:
        seen = f"stayed within {values.min():.6g} to {values.max():.6g}"
        return Verdict(expectation, name, True, seen)
    first, worst = float(time[(excess > 0).argmax()]), excess.argmax()
    message = (
        f"left the band at {first:g} s; "
        f"worst was {values[worst]:.6g} at {time[worst]:g} s, {excess[worst]:.3g} outside"
    )
    return Verdict(expectation, name, False, message, first)
