"""The model that a log supports, and how far it can be trusted.

Every model is fitted from every kind of start. These explanations are then weighed against each
other. They decide together how the process began, whether it settles, and how sure the gain is.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from plcsvc.control.process import Process
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.evidence import Evidence, Judge
from plcsvc.lab.tuning.explanation import Explanation, Problem, Start

_LEAST_SAMPLES, _LEAST_LEVELS = 10, 3
_SEARCH_SAMPLES, _FIT_SAMPLES = 2000, 50_000
# These are the odds before the log is seen. They favour the simpler explanation.
_MODEL_ODDS = {"fopdt": 1.0, "sopdt": 1.0, "oscillating": 0.05, "integrating": 1.0}
_START_ODDS = {Start.AT_REST: 1.0, Start.MOVING: 0.25, Start.PUSHED: 0.01}
_NEEDED = 0.75  # A freer start is taken only if it is this probable.
_SLOWEST = 4  # A lag of this many times the log's length is taken for an integrator.
_RINGS = 0.75  # With more damping than this, two lags fit as well.
_ONE_LAG_WILL_DO = 0.05  # It must find the gain within this share.
_MISLED = 0.02  # Least squares gives way if its gain is this far from the likeliest.
_FAR, _LIKELY = 0.2, 0.1  # A gain is in doubt if it is that far off with this probability.


class Unsupported(Exception):
    """The data cannot support a model."""


class Weighed(NamedTuple):
    found: Explanation
    evidence: Evidence
    log_odds: float

    @property
    def gain(self) -> float:
        return float(self.found.weights[0] + self.evidence.shifts[-1])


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
    everything = _explain(problem, list(Start) if np.ptp(cause.values) else [Start.AT_REST])
    integrates = model == "integrating" or not _settles(everything, problem.span)
    family = [each for each in everything if each.found.process.integrates == integrates]
    chosen = _choose(family, model)

    # An integrator's gain is the difference of two slopes, where a drift misleads least squares.
    median = _median_gain(family)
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
        _margins(chosen, _gain_margin(family, process.gain), found),
        float(fitted[0]) if integrates else level - process.gain * before,
        before - float(state) / (process.gain or 1) if integrates else math.nan,
        found.start is Start.AT_REST,
        math.sqrt(error),
        1 - error / float(np.var(effect.values)),
        fitted,
        _chance_beyond(rivals, process, _FAR * abs(process.gain)) > _LIKELY,
        _rival(rivals, process),
        _oscillates(family),
        max(family, key=lambda each: each.log_odds).found.process,
    )
    _require_sound(result, cause, effect, model)
    return result


def _explain(problem: Problem, starts: list[Start]) -> list[Weighed]:
    """Each search also sets out from the fits with less freedom, so it never ends up worse."""
    fits: dict[tuple[str, Start], Explanation] = {}
    for start in starts:
        for model in _MODEL_ODDS:
            seeds = [] if start is Start.PUSHED else problem.grid(model, start)
            if start:
                seeds.append(fits[model, Start(start - 1)].point)
            if model == "sopdt":
                seeds.append(np.insert(fits["fopdt", start].point, 1, -math.inf))
            elif model == "oscillating":
                seeds = seeds[:1] + seeds[2:]
            fits[model, start] = problem.best(model, start, seeds)
    judge, weighed = Judge(problem), []
    for (model, start), found in fits.items():
        if _RINGS < found.process.damping < 1:
            continue
        evidence, odds = judge.evidence(found), _MODEL_ODDS[model] * _START_ODDS[start]
        weighed.append(Weighed(found, evidence, evidence.log_likelihood + math.log(odds)))
    return weighed


def _chances(candidates: list[Weighed]) -> Series:
    chances: Series = softmax([each.log_odds for each in candidates])
    return chances


def _settles(everything: list[Weighed], span: float) -> bool:
    """A lag so slow that the log does not fix its gain is, for this log, an integrator."""
    has_a_gain = [
        not each.found.process.integrates
        and each.found.process.time_constants[0] < _SLOWEST * span
        and each.evidence.deviations[-1] < abs(each.gain) / 3
        for each in everything
    ]
    return bool(_chances(everything) @ has_a_gain > 0.5)


def _oscillates(family: list[Weighed]) -> bool:
    return bool(_chances(family) @ [each.found.process.damping < 1 for each in family] > 0.9)


def _choose(family: list[Weighed], model: str | None) -> Weighed:
    """All models share one start, so that a simple one cannot use a free state as a second lag."""
    chances = _chances(family)
    start = max(s for s in Start if chances @ [each.found.start >= s for each in family] > _NEEDED)
    models = {each.found.model: each for each in family if each.found.start is start}
    if "integrating" in models:
        return models["integrating"]
    if model in (None, "sopdt") and _oscillates(family) and "oscillating" in models:
        return models["oscillating"]
    if model:
        return models.get(model, models["sopdt"])
    gain = float(chances @ [each.gain for each in family])
    one, two = (abs(models[name].found.weights[0] - gain) for name in ("fopdt", "sopdt"))
    return models["fopdt" if one < max(_ONE_LAG_WILL_DO * abs(gain), 2 * two) else "sopdt"]


def _median_gain(family: list[Weighed]) -> float:
    """The true gain is as likely to be above this as below."""
    chances, gains = _chances(family), np.array([each.gain for each in family])
    deviations = np.array([each.evidence.deviations[-1] for each in family]) + 1e-9 * abs(gains)
    low, high = min(gains - deviations), max(gains + deviations)
    if not low < high:
        return float(gains[0])
    share = brentq(
        lambda x: chances @ ndtr((low + x * (high - low) - gains) / deviations) - 0.5, 0, 1
    )
    return float(low + share * (high - low))


def _chance_beyond(candidates: list[Weighed], process: Process, distance: float) -> float:
    """The probability that the true gain is further than `distance` from this process's."""
    errors = np.array([each.gain - process.gain for each in candidates])
    deviations = np.array([each.evidence.deviations[-1] for each in candidates]) + 1e-300
    beyond = ndtr((errors - distance) / deviations) + ndtr((-errors - distance) / deviations)
    is_other_kind = [each.found.process.integrates != process.integrates for each in candidates]
    return float(_chances(candidates) @ np.where(is_other_kind, 1.0, beyond))


def _gain_margin(family: list[Weighed], gain: float) -> float:
    process = replace(family[0].found.process, gain=gain)
    far: float = max(abs(each.gain - gain) + 3 * each.evidence.deviations[-1] for each in family)

    def excess(logarithm: float) -> float:
        return _chance_beyond(family, process, far * math.exp(logarithm)) - 0.05

    return far * math.exp(brentq(excess, -100, 0, xtol=1e-3) if excess(-100) > 0 else -100)


def _rival(candidates: list[Weighed], process: Process) -> Explanation | None:
    likely = [
        each
        for each, chance in zip(candidates, _chances(candidates), strict=True)
        if chance > _LIKELY / 2
        and (
            each.found.process.integrates != process.integrates
            or abs(each.found.weights[0] - process.gain) > _FAR * abs(process.gain)
        )
    ]
    return max(likely, key=lambda each: each.log_odds).found if likely else None


def _margins(chosen: Weighed, gain: float, found: Explanation) -> Process:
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
