"""A jacketed semi-batch reactor with a side reaction, an analyser and a laboratory."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from random import Random
from typing import Any

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

_KELVIN = 273.15
_FEED_OPENS = 31 * 60.0
_ANALYSER_EVERY, _ANALYSER_DELAY = 600.0, 300.0
_FINISHED = 95 * 60.0  # a batch that is stopped sooner is dumped, and the laboratory never sees it
_SLACK = 1e-6


class _Phase(Enum):
    CHARGED = auto()
    RUNNING = auto()
    TURNAROUND = auto()


class Semibatch(Model):
    """A + B → C and B + C → D, with r1 = k1·exp(−E1/T)·CA·CB and r2 = k2·exp(−E2/T)·CB·CC:

        d(V·T)/dt = −UA·(T − Tj) + Q·TB − V·dH1·r1 − V·dH2·r2         in litres and minutes
        d(V·CA)/dt = −V·r1                d(V·CB)/dt = Q·CBF − V·r1 − V·r2
        d(V·CC)/dt = V·r1 − V·r2          dV/dt = Q

    Chin, Lee, Choi and Lee, section 4.1. The feed is shut until minute 31. A is sampled every
    10 min and reported 5 min later. The yield is V·CC at the end.
    """

    inputs = {
        "jacket_temperature": Signal("Jacket temperature Tj", "°C", (0, 60), 25),
        "feed": Signal("Flow Q of B", "l/min", (0, 1.5)),
        "run": Signal("1 starts a charged batch, and 0 ends it", "", (0, 1), 1),
    }
    outputs = {
        "temperature": Signal("Reactor temperature", "°C", (0, 80)),
        "volume": Signal("Volume of the contents", "l", (0, 200)),
        "analyser_a": Signal("Last reported concentration of A", "mol/l", (0, 1.5)),
        "lab_yield": Signal("The last finished batch's yield of C", "mol", (0, 60)),
        "lab_count": Signal("Results that the laboratory has reported"),
        "ready": Signal("1 while a fresh charge waits"),
    }
    states = {
        "temperature": Signal(initial=25),
        "volume": Signal(initial=50),
        **{f"moles_{species}": Signal() for species in "abc"},
    }

    class Parameters(Model.Parameters):
        UA: float = parameter(0.375, "UA/ρCp", "l/min", ge=0)
        k1: float = parameter(5.0969e16, "Pre-exponential factor", "l/(mol·min)", ge=0)
        k2: float = parameter(2.2391e17, "Pre-exponential factor", "l/(mol·min)", ge=0)
        E1: float = parameter(12035.0, "Activation energy over R", "K", ge=0)
        E2: float = parameter(13450.0, "Activation energy over R", "K", ge=0)
        dH1: float = parameter(-28.5, "ΔH/ρCp", "K·l/mol")
        dH2: float = parameter(-20.5, "ΔH/ρCp", "K·l/mol")
        CA0: float = parameter(1.0, "Concentration of A in the next charge", "mol/l", ge=0)
        CBF: float = parameter(0.95, "Concentration of B in the feed", "mol/l", ge=0)
        TB: float = parameter(35.0, "Temperature of the feed", "°C")
        charge_variation: float = parameter(
            0.0, "CA0 varies evenly within ± this share", ge=0, le=1
        )
        jacket_offset: float = parameter(0.0, "Added to the commanded Tj", "K")
        batch_time: Duration = parameter(6000.0, "A batch ends by itself after this; 0 is never")
        turnaround: Duration = parameter(600.0, "Emptying and recharging (assumed)", gt=0)

    parameters: Parameters

    def __init__(self, parameters: Any, random: Random) -> None:
        super().__init__(parameters, random)
        self._phase, self._since = _Phase.CHARGED, 0.0
        self._analyser = self._in_analysis = self._yield = 0.0
        self._results = self._half_periods = 0

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        self._charge = list(super().initial_state(given, u))
        self._analyser = self.parameters.CA0
        return self._charge

    def update(self, time: float, x: Vector, u: Vector) -> tuple[Vector, Vector, float]:
        p, run, still = self.parameters, u[2] >= 0.5, (0.0, 0.0, 0.0)
        clock = time - self._since + _SLACK
        if self._phase is _Phase.RUNNING and (not run or 0 < p.batch_time <= clock):
            if clock >= min(_FINISHED, p.batch_time or math.inf):
                self._yield, self._results = x[4], self._results + 1
            self._phase, self._since, clock = _Phase.TURNAROUND, time, 0.0
        if self._phase is _Phase.TURNAROUND:
            if clock < p.turnaround:
                return x, still, self._since + p.turnaround
            self._phase, x = _Phase.CHARGED, self._charge
        if self._phase is _Phase.CHARGED:
            if not run:
                return x, still, math.inf
            share = 1 + p.charge_variation * self.random.uniform(-1, 1)
            x = [x[0], x[1], x[1] * p.CA0 * share, x[3], x[4]]
            self._phase, self._since, self._half_periods, clock = _Phase.RUNNING, time, 2, 0.0

        if clock >= self._half_periods * _ANALYSER_DELAY:
            if self._half_periods * _ANALYSER_DELAY % _ANALYSER_EVERY:
                self._analyser = self._in_analysis
            else:
                self._in_analysis = x[2] / x[1]
            self._half_periods += 1
        events = (self._half_periods * _ANALYSER_DELAY, _FEED_OPENS, p.batch_time)
        acting = u[0] + p.jacket_offset, u[1] if clock >= _FEED_OPENS else 0.0, 1.0
        return x, acting, self._since + min(event for event in events if event > clock)

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        p = self.parameters
        temperature, volume, a, b, c = x
        jacket, feed, running = u
        kelvin = temperature + _KELVIN
        first = p.k1 * math.exp(-p.E1 / kelvin) * a * b / volume
        second = p.k2 * math.exp(-p.E2 / kelvin) * b * c / volume
        heat = p.UA * (jacket - temperature) + feed * (p.TB - temperature)
        heat -= p.dH1 * first + p.dH2 * second
        per_minute = heat / volume, feed, -first, p.CBF * feed - first - second, first - second
        return [running * rate / 60 for rate in per_minute]

    def measure(self, x: Vector, u: Vector) -> Vector:
        ready = self._phase is _Phase.CHARGED
        return x[0], x[1], self._analyser, self._yield, self._results, ready
