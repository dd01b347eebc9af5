"""The slow part of a predictive block: it predicts at each sample, and has the moves planned.

The solve is a job, so it runs outside the scan. Its answer is taken up in a later scan, and until
then the outputs go on as they were.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from plcsvc.blocks.mpc.controlled import Controlled
from plcsvc.blocks.mpc.manipulated import Manipulated
from plcsvc.blocks.mpc.settings import MpcSettings
from plcsvc.control.predictive.clock import SampleClock
from plcsvc.control.predictive.model import Array, Model
from plcsvc.control.predictive.planner import plan
from plcsvc.control.predictive.predictor import Predictor
from plcsvc.control.predictive.problem import Freedom, Plan, Tuning
from plcsvc.engine.context import Context, Job
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, State, carried
from plcsvc.parts.measurement import Measurement

_TIMEOUT_SAMPLES = 3  # A solve may take this many samples, unless the file says otherwise.


class Request(NamedTuple):
    job: Job
    made_at: float
    free: dict[str, Freedom]  # the outputs that are planned for; empty if the plan is obsolete


class Optimiser(Part):
    problem: Problem | None = carried(None)
    _request: Request | None = carried(None)
    _clock: SampleClock = carried(SampleClock())
    _predictor: Predictor = carried(None)  # type: ignore[assignment]
    # The next two identify each signal and its scale, in the model's order.
    _outputs: tuple[object, ...] = carried(())
    _inputs: tuple[object, ...] = carried(())
    _named: dict[str, object] = carried({})  # what each manipulated variable's name stands for

    def __init__(
        self,
        settings: MpcSettings,
        model: Model,
        signals: tuple[Sequence[Controlled], Sequence[Manipulated], Sequence[Measurement]],
        context: Context,
    ) -> None:
        super().__init__()
        self._model, self._context = model, context
        self._controlled, self._manipulated, self._disturbances = signals
        self._outputs = tuple((c.place, c.range, c.raw) for c in settings.controlled.values())
        self._inputs = (
            *((each.output.state_identity(), each.output.scaling) for each in self._manipulated),
            *((each.place, each.range, each.raw) for each in settings.disturbances.values()),
        )
        self._named = dict(zip(settings.manipulated, self._inputs, strict=False))
        self._ranks = tuple(c.settings.rank if c.limits else None for c in self._controlled)
        self._timeout = settings.solve_timeout or _TIMEOUT_SAMPLES * model.period
        self._predictor, self._times = Predictor(model), model.times
        self._clock = SampleClock(waited=model.period - context.period)  # The first scan samples.

    def load(self, state: State) -> None:
        """Load the state, and keep the predictions for the signals that are still there."""
        predictor, outputs, inputs = self._predictor, self._outputs, self._inputs
        named = self._named
        super().load(state)
        for each in self._manipulated:
            if self._named.get(each.name) != named[each.name]:  # Plans go by name.
                each.target = None
                self.stand_down()
        self._named = named
        has_the_same_signals = (outputs, inputs) == (self._outputs, self._inputs)
        if has_the_same_signals and predictor.model == self._predictor.model:
            return
        columns = _places(inputs, self._inputs)
        predictor.continue_from(self._predictor, _places(outputs, self._outputs), columns)
        if areas := self._clock.areas:
            self._clock.areas = [math.nan if was is None else areas[was] for was in columns]
        self._predictor, self._outputs, self._inputs = predictor, outputs, inputs
        self.stand_down()
        for each in self._manipulated:
            each.intended = None

    def observe(self, dt: float) -> None:
        """Note the applied inputs and collect a finished plan. Call this at the start of a scan."""
        self._applied = [each.applied() for each in self._manipulated]
        self._applied += [math.nan if each.problem else each.value for each in self._disturbances]
        self._clock.add(self._applied, dt)
        if self._request:
            self._collect(self._request)

    def stand_down(self) -> None:
        """Discard the plan that is being solved, since the outputs have moved since it began."""
        if self._request:
            self._request.free.clear()

    def sample_if_due(self, dt: float, automatic: bool, wants_a_plan: bool) -> None:
        """Take a sample and ask for a plan, if that is due. Call this at the end of a scan."""
        if not self._clock.is_due(self._model.period, dt):
            return
        periods, means = self._clock.take(self._model.period)
        measured = [each.take_sample() for each in self._controlled]
        self._predictor.skip(periods - 1, means)
        self._predictor.sample(means, measured)
        if math.isnan(sum(means)):
            self._predictor.adopt(self._applied)
        held = [each.expected(automatic) for each in self._manipulated]
        forecast = self._predictor.forecast(held + self._applied[len(held) :])
        targets = [each.target(self._model.horizon) for each in self._controlled]
        setpoints = self._setpoints(targets)
        free = {each.name: each.freedom() for each in self._manipulated if each.is_free}
        if wants_a_plan and free and not math.isnan(sum(measured)):
            if not self._request:
                self._submit(forecast, setpoints, tuple(x is not None for x in targets), free)
        else:
            self._show(forecast)

    def _setpoints(self, targets: list[float | None]) -> Array:
        times = self._times
        setpoints = np.zeros((len(self._controlled), len(times)))
        for each, target, row in zip(self._controlled, targets, setpoints, strict=True):
            row[:] = target or 0.0
            if sp := each.sp:
                if sp.profile or sp.limiter.rate:
                    row += np.interp(times, *sp.ahead(times[-1]))
                each.future_sp.values = row
        return setpoints

    def _submit(
        self, forecast: Array, setpoints: Array, tracked: tuple[bool, ...], free: dict[str, Freedom]
    ) -> None:
        controlled, model, delay = self._controlled, self._model, self._context.period
        columns = tuple(i for i, each in enumerate(self._manipulated) if each.name in free)
        move_weights = tuple(self._manipulated[index].move_weight for index in columns)
        weights = tuple(each.weight for each in controlled)
        tuning = Tuning(model, columns, move_weights, weights, tracked, self._ranks, delay=delay)
        limits = [each.limits for each in controlled if each.limits]
        work = partial(plan, tuning, forecast, setpoints, list(free.values()), limits)
        self._request = Request(self._context.submit(work), self._context.now, free)

    def _collect(self, request: Request) -> None:
        answer, free = request.job.result, request.free
        is_overdue = self._context.now - request.made_at > self._timeout + self._context.period / 2
        if request.job.done:  # Only one solve runs at a time, so that slow ones do not pile up.
            self._request = None
        if is_overdue and free:
            late = f"the solve took more than {self._timeout:g} s"
            self.problem = Problem(f"{late}; lengthen sample_period, or solve_timeout")
        elif not (request.job.done and free):
            return
        elif not isinstance(answer, Plan):
            self.problem = Problem(f"the solve failed: {answer}; check the model and the weights")
        elif self.problem:  # The fault action may have moved the outputs, so this plan is not used.
            self.problem = None
        else:
            planned = (each for each in self._manipulated if each.name in free)
            for each, move, changes in zip(planned, answer.moves, answer.changes, strict=True):
                if each.is_free:
                    each.follow(move, changes, free[each.name])
            self._show(answer.outputs)

    def _show(self, outputs: Array) -> None:
        for each, course in zip(self._controlled, outputs, strict=True):
            each.prediction.values = None if each.pv.problem else course


def _places(signals: Sequence[object], among: Sequence[object]) -> list[int | None]:
    return [among.index(each) if each in among else None for each in signals]
