"""A predictive block. In each scan it senses, looks up its mode, acts on its outputs, and alarms.

Only at a sample does it predict, and ask for a plan.
"""

from collections.abc import Sequence
from functools import partial

from plcsvc.blocks.mpc.controlled import Controlled
from plcsvc.blocks.mpc.design import model_of, usual_move_weights
from plcsvc.blocks.mpc.manipulated import Enabling, Manipulated
from plcsvc.blocks.mpc.optimiser import Optimiser
from plcsvc.blocks.mpc.settings import MpcSettings
from plcsvc.core.settings import Key
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, State
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import control_table as t
from plcsvc.parts import modes as m
from plcsvc.parts.controller import Controller, OperatingMode
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.modes import Decision, Facts
from plcsvc.parts.recovery import Recovery

VERSION = 1  # of its stored form
_NONE_ENABLED = Problem("no manipulated variable is enabled")

# Trouble with one output leaves that output out, so it is another fact for the block as a whole.
_OF_ONE_OUTPUT = {
    m.OUTPUT_LOST: t.ONE_UNREACHABLE,
    m.REFUSED: t.ONE_UNREACHABLE,
    m.REJECTED: t.ONE_REJECTED,
    m.VALUE_OVERDUE: t.ONE_OVERDUE,
    m.OUTPUT_UNHEARD: t.ONE_UNHEARD,
    **{fact: fact for fact in (m.UNSAFE, m.CLAMPED, m.OVERRULED, m.OVERRULED_BY_FAULT)},
}


class Mpc(Controller):
    noun = "block"

    def __init__(self, settings: MpcSettings, wiring: Wiring) -> None:
        model, alarms = model_of(settings), settings.alarms
        interlocks = Interlocks(settings.interlocks, wiring)
        controlled = [Controlled(name, each, wiring) for name, each in settings.controlled.items()]
        manipulated = [
            Manipulated(
                name,
                settings,
                wiring,
                partial(_weighted, controlled, usual_move_weights(settings, model, column)),
            )
            for column, name in enumerate(settings.manipulated)
        ]
        outputs = {f"Manipulated.{each.name}.OUT": each.output for each in manipulated}
        modes = OperatingMode(settings.mode, Recovery(settings, model.period, 0.0))
        super().__init__(wiring, (alarms.fault, alarms.interlock), outputs, interlocks, modes)
        self.settings, self.controlled, self.manipulated = settings, controlled, manipulated
        for each in (each for each in controlled if each.settings.has_setpoint):
            each.sp = self.add_setpoint(f"Controlled.{each.name}.", each.settings, each.pv)
        self.disturbances = {
            n: Measurement(each, wiring) for n, each in settings.disturbances.items()
        }
        signals = controlled, manipulated, list(self.disturbances.values())
        self.optimiser = Optimiser(settings, model, signals, self.context)
        self._measured = {f"{each.name}: PV": each.pv for each in controlled} | self.disturbances
        enabling = {f"{each.name}: enabled": each.enabling for each in manipulated if each.enabling}
        self._needed: dict[str, Measurement | Enabling] = {**self._measured, **enabling}
        self.alarms[:0] = (alarm for each in controlled for alarm in each.alarms.all)

    def parts(self) -> dict[str, Part | None]:
        return {
            "interlocks": self.interlocks,
            **{f"controlled {each.name}": each for each in self.controlled},
            **{f"manipulated {each.name}": each for each in self.manipulated},
            **{f"disturbance {name}": each for name, each in self.disturbances.items()},
            "optimiser": self.optimiser,
            **super().parts(),
        }

    # The mode.

    def facts(self) -> dict[str, Problem | None]:
        facts = {t.LAW_FAILED: self.optimiser.problem}
        for name, each in reversed(self._needed.items()):
            if each.problem is NOT_HEARD:
                facts[t.INPUT_UNHEARD] = NOT_HEARD
            elif each.problem:
                facts[t.BAD_INPUT] = each.problem.about(name)
        for measurement in self._measured.values():
            if measurement.device.stall:
                facts[t.INPUT_SLOW] = measurement.device.stall
        if not any(each.is_free for each in self.manipulated):
            facts[t.NONE_FREE] = self._first_left_out() or _NONE_ENABLED
        return facts

    def announced_facts(self) -> dict[str, Problem | None]:
        facts = super().announced_facts()
        for fact in {fact for output in self.outputs.values() for fact in output.facts}:
            del facts[fact]
        for each in reversed(self.manipulated):
            for fact, problem in each.output.facts.items():
                if problem and fact in _OF_ONE_OUTPUT:
                    facts[_OF_ONE_OUTPUT[fact]] = problem.about(each.name)
        faults = [each.first_of(m.OUTPUT_LOST, m.REFUSED, m.REJECTED) for each in self.manipulated]
        if faults[0] and all(faults):
            facts[t.ALL_FAULTY] = faults[0].about(self.manipulated[0].name)
        return facts | {t.LEFT_OUT: self._first_left_out()}

    def _first_left_out(self) -> Problem | None:
        return next((p.about(each.name) for each in self.manipulated if (p := each.left_out)), None)

    @property
    def _wants_a_plan(self) -> bool:
        """Whether to solve. That goes on after a failed solve, so that control can resume."""
        fault = self.modes.decision.fault
        return self.modes.controlling or bool(fault and fault == self.optimiser.problem)

    def on_decision(self, before: Decision, facts: Facts) -> None:
        super().on_decision(before, facts)
        if self.modes.wanted is not Mode.AUTO:
            self.optimiser.problem = None
        if not self._wants_a_plan:
            self.optimiser.stand_down()

    def take_control(self, out_before: float | None) -> None:
        for sp in self.setpoints.values():
            sp.stand_by(track=False)

    def end_work_in_progress(self, why: str) -> None:
        self.optimiser.stand_down()
        for each in self.manipulated:
            each.target = None

    # The scan.

    def sense(self, dt: float) -> None:
        for each in self.controlled:
            each.sense(dt)
        for output in self.manipulated:
            if output.enabling:
                output.enabling.update()
        for disturbance in self.disturbances.values():
            disturbance.update(dt)
        if self.modes.recovery.lost_for is not None:
            self.modes.recovery.elapse(dt)

    def act(self, now: float, dt: float) -> None:
        modes, problem = self.modes, self.optimiser.problem
        self.optimiser.observe(dt)
        if self.optimiser.problem != problem:
            self.update_mode()
        for each in self.controlled:
            if each.sp and not (modes.controlling and each.sp.given):
                each.sp.stand_by(each.settings.sp_tracking and modes.decision.mode is Mode.MANUAL)
            if each.sp and modes.controlling:  # A profile may have just put the block Off.
                each.sp.advance(dt, profiled=True)
        for output in self.manipulated:
            output.act(modes.wanted is Mode.AUTO, dt)

    def monitor(self, dt: float) -> None:
        self.optimiser.sample_if_due(dt, self.modes.wanted is Mode.AUTO, self._wants_a_plan)
        for each in self.controlled:
            each.update_alarms(self.modes.controlling, dt)

    # Starts and reloads.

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

    def measured_places(self) -> list[str]:
        return [each.place for each in self.settings.controlled.values()]

    def save(self, for_reload: bool = False) -> State:
        outputs = [output.address.place for output in self.wiring.outputs]
        heading = {"version": VERSION, "inputs": self.measured_places(), "outputs": outputs}
        return super().save(for_reload) | heading

    def recognises(self, state: State) -> bool:
        if state["version"] != VERSION:
            raise ValueError(f"it has version {state['version']}")
        return self.shares_a_node(state["inputs"] + state["outputs"])

    def load(self, state: State) -> None:
        super().load(state)
        if self.modes.wanted is Mode.AUTO and any(each.has_a_new_unit for each in self.controlled):
            self.modes.recovery.wait_for_person("a change of a PV's unit; check SP and the model")


def _weighted(controlled: Sequence[Controlled], values: list[float]) -> float:
    return sum(each.weight * value for each, value in zip(controlled, values, strict=True))
