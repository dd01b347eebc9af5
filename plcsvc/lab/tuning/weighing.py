"""Every explanation of a log, weighed against the others.

Every model is fitted from every kind of start. These explanations decide together how the process
began, whether it settles, and how sure the gain is. A `family` is either all of them that
integrate, or all of them that do not.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from plcsvc.control.process import Process
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.evidence import Evidence, Judge
from plcsvc.lab.tuning.explanation import Explanation, Problem, Start

# These are the odds before the log is seen. They favour the simpler explanation.
_MODEL_ODDS = {"fopdt": 1.0, "sopdt": 1.0, "oscillating": 0.05, "integrating": 1.0}
_START_ODDS = {Start.AT_REST: 1.0, Start.MOVING: 0.25, Start.PUSHED: 0.01}
_NEEDED = 0.75  # A freer start is taken only if it is this probable.
_SLOWEST = 4  # A lag of this many times the log's length is taken for an integrator.
_RINGS = 0.75  # With more damping than this, two lags fit as well.
_ONE_LAG_WILL_DO = 0.05  # It must find the gain within this share.
_FAR, _LIKELY = 0.2, 0.1  # A gain is in doubt if it is that far off with this probability.


class Weighed(NamedTuple):
    found: Explanation
    evidence: Evidence
    log_odds: float

    @property
    def gain(self) -> float:
        return float(self.found.weights[0] + self.evidence.shifts[-1])


def explain(problem: Problem, starts: list[Start]) -> list[Weighed]:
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


def settles(everything: list[Weighed], span: float) -> bool:
    """A lag so slow that the log does not fix its gain is, for this log, an integrator."""
    has_a_gain = [
        not each.found.process.integrates
        and each.found.process.time_constants[0] < _SLOWEST * span
        and each.evidence.deviations[-1] < abs(each.gain) / 3
        for each in everything
    ]
    return bool(_chances(everything) @ has_a_gain > 0.5)


def oscillates(family: list[Weighed]) -> bool:
    return bool(_chances(family) @ [each.found.process.damping < 1 for each in family] > 0.9)


def choose(family: list[Weighed], model: str | None) -> Weighed:
    """All models share one start, so that a simple one cannot use a free state as a second lag."""
    chances = _chances(family)
    start = max(s for s in Start if chances @ [each.found.start >= s for each in family] > _NEEDED)
    models = {each.found.model: each for each in family if each.found.start is start}
    if "integrating" in models:
        return models["integrating"]
    if model in (None, "sopdt") and oscillates(family) and "oscillating" in models:
        return models["oscillating"]
    if model:
        return models.get(model, models["sopdt"])
    gain = float(chances @ [each.gain for each in family])
    one, two = (abs(models[name].found.weights[0] - gain) for name in ("fopdt", "sopdt"))
    return models["fopdt" if one < max(_ONE_LAG_WILL_DO * abs(gain), 2 * two) else "sopdt"]


def median_gain(family: list[Weighed]) -> float:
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


def is_in_doubt(candidates: list[Weighed], process: Process) -> bool:
    return _chance_beyond(candidates, process, _FAR * abs(process.gain)) > _LIKELY


def _chance_beyond(candidates: list[Weighed], process: Process, distance: float) -> float:
    """The probability that the true gain is further than `distance` from this process's."""
    errors = np.array([each.gain - process.gain for each in candidates])
    deviations = np.array([each.evidence.deviations[-1] for each in candidates]) + 1e-300
    beyond = ndtr((errors - distance) / deviations) + ndtr((-errors - distance) / deviations)
    is_other_kind = [each.found.process.integrates != process.integrates for each in candidates]
    return float(_chances(candidates) @ np.where(is_other_kind, 1.0, beyond))


def gain_margin(family: list[Weighed], gain: float) -> float:
    process = replace(family[0].found.process, gain=gain)
    far: float = max(abs(each.gain - gain) + 3 * each.evidence.deviations[-1] for each in family)

    def excess(logarithm: float) -> float:
        return _chance_beyond(family, process, far * math.exp(logarithm)) - 0.05

    return far * math.exp(brentq(excess, -100, 0, xtol=1e-3) if excess(-100) > 0 else -100)


def rival(candidates: list[Weighed], process: Process) -> Explanation | None:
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
