"""One control loop: a measurement, a setpoint, the selected law, and an output."""

import math

from plcsvc.blocks.loop import stored
from plcsvc.blocks.loop.automatic import Automatic
from plcsvc.blocks.loop.branch_switch import Branch, BranchSwitch
from plcsvc.blocks.loop.inputs import Inputs
from plcsvc.blocks.loop.laws import Laws
from plcsvc.blocks.loop.no_response import NoResponse
from plcsvc.blocks.loop.relay_test import RelayTest
from plcsvc.blocks.loop.reporter import Reporter
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.blocks.loop.split import SplitRange
from plcsvc.core.quality import GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Key
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.law_guard import LawFailure
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, State
from plcsvc.engine.ports import Port
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import control_table as t
from plcsvc.parts.actuator import make_actuator
from plcsvc.parts.controller import Controller, OperatingMode
from plcsvc.parts.modes import INTERLOCK_UNHEARD, Action, Decision, Facts
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.port_stage import Cascade, Override
from plcsvc.parts.recovery import Recovery
from plcsvc.parts.signal_alarms import SignalAlarms
from plcsvc.parts.stage import Direct, Stage

_AUTO, _CASCADE = Mode.AUTO, Mode.CASCADE  # Python 3.11 is slow to look a member up.
_NO_PRIMARY = Problem("it has no primary any more")


class Loop(Controller):
    """A loop's parts do the work. This class puts them in order."""

    noun = "loop"

    def __init__(self, settings: LoopSettings, wiring: Wiring) -> None:
        name, context = wiring.name, wiring.context
        period = settings.period or context.period
        alarms, watch = settings.alarms, settings.no_response
        inputs = Inputs(settings, wiring)
        stage, pv = _output_stage(settings, inputs, wiring), inputs.pv
        trips = (each.value for each in settings.interlocks.values())
        output = ControlOutput.under_control(settings.out, stage, settings, trips)
        no_response = NoResponse(watch, settings.pv.unit) if watch else None
        recovery = Recovery(settings, period, settings.ride_through)
        modes = OperatingMode(settings.mode, recovery, no_response)
        super().__init__(
            wiring, (alarms.fault, alarms.interlock), {"OUT": output}, inputs.interlocks, modes
        )
        self.settings, self.inputs, self.pv, self.output = settings, inputs, pv, output
        self.no_response = no_response
        self.sp = sp = self.add_setpoint("", settings, pv)
        self.branch_switch = stage if isinstance(stage, BranchSwitch) else None
        self.laws = laws = Laws(name, settings, period, wiring)
        self.automatic = Automatic(settings, period, pv, sp, output, laws, wiring)
        self.relay_test = RelayTest(settings, self.automatic, wiring)
        self.primaries: list[Port] = []
        self.pv_alarms = SignalAlarms(wiring, alarms, settings.pv)
        self.alarms[:0] = self.pv_alarms.all
        if not wiring.ports:  # What a loop downstream does later in the scan would go unreported.
            self.report = Reporter(name, context, self.automatic).report
        for each in laws.all.values():
            if not (each.exists or each.set_aside or self.defect):
                self.defect = f"controllers.{each.name}: {each.obstacle}"

    def parts(self) -> dict[str, Part | None]:
        return {
            "inputs": self.inputs,
            "sp": self.sp,
            "stage": self.output.stage,
            "output": self.output,
            "laws": self.laws,
            "automatic": self.automatic,
            "relay_test": self.relay_test,
            "pv_alarms": self.pv_alarms,
            **super().parts(),
        }

    @property
    def actual_mode(self) -> Mode:
        return self.modes.decision.mode

    # The mode.

    def facts(self) -> dict[str, Problem | None]:
        inputs, overrides, facts = self.inputs, self.automatic.overrides, {}
        if inputs.bad or inputs.not_heard or overrides or self.pv.device.stall:
            facts[t.BAD_INPUT], facts[t.INPUT_SLOW] = inputs.bad, self.pv.device.stall
            facts[t.INPUT_UNHEARD] = inputs.not_heard or _unheard(overrides)
        if self.laws.selected.failure:
            facts[t.LAW_FAILED] = self.laws.failure
        if inputs.tracker:
            facts[t.TRACKING] = inputs.tracker.active
        if inputs.ratio:
            problem = inputs.ratio.wild.problem
            facts[t.NO_SETPOINT] = problem and problem.about("SP holds; the wild flow")
        elif not self.primaries and self.modes.wanted is _CASCADE:
            facts[t.NO_SETPOINT] = _NO_PRIMARY
        return facts

    def announced_facts(self) -> dict[str, Problem | None]:
        return super().announced_facts() | {
            t.NO_RESPONSE: self.no_response.problem if self.no_response else None,
            t.RELAY_TEST: self.relay_test.running,
            t.FALLBACK: self.laws.fallback,
        }

    def on_decision(self, before: Decision, facts: Facts) -> None:
        modes, was_controlling = self.modes, self.modes.controlling
        self.relay_test.yield_to(modes.decision)
        super().on_decision(before, facts)
        if was_controlling and modes.controlling and modes.decision.mode is not before.mode:
            self.laws.selected.stand_down()
        if self.no_response and not modes.controlling and modes.recovery.lost_for is None:
            self.no_response.stand_by()

    def take_control(self, out_before: float | None) -> None:
        if out_before is None:
            self.laws.selected.stand_down()
            self.sp.stand_by(track=False)
        else:
            self.output.jump(out_before)

    def end_work_in_progress(self, why: str) -> None:
        self.relay_test.abort(why)

    # The scan.

    def sense(self, dt: float) -> None:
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
        if laws.selected.failure:
            self._fall_back()
        if recovery.lost_for is not None:
            recovery.elapse(dt)

    def act(self, now: float, dt: float) -> None:
        modes, law_dt = self.modes, self._tick(now)
        if modes.controlling:
            self._control(dt, law_dt)
        if not modes.controlling:  # from the start of the scan, or because of what happened in it
            self._stand_by(dt)
        for port in self.wiring.ports:
            port.quality = self._quality_of_demand()

    def monitor(self, dt: float) -> None:
        pv, deviation = self.pv, None
        if self.pv_alarms.has_deviation and self.modes.controlling:
            deviation = pv.difference(pv.value, self.sp.working)
        self.pv_alarms.update(pv, deviation, dt)

    def _tick(self, now: float) -> float:
        """Return the time since the law's last period if this scan begins the next, or else 0."""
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
        modes, sp, automatic, switch = self.modes, self.sp, self.automatic, self.branch_switch
        if switch and (branch := switch.next_branch()) is not switch.active:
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
            self.update_mode()
            if modes.controlling:
                self.output.hold()
        if no_response := self.no_response:
            error = self.pv.difference(sp.working, self.pv.value)
            if sp.profile and sp.profile.held_back:  # It would be larger, had the profile gone on.
                error = math.copysign(math.inf, error)
            push = automatic.push(self.output.safe or 0.0)
            no_response.watch(push, error, self.pv.unwrapped, dt)
            self.update_mode()

    def _stand_by(self, dt: float) -> None:
        """Set the output in any mode in which no law has it."""
        modes, output, test = self.modes, self.output, self.relay_test
        self.automatic.stand_by()
        if not modes.recovery.riding_through:
            self.laws.selected.stand_down()
            self.sp.stand_by(track=self.settings.sp_tracking and self.actual_mode is Mode.MANUAL)
        if output.protected:
            return
        match modes.decision.action:
            case Action.TRACK if self.inputs.tracker and output.known:
                output.take_over(by_operator=False)
                output.move(self.inputs.tracker.value, dt)
            case Action.RELAY_TEST:
                output.move(test.step(dt), dt)
                self.update_mode()
            case Action.MANUAL | Action.FAULT if test.start_value is not None:
                output.move(test.return_step(), dt)
            case _:
                output.carry_out(dt)
        if modes.wanted >= Mode.AUTO and output.known:
            self.automatic.obey_safety_bounds()

    def _quality_of_demand(self) -> int:
        """Return the quality for its port. A loop that it bounds waits while that is WAITING."""
        unheard = self.inputs.not_heard and self.modes.wanted >= Mode.AUTO
        if unheard or INTERLOCK_UNHEARD in self.interlocks.facts:
            return WAITING
        return UNCERTAIN if self.modes.recovery.riding_through else GOOD

    def _fall_back(self) -> None:
        if self.laws.fall_back() and self.branch_switch:
            self.branch_switch.active.law = self.laws.selected.name

    def _select_branch(self, branch: Branch) -> None:
        assert self.branch_switch
        self.branch_switch.active_name = branch.name
        self.laws.select(self.laws.all.get(branch.law, self.laws.selected))

    def hand_over(self, branch: Branch) -> None:
        """Give the output to a branch, whose law goes on from its own actuator's idle value."""
        self.laws.selected.stand_down()
        self._select_branch(branch)
        position = self.output.stage.position()
        self.output.jump(branch.idle if position is None else position)
        self.context.log(self.name, f"branch {branch.name}")

    # Starts, reloads and stops.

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

    def measured_places(self) -> list[str]:
        return [self.settings.pv.place]

    def save(self, for_reload: bool = False) -> State:
        return super().save(for_reload) | stored.heading(self.settings)

    def recognises(self, state: State) -> bool:
        if state["version"] != stored.VERSION:
            raise ValueError(f"it has version {state['version']}")
        return self.shares_a_node([state["pv"], *state["outputs"]])

    def load(self, state: State) -> None:
        new_unit = "pv_scale" in state and self.settings.pv.has_another_unit_than(state["pv_scale"])
        super().load(state | {"sp": {}} if new_unit else state)
        if new_unit and self.modes.wanted >= Mode.AUTO:
            self.modes.recovery.wait_for_person("a change of PV's unit; check SP and the tuning")
        if self.branch_switch:
            self._select_branch(self.branch_switch.active)

    def obstacle_to_replacing(self) -> str:
        return "a relay test is running" if self.relay_test.running else ""

    def shut_down(self, clean: bool) -> None:
        output, start_value = self.output, self.relay_test.start_value
        super().shut_down(clean)
        if start_value is not None and not output.made_safe:
            output.leave(output.limiter.limits.clamp(start_value), safety=False)


def _unheard(overrides: list[Port]) -> Problem | None:
    senders = (port.sender for port in overrides if port.quality == WAITING)
    return next((NOT_HEARD.about(f"override {name}") for name in senders), None)


def _output_stage(settings: LoopSettings, inputs: Inputs, wiring: Wiring) -> Stage:
    out = settings.out
    if settings.selector:
        selecting = inputs.selecting or inputs.pv
        return BranchSwitch(settings.selector, out, selecting, wiring)
    if settings.split:
        return SplitRange(settings.split, out.initial, wiring)
    if out.target:
        return (Cascade if out.setpoint_of else Override)(wiring.port(out.target))
    return Direct(make_actuator(out.actuator, wiring, out.initial, rest=out.safe))
