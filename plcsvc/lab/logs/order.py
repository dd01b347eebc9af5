"""A signal's samples in the order of time, within a window."""

import numpy as np

from plcsvc.lab.logs.options import Unclear
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.trace import Series


def in_order(signal: Signal, start: float, end: float, notes: list[str]) -> Signal:
    if np.median(np.diff(signal.time, append=signal.time[-1])) < 0 or (
        signal.time[0] > signal.time[-1] and (np.diff(signal.time) <= 0).all()
    ):
        signal = signal.only(slice(None, None, -1))
    signal = _without_repeats(_within(signal, start, end), notes)
    if (spread := _between_coarse_stamps(signal.time)) is None:
        return signal
    notes.append(f"{signal.name}: the samples were spread between their coarser time stamps")
    return signal._replace(time=spread)


def _within(signal: Signal, start: float, end: float) -> Signal:
    """Cut a signal to the window. One that is logged on change keeps its value at the start."""
    inside = (signal.time >= start) & (signal.time <= end)
    if inside.all():
        return signal
    earlier = np.flatnonzero(signal.time < start)
    if len(earlier) and not (signal.time == start).any():
        inside[earlier[signal.time[earlier] == signal.time[earlier].max()][-1]] = True
    if not inside.any():
        raise Unclear(f"{signal.name} has no samples between --start and --end; widen them")
    kept = signal.only(inside)
    return kept._replace(time=np.maximum(kept.time, start))


def _without_repeats(signal: Signal, notes: list[str]) -> Signal:
    """Drop the overlap of two exports that were joined. Any other step back is an error."""
    time = signal.time
    if not (np.diff(time) < 0).any():
        return signal
    _, firsts = np.unique(time + 1j * signal.values, return_index=True)
    kept = signal.only(np.sort(firsts))
    if len(back := np.flatnonzero(np.diff(kept.time) < 0)):
        place = kept.place(back[0] + 1)
        raise Unclear(f"its time goes back at {place}; cut the file there, or give another --time")
    notes.append(f"{signal.name}: samples that occur twice, left out: {len(time) - len(firsts)}")
    return kept


def _between_coarse_stamps(time: Series) -> Series | None:
    if np.count_nonzero(np.diff(time)) > 0.75 * len(time):
        return None
    stamps, firsts, counts = np.unique(time, return_index=True, return_counts=True)
    steps = np.diff(stamps)
    if len(stamps) < 2 or np.median(counts) < 2 or np.ptp(steps) > np.median(steps):
        return None
    place = np.arange(len(time)) - np.repeat(firsts, counts)
    place[: counts[0]] += max(counts[1] - counts[0], 0)  # The log began part-way through.
    full = np.repeat(np.maximum(counts, np.median(counts)), counts)
    spaced: Series = time + np.median(steps) * place / np.maximum(full, place + 1)
    return spaced
