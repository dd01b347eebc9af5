"""Samples that are no measurements: spikes, dropouts, and a logger's marks for "no value"."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.trace import Series

Mask = NDArray[np.bool]

_SENTINELS = -99999, -32768, -32767, -9999.9, -9999, -999.99, -999.9, -999.25, -999, 9999, 99999
_MOST_DROPPED = 0.25  # Anything that is a larger share of the log is the signal itself.
_MOST_SUSPECTS, _MOST_BLIPS = 20, 0.05


def without_outliers(
    cause: Signal | None, effect: Signal, notes: list[str]
) -> tuple[Signal | None, Signal]:
    """An input jumps by nature, so it loses only sentinels and what failed with the output."""
    dropped = dropouts(effect.values)
    if cause:
        failed = (
            np.isin(
                cause.time + 1j * cause.values, effect.time[dropped] + 1j * effect.values[dropped]
            )
            if dropped.any()
            else np.zeros(len(cause.time), bool)
        )
        marked = np.isin(cause.values, _SENTINELS)
        failed |= marked if marked.mean() < _MOST_DROPPED / 2 else False
        cause = _without(cause, failed if not failed.all() else ~failed, "dropouts", notes)
    effect = _without(effect, dropped, "dropouts", notes)
    return cause, _without(effect, _spikes(effect.values), "spikes", notes)


def without_blips(cause: Signal) -> tuple[Signal, str] | None:
    """Without an input's brief visits to 0 or far away, and a note of that. None if it has none.

    They may be real pulses, which only the output can tell.
    """
    values, blips = cause.values, np.zeros(len(cause.values), bool)
    for suspect in {0.0, values.min(), values.max()}:
        run = values == suspect
        if 0 < run.mean() < _MOST_BLIPS and not (run[0] or run[-1]):
            low, high = values[~run].min(), values[~run].max()
            is_far = not 2 * low - high <= suspect <= 2 * high - low
            is_sudden = abs(np.diff(values))[np.diff(run)].min() > (high - low) / 5
            blips |= run & bool(low < high and is_sudden and (is_far or not suspect))
    notes: list[str] = []
    kept = _without(cause, blips, "dropouts that the output does not follow,", notes)
    return (kept, notes[0]) if notes else None


def _without(signal: Signal, outliers: Mask, kind: str, notes: list[str]) -> Signal:
    if not outliers.any():
        return signal
    where = f"{outliers.sum()}, the first at {signal.place(int(outliers.argmax()))}"
    notes.append(f"{signal.name}: {kind} left out: {where} (--keep-outliers)")
    return signal.only(~outliers)


def dropouts(values: Series) -> Mask:
    """Runs of one value that the signal jumps to and back from: 0, or far from all others."""
    dropped, moves = np.zeros(len(values), bool), abs(np.diff(values))
    if len(values) <= 20:
        return dropped
    usual_move = np.percentile(moves, 75)
    largest = np.argsort(moves)[: -_MOST_SUSPECTS - 1 : -1]
    for suspect in sorted({*values[largest], *values[largest + 1]}, key=abs, reverse=True):
        run = values == suspect
        if not 0 < run.mean() < _MOST_DROPPED:
            continue
        rest = values[~run & ~dropped]
        low, high = rest.min(), rest.max()
        jumps = moves[np.diff(run)]
        is_far = not 2 * low - high <= suspect <= 2 * high - low
        # One jump at the end of the log may be a fast response, unless it is to a sentinel.
        is_run = run.sum() > 2 and (len(jumps) > 1 or suspect in (0, *_SENTINELS))
        is_sudden = jumps.min() > max(10 * usual_move, (high - low) / 5)
        if (
            is_run
            and is_sudden
            and (is_far or not suspect)
            and len(np.unique(rest[:: len(rest) // 1000 + 1])) > 3
        ):
            dropped |= run
    return dropped


def _spikes(values: Series) -> Mask:
    """A few lone samples far from their neighbours."""
    smooth = median_filter(values, 5, mode="mirror")
    usual_move = np.percentile(abs(np.diff(values)), 90) if len(values) > 20 else np.inf
    lone: Mask = abs(values - smooth) > max(10 * usual_move, np.ptp(smooth) / 5)
    return lone if lone.sum() <= 1 + len(values) / 20 else np.zeros_like(lone)
