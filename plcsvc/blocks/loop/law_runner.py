"""A named law inside a loop, made bumpless and kept from harming anything else."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

from plcsvc.blocks.loop.schedule import interpolate
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.control.law import Forecaster, Law, Learner, Outlook
from plcsvc.control.override import start_at_rest
from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel, parameter_tags, require_fit_for_tags, revised
from plcsvc.core.quality import DEVICE_FAILURE, GOOD
from plcsvc.core.settings import Span
from plcsvc.core.table import STEADY, Point
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.law_guard import LawFailure, LawGuard
from plcsvc.engine.part import Part, State, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement

# The default transfer time, in periods. An offset of the whole span then fades by 2 % per period.
_TRANSFER_PERIODS = 50
_BUILT_IN = LawGuard()  # Built-in laws need no time limit, and must never be set aside.

T = TypeVar("T")
Rest = float | None


class LawRunner(Part):
    """A law, with the transfer offset that is added to its demand.

    The offset makes up whatever step a takeover or new tuning would cause, then dies away. It is
    measured from the demand after limiting, so it is never more than the output's span, however
    high the gain.
    """

    _law: Law | None = carried(None)  # None if the law could not be made
    _readouts: tuple[Point, ...] = carried(())
    parameters: ParameterModel = carried(ParameterModel())
    failure: str = carried("")
    in_control: bool = carried(False)
    wanted: float = carried(0.0)
    _limited: float = carried(0.0)  # the law's own last demand, within its limits
    _offset: float = carried(0.0)
    _error: float = carried(0.0)
    _blocked_at: float | None = carried(None)  # where another loop's demand stopped the law
    _limits: Span = carried(Span(0.0, 0.0))
    _observed_at: float | None = carried(None)
    _made_from: tuple[object, ...] = carried(())

    def __init__(
        self, loop_name: str, name: str, loop: LoopSettings, period: float, wiring: Wiring
    ) -> None:
        super().__init__()
        settings, context = loop.controllers[name], wiring.context
        self.name, self._period = name, period
        self._log = partial(context.log, loop_name, abnormal=True)
        self._class = settings.law_class
        self._guard = context.law_guard if settings.is_users_own else _BUILT_IN
        self.set_aside = self._guard.set_aside.get(self._class, "")
        self.parameters, self._limits = settings.parameters, loop.out.limits or loop.out.range
        self.transfer_time = loop.transfer_time or _TRANSFER_PERIODS * period
        self.learns = issubclass(settings.law, Learner)
        self.outlook = Outlook() if issubclass(settings.law, Forecaster) else None
        self._knowledge: Any = None  # the last knowledge that the law gave
        self.schedule = schedule = settings.schedule
        self.scheduled: dict[str, list[float]] = {}
        self.signal = Measurement(schedule.signal, wiring) if schedule and schedule.signal else None
        self._made_from = replace(settings, description=""), period, loop.meaning_for_a_law()
        self.obstacle = ""  # why there is no law
        try:
            if self.set_aside:
                raise LawFailure(self.set_aside)
            self._guard.call(self._class, self._construct, settings.law, loop.pv.range)
        except Refusal as refusal:
            self.obstacle = str(refusal)
        except LawFailure as failure:
            self.obstacle = self.set_aside or f"cannot be made: {failure}"
        if self.obstacle:
            self._law, self.failure = None, f"controller {name}: {self.obstacle}"
        self._readout_tags = [readout.tag for readout in self._readouts]

    @property
    def law(self) -> Law:
        assert self._law
        return self._law

    @property
    def exists(self) -> bool:
        return self._law is not None

    def parts(self) -> dict[str, Part | None]:
        return {"signal": self.signal}

    def save(self, for_reload: bool = False) -> State:
        state = super().save(for_reload)
        if self.learns:
            if isinstance(law := self._law, Learner) and not self.failure:
                with suppress(LawFailure):
                    self._knowledge = self._call(lambda: json.loads(json.dumps(law.knowledge())))
            state["knowledge"] = self._knowledge
        return state

    def load(self, state: State) -> None:
        """Load the state. An unchanged law goes on; a changed one keeps only what was learned."""
        self._knowledge = state.get("knowledge")
        if not self._law:
            return
        with suppress(LawFailure):
            if self._call(lambda: state.get("_made_from") == self._made_from):
                super().load(state)
                return
            super().load({"signal": state.get("signal", {})})
            law, before = self._law, state.get("_law")
            if isinstance(law, Learner) and self._knowledge is not None:
                self._call(lambda: law.retune(self.parameters))
                self._call(lambda: law.recall(self._knowledge))
            has_the_same_signals = state.get("_made_from", ())[1:] == self._made_from[1:]
            if has_the_same_signals and isinstance(law, Forecaster) and type(before) is type(law):
                law.succeed(state["_law"])
                self._observed_at = state["_observed_at"]

    def stand_down(self) -> None:
        """Take the law out of control. Its next demand will start from the output of that time."""
        self.in_control = False

    def is_at_rest_within(self, low: float, high: float) -> bool:
        """Return whether PV will stay in this band if OUT is held. Only a Forecaster can say no."""
        law = self._law
        return not isinstance(law, Forecaster) or all(low <= pv <= high for pv in law.reach())

    def try_again(self) -> None:
        if self._law:
            self.failure = ""

    def follow_schedule(self, **points: float) -> None:
        """Set the scheduled parameters. While the schedule's signal is bad, they do not change."""
        assert self.schedule
        if self.signal and self.signal.problem:
            return
        point = self.signal.value if self.signal else points[self.schedule.on]
        values = interpolate(self.schedule.at, self.scheduled, point)
        if any(getattr(self.parameters, name) != value for name, value in values.items()):
            self.parameters = self._call(partial(self.parameters.model_copy, update=values))

    def observe(self, pv: float, out: float, now: float, dt: float) -> None:
        """Let a Learner watch the plant. It is told of any scans that it did not see."""
        dt, self._observed_at = dt if self._observed_at is None else now - self._observed_at, now
        if not self.failure:
            with suppress(LawFailure):
                self._call(self._observe, pv, out, dt)

    def demand(
        self, sp: float, pv: float, out: float, limits: Span, dt: float, bias: float, rest: Rest
    ) -> float:
        """Return the next output, within `limits`. `out` is the present one.

        `bias` is the feedforward. If `rest` is given, a takeover begins from rest at that PV, and
        answers the error at once.
        """
        try:
            if self._guard is _BUILT_IN:  # This saves the cost of the guard in every scan.
                return self._demand(sp, pv, out, limits, dt, bias, rest)
            return self._guard.call(self._class, self._demand, sp, pv, out, limits, dt, bias, rest)
        except Exception as error:
            raise self._failed(error) from error

    def applied(self, out: float, overridden: bool, outvoted: bool) -> None:
        """Tell the law what became of its demand, with the offset and the bias taken out again.

        `outvoted` says that a selector chose the demand of another loop.
        """
        if overridden and (self.wanted - out) * self._offset > 0:
            self.wanted, self._offset = self.wanted - self._offset, 0.0
        own = self._limited + (out - self.wanted)
        self._blocked_at = own if outvoted and (self.wanted - out) * self._error > 0 else None
        assert self._law is not None
        try:
            report = self._law.overridden if overridden else self._law.applied
            if self._guard is _BUILT_IN:
                report(own)
            else:
                self._guard.call(self._class, report, own)
        except Exception as error:
            raise self._failed(error) from error

    def points(self, pv_unit: str, out_unit: str) -> Iterator[Point]:
        for name, tag in parameter_tags(self.parameters, pv=pv_unit, out=out_unit):
            read = partial(attrgetter(f"parameters.{name}"), self)
            if name in self.scheduled:
                yield Point(tag._replace(writer=None), read)
            else:
                # A law that is set aside cannot check its retained values, which stay stored.
                tag = tag._replace(retained=self.exists)
                yield Point(tag, read, partial(self._retune, tag.name), pace=STEADY)
        for number, tag in enumerate(self._readout_tags):
            read = partial(self._readout, number)
            yield Point(tag, read, quality=lambda: DEVICE_FAILURE if self.failure else GOOD)

    def _retune(self, key: str, value: Value) -> None:
        if not self._law:
            raise Refusal(Why.INVALID_STATE, self.failure)
        try:
            parameters = self._guard.call(self._class, self._checked, key, value)
        except LawFailure as failure:
            raise Refusal(Why.OUT_OF_RANGE, f"cannot be checked: {failure}") from None
        if parameters is not self.parameters:
            self.parameters, self.failure = parameters, ""

    def _readout(self, number: int) -> Value:
        tag, read, *_ = self._readouts[number]
        if not self.failure:
            with suppress(LawFailure):
                return self._call(lambda: tag.kind.type(read()))
        return tag.kind.type()

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return self._guard.call(self._class, function, *arguments)
        except (LawFailure, Refusal) as failure:
            raise self._failed(failure) from failure

    def _failed(self, error: Exception) -> LawFailure:
        why = error if isinstance(error, LawFailure | Refusal) else describe(error)
        self.failure, self.in_control = f"controller {self.name} failed: {why}", False
        self._log(self.failure)
        return LawFailure(self.failure)

    # The methods below run the law's own code, so each is called through the guard.

    def _construct(self, law_class: type[Law], pv_range: Span) -> None:
        self._require_usable(self.parameters)
        self.scheduled = self.schedule.columns(self.parameters) if self.schedule else {}
        self._law = law = law_class(self.parameters, self._limits, pv_range)
        self._readouts = tuple(law.readouts()) if isinstance(law, Learner) else ()

    def _checked(self, key: str, value: Value) -> ParameterModel:
        parameters = revised(self.parameters, key, value)
        self._require_usable(parameters)
        return parameters if parameters != self.parameters else self.parameters

    def _require_usable(self, parameters: ParameterModel) -> None:
        if self._guard is not _BUILT_IN:
            require_fit_for_tags(parameters)
        if getattr(parameters, "sample_period", math.inf) < self._period * (1 - 1e-9):
            remedy = f"make it {self._period:g} s or more"
            raise Refusal(Why.OUT_OF_RANGE, f"sample_period is shorter than the scan; {remedy}")

    def _demand(
        self, sp: float, pv: float, out: float, limits: Span, dt: float, bias: float, rest: Rest
    ) -> float:
        law, own = self._law, Span(limits.low - bias, limits.high - bias) if bias else limits
        assert law is not None
        if not self.in_control:
            law.parameters, law.limits = self.parameters, own
            if rest is None:
                law.start(sp, pv, own.clamp(out - bias))
                first = limited = _compute(law, sp, pv, dt, own)
            else:
                first = start_at_rest(law, rest, own.clamp(out - bias), dt)
                limited = _compute(law, sp, pv, dt, own)
            offset, self.in_control = out - bias - first, True
        else:
            offset = faded = self._offset and self._faded(dt / self.transfer_time)
            if law.parameters is self.parameters and limits == self._limits:
                limited = _compute(law, sp, pv, dt, own)
            else:
                offset += self._before_the_change(sp, pv, dt, bias)
                limited = _compute(law, sp, pv, dt, own)
                offset -= limited
            # A blocked law may have drifted from the output. So it starts from there again when
            # its error changes sign, or when it would move OUT against its error.
            at, error = self._blocked_at, sp - pv
            if at is not None and min(self._error * error, (limited - at) * error) < 0:
                start_at_rest(law, pv, own.clamp(at), dt)
                limited, offset = _compute(law, sp, pv, dt, own), faded
        # An offset that pushes against a limit would be windup, so that part is dropped.
        self._offset = offset and own.clamp(limited + offset) - limited
        self._limits, self._limited, self._error = limits, limited, sp - pv
        self.wanted = limits.clamp(limited + self._offset + bias) if offset or bias else limited
        return self.wanted

    def _faded(self, share: float) -> float:
        """Return the faded offset. At a limit it reaches 0, or a valve would never quite shut."""
        offset, limits = self._offset * math.exp(-share), self.law.limits
        if self._limited == (limits.high if offset < 0 else limits.low):
            return math.copysign(max(abs(offset) - share * limits.width / 10, 0.0), offset)
        return offset

    def _before_the_change(self, sp: float, pv: float, dt: float, bias: float) -> float:
        """Return the demand under the old tuning. Then put the law's state back, and retune it.

        Holding the output for a scan instead would freeze a loop that is retuned in every scan.
        """
        law, state = self.law, self.law.save()
        demand = _compute(law, sp, pv, dt, Span(self._limits.low - bias, self._limits.high - bias))
        law.restore(state)
        if law.parameters is not self.parameters:
            law.retune(self.parameters)
            law.parameters = self.parameters
        return demand

    def _observe(self, pv: float, out: float, dt: float) -> None:
        law = self.law
        assert isinstance(law, Learner)
        # A law that has outlived a reload still has the outlook of the old loop.
        if self.outlook and isinstance(law, Forecaster):
            law.outlook = self.outlook
        if not self.in_control and law.parameters is not self.parameters:
            law.retune(self.parameters)
        law.observe(pv, out, dt)


def _compute(law: Law, sp: float, pv: float, dt: float, limits: Span) -> float:
    law.limits = limits
    demand = law.compute(sp, pv, dt)
    if not math.isfinite(demand):
        raise ArithmeticError(f"its demand is {demand}")
    return limits.clamp(float(demand))
