"""Predictive control of one loop."""

import math
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from plcsvc.control.law import Forecaster
from plcsvc.control.predictive.clock import SampleClock
from plcsvc.control.predictive.model import SETTLED, Model, load_time_for, move_weight_for
from plcsvc.control.predictive.path import PathParameters
from plcsvc.control.predictive.planner import Planner
from plcsvc.control.predictive.predictor import Predictor
from plcsvc.control.predictive.problem import Freedom, Tuning
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import Span, reject
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag

_BRAKING = 50  # The horizon grows by at most this many closed-loop times, to brake in time.
# Together these shares of the closed-loop time give a step response of that speed. The smoothing
# removes its overshoot, and on two lags it allows a far faster loop at the same Ms.
_OF_MOVES, _SMOOTHING = 0.85, 0.6
_FEWEST, _MOST = 10, 600  # These bound its samples, and so the cost of a scan.


class Predictive(Forecaster):
    """At each sample it plans OUT, within its limits and its rate, and makes the first move:

        minimise  Σ [e² + (0.6·λ·de/dt)² + ρ·ΔOUT²], with e = SP − PV

    PV is predicted by the model, and SP is known ahead from a profile or a ramp. λ is
    `closed_loop_time`, from which the weight ρ and the horizon follow. If the horizon would take
    more than 600 samples, it uses only every second or third one, and so on.
    """

    class Parameters(PathParameters):
        sample_period: Duration = parameter(..., "A fifth of `closed_loop_time`, or less", gt=0)
        closed_loop_time: Duration = parameter(
            ..., "After the dead time, PV covers 63 % of a step in about this time", gt=0
        )

        @model_validator(mode="after")
        def _can_be_planned(self) -> Self:
            for key in ("gain", "gain_per_second"):
                if getattr(self, key) < 0:
                    reject(key, 'has no sign here; remove it, and give the loop action = "direct"')
            if self.closed_loop_time < self.sample_period:
                reject("closed_loop_time", "is shorter than sample_period; lengthen it")
            return self

    parameters: Parameters

    def __init__(self, parameters: Parameters, limits: Span, pv_range: Span) -> None:
        super().__init__(parameters, limits, pv_range)
        self._clock = SampleClock()
        self._seen: list[float] = []  # These are PV and OUT, as they were last observed.
        self._demand = self._out = 0.0
        self._due = False
        self._designed_for: object = None
        self._predictor, self._planner = self._design()

    def observe(self, pv: float, out: float, dt: float) -> None:
        self._keep_the_design_current()
        period, is_first, self._seen = self._predictor.model.period, not self._seen, [pv, out]
        self._clock.add([out], period if is_first else dt)
        self._due = self._clock.is_due(period, dt)
        if self._due:
            periods, means = self._clock.take(period)
            self._predictor.skip(periods - 1, means)
            self._predictor.sample(means, [pv])

    def start(self, sp: float, pv: float, out: float) -> None:
        self._demand = self._out = out
        self._due = False

    def compute(self, sp: float, pv: float, dt: float) -> float:
        if self._due:
            self._due = False
            times = self._predictor.model.times
            setpoints = sp + np.interp(times, *self.outlook.setpoint_ahead(times[-1]))
            freedom = Freedom(self._out, self.limits, self.outlook.rate())
            forecast = self._predictor.forecast(self._seen[1:])
            plan = self._planner.plan(forecast, setpoints, [freedom], [])
            self._demand = plan.moves[0]
        return self._demand

    def applied(self, out: float) -> None:
        self._out = out

    def retune(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._keep_the_design_current()

    def reach(self) -> Span:
        forecast = self._predictor.forecast(self._seen[1:] or [math.nan])
        return Span(float(forecast.min()), float(forecast.max()))

    def succeed(self, other: Self) -> None:
        self._clock, self._seen = other._clock, other._seen
        self._predictor.continue_from(other._predictor, [0], [0])

    def readouts(self) -> list[Point]:
        tag = Tag("Horizon", Kind.DOUBLE, "How far ahead it looks", "s")
        return [Point(tag, lambda: float(self._predictor.model.times[-1]))]

    def save(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("_seen", "_demand", "_out", "_due")}
        return own | {"clock": asdict(self._clock), "predictor": self._predictor.save()}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name[0] == "_"})
        self._clock = SampleClock(**state["clock"])
        self._predictor.restore(state["predictor"])

    def _keep_the_design_current(self) -> None:
        if self._designed_for != (self.parameters, self._stroke_time()):
            before = self._predictor
            self._predictor, self._planner = self._design()
            self._predictor.continue_from(before, [0], [0])

    def _stroke_time(self) -> float:
        """How long the rate limit takes to move OUT from one limit to the other."""
        rate = self.outlook.rate()
        return float(f"{self.limits.width / rate:.2g}") if rate else 0.0

    def _design(self) -> tuple[Predictor, Planner]:
        p, stroke = self.parameters, self._stroke_time()
        process, speed, self._designed_for = p.process(), p.closed_loop_time, (p, stroke)
        # To brake in time, it must also see what a second lag and the rate limit have yet to do.
        lags = math.inf if process.integrates else 3 * sum(process.time_constants)
        braking = 3 * sum(process.time_constants[not process.integrates :]) + min(stroke, lags)
        horizon = p.dead_time + SETTLED * speed + min(braking, _BRAKING * speed)
        period = p.sample_period * math.ceil(horizon / (_MOST * p.sample_period))
        samples = math.ceil(max(horizon / period, p.dead_time / period + _FEWEST))
        model = Model(((process,),), period, samples, (load_time_for(speed, p.dead_time),))
        weight = move_weight_for(process, _OF_MOVES * speed, period)
        return Predictor(model), Planner(
            Tuning(model, (0,), (weight,), (1.0,), (True,), (None,), smoothing=_SMOOTHING * speed)
        )
