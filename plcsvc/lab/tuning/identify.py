"""From a log to a fitted model, with all that a reader should know about it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from plcsvc.core.errors import BadInput, quote
from plcsvc.lab.logs.log import Log
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.logs.outliers import without_blips, without_outliers
from plcsvc.lab.logs.recorded import is_history, read_test
from plcsvc.lab.logs.roles import input_and_output
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.tuning.doubts import gap_in, warnings_for
from plcsvc.lab.tuning.fit import Fit, Unsupported, fit
from plcsvc.lab.tuning.response import as_unit

_WHY = {
    "integrating": "it does not settle within the log, so it is taken to integrate",
    "oscillating": "it oscillates",
    "sopdt": "one lag would misjudge the gain, so two are fitted",
}


@dataclass(frozen=True)
class Identified:
    cause: Signal
    effect: Signal
    has_input: bool
    fit: Fit
    notes: list[str]
    warnings: list[str]

    @property
    def loop(self) -> str | None:
        """The loop's name, if both signals are named after it, as LIC1.OP and LIC1.PV are."""
        named = re.match(r"(?ai)([\w-]+)\.PV\b", self.effect.name)
        return named[1] if named and self.cause.name.startswith(f"{named[1]}.") else None

    def as_data(self) -> dict[str, Any]:
        return {
            "model": self.fit.process.model,
            **self.fit.process.as_data(),
            "rms_error": self.fit.rms_error,
            "r_squared": self.fit.explained,
            "offset": self.fit.offset,
            **({"balance": self.fit.balance} if self.fit.process.integrates else {}),
            "uncertainty": self.fit.margins.as_data(),
            "input": self.cause.name,
            "output": self.effect.name,
            "samples": len(self.effect.time),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def as_plant_file(self) -> str:
        result, first = self.fit, float(self.cause.values[0])
        unit = as_unit(result.process, result.offset, result.balance)
        unit["parameters"] = {key: _rounded(value) for key, value in unit["parameters"].items()}
        unit["initial"] = {"u": first} | unit.get("initial", {})
        about = [
            f"# Fitted to a logged test, with an RMS error of {result.rms_error:.3g}.",
            f'# The node "ns=2;s=R1.u" is the input, {quote(self.cause.name)}.',
            f'# The node "ns=2;s=R1.y" is the output, {quote(self.effect.name)}.',
        ]
        if result.process.integrates:
            about.append("# y stands still while u equals R1.load. Change that for a load step.")
        return "\n".join([*about, "", tomlkit.dumps({"unit": {"R1": unit}})])


def identify(
    path: Path, options: Options, model: str | None, before: float | None, speed: float = 1.0
) -> Identified:
    """Fit `model`, or the simplest that fits. `speed` is the service's, if `path` is a history."""
    try:
        cause, effect, notes = _read(path, options, speed)
    except Unclear as error:
        raise BadInput(f"{path}: {error}") from None
    except MemoryError:
        raise BadInput(f"{path}: is too large for this computer; cut it down to the test") from None
    has_input = cause is not None
    if not options.keep_outliers:
        cause, effect = without_outliers(cause, effect, notes)
    if cause is None:
        cause, before = Signal("a unit step", effect.time[:1], np.ones(1)), 0.0
        notes.append("taking a step of 1 at the start, so the gain is the size of the response")
    elif before is None and not np.ptp(cause.values):
        if options.start or options.end:
            remedy = "include the step, or give --input-before"
            raise BadInput(f"{path}: {cause.name} is constant from --start to --end; {remedy}")
        before = 0.0
        notes.append(
            f"{cause.name} is constant: taking a step from 0 at the start (--input-before)"
        )
    try:
        cause, result = _fit(cause, effect, before, model, options, notes)
    except Unsupported as error:
        clues = "\n".join(f"  {text}" for text in dict.fromkeys([*notes, *gap_in(effect, 0.0)]))
        raise BadInput(f"{path}: the data cannot support a model: {error}\n{clues}") from None
    if (found := result.process.model) != (model or "fopdt"):
        why = "it does not oscillate" if model == "oscillating" else _WHY[found]
        notes.append(why + " (--model)" * (not model))
    if not result.at_rest:
        notes.append("the process was not at rest at the start, so its state was fitted too")
    warnings = warnings_for(result, cause, effect)
    return Identified(cause, effect, has_input, result, list(dict.fromkeys(notes)), warnings)


def _fit(
    cause: Signal,
    effect: Signal,
    before: float | None,
    model: str | None,
    options: Options,
    notes: list[str],
) -> tuple[Signal, Fit]:
    """Fit a model, without the input's blips if that explains the output far better."""

    def attempt(signal: Signal) -> Fit:
        with np.errstate(all="ignore"):  # The search tries some absurd models, and rejects them.
            return fit(signal, effect, signal.values[0] if before is None else before, model)

    if options.keep_outliers or not (cleaned := without_blips(cause)):
        return cause, attempt(cause)
    try:
        without = attempt(cleaned[0])
    except Unsupported:
        return cause, attempt(cause)
    with suppress(Unsupported):
        if (whole := attempt(cause)).rms_error < 1.05 * without.rms_error:
            return cause, whole
    notes.append(cleaned[1])
    return cleaned[0], without


def _read(path: Path, options: Options, speed: float) -> tuple[Signal | None, Signal, list[str]]:
    if is_history(path):
        notes: list[str] = []
        cause, effect = read_test(path, options, speed, notes)
        return cause, effect, notes
    log = Log(path, options)
    return *input_and_output(log, options), log.notes


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_rounded, value)]
    return value if isinstance(value, str) else float(f"{value:.6g}")
