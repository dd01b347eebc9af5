"""From a log file to a fitted model, with all that a reader should know about it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from plcsvc.core.errors import BadInput
from plcsvc.lab.logs.cells import Unclear
from plcsvc.lab.logs.log import Log, Options, Signal
from plcsvc.lab.logs.roles import input_and_output
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.fit import Fit, Unsupported, fit

MODELS = {"fopdt": 1, "sopdt": 2}


@dataclass(frozen=True)
class Identified:
    model: str
    cause: Signal
    effect: Signal
    fit: Fit
    notes: list[str]
    warnings: list[str]

    def as_data(self) -> dict[str, Any]:
        return {
            "model": self.model,
            **asdict(self.fit.process),
            "rms_error": self.fit.rms_error,
            "r_squared": self.fit.explained,
            "offset": self.fit.offset,
            "uncertainty": asdict(self.fit.margins),
            "input": self.cause.name,
            "output": self.effect.name,
            "samples": len(self.effect.time),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def as_plant_file(self) -> str:
        unit = self.fit.process.as_unit(self.fit.offset)
        unit["parameters"] = {key: _rounded(value) for key, value in unit["parameters"].items()}
        unit["initial"] = {"u": float(self.cause.values[0])}
        about = f"# Fitted to a logged test, with an RMS error of {self.fit.rms_error:.3g}.\n\n"
        return about + tomlkit.dumps({"unit": {"R1": unit}})


def identify(path: Path, options: Options, model: str, before: float | None) -> Identified:
    try:
        log = Log(path, options)
        cause, effect = input_and_output(log, options)
    except Unclear as error:
        raise BadInput(f"{path}: {error}") from None
    notes, chosen = log.notes, log.notes[-1]
    if (spikes := _spikes(effect.values)).any():
        first = effect.time[spikes][0]
        notes.append(f"{effect.name}: spikes left out: {spikes.sum()}, the first at {first:g} s")
        effect = Signal(effect.name, effect.time[~spikes], effect.values[~spikes])
    if cause is None:
        cause, before = Signal("a unit step", effect.time[:1], np.ones(1)), 0.0
        notes.append("taking a step of 1 at the start, so the gain is the size of the response")
    elif before is None and not np.ptp(cause.values):
        before = 0.0
        notes.append(
            f"{cause.name} is constant: taking a step from 0 at the start (--input-before)"
        )
    try:
        result = fit(cause, effect, cause.values[0] if before is None else before, MODELS[model])
    except Unsupported as error:
        raise BadInput(f"{path}: the data cannot support a model: {error} ({chosen})") from None
    if not result.at_rest:
        notes.append("the process was not at rest at the start, so its state was fitted too")
    return Identified(model, cause, effect, result, notes, _warnings(result, cause, effect))


def _spikes(values: Series) -> NDArray[np.bool]:
    """A few lone samples far from their neighbours, such as a logger's −9999."""
    smooth = median_filter(values, 5, mode="mirror")
    usual_move = np.percentile(abs(np.diff(values)), 90) if len(values) > 20 else np.inf
    lone: NDArray[np.bool] = abs(values - smooth) > max(10 * usual_move, np.ptp(smooth) / 5)
    return lone if lone.sum() <= 1 + len(values) / 100 else np.zeros_like(lone)


def _gap_warnings(result: Fit, cause: Signal, effect: Signal, step: float) -> Iterator[str]:
    lag, gaps = result.process.time_constants[0], np.diff(effect.time)
    if gaps.max() > max(10 * step, lag):
        where = f"{gaps.max():g} s after {effect.time[gaps.argmax()]:g} s"
        yield f"the log has a gap of {where}; if the clock jumped there, the model is wrong"
    # An input that is logged only when it changes has gaps by nature.
    if len(cause.time) > len(effect.time) / 2:
        unseen = np.diff(cause.time) * (np.diff(cause.values) != 0)
        if unseen.max() > max(4 * step, lag / 10):
            where = f"{unseen.max():g} s after {cause.time[unseen.argmax()]:g} s"
            yield f"{cause.name} moved in a gap of {where}, which the dead time may lack"


def _warnings(result: Fit, cause: Signal, effect: Signal) -> list[str]:
    process, step = result.process, float(np.median(np.diff(np.unique(effect.time))))
    residuals = effect.values - result.fitted
    noise = float(np.std(np.diff(residuals))) / np.sqrt(2)
    settling = process.dead_time + 2 * sum(process.time_constants)
    checks = {
        "the errors are a pattern, not noise: look at --plot, and try the other --model": (
            result.rms_error > 3 * noise and result.explained < 0.995
        ),
        "the log is too short for the output to settle, so the gain is an extrapolation": (
            np.ptp(effect.time) < settling
        ),
        "the samples are too far apart to show the time constant; log faster": (
            process.time_constants[0] < step
        ),
        "the response had begun before the log, so the gain and the dead time may be larger": (
            not np.ptp(cause.values) and process.dead_time < step / 2
        ),
        "the second lag is too short to tell; use --model fopdt": (
            min(process.time_constants[1:], default=np.inf) < step / 2
        ),
    }
    applying = [text for text, applies in checks.items() if applies]
    return [*_gap_warnings(result, cause, effect, step), *applying]


def _rounded(value: Any) -> Any:
    return [*map(_rounded, value)] if isinstance(value, list) else float(f"{value:.6g}")
