"""The model that a log supports, and how far it can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plcsvc.control.process import Process
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning import weighing
from plcsvc.lab.tuning.explanation import Explanation, Problem, Start

_LEAST_SAMPLES, _LEAST_LEVELS = 10, 3
_SEARCH_SAMPLES, _FIT_SAMPLES = 2000, 50_000
_MISLED = 0.02  # Least squares gives way if its gain is this far from the likeliest.


class Unsupported(Exception):
    """The data cannot support a model."""


@dataclass(frozen=True)
class Fit:
    process: Process
    margins: Process  # Each number is half the width of a 95 % interval.
    offset: float  # The output at rest with no input, or an integrator's first.
    balance: float  # The input at which an integrating process stands still.
    at_rest: bool  # This is how the log began.
    rms_error: float
    explained: float  # This is a share of the output's variance.
    fitted: Series
    is_in_doubt: bool  # The gain may well be far off.
    rival: Explanation | None  # It fits about as well, with quite another gain.
    oscillates: bool
    likeliest: Process  # It may have more freedom than the model that is shown.


def fit(cause: Signal, effect: Signal, before: float, model: str | None) -> Fit:
    """`before` is the input before the log. With no `model`, it chooses. Raises Unsupported."""
    _require_a_test(cause, effect, before)
    problem = Problem(cause, effect, before, _SEARCH_SAMPLES)
    # With a single step before the log, a free starting state would take the place of the gain.
    everything = weighing.explain(problem, list(Start) if np.ptp(cause.values) else [Start.AT_REST])
    integrates = model == "integrating" or not weighing.settles(everything, problem.span)
    family = [each for each in everything if each.found.process.integrates == integrates]
    chosen = weighing.choose(family, model)

    # An integrator's gain is the difference of two slopes, where a drift misleads least squares.
    median = weighing.median_gain(family)
    is_misled = integrates and abs(chosen.found.weights[0] - median) > _MISLED * abs(median)
    gain = median if is_misled else None
    whole = Problem(cause, effect, before, _FIT_SAMPLES, gain)
    found = chosen.found
    if is_misled or len(whole.y) > len(problem.y):
        found = whole.best(found.model, found.start, [found.point])
    fitted, process = whole.predict(found, effect.time), found.process
    error = float(np.mean((effect.values - fitted) ** 2))
    level, state = float(found.weights[1]), found.weights[2:3].sum()
    rivals = family if integrates else everything
    result = Fit(
        _tidied(process, problem.span / len(effect.time)),
        _margins(chosen, weighing.gain_margin(family, process.gain), found),
        float(fitted[0]) if integrates else level - process.gain * before,
        before - float(state) / (process.gain or 1) if integrates else math.nan,
        found.start is Start.AT_REST,
        math.sqrt(error),
        1 - error / float(np.var(effect.values)),
        fitted,
        weighing.is_in_doubt(rivals, process),
        weighing.rival(rivals, process),
        weighing.oscillates(family),
        max(family, key=lambda each: each.log_odds).found.process,
    )
    _require_sound(result, cause, effect, model)
    return result


def _margins(chosen: weighing.Weighed, gain: float, found: Explanation) -> Process:
    """Where least squares and the likelihood disagree, that widens the interval."""
    evidence, process = chosen.evidence, found.process
    shifts = evidence.shifts[:-1] + chosen.found.point - found.point
    *relative, dead_time = np.hypot(1.96 * evidence.deviations[:-1], 1.5 * shifts).tolist()
    if found.model == "oscillating":
        lag = relative[0] * process.time_constants[0]
        return Process(gain, (lag, lag), dead_time, relative[1] * process.damping)
    # A lag too short to show could trade places with the dead time, and is no surer than that.
    lags = tuple(
        max(share * tau, dead_time if tau < dead_time else 0)
        for share, tau in zip(relative, process.time_constants, strict=True)
    )
    return Process(gain, lags, dead_time, integrates=process.integrates)


def _tidied(process: Process, step: float) -> Process:
    if process.integrates and process.time_constants[0] < step / 10:  # No emulator could run it.
        lag = step / 10
        dead_time = max(process.dead_time + process.time_constants[0] - lag, 0.0)
        return replace(process, time_constants=(lag,), dead_time=dead_time)
    is_nothing = process.dead_time < 1e-6 * process.time_constants[0]
    return replace(process, dead_time=0.0) if is_nothing else process


def _require_a_test(cause: Signal, effect: Signal, before: float) -> None:
    if np.count_nonzero(np.diff(effect.time)) < _LEAST_SAMPLES - 1:
        raise Unsupported(f"{effect.name} has under {_LEAST_SAMPLES} samples; log for longer")
    if not np.ptp(effect.values):
        raise Unsupported(f"{effect.name} never changes; make a larger step")
    if (cause.values[cause.time < effect.time[-1]] == before).all():
        raise Unsupported(f"{cause.name} never changes; log a step, or give --input-before")
    if len(np.unique(effect.values)) <= _LEAST_LEVELS:
        raise Unsupported(f"{effect.name} only jumps, as an input does; check the columns")
    if _is_mere_feedback(cause, effect):
        raise Unsupported(
            f"{cause.name} only answers {effect.name}, as a controller with a constant setpoint "
            "does, so a fit would find the controller; step SP, or step the output in Manual"
        )


def _is_mere_feedback(cause: Signal, effect: Signal) -> bool:
    """A PI law on the output gives the input, and the output's noise shows in the input."""
    if np.count_nonzero(np.diff(cause.values)) < len(effect.time) / 2:
        return False
    time, y = effect.time[:_FIT_SAMPLES], effect.values[:_FIT_SAMPLES] - effect.values[0]
    u = np.interp(time, cause.time, cause.values)
    terms = np.column_stack(
        [np.ones_like(y), time, y, np.cumsum(y * np.diff(time, prepend=time[0]))]
    )
    terms /= abs(terms).max(axis=0) + 1e-300
    unexplained = u - terms @ np.linalg.lstsq(terms, u)[0]
    bends, answers = np.diff(y, 2), np.diff(u, 2)
    echo = max(abs(np.corrcoef(bends[:-1], each)[0, 1]) for each in (answers[:-1], answers[1:]))
    return bool(np.std(unexplained) < 0.1 * np.std(u) and echo > 0.5)


def _require_sound(result: Fit, cause: Signal, effect: Signal, model: str | None) -> None:
    process, margins = result.process, result.margins
    window = "If something else disturbed it, choose the test with --start and --end"
    if result.explained < 0.5:
        raise Unsupported(
            f"{cause.name} explains only {max(result.explained, 0):.0%} of {effect.name}; "
            f"check the columns, or make a step that stands out from the noise. {window}"
        )
    if not margins.gain < abs(process.gain):
        raise Unsupported(
            f"not even the sign of the gain is sure ({process.gain:.3g} ± {margins.gain:.3g}); "
            f"log a larger step, well after the start. {window}"
        )
    if process.integrates and model not in (None, "integrating"):
        raise Unsupported(f"{effect.name} shows no sign of settling; give --model integrating")
