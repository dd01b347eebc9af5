"""One control loop. In each scan it senses, looks up its mode, acts on its output, and alarms."""

import math
from functools import partial
from weakref import proxy

from plcsvc.blocks.loop import stored
from plcsvc.blocks.loop.automatic import Automatic
from plcsvc.blocks.loop.branch_switch import Branch, BranchSwitch
from plcsvc.blocks.loop.inputs import Inputs
from plcsvc.blocks.loop.laws import Laws
from plcsvc.blocks.loop.modes import LoopModes
from plcsvc.blocks.loop.relay_test import RelayTest
from plcsvc.blocks.loop.reporter import Reporter
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.blocks.loop.split import SplitRange
from plcsvc.core.quality import GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Key
from plcsvc.core.tags import Value
from plcsvc.engine.block import Block
from plcsvc.engine.image import Problem
from plcsvc.engine.law_guard import LawFailure
from plcsvc.engine.mode import Mode
from plcsvc.engine.ownership import READY, Status, is_further_from_rest
from plcsvc.engine.part import Part, State
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import make_actuator
from plcsvc.parts.control_alarms import ControlAlarms
from plcsvc.parts.modes import Action, status_of
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.port_stage import Cascade, Override
from plcsvc.parts.setpoint import Setpoint
from plcsvc.parts.signal_alarms import SignalAlarms
from plcsvc.parts.stage import Direct, Stage

_AUTO = Mode.AUTO  # Python 3.11 is slow to look a member up.


class Loop(Block):
    """Its parts do the work. This class puts them in order, in a scan and at a start or a stop."""

    can_be_owned = True

    def __init__(self, settings: LoopSettings, wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings, name = settings, self.name
        context, period = self.context, settings.period or self.context.period
        self.inputs = inputs = Inputs(settings, wiring)
        self.pv = pv = inputs.pv
        self.sp = sp = Setpoint(settings, pv, partial(Loop._profile_switches_off, proxy(self)))
        self.stage = stage = _output_stage(settings, inputs, wiring)
        self.branch_switch = stage if isinstance(stage, BranchSwitch) else None
        self.output = output = ControlOutput(
            settings.out, stage, settings.on_fault, settings.safety_values()
        )
        self.laws = laws = Laws(name, settings, period, wiring)
        self.automatic = Automatic(settings, period, pv, sp, output, laws, wiring)
        self.relay_test = test = RelayTest(name, settings, pv, output, laws, context)
        self.modes = LoopModes(settings, period, inputs, sp, output, laws, test, wiring)
        self.modes.overrides = self.automatic.overrides
        self.pv_alarms = SignalAlarms(wiring, settings.alarms, settings.pv)
        self.control_alarms = ControlAlarms(self.fault_alarm, settings.alarms.interlock, wiring)
        self.alarms = [*self.pv_alarms.all, *self.control_alarms.all]
        context.measures_outages |= settings.resume_within is not None
        if not wiring.ports:  # What a loop downstream does later in the scan would go unreported.
            self.report = Reporter(name, context, pv, sp, output, self.automatic).report

    def parts(self) -> dict[str, Part]:
        return {
            "inputs": self.inputs,
            "sp": self.sp,
            "stage": self.stage,
            "output": self.output,
            "laws": self.laws,
            "automatic": self.automatic,
            "relay_test": self.relay_test,
            "modes": self.modes,
            "pv_alarms": self.pv_alarms,
            "control_alarms": self.control_alarms,
        }

    @property
    def actual_mode(self) -> Mode:
        return self.modes.decision.mode

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        modes = self.modes
        self._sense(dt)
        modes.update()
        law_dt = self._tick(now)
        if modes.controlling:
            self._control(dt, law_dt)
        if not modes.controlling:  # from the start of the scan, or because of what happened in it
            self._stand_by(dt)
        for port in self.wiring.ports:
            port.quality = self._quality_of_demand()
        pv, deviation = self.pv, None
        if self.pv_alarms.has_deviation and modes.controlling:
            deviation = pv.difference(pv.value, self.sp.working)
        self.pv_alarms.update(pv, deviation, dt)
        decision = modes.decision
        if decision.causes or not self.control_alarms.quiet:
            self.control_alarms.update(decision.causes, modes.settled, dt)

    def _sense(self, dt: float) -> None:
        laws, output, recovery = self.laws, self.output, self.modes.recovery
        self.inputs.update(dt)
        for port in self.wiring.ports:
            self.automatic.report_selection(port)
        for signal in laws.signals:
            signal.update(dt)
        if feedforward := self.automatic.feedforward:
            feedforward.update(dt, in_use=laws.selected.in_control)
        if self.branch_switch and not output.known and output.manual is None:
            self._select_branch(self.branch_switch.first_branch())
        output.update(dt)
        if laws.selected.failure:
            self._fall_back()
        if recovery.lost_for is not None:
            recovery.elapse(dt)

    def _tick(self, now: float) -> float:
        """The time since the law's last period if this scan begins the next, and otherwise 0."""
        modes, laws, output = self.modes, self.laws, self.output
        if not modes.controlling and modes.recovery.riding_through:
            return 0.0
        dt = self.automatic.clock.tick(now, modes.controlling and not laws.selected.in_control)
        if dt and laws.learners and output.in_contact and not self.pv.problem:
            # Each branch drives a different process, so only the active law may learn.
            self.automatic.learn(now, dt, only_selected=bool(self.branch_switch))
            self.changes.note_change(promptly=False)  # A law's knowledge is its own attribute.
        return dt

    def _control(self, dt: float, law_dt: float) -> None:
        modes, sp, automatic = self.modes, self.sp, self.automatic
        if (
            self.branch_switch
            and (branch := self.branch_switch.next_branch()) is not self.branch_switch.active
        ):
            self.hand_over(branch)
        in_auto = modes.decision.mode is _AUTO
        if self.inputs.ratio and not in_auto:
            sp.follow(self.inputs.ratio.setpoint)
        sp.advance(dt, profiled=in_auto)
        if not modes.controlling:  # The profile has put the loop Off.
            return
        try:
            automatic.step(sp.working, dt, law_dt)
        except LawFailure:
            self._fall_back()
            if modes.controlling:
                self.output.hold()
        if no_response := modes.no_response:
            error = self.pv.difference(sp.working, self.pv.value)
            if sp.profile and sp.profile.held_back:  # It would be larger, had the profile gone on.
                error = math.copysign(math.inf, error)
            push = automatic.push(self.settings.out.safe or 0.0)
            no_response.watch(push, error, self.pv.unwrapped, dt)
            modes.update()

    def _stand_by(self, dt: float) -> None:
        """Every mode in which no law has the output."""
        modes, output, test = self.modes, self.output, self.relay_test
        self.automatic.stand_by()
        if not modes.recovery.riding_through:
            self.laws.selected.stand_down()
            self.sp.stand_by(track=self.settings.sp_tracking and self.actual_mode is Mode.MANUAL)
        if self._take_safety_action(self.modes.decision.action):
            return
        match modes.decision.action:
            case Action.TRACK if self.inputs.tracker and output.known:
                output.manual = None
                output.move(self.inputs.tracker.value, dt)
            case Action.RELAY_TEST:
                output.move(test.step(dt), dt)
                modes.update()
            case Action.MANUAL | Action.FAULT if test.start_value is not None:
                output.move(test.return_step(), dt)
            case Action.MANUAL:
                output.obey_operator(dt)
            case Action.FAULT:
                output.hold()
            case _:
                output.wait()
        if modes.wanted >= Mode.AUTO and output.known:
            self.automatic.obey_safety_bounds()

    def _take_safety_action(self, action: Action, last: bool = False) -> bool:
        """Returns False if `action` is not a safety action. `last` says that no scan follows."""
        fault, output = self.modes.decision.fault, self.output
        forced = action in (Action.INTERLOCK, Action.SAFE) or self.settings.on_fault == "safe"
        if fault and forced and self.modes.wanted is Mode.MANUAL:
            output.adopt_as_manual()
        match action:
            case Action.INTERLOCK:
                name = self.inputs.interlocks.first_tripped
                value = self.settings.interlocks[name].value
                output.force(value, f"by interlock {name}", by_fault=bool(fault), last=last)
            case Action.OFF:
                output.switch_off()
            case Action.SAFE:
                output.force(None, "by no_response", by_fault=True, last=last)
            case Action.FAULT if self.settings.on_fault == "safe":
                output.force(None, f"by a fault ({fault and fault.text})", by_fault=True)
            case _:
                return False
        return True

    def _quality_of_demand(self) -> int:
        """A loop that this one bounds must not start before this one knows whether to act."""
        unheard = self.inputs.not_heard and self.modes.wanted >= Mode.AUTO
        if unheard or self.inputs.interlocks.facts.not_heard:
            return WAITING
        return UNCERTAIN if self.modes.recovery.riding_through else GOOD

    def _fall_back(self) -> None:
        if self.laws.fall_back() and self.branch_switch:
            self.branch_switch.active.law = self.laws.selected.name
        self.modes.update()

    def _select_branch(self, branch: Branch) -> None:
        assert self.branch_switch
        self.branch_switch.active_name = branch.name
        self.laws.select(self.laws.all.get(branch.law, self.laws.selected))

    def hand_over(self, branch: Branch) -> None:
        """The incoming law continues from its own actuator, which is at its idle value."""
        self.laws.selected.stand_down()
        self._select_branch(branch)
        position = self.stage.position()
        self.output.jump(branch.idle if position is None else position)
        self.context.log(self.name, f"branch {branch.name}")

    def _profile_switches_off(self, why: str, by_fault: bool) -> None:
        self.modes.switch_off_by_profile(why, by_fault)

    def fail(self, error: Exception) -> Problem:
        self.modes.fail(failure := super().fail(error))
        return failure

    def recover(self) -> None:
        self.failure = None
        self.modes.recover()

    # Toward a sequence or a program that owns it.

    def status(self) -> Status:
        if self.modes.recovery.riding_through:
            return READY
        causes = (each for each in self.modes.decision.causes if each.row.fact != "fallback")
        return status_of(causes, self.modes.settled, is_wanted=self.modes.wanted is not Mode.OFF)

    def resting_values(self, for_a_hold: bool) -> dict[str, Value]:
        """In a hold it may go on controlling. But nothing would watch an output set by hand.

        With no safe value, Off would leave the output where it is, and uncontrolled.
        """
        if (safe := self.settings.out.safe) is None:
            return {}
        by_hand: dict[str, Value] = {"OUT": safe} if self.modes.wanted is Mode.MANUAL else {}
        return by_hand if for_a_hold else by_hand | {"Mode": Mode.OFF.value}

    def would_start(self, tag: str, value: Value) -> bool:
        if tag == "Mode":
            return int(value) > self.modes.wanted
        safe = self.settings.out.safe
        return tag == "OUT" and is_further_from_rest(value, self.output.read(), safe)

    def owner_failed(self, why: str) -> None:
        self.modes.abandon(why)

    def owner_resumed(self) -> None:
        self.modes.abandon("")

    # Starts, reloads and stops.

    def defect(self) -> str:
        """A law that cannot be made is a mistake in the file, unless it has been set aside."""
        broken = (each for each in self.laws.all.values() if not (each.exists or each.set_aside))
        return next((f"controllers.{each.name}: {each.obstacle}" for each in broken), "")

    def live_settings(self) -> dict[Key, object]:
        values: dict[Key, object] = {
            ("mode",): self.modes.wanted.name.lower(),
            ("controller",): self.laws.selected.name,
            **{(key,): value for key, value in self.sp.live_settings().items()},
            ("out", "limits"): list(self.output.limiter.limits),
            ("out", "rate"): self.output.limiter.rate,
        }
        for name, runner in self.laws.all.items():
            for key, value in runner.parameters.model_dump(by_alias=True).items():
                values["controllers", name, key] = value
        values |= {("alarms", alarm.key, "limit"): alarm.limit for alarm in self.pv_alarms.limits}
        if ratio := self.inputs.ratio:
            values["ratio", "ratio"] = ratio.ratio
        for key in ("gain", "lead", "lag") if self.automatic.feedforward else ():
            values["feedforward", key] = getattr(self.automatic.feedforward, key)
        return values

    def save(self, for_reload: bool = False) -> State:
        return super().save(for_reload) | stored.heading(self.settings)

    def restore(self, state: State) -> None:
        new_unit = "pv_scale" in state and self.settings.pv.has_another_unit_than(state["pv_scale"])
        super().restore(state | {"sp": {}} if new_unit else state)
        if new_unit and self.modes.wanted >= Mode.AUTO:
            self.modes.recovery.wait_for_person("a change of PV's unit; check SP and the tuning")
        if self.branch_switch:
            self._select_branch(self.branch_switch.active)

    def upgrade(self, state: State) -> State:
        return stored.upgrade(state, self.settings)

    def continues(self, state: State) -> bool:
        return stored.shares_a_signal(state, self.settings)

    def start_afresh(self, state: State) -> None:
        self.modes.stay_at_rest(Mode(state["modes"]["wanted"]))

    def restarted(self) -> None:
        modes = self.modes
        self.output.restarted(modes.recovery.stopped_cleanly)
        modes.recovery.restarted(modes.wanted >= Mode.AUTO, self.context.outage)

    @property
    def places(self) -> list[str]:
        """A loop that drives another has no output on a device, so its PV stands in."""
        return super().places or [self.settings.pv.place]

    def distrust(self, why: str) -> None:
        self.modes.distrust(why)
        self.sp.hold_profile()
        self.output.distrust()

    def wait_in(self, mode: Mode) -> None:
        if self.modes.wait_in(mode, "another loop had left its output"):
            self.output.distrust()

    def obstacle_to_replacing(self) -> str:
        return "a relay test is running" if self.relay_test.running else ""

    def shut_down(self, clean: bool) -> None:
        settings, modes, output = self.settings, self.modes, self.output
        modes.recovery.stopped_cleanly = clean
        safe = settings.stops_safe(clean)
        if self.inputs.interlocks.first_tripped:  # A retained latch counts before the first scan.
            safe = self._take_safety_action(Action.INTERLOCK, last=True)
        elif safe:
            why = "by a fault" if self.failure else "when the service stopped"
            output.force(None, why, by_fault=not clean, last=True)
        elif modes.decision.action is not Action.INTERLOCK:  # A reload may just have removed it.
            safe = self._take_safety_action(modes.decision.action, last=True)
        start_value = self.relay_test.start_value
        output.leave(
            None if start_value is None else output.limiter.limits.clamp(start_value), safety=safe
        )


def _output_stage(settings: LoopSettings, inputs: Inputs, wiring: Wiring) -> Stage:
    out = settings.out
    if settings.selector:
        selecting = inputs.selecting or inputs.pv
        return BranchSwitch(settings.selector, out.range, out.unit, out.initial, selecting, wiring)
    if settings.split:
        return SplitRange(settings.split, out.initial, wiring)
    if out.target:
        return (Cascade if out.setpoint_of else Override)(wiring.port(out.target))
    return Direct(make_actuator(out.actuator, wiring, out.initial, rest=out.safe))
