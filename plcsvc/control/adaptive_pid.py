"""A PID that retunes itself by Ziegler and Nichols' rule."""

import math
from functools import partial

import numpy as np

from plcsvc.control.estimator import Arx
from plcsvc.control.self_tuning import EstimatorParameters, SelfTuningLaw
from plcsvc.core.parameters import parameter
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag

_GAIN_MARGIN = 1.5


def ultimate_point(model: Arx, period: float) -> tuple[float, float] | None:
    """The proportional gain that brings `model` to the edge of stability, and the period there."""
    a1, a2, b1, b2 = model
    points = []
    if b2 > 0 and a2 < 1:  # a complex pair of poles reaches the unit circle
        gain = (1 - a2) / b2
        if abs(cosine := -(a1 + gain * b1) / 2) < 1:
            points.append((gain, 2 * math.pi * period / math.acos(cosine)))
    if b1 > b2 and 1 - a1 + a2 > 0:  # a real pole reaches −1
        points.append(((1 - a1 + a2) / (b1 - b2), 2 * period))
    return min(points, default=None)


class AdaptivePid(SelfTuningLaw):
    """Δu = kp·[−ΔPV + (T/ti)·e − (td/T)·Δ²PV] at each sample period T, with

        kp = 0.6·Ku/detuning      ti = 0.5·Tu·detuning      td = 0.125·Tu

    Ku and Tu are the ultimate gain and period of the estimated model. Only the integral term
    sees the setpoint, so a step of it does not saturate the output. kp is lowered until the
    sampled loop has a gain margin of 1.5. Novosad and Macků (2011).
    """

    class Parameters(EstimatorParameters):
        detuning: float = parameter(1.0, "Above 1 is gentler than the rule", ge=1, le=100)

    parameters: Parameters

    def synthesise(self, model: Arx) -> list[float] | None:
        period, detuning = self.parameters.sample_period, self.parameters.detuning
        if (ultimate := ultimate_point(model, period)) is None:
            return None
        ku, tu = ultimate
        ti, td = 0.5 * tu * detuning, 0.125 * tu
        plant = np.convolve([1, model.a1, model.a2], [1, -1, 0])
        shape = [1 + period / ti + td / period, -1 - 2 * td / period, td / period]
        feedback = np.convolve([0, model.b1, model.b2], shape)
        # The rule is for a continuous loop; with few samples per period it can be unstable.
        for kp in 0.6 * ku / detuning * 0.8 ** np.arange(6):
            if max(abs(np.roots(plant + _GAIN_MARGIN * kp * feedback))) < 1:
                return [float(kp), ti, td]
        return None

    def move(self, error: float, pv: list[float], out_change: float) -> tuple[float, float]:
        kp, ti, td = self.design
        period = self.parameters.sample_period
        curvature = pv[0] - 2 * pv[1] + pv[2]
        return kp * period / ti * error, kp * (pv[1] - pv[0] - td / period * curvature)

    def readouts(self) -> list[Point]:
        settings = (
            ("kp", "Gain", ""),
            ("ti", "Integral time", "s"),
            ("td", "Derivative time", "s"),
        )
        return super().readouts() + [
            Point(
                Tag(f"Design.{name}", Kind.DOUBLE, f"{what} in use", unit), partial(self._in_use, i)
            )
            for i, (name, what, unit) in enumerate(settings)
        ]

    def _in_use(self, index: int) -> float:
        return self.design[index]
