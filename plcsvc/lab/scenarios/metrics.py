"""How well a loop did. Times are in seconds, and overshoot is in per cent of the step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plcsvc.engine.mode import Mode
from plcsvc.lab.scenarios.trace import Series, Trace
from plcsvc.parts.procedure import State

SETTLED = 0.02  # of the step, or of a disturbance's peak


@dataclass(frozen=True)
class StepResponse:
    """A time is None if the response never got there."""

    at: float
    start: float
    target: float
    iae: float
    overshoot: float
    rise_time: float | None  # from 10 % to 90 %
    peak_time: float
    settling_time: float | None


@dataclass(frozen=True)
class Upset:
    iae: float
    peak: float
    peak_time: float
    recovery_time: float | None


@dataclass(frozen=True)
class LoopMetrics:
    """Overshoot, rise and settling time are the worst of `steps`, and None if there is none."""

    iae: float
    itae: float
    overshoot: float | None
    rise_time: float | None
    settling_time: float | None
    output_travel: float
    steps: list[StepResponse]


def integral(time: Series, values: Series) -> float:
    """Scans with a Bad value count for nothing."""
    return float(np.trapezoid(np.nan_to_num(values), time))


def step_response(time: Series, pv: Series, start: float, target: float) -> StepResponse:
    since, progress = time - time[0], np.nan_to_num((pv - start) / (target - start))
    ten, ninety = (since[progress >= share] for share in (0.1, 0.9))
    return StepResponse(
        at=float(time[0]),
        start=start,
        target=target,
        iae=integral(time, abs(pv - target)),
        overshoot=100 * max(float(progress.max()) - 1, 0.0),
        rise_time=float(ninety[0] - ten[0]) if len(ninety) else None,
        peak_time=float(since[progress.argmax()]),
        settling_time=settled_from(since, abs(progress - 1) <= SETTLED),
    )


def upset(time: Series, error: Series) -> Upset:
    since, size = time - time[0], abs(error)
    peak = float(size.max())
    recovery = settled_from(since, size <= SETTLED * peak)
    return Upset(integral(time, size), peak, float(since[size.argmax()]), recovery)


def settled_from(
    time: Series, inside: np.ndarray[tuple[int, ...], np.dtype[np.bool]]
) -> float | None:
    """The time from which `inside` stays true to the end."""
    outside = np.flatnonzero(~inside)
    first = outside[-1] + 1 if len(outside) else 0
    return float(time[first]) if first < len(time) else None


def loop_metrics(trace: Trace, loop: str) -> LoopMetrics:
    time, pv, sp = trace.time, trace[f"{loop}.PV"], trace[f"{loop}.SP"]
    steps = list(_steps(trace, loop))

    def worst(values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return max(known) if known and len(known) == len(values) else None

    error = abs(sp - pv)
    return LoopMetrics(
        iae=integral(time, error),
        itae=integral(time, time * error),
        overshoot=worst([step.overshoot for step in steps]),
        rise_time=worst([step.rise_time for step in steps]),
        settling_time=worst([step.settling_time for step in steps]),
        output_travel=float(np.nansum(abs(np.diff(trace[f"{loop}.OUT"])))),
        steps=steps,
    )


def _steps(trace: Trace, loop: str) -> Iterator[StepResponse]:
    """A step is a change of SP between two stretches of constant SP, and the operator's own."""
    time, pv, sp = trace.time, trace[f"{loop}.PV"], trace[f"{loop}.SP"]
    span, profile = trace.tags[f"{loop}.PV"].range, trace.columns.get(f"{loop}.Profile.State")
    edges = [0, *(np.flatnonzero(np.diff(sp)) + 1).tolist(), len(sp)]
    for before, first, end in zip([0, *edges], edges, edges[1:], strict=False):
        start, target = float(pv[first]), float(sp[first])
        if first == 0:  # a run that merely starts near its setpoint has made no step
            stepped = span is not None and abs(target - start) > 0.005 * span.width
        else:
            stepped = first == 1 or first - before > 1
            stepped &= profile is None or profile[first - 1] != State.RUNNING
            if not abs(start - sp[first - 1]) > SETTLED * abs(target - sp[first - 1]):
                start = float(sp[first - 1])  # it had settled, and noise should not count
        stepped &= trace[f"{loop}.ActualMode"][first] != Mode.CASCADE
        if stepped and end - first > 1 and start != target:
            yield step_response(time[first:end], pv[first:end], start, target)
