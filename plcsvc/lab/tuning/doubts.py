"""What a reader should know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.tuning.explanation import Start
from plcsvc.lab.tuning.fit import Fit

_LOG_EARLIER = "log for longer before the step, so that it shows how the process began"


def warnings_for(result: Fit, cause: Signal, effect: Signal) -> list[str]:
    steps = np.diff(effect.time)
    step = float(np.median(steps[steps > 0]))
    return [
        *_about_the_gain(result, cause, effect),
        *_about_saturation(effect),
        *_about_gaps(result, cause, effect, step),
        *_about_the_model(result, cause, effect, step),
    ]


def _before_the_move(cause: Signal, effect: Signal) -> float:
    """The share of the log that passes before the input first changes."""
    moved = cause.time[np.argmax(cause.values != cause.values[0])]
    return float((moved - effect.time[0]) / np.ptp(effect.time))


def _about_the_gain(result: Fit, cause: Signal, effect: Signal) -> Iterator[str]:
    if not result.is_in_doubt:
        return
    process, rival = result.process, result.rival
    remedy = "log a larger step, and wait until the output has settled"
    if np.ptp(cause.values) and (process.integrates or _before_the_move(cause, effect) < 0.1):
        remedy = _LOG_EARLIER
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


def gap_in(signal: Signal, harmless: float) -> Iterator[str]:
    """A gap of up to `harmless` seconds is not mentioned."""
    gaps = np.diff(signal.time)
    if gaps.any() and gaps.max() > max(10 * np.median(gaps[gaps > 0]), harmless):
        where = f"{gaps.max():g} s after {signal.time[gaps.argmax()]:g} s"
        yield f"the log has a gap of {where}; if the clock jumped there, the model is wrong"


def _about_saturation(effect: Signal) -> Iterator[str]:
    """A noisy signal that becomes exactly flat at its extreme has met a limit."""
    values = effect.values
    for extreme in {values.min(), values.max()} - {values[0]}:
        there = values == extreme
        stays = np.count_nonzero(there[1:] & there[:-1])
        if stays > max(len(values) / 10, 10, 0.8 * there.sum()):
            moves = np.diff(values[~there])
            turns = np.count_nonzero(moves[1:] * moves[:-1] < 0)
            if turns > 10 and np.count_nonzero(moves) > 0.6 * len(moves):
                flat = f"{effect.name} stays at exactly {extreme:g}, as a sensor at its limit would"
                yield f"{flat}, so the gain may be larger; make a smaller step, or give --end"


def _about_gaps(result: Fit, cause: Signal, effect: Signal, step: float) -> Iterator[str]:
    lag = result.process.time_constants[0]
    yield from gap_in(effect, lag)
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
    elif result.rms_error > min(max(3 * noise, large), max(8 * noise, np.ptp(result.fitted) / 50)):
        yield (
            "the errors are a pattern, not noise: look at --plot. The process may be nonlinear, or "
            "something else disturbed it, which --start and --end can leave out"
        )
    answers_at_once = min(process.dead_time, result.likeliest.dead_time) < step / 2
    if process.dead_time < step / 2 and not np.ptp(cause.values):
        yield "the response had begun before the log, so the gain and the dead time may be larger"
    elif answers_at_once and result.at_rest and 0 < _before_the_move(cause, effect) < 0.03:
        # A dead time of 0 is the nearest that a fit can come to an output which moved first.
        yield f"the gain is wrong if {effect.name} was moving before the step; {_LOG_EARLIER}"
    if process.integrates:
        return
    if np.ptp(effect.time) < process.dead_time + 2 * sum(lags):
        yield "the log is too short for the output to settle, so the gain is an extrapolation"
    if lags[0] < step:
        yield "the samples are too far apart to show the time constant; log faster"
