"""Batches to lay over one another: ended ones from their records, the present one from history."""

from bisect import bisect_right
from itertools import pairwise
from typing import Any

from aiohttp import web

from plcsvc.blocks.batch.definition import BatchDefinition
from plcsvc.blocks.batch.settings import BatchSettings
from plcsvc.core.errors import quote
from plcsvc.storage.history_file import EARLIEST, LATEST, HistoryFile
from plcsvc.web.site import SITE, Refused
from plcsvc.web.trends import SLICES

_SHOWN = 10


async def batches(request: web.Request) -> web.Response:
    plc, name = request.app[SITE].plc, request.match_info["name"]
    if (settings := plc.settings.of_kind(BatchDefinition).get(name)) is None:
        raise Refused(404, f"there is no batch unit {quote(name)}")
    layout, prefix = settings.layout, f"batch/{name}/record/"
    stored = [v for k, v in plc.retained.items() if k.startswith(prefix) and v["layout"] == layout]
    records = sorted(stored, key=lambda record: record["number"])[-_SHOWN:]
    about = {
        "duration": settings.duration,
        "references": {f"Tracked.{n}.PV": each.reference for n, each in settings.tracked.items()},
        "ended": [_ended(settings, record) for record in records],
        "present": {},
        "predicted": {},
    }
    if plc.historian:
        about |= await plc.historian.query(lambda file: _from_history(file, name, settings))
    return web.json_response(about)


def _signals(settings: BatchSettings) -> dict[str, tuple[str, int]]:
    """Each tag, and where a record has it."""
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


def _from_history(file: HistoryFile, name: str, settings: BatchSettings) -> dict[str, Any]:
    starts: list[tuple[int, Any]] = []
    for time, number, _ in list(file.rows(f"{name}.Number", LATEST, EARLIEST, 20 * _SHOWN))[::-1]:
        if number is not None and (not starts or number != starts[-1][1]):
            starts.append((time, number))
    if not starts:
        return {}
    predicted: dict[str, dict[Any, Any]] = {quality: {} for quality in settings.quality}
    for (began, number), (ended, _) in pairwise([*starts[-_SHOWN - 1 :], (LATEST, None)]):
        for quality, by_batch in predicted.items():
            last = file.rows(f"{name}.Quality.{quality}.Predicted", ended - 1, began, 5)
            by_batch[number] = next((value for _, value, _ in last if value is not None), None)

    began = starts[-1][0]
    clock = [row for row in file.outline(f"{name}.Elapsed", began, LATEST, SLICES)[1:] if row[1]]
    present = {}
    for tag in (*_signals(settings), *(f"Quality.{each}.Predicted" for each in settings.quality)):
        rows = file.outline(f"{name}.{tag}", began, LATEST, SLICES)
        times = [row[0] for row in rows]
        held = ((elapsed, bisect_right(times, time) - 1) for time, elapsed, _ in clock)
        present[tag] = [(elapsed, rows[index][1]) for elapsed, index in held if index >= 0]
    return {"present": present, "predicted": predicted}
