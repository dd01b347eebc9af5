"""What a reader should know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.tuning.explanation import Start
from plcsvc.lab.tuning.fit import Fit


def warnings_for(result: Fit, cause: Signal, effect: Signal) -> list[str]:
    steps = np.diff(effect.time)
    step = float(np.median(steps[steps > 0]))
    return [
        *_about_the_gain(result, cause, effect),
        *_about_gaps(result, cause, effect, step),
        *_about_the_model(result, cause, effect, step),
    ]


def _about_the_gain(result: Fit, cause: Signal, effect: Signal) -> Iterator[str]:
    if not result.is_in_doubt:
        return
    process, rival = result.process, result.rival
    moved = cause.time[np.argmax(cause.values != cause.values[0])] - effect.time[0]
    remedy = "log a larger step, and wait until the output has settled"
    if np.ptp(cause.values) and (process.integrates or moved < np.ptp(effect.time) / 10):
        remedy = "log for longer before the step, so that it shows how the process began"
    if rival is None:
        yield f"the gain could be off by more than a fifth; {remedy}"
    elif rival.process.integrates:
        yield "it fits as well as a process that never settles; try --model integrating"
    elif (rival.start is Start.AT_REST) == result.at_rest and rival.model != process.model:
        yield f"--model {rival.model} fits no worse, with a gain of {rival.process.gain:.3g}"
    else:
        start = "at rest" if rival.start is Start.AT_REST else "still moving"
        gains = f"{rival.process.gain:.3g} rather than {process.gain:.3g}"
        yield f"two explanations fit alike: if it began {start}, the gain is {gains}; {remedy}"


def _about_gaps(result: Fit, cause: Signal, effect: Signal, step: float) -> Iterator[str]:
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


def _about_the_model(result: Fit, cause: Signal, effect: Signal, step: float) -> Iterator[str]:
    process, lags = result.process, result.process.time_constants
    noise = float(np.std(np.diff(effect.values - result.fitted))) / np.sqrt(2)
    # Noise that wanders leaves a pattern too, but seldom one of a fifteenth of the whole response.
    large = np.ptp(result.fitted) / (15 if noise > 0.003 * np.ptp(result.fitted) else 50)
    if result.oscillates and process.damping == 1:
        yield "it oscillates, which this model cannot; give --model oscillating"
    elif result.rms_error > max(3 * noise, large):
        yield (
            "the errors are a pattern, not noise: look at --plot. The process may be nonlinear, or "
            "something else disturbed it, which --start and --end can leave out"
        )
    if not np.ptp(cause.values) and process.dead_time < step / 2:
        yield "the response had begun before the log, so the gain and the dead time may be larger"
    if process.integrates:
        return
    if np.ptp(effect.time) < process.dead_time + 2 * sum(lags):
        yield "the log is too short for the output to settle, so the gain is an extrapolation"
    if lags[0] < step:
        yield "the samples are too far apart to show the time constant; log faster"
