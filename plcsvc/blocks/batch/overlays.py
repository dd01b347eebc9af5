"""Curves of batches to compare: ended ones from their records, the present one from history."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from plcsvc.blocks.batch.settings import BatchSettings
from plcsvc.engine.definition import History

_SHOWN = 10  # batches
_SLICES = 700  # The present batch is thinned to about this many points.
_EARLIEST, _LATEST = -(2**62), 2**62


def overlays(
    name: str, settings: BatchSettings, retained: Mapping[str, Any], history: History | None
) -> dict[str, Any]:
    """Return the curves and the qualities that the faceplate draws."""
    layout, prefix = settings.layout, f"batch/{name}/record/"
    stored = [v for k, v in retained.items() if k.startswith(prefix) and v["layout"] == layout]
    records = sorted(stored, key=lambda record: record["number"])[-_SHOWN:]
    return {
        "duration": settings.duration,
        "references": {f"Tracked.{n}.PV": each.reference for n, each in settings.tracked.items()},
        "ended": [_ended(settings, record) for record in records],
        "present": {},
        "predicted": {},
    } | (_from_history(history, name, settings) if history else {})


def _signals(settings: BatchSettings) -> dict[str, tuple[str, int]]:
    """Return each tag with the array and the column in which a record has it."""
    tracked = {f"Tracked.{name}.PV": ("outputs", i) for i, name in enumerate(settings.tracked)}
    return tracked | {f"Inputs.{name}": ("inputs", i) for i, name in enumerate(settings.inputs)}


def _ended(settings: BatchSettings, record: dict[str, Any]) -> dict[str, Any]:
    period = settings.sample_period
    return {
        "number": record["number"],
        "quality": dict(zip(settings.quality, record["quality"], strict=True)),
        "signals": {
            tag: [(sample * period, row[column]) for sample, row in enumerate(record[key])]
            for tag, (key, column) in _signals(settings).items()
        },
    }


def _from_history(file: History, name: str, settings: BatchSettings) -> dict[str, Any]:
    starts: list[tuple[int, Any]] = []
    for time, number, _ in list(file.rows(f"{name}.Number", _LATEST, _EARLIEST, 20 * _SHOWN))[::-1]:
        if number is not None and (not starts or number != starts[-1][1]):
            starts.append((time, number))
    if not starts:
        return {}
    predicted: dict[str, dict[Any, Any]] = {quality: {} for quality in settings.quality}
    for (began, number), (ended, _) in pairwise([*starts[-_SHOWN - 1 :], (_LATEST, None)]):
        for quality, by_batch in predicted.items():
            last = file.rows(f"{name}.Quality.{quality}.Predicted", ended - 1, began, 5)
            by_batch[number] = next((value for _, value, _ in last if value is not None), None)

    began = starts[-1][0]
    clock = [row for row in file.outline(f"{name}.Elapsed", began, _LATEST, _SLICES)[1:] if row[1]]
    present = {}
    for tag in (*_signals(settings), *(f"Quality.{each}.Predicted" for each in settings.quality)):
        rows = file.outline(f"{name}.{tag}", began, _LATEST, _SLICES)
        times = [row[0] for row in rows]
        held = ((elapsed, bisect_right(times, time) - 1) for time, elapsed, _ in clock)
        present[tag] = [(elapsed, rows[index][1]) for elapsed, index in held if index >= 0]
    return {"present": present, "predicted": predicted}
