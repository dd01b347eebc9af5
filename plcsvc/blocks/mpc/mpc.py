"""A predictive block. In each scan it senses, looks up its mode, acts on its outputs, and alarms.

Only at a sample does it predict, and ask for a plan.
"""

from functools import partial

from plcsvc.blocks.mpc.controlled import Controlled
from plcsvc.blocks.mpc.design import model_of, usual_move_weights
from plcsvc.blocks.mpc.manipulated import Manipulated
from plcsvc.blocks.mpc.modes import MpcModes
from plcsvc.blocks.mpc.optimiser import Optimiser
from plcsvc.blocks.mpc.settings import MpcSettings
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Value, Why, require_within
from plcsvc.engine.address import node_of
from plcsvc.engine.block import Block
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.ownership import Status, is_further_from_rest
from plcsvc.engine.part import Part, State
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.control_alarms import ControlAlarms
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.modes import Action, status_of
from plcsvc.parts.recovery import Recovery

VERSION = 1  # This is of its stored form.


class Mpc(Block):
    can_be_owned = True

    def __init__(self, settings: MpcSettings, wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings, model = settings, model_of(settings)
        self.interlocks = Interlocks(settings.interlocks, wiring)
        self.controlled = [
            Controlled(name, each, wiring, self._profile_switches_off)
            for name, each in settings.controlled.items()
        ]
        self.manipulated = [
            Manipulated(
                name,
                settings,
                wiring,
                partial(self._weighted, usual_move_weights(settings, model, column)),
            )
            for column, name in enumerate(settings.manipulated)
        ]
        self.disturbances = {
            n: Measurement(each, wiring) for n, each in settings.disturbances.items()
        }
        self._setpoints = [each.sp for each in self.controlled if each.sp]
        signals = self.controlled, self.manipulated, list(self.disturbances.values())
        self.optimiser = Optimiser(settings, model, signals, self.context)
        self.modes = MpcModes(
            settings.mode,
            Recovery(settings, model.period, 0.0, self._hold_profiles),
            {f"{each.name}: PV": each.pv for each in self.controlled} | self.disturbances,
            self.manipulated,
            self.interlocks,
            self.optimiser,
            wiring,
        )
        self._control_alarms = ControlAlarms(self.fault_alarm, settings.alarms.interlock, wiring)
        of_signals = (alarm for each in self.controlled for alarm in each.alarms.all)
        self.alarms = [*of_signals, *self._control_alarms.all]
        self.context.measures_outages |= settings.resume_within is not None

    def parts(self) -> dict[str, Part]:
        return {
            "interlocks": self.interlocks,
            **{f"controlled {each.name}": each for each in self.controlled},
            **{f"manipulated {each.name}": each for each in self.manipulated},
            **{f"disturbance {name}": each for name, each in self.disturbances.items()},
            "optimiser": self.optimiser,
            "modes": self.modes,
            "control_alarms": self._control_alarms,
        }

    def _weighted(self, values: list[float]) -> float:
        return sum(each.weight * value for each, value in zip(self.controlled, values, strict=True))

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        modes, was_controlling = self.modes, self.modes.controlling
        self._sense(dt)
        modes.update()
        self._move_setpoints(dt, was_controlling)
        for output in self.manipulated:
            output.act(modes.decision, modes.wanted, dt)
        self.optimiser.sample_if_due(dt, modes.wanted is Mode.AUTO, modes.wants_a_plan)
        for each in self.controlled:
            each.update_alarms(modes.controlling, dt)
        if modes.decision.causes or not self._control_alarms.quiet:
            self._control_alarms.update(modes.decision.causes, modes.settled, dt)

    def _sense(self, dt: float) -> None:
        # Interlocks come first, so that they act even if something after them raises.
        self.interlocks.update(dt)
        for each in self.controlled:
            each.sense(dt)
        for output in self.manipulated:
            output.sense(dt)
        for disturbance in self.disturbances.values():
            disturbance.update(dt)
        if self.modes.recovery.lost_for is not None:
            self.modes.recovery.elapse(dt)
        self.optimiser.observe(dt)

    def _move_setpoints(self, dt: float, was_controlling: bool) -> None:
        modes = self.modes
        for each in self.controlled:
            if each.sp and not (was_controlling and modes.controlling and each.sp.given):
                each.sp.stand_by(each.settings.sp_tracking and modes.decision.mode is Mode.MANUAL)
            if each.sp and modes.controlling:  # A profile may have just put the block Off.
                each.sp.advance(dt, profiled=True)

    def _hold_profiles(self) -> None:
        for sp in self._setpoints:
            sp.hold_profile()

    def _profile_switches_off(self, why: str, by_fault: bool) -> None:
        self.modes.switch_off_by_profile(why, by_fault)

    def fail(self, error: Exception) -> Problem:
        self.modes.fail(failure := super().fail(error))
        return failure

    def recover(self) -> None:
        self.failure = None
        self.modes.recover()

    # Commands.

    def set_mode(self, code: int) -> None:
        if (mode := Mode(code)) is not self.modes.wanted:
            self.modes.drop_plan()
            for each in self.manipulated:
                each.output.take_over(by_operator=mode is Mode.MANUAL)
        self.modes.want(mode)
        for each in self.manipulated:
            each.output.try_again()
            each.review()
        self.modes.update()

    def set_out(self, each: Manipulated, out: float) -> None:
        modes, link = self.modes, each.output.facts.link
        # A value that the device rejects is a fault which only another value can end.
        retries = each.output.facts.rejected and modes.decision.fault == each.fault
        if modes.wanted is not Mode.MANUAL or not (modes.decision.mode is Mode.MANUAL or retries):
            actual = MODE_NAMES[modes.decision.mode]
            raise Refusal(Why.INVALID_STATE, f"can be set only in Manual; the block is in {actual}")
        if obstacle := link.lost or link.refused or link.not_heard or link.not_listening:
            raise Refusal(Why.INVALID_STATE, f"cannot be set now: {obstacle.text}")
        each.output.set_manual(require_within(out, each.output.limiter.limits))
        each.review()
        modes.want(Mode.MANUAL)
        modes.update()

    # Toward a sequence or a program that owns it.

    def status(self) -> Status:
        modes = self.modes
        return status_of(modes.decision.causes, modes.settled, modes.wanted is not Mode.OFF)

    def resting_values(self, for_a_hold: bool) -> dict[str, Value]:
        """As for a loop: in a hold it may go on controlling, but no output stays set by hand."""
        safe = {tag: each.settings.safe for tag, each in self._by_tag().items()}
        known: dict[str, Value] = {tag: value for tag, value in safe.items() if value is not None}
        by_hand = known if self.modes.wanted is Mode.MANUAL else {}
        return by_hand if for_a_hold or not known else by_hand | {"Mode": Mode.OFF.value}

    def would_start(self, tag: str, value: Value) -> bool:
        if each := self._by_tag().get(tag):
            return is_further_from_rest(value, each.output.read(), each.settings.safe)
        return tag == "Mode" and int(value) > self.modes.wanted

    def owner_failed(self, why: str) -> None:
        self.modes.abandon(why)

    def owner_resumed(self) -> None:
        self.modes.abandon("")

    def _by_tag(self) -> dict[str, Manipulated]:
        return {f"Manipulated.{each.name}.OUT": each for each in self.manipulated}

    # Starts, reloads and stops.

    def live_settings(self) -> dict[Key, object]:
        values: dict[Key, object] = {("mode",): self.modes.wanted.name.lower()}
        for output in self.manipulated:
            limiter = output.output.limiter
            own = {
                "move_weight": output.move_weight,
                "limits": list(limiter.limits),
                "rate": limiter.rate,
            }
            values |= {("manipulated", output.name, key): value for key, value in own.items()}
        for each in self.controlled:
            at = "controlled", each.name
            values |= {(*at, "weight"): each.weight, (*at, "limits"): list(each.limits or ())}
            if each.sp:
                values |= {(*at, key): value for key, value in each.sp.live_settings().items()}
            values |= {
                (*at, "alarms", alarm.key, "limit"): alarm.limit for alarm in each.alarms.limits
            }
        return values

    @property
    def places(self) -> list[str]:
        """If it drives only loops, its measurements stand in."""
        return super().places or self._inputs()

    def _inputs(self) -> list[str]:
        return [each.place for each in self.settings.controlled.values()]

    def save(self, for_reload: bool = False) -> State:
        heading = {"version": VERSION, "inputs": self._inputs(), "outputs": super().places}
        return super().save(for_reload) | heading

    def upgrade(self, state: State) -> State:
        if state["version"] != VERSION:
            raise ValueError(f"it has version {state['version']}")
        return state

    def continues(self, state: State) -> bool:
        """By node alone, so that giving a device another name keeps the block as it was."""
        theirs = {node_of(place) for place in state["inputs"] + state["outputs"]}
        return any(node_of(place) in theirs for place in self._inputs() + self.places)

    def restore(self, state: State) -> None:
        super().restore(state)
        if self.modes.wanted is Mode.AUTO and any(each.has_a_new_unit for each in self.controlled):
            self.modes.recovery.wait_for_person("a change of a PV's unit; check SP and the model")

    def start_afresh(self, state: State) -> None:
        self.modes.stay_at_rest(Mode(state["modes"]["wanted"]))

    def restarted(self) -> None:
        for each in self.manipulated:
            each.output.restarted(self.modes.recovery.stopped_cleanly)
        self.modes.recovery.restarted(self.modes.wanted is Mode.AUTO, self.context.outage)

    def distrust(self, why: str) -> None:
        self.modes.distrust(why)
        self._hold_profiles()
        for each in self.manipulated:
            each.output.distrust()

    def wait_in(self, mode: Mode) -> None:
        if self.modes.wait_in(mode, "another block had left one of its outputs"):
            for each in self.manipulated:
                each.output.distrust()

    def shut_down(self, clean: bool) -> None:
        modes, decision = self.modes, self.modes.decision
        modes.recovery.stopped_cleanly = clean
        if self.interlocks.first_tripped:  # A retained latch counts before the first scan.
            decision = decision._replace(action=Action.INTERLOCK)
        elif decision.action is Action.INTERLOCK:  # A reload has just removed it.
            decision = decision._replace(action=Action.WAIT)
        why = "by a fault" if self.failure else "when the service stopped"
        for each in self.manipulated:
            each.shut_down(decision, modes.wanted, why, clean)
