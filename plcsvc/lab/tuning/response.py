"""A process's exact response to a held input, and the emulator's unit that has that response."""

from itertools import accumulate
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from plcsvc.control.process import Process, modes
from plcsvc.lab.scenarios.trace import Series

_FEW = 200  # For fewer changes of input than this, a plain loop is faster than the solver.


class Lagged:
    """An input that holds each of `levels` from its time on, through a process that starts at 0.

    The process's gain and dead time are left to the caller.
    """

    def __init__(self, times: Series, levels: Series, process: Process) -> None:
        self._times, self._levels = times, levels
        self._modes = [(weight, tau, self._states(tau)) for weight, tau in modes(process)]
        self._areas = None
        if process.integrates:
            self._areas = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))

    def at(self, time: Series) -> Series:
        index = np.maximum(np.searchsorted(self._times, time, "right") - 1, 0)
        since, level = np.maximum(time - self._times[index], 0), self._levels[index]
        response = level
        for weight, tau, states in self._modes:
            response = response + (weight * (states[index] - level) * np.exp(-since / tau)).real
        if self._areas is None:
            return response
        # 1/(s(τs + 1)) = 1/s − τ/(τs + 1)
        integrated: Series = self._areas[index] + level * since - self._modes[0][1].real * response
        return integrated

    def _states(self, tau: complex) -> Any:
        """x[k+1] = a[k]·x[k] + (1 − a[k])·u[k] is a bidiagonal system, whatever the sampling."""
        decay = np.exp((self._times[:-1] - self._times[1:]) / tau)
        if len(decay) < _FEW:
            steps = zip(decay.tolist(), self._levels.tolist(), strict=False)
            return np.array(
                [*accumulate(steps, lambda x, a: a[1] + a[0] * (x - a[1]), initial=0.0)]
            )
        bands = np.array([np.ones(len(self._times)), np.append(-decay, 0)])
        drive = np.append(0, (1 - decay) * self._levels[:-1])
        return solve_banded((1, 0), bands, drive, check_finite=False)


def as_unit(process: Process, offset: float = 0.0, balance: float = 0.0) -> dict[str, Any]:
    """For a plant file. An integrator stands still when u equals its second input, `load`."""
    shared = {"dead_time": process.dead_time, "offset": offset}
    if process.integrates:
        rate = 1 / process.time_constants[0]
        a, b = [[-rate, 0], [process.gain, 0]], [[rate, -rate], [0, 0]]
        matrices = {"A": a, "B": b, "C": [[0, 1]], "inputs": ["u", "load"]}
        initial = {"u": balance, "load": balance}
        return {"model": "state_space", "parameters": matrices | shared, "initial": initial}
    if process.model == "fopdt":
        parameters = {"gain": process.gain, "time_constant": process.time_constants[0], **shared}
        return {"model": "fopdt", "parameters": parameters}
    fraction = {"numerator": [process.gain], "denominator": process.denominator}
    return {"model": "transfer_function", "parameters": fraction | shared}
