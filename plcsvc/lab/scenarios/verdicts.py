"""Whether an expectation held, and if not, when it failed and by how much."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plcsvc.core.errors import quote
from plcsvc.core.settings import Span
from plcsvc.core.tags import Kind
from plcsvc.lab.scenarios.expectations import Expectation
from plcsvc.lab.scenarios.metrics import settled_from
from plcsvc.lab.scenarios.trace import Series, Trace


@dataclass(frozen=True)
class Verdict:
    expectation: Expectation
    name: str
    passed: bool
    message: str
    failed_at: float | None = None
    excess: float = 0.0


class _Finding(NamedTuple):
    """`excess` ranks runs. It is how far beyond the limit this came, as a share of the limit."""

    message: str
    failed_at: float | None = None
    excess: float = 0.0


def judge(expectation: Expectation, trace: Trace) -> Verdict:
    e = expectation
    end = float(trace.time[-1]) if e.end is None else e.end
    rows = trace.between(e.start, end)
    time, values = trace.time[rows], trace[e.tag][rows]
    if e.relative_to:
        values = values - trace[e.relative_to][rows]
    if e.equals is not None:
        claim, finding = f"is {_shown(trace, e.tag, e.equals)}", _equality(e, trace, time, values)
    elif e.within is not None:
        claim, finding = f"within {e.within}", _band(e, e.within, time, values)
    else:
        aim = e.tags().get("target") or (e.target if isinstance(e.target, float) else 0.0)
        target = trace[aim][rows] if isinstance(aim, str) else np.full_like(time, aim)
        key = next(key for key in _LIMITS if getattr(e, key) is not None)
        (wording, measure), limit = _LIMITS[key], getattr(e, key)
        claim = wording.format(limit)
        if len(gaps := time[np.isnan(values - target)]):
            finding = _Finding(f"had no good value at {gaps[0]:g} s", float(gaps[0]), math.inf)
        else:
            finding = measure(limit, time, values, target)

    if e.settles_by is not None:
        claim = f"settles {claim} by {e.settles_by:g} s"
    else:
        claim += f" from {e.start:g} s to {end:g} s" if e.by is None else f" by {end:g} s"
    return Verdict(e, f"{e.subject} {claim}", finding.failed_at is None, *finding)


def _band(e: Expectation, band: Span, time: Series, values: Series) -> _Finding:
    excess = np.nan_to_num(np.maximum(band.low - values, values - band.high), nan=np.inf)

    def describe(row: int) -> str:
        if np.isinf(excess[row]):
            return f"no good value at {time[row]:g} s"
        return f"{values[row]:.6g} at {time[row]:g} s, {excess[row]:.3g} outside"

    width = band.width or 1.0
    if e.by is not None:
        if (excess <= 0).any():
            arrived = float(time[(excess <= 0).argmax()])
            return _Finding(f"got there at {arrived:g} s", None, _share(arrived, e.by, e.start))
        nearest = f"never got there; nearest was {describe(int(excess.argmin()))}"
        return _Finding(nearest, e.by, float(excess.min()) / width)
    if e.settles_by is not None:
        if (settled := settled_from(time, excess <= 0)) is None:
            late = _share(float(time[-1]), e.settles_by, e.start) + float(excess[-1]) / width
            return _Finding(f"never settled; it ended with {describe(-1)}", e.settles_by, late)
        share = _share(settled, e.settles_by, e.start)
        if (late := settled - e.settles_by) > 1e-9:
            return _Finding(f"settled at {settled:g} s, {late:.3g} s late", e.settles_by, share)
        return _Finding(f"settled at {settled:g} s", None, share)
    first, worst = float(time[(excess > 0).argmax()]), int(excess.argmax())
    share = float(excess[worst]) / width
    if excess.max() <= 0:
        return _Finding(f"stayed within {values.min():.6g} to {values.max():.6g}", None, share)
    if np.isinf(excess[worst]):
        return _Finding(f"had {describe(worst)}", first, share)
    return _Finding(f"left the band at {first:g} s; worst was {describe(worst)}", first, share)


def _share(value: float, limit: float, origin: float = 0.0) -> float:
    return float(value - limit) / ((limit - origin) or 1.0)


def _equality(e: Expectation, trace: Trace, time: Series, values: Series) -> _Finding:
    wanted = e.equals
    if isinstance(wanted, str):
        wanted = trace.texts.index(wanted) if wanted in trace.texts else -1
    equal = values == wanted
    if e.by is not None and equal.any():
        arrived = float(time[equal.argmax()])
        return _Finding(f"was so at {arrived:g} s", None, _share(arrived, e.by, e.start))
    if equal.all():
        return _Finding("was so throughout", None, -1.0)
    row = -1 if e.by is not None else equal.argmin()
    seen = _shown(trace, e.tag, trace.value(e.tag, values[row]))
    return _Finding(f"was {seen} at {time[row]:g} s", float(time[row]), 1 - float(equal.mean()))


def _shown(trace: Trace, name: str, value: float | str | None) -> str:
    tag = trace.tags[name]
    if value is None:
        return "Bad"
    if tag.kind is Kind.BOOLEAN:
        return str(bool(value)).lower()
    return tag.states[int(value)] if tag.states else quote(value)


def _overshoot(limit: float, time: Series, values: Series, aim: Series) -> _Finding:
    """Per cent of the way from the window's first value to its last target."""
    if aim[-1] == values[0]:
        return _Finding("starts at its target, so there is no step to judge", float(time[0]))
    beyond = np.maximum(100 * (values - aim[-1]) / (aim[-1] - values[0]), 0.0)
    return _peak(limit, time, beyond, " %")


def _step(limit: float, time: Series, values: Series, _: Series) -> _Finding:
    return _peak(limit, time, np.abs(np.diff(values, prepend=values[0])), "")


def _peak(limit: float, time: Series, sizes: Series, unit: str) -> _Finding:
    size, at = sizes.max(), float(time[sizes.argmax()])
    found = f"the largest was {size:.4g}{unit} at {at:g} s"
    if size <= limit:
        return _Finding(found, None, _share(size, limit))
    return _Finding(f"{found}, {size - limit:.3g} over", at, _share(size, limit))


def _iae(limit: float, time: Series, values: Series, aim: Series) -> _Finding:
    error = np.abs(values - aim)
    so_far = np.cumsum(np.diff(time) * (error[1:] + error[:-1]) / 2)
    if so_far[-1] <= limit:
        return _Finding(f"was {so_far[-1]:.4g}", None, _share(so_far[-1], limit))
    at = float(time[1 + (so_far > limit).argmax()])
    over = f"{so_far[-1]:.4g}, {so_far[-1] - limit:.3g} over"
    message = f"passed the limit at {at:g} s and ended at {over}"
    return _Finding(message, at, _share(so_far[-1], limit))


_LIMITS = {
    "max_overshoot": ("overshoots by at most {:g} %", _overshoot),
    "max_iae": ("has an IAE of at most {:g}", _iae),
    "max_step": ("steps by at most {:g}", _step),
}
