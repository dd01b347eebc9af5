"""One control loop: its commands, and what its output does in each mode."""

import math
from collections.abc import Iterable, Mapping

from plcsvc.control.law import Learner
from plcsvc.core.errors import quote, suggest
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why, require_within
from plcsvc.loop import retention
from plcsvc.loop.alarms import Alarms
from plcsvc.loop.arbitration import possible_mode
from plcsvc.loop.block import Block
from plcsvc.loop.controller import Controller, LawFailure
from plcsvc.loop.feedforward import Feedforward
from plcsvc.loop.image import Wiring
from plcsvc.loop.interlocks import Interlock, Tracker
from plcsvc.loop.limiter import Limiter
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.modes import MODE_NAMES, Mode
from plcsvc.loop.ratio import Ratio
from plcsvc.loop.relay import RelayTest
from plcsvc.loop.selector import Branch, Selector
from plcsvc.loop.setpoint import Setpoint
from plcsvc.loop.settings import LoopSettings
from plcsvc.loop.split import SplitRange
from plcsvc.loop.stage import Actuator, Stage
from plcsvc.loop.structures import Cascade, Link, Override
from plcsvc.loop.tags import loop_points

_INSTANT = 1e-9  # scans closer together than this are the same scan
_AUTO = Mode.AUTO  # Python 3.11 is slow to look a member up


class Loop(Block):
    def __init__(self, name: str, settings: LoopSettings, wiring: Wiring) -> None:
        self.settings = settings
        self.period = settings.period or wiring.context.period
        self.sign = 1 if settings.action == "reverse" else -1
        self.pv = Measurement(settings.pv, wiring)
        self.sp = Setpoint(settings)
        self.stage = _output_stage(settings, self.pv, wiring)
        self.selector = self.stage if isinstance(self.stage, Selector) else None
        self.limiter = Limiter(settings.out.range, settings.out.limits, settings.out.rate)
        self.controllers = {
            n: Controller(n, settings, self.period, wiring) for n in settings.controllers
        }
        self.controller = self.controllers[settings.controller or next(iter(self.controllers))]
        self.ratio = settings.ratio and Ratio(settings.ratio, wiring)
        self.feedforward = settings.feedforward and Feedforward(settings.feedforward, wiring)
        self.tracker = settings.track and Tracker(settings.track, wiring)
        self.interlocks = [Interlock(n, each, wiring) for n, each in settings.interlocks.items()]
        self.alarms = Alarms(name, settings.alarms, self.pv, wiring.context)
        self.relay = RelayTest(self)
        super().__init__(name, wiring)
        self.feeds = settings.out.target
        self.primary: Loop | None = None
        self.constraints: list[tuple[Loop, Override]] = []

        self.mode = Mode[settings.mode.upper()]
        self.actual_mode = Mode.INITIALISING
        self.controlling = False  # a law has the output
        self.reason = self.pv.problem
        self.out = self.limiter.limits.low
        self.out_known = False  # until the device has told where the output is
        self.out_inherited = False  # from the loop that this one replaced
        self.manual: float | None = None  # where the operator wants OUT; a rate limit may lag it
        self.limited = 0  # 1 if OUT can go no higher, and −1 if no lower
        self.override = ""  # the loop whose demand was selected instead of this one's
        self.in_contact = False
        self.shed_by = ""  # the fault that ended automatic control, under resume = "manual"
        self.fell_back = ""  # why the fallback law has the output
        self.time: float | None = None

        self._learners = [c for c in self.controllers.values() if isinstance(c.law, Learner)]
        self._side = self.stage.side if isinstance(self.stage, Override) else 0
        self._untold = False  # an override's law has yet to hear what became of its demand
        self._retained_at = -math.inf
        # A loop with a period of its own waits for the scan that is nearest to it.
        own_gap = self.period - wiring.context.period / 2
        self._least_gap = own_gap if settings.period else _INSTANT
        # With one input and one output, little can take it out of Auto.
        simple = len(self.channels) == 2 and type(self.stage) is Stage and not self._learners
        self._sole_output = self.stage.channels[0] if simple else None
        self._drifts = bool(self.sp.profile or self.stage.duties())

    # As a block.

    def link(self, blocks: Mapping[str, Block]) -> None:
        """Each loop registers with the one it feeds, after dropping those that have gone."""
        if self.primary and blocks.get(self.primary.name) is not self.primary:
            self.primary = None
        self.constraints = [c for c in self.constraints if blocks.get(c[0].name) is c[0]]
        if isinstance(stage := self.stage, Link):
            target = blocks[self.feeds or ""]
            assert isinstance(target, Loop)
            stage.target = target
            if not isinstance(stage, Override):
                target.primary = self
            elif (self, stage) not in target.constraints:
                target.constraints.append((self, stage))

    def points(self) -> Iterable[Point]:
        return loop_points(self)

    def retain(self) -> None:
        self.context.retained.put(f"loop/{self.name}", retention.state_of(self))

    def recall(self, before: Block | None) -> None:
        if state := self.context.retained.get(f"loop/{self.name}"):
            retention.restore(self, state)
        if isinstance(before, Loop):
            retention.inherit(self, before)

    def obstacle_to_replacing(self) -> str:
        return "a relay test is running" if self.relay.running else ""

    def shut_down(self, clean: bool) -> None:
        settings = self.settings
        action = (settings.on_stop if clean else None) or settings.on_fault
        if action == "safe" and self.out_known and not self.tripped:
            self._make_safe()
        elif self.relay.home is not None:
            self.out = self.manual = self.limiter.limits.clamp(self.relay.home)
            self.stage.drive(self.out)
        self.stage.let_go()

    # Commands. They take effect at once, so that one may follow another in the same request.

    def set_mode(self, code: int) -> None:
        if code == Mode.CASCADE and not (self.primary or self.ratio):
            raise Refusal(Why.INVALID_STATE, "this loop has no primary to take its setpoint from")
        self._intervene("the mode")
        if code != self.mode and self.out_known:
            self.manual = self.out
        self.mode, self.shed_by = Mode(code), ""
        self.controller.failure = ""
        self.resolve_mode()

    def set_sp(self, sp: float) -> None:
        if self.settings.sp_tracking and self.mode is Mode.MANUAL:
            raise Refusal(Why.INVALID_STATE, "follows PV while the loop is in Manual")
        if self.actual_mode is Mode.CASCADE:
            raise Refusal(Why.INVALID_STATE, "comes from outside in Cascade; go to Auto to set it")
        self.sp.set(sp, after_takeover=self.controlling and not self.controller.in_control)
        self._intervene("SP")

    def set_out(self, out: float) -> None:
        if self.mode is Mode.MANUAL and self.limiter.limits.holds(out):
            self._intervene("OUT")
        self._require_manual()
        require_within(out, self.limiter.limits)
        self.relay.home = None
        self.manual = out
        if not self.limiter.rate:
            self.out = out
        self.resolve_mode()

    def select(self, name: str) -> None:
        chosen = self.controllers.get(name)
        if chosen is None:
            remedy = suggest(name, self.controllers)
            raise Refusal(Why.OUT_OF_RANGE, f"there is no controller {quote(name)}; {remedy}")
        self._intervene("the law")
        if chosen is not self.controller:
            self.controller.stand_down()
            self.controller = chosen
        chosen.failure = self.fell_back = ""
        if self.selector:
            self.selector.active.controller = name

    def set_branch(self, name: str) -> None:
        assert self.selector
        branch = self.selector.named(name)
        self._require_manual()
        self._hand_over(branch)
        self.relay.home = None

    def obey_limits(self) -> None:
        self._intervene("a limit")
        if self.manual is not None:
            self.manual = self.limiter.limits.clamp(self.manual)

    def _intervene(self, what: str) -> None:
        if self.relay.running:
            self.relay.abort(f"{what} was set")
            self.resolve_mode()

    def _require_manual(self) -> None:
        if self.actual_mode is not Mode.MANUAL:
            actual = MODE_NAMES[self.actual_mode]
            raise Refusal(Why.INVALID_STATE, f"can be set only in Manual; the loop is in {actual}")

    # The scan.

    @property
    def tripped(self) -> Interlock | None:
        for interlock in self.interlocks:
            if interlock.tripped:
                return interlock
        return None

    def scan(self, now: float) -> None:
        dt = self.period if self.time is None else now - self.time
        urgent = self.interlocks and sum(interlock.update() for interlock in self.interlocks)
        if dt < self._least_gap and not urgent:
            return
        self.time = now
        self.pv.update(dt)
        if not self._undisturbed():
            self._read_the_rest(dt)
            self.resolve_mode()
        if self.controlling:
            self._control(dt)
        if not self.controlling:  # from the start, or because the law has just failed
            self._stand_by(dt)
        alarmed = self.alarms.update(self.sp.working if self.controlling else None, dt)
        if alarmed or now - self._retained_at >= self.context.retain_every:
            # In Auto, a simple loop has nothing more to retain until its mode or reason changes.
            at_rest = self._sole_output and self.actual_mode is _AUTO and not self._drifts
            self._retained_at = math.inf if at_rest else now
            self.retain()

    def _undisturbed(self) -> bool:
        """The usual scan of the usual loop: it is in Auto, and nothing could change that."""
        output = self._sole_output
        if output is None or output.problem or output.refusal or self.pv.problem:
            return False
        return self.actual_mode is _AUTO and self.in_contact and not self.reason

    def _read_the_rest(self, dt: float) -> None:
        if self.selector and self.selector.measurement is not self.pv:
            self.selector.measurement.update(dt)
        if self.ratio:
            self.ratio.wild.update(dt)
        if self.feedforward:
            self.feedforward.update(dt, in_use=self.controller.in_control)
        if self.tracker:
            self.tracker.update(dt)
        self._follow_device()
        if self._learners and self.in_contact and not self.pv.problem:
            applied = self.stage.position() if self._side else self.out
            for controller in self._learners:
                if not self.selector or controller is self.controller:  # branches differ
                    controller.observe(self.sign * self.pv.value, applied, self.context.now, dt)

    def _follow_device(self) -> None:
        """Continue from where the actuator really is, when it may not be where we put it."""
        stage = self.stage
        if stage.unreachable:
            self.in_contact = False
            return
        if not self.out_known:
            if self.selector and self.manual is None:
                self._hand_over(self.selector.first_branch())
            self.out, self.out_known = stage.position(), True
        elif stage.refusal or stage.closed:
            self.out = self.manual = stage.position()
        elif not self.in_contact and (self.settings.on_fault == "hold" or self.feeds):
            self.out = stage.position()  # under "safe", the safe value is still owed
        self.in_contact = not stage.closed

    def _hand_over(self, branch: Branch) -> None:
        """The incoming law continues from its own actuator, which is at its idle value."""
        assert self.selector
        if branch is not self.selector.active or not self.out_known:
            self.selector.active = branch
            self.controller.stand_down()
            self.controller = self.controllers[branch.controller]
            self.out = self.manual = self.selector.position()
            self.context.log(self.name, f"branch {branch.name}")

    def _control(self, dt: float) -> None:
        if self.selector:
            self._hand_over(self.selector.next_branch())
        if self.ratio and self.actual_mode is Mode.CASCADE:
            self.sp.follow(self.ratio.setpoint)
        controller, limits, pv = self.controller, self.limiter.limits, self.pv.value
        sp = self.sp.advance(pv, dt, self.actual_mode is _AUTO)
        if controller.schedule:
            controller.follow_schedule(dt, pv=pv, sp=sp, out=self.out)
        bias = self.feedforward.value if self.feedforward else 0.0
        try:
            demand = controller.demand(
                self.sign * sp, self.sign * pv, self.out, limits, dt, bias, self._side
            )
            admitted = self.stage.admit(demand, self.out)
            selected = self._select(admitted) if self.constraints else admitted
            out = self.limiter.move(self.out, selected, dt)
            self._untold = bool(self._side)
            if not self._side:
                controller.applied(out, selected != demand)
        except LawFailure:
            self._fall_back()
            return
        for constraint, _ in self.constraints:
            constraint.tell(out)
        if selected == demand:
            self.limited = (out >= limits.high) - (out <= limits.low)
        else:  # even if an override holds it at the opposite limit
            self.limited = 1 if selected < demand else -1
        self.out = self.manual = out
        self.stage.drive(out)

    def _select(self, demand: float) -> float:
        """Floors first, so that where a floor and a ceiling conflict, the ceiling wins."""
        self.override = ""
        for loop, stage in sorted(self.constraints, key=lambda pair: pair[1].side):
            if stage.bound is not None and stage.side * (demand - stage.bound) > 0:
                demand, self.override = stage.bound, loop.name
        return demand

    def tell(self, applied: float) -> None:
        """As an override, hear what the selection came to."""
        if self._untold and self.controller.in_control:
            self._untold = False
            try:
                self.controller.applied(applied, overridden=applied != self.controller.wanted)
            except LawFailure:
                self._fall_back()

    def _fall_back(self) -> None:
        """The output holds for this scan."""
        failure, fallback = self.controller.failure, self.settings.fallback
        if fallback and not self.controllers[fallback].failure:
            self.select(fallback)
            self.fell_back = f"{failure}; {fallback} has taken over"
            self.stage.drive(self.out)
        self.resolve_mode()

    def _stand_by(self, dt: float) -> None:
        """Every mode in which no law has the output."""
        mode, settings, stage = self.actual_mode, self.settings, self.stage
        self.override, self.limited = "", 0
        if not self.pv.problem:
            self.sp.stand_by(self.pv.value, track=settings.sp_tracking and mode is Mode.MANUAL)
        if not self.out_known or stage.closed:
            stage.release()
        elif interlock := self.tripped:
            self._make_safe(interlock.settings.value)
        elif self.mode is Mode.OFF and settings.out.safe is None:
            stage.release()
            self.out = self.manual = stage.position()
        elif self.mode is Mode.OFF or (mode is Mode.FAULT and settings.on_fault == "safe"):
            self._make_safe()
        elif self.relay.running:
            self.out = self.limiter.move(self.out, self.relay.step(dt), dt)
            stage.drive(self.out)
            self.resolve_mode()
        elif not self.hands_off:
            if mode is Mode.TRACK and self.tracker:
                self.manual = self.tracker.value
            elif self.manual is None or self.mode is not Mode.MANUAL:
                self.manual = self.out
            self.manual = self.limiter.limits.clamp(self.manual)
            target = self.manual if mode in (Mode.MANUAL, Mode.TRACK) else self.out
            if self.relay.home is not None:
                target = self.manual = self.relay.homeward(self.out)
            self.out = self.limiter.move(self.out, target, dt)
            stage.drive(self.out)

    @property
    def hands_off(self) -> bool:
        """The device has no value to continue from, and nobody has given one."""
        return self.manual is None and self.settings.out.safe is None and self.stage.blind

    def _make_safe(self, value: float | None = None) -> None:
        safe = self.settings.out.safe if value is None else value
        assert safe is not None
        self.out = self.manual = safe
        (self.stage.make_safe if value is None else self.stage.drive)(safe)

    def resolve_mode(self) -> None:
        mode, reason = possible_mode(self)
        automatic = self.controlling
        if self.relay.home is not None:
            automatic = self.relay.running and self.mode is not Mode.MANUAL
            mode, reason = self.relay.arbitrate(mode, reason)
        if mode is Mode.FAULT:
            if automatic and self.settings.resume == "manual":
                self.shed_by = reason
        elif self.shed_by and mode in (Mode.AUTO, Mode.CASCADE, Mode.MANUAL):
            mode = self.mode = Mode.MANUAL
            reason = f"left in Manual after a fault: {self.shed_by}"
        if mode is not self.actual_mode:
            self.controller.stand_down()
            controlling = mode in (Mode.AUTO, Mode.CASCADE)
            if controlling and not self.controlling and not self.pv.problem:
                self.sp.stand_by(self.pv.value, track=False)
            self.controlling = controlling
        elif reason == self.reason:
            return
        self.actual_mode, self.reason, self._retained_at = mode, reason, -math.inf
        text = f"{MODE_NAMES[mode]}: {reason}" if reason else MODE_NAMES[mode]
        self.context.log(self.name, text, abnormal=mode is Mode.FAULT or bool(self.fell_back))


def _output_stage(settings: LoopSettings, pv: Measurement, wiring: Wiring) -> Stage:
    out = settings.out
    if settings.selector:
        return Selector(settings.selector, out.range, out.unit, pv, wiring)
    if settings.split:
        return SplitRange(settings.split, wiring)
    if out.setpoint_of:
        return Cascade()
    if out.target:
        return Override(1 if out.ceiling_of else -1)
    return Stage([Actuator(out.actuator, out.safe, wiring)])
