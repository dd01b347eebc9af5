"""Logged batches as CSV: the columns `batch` and `time`, and one per signal."""

from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.model import Array
from plcsvc.core.csv_export import write_rows
from plcsvc.core.errors import BadInput, quote
from plcsvc.lab.logs.outliers import dropouts
from plcsvc.lab.logs.spreadsheet import Sheet, read_columns

_OVERRANGE = 0.1  # A live measurement may also be this far beyond its range.


def write_logs(recipe: Recipe, records: Sequence[Record], file: TextIO) -> None:
    settings = recipe.settings
    rows = []
    for record in records:
        quality = np.full((recipe.steps + 1, len(record.quality)), np.nan)
        quality[-1] = record.quality
        table = np.hstack([[*record.inputs, recipe.idle], record.outputs, quality])
        for sample, row in enumerate(table.tolist()):
            cells = ("" if np.isnan(value) else value for value in row)
            rows.append([record.number, sample * settings.sample_period, *cells])
    write_rows(
        file, ["batch", "time", *settings.inputs, *settings.measured, *settings.quality], rows
    )


def read_logs(recipe: Recipe, path: Path) -> list[Record]:
    settings = recipe.settings
    signals = [*settings.inputs, *settings.measured, *settings.quality]
    labels, lines, columns = sheet = read_columns(path, "batch", ["time", *signals])
    _require_within_ranges(recipe, sheet, path)
    time, batches = columns["time"], {}
    for label in dict.fromkeys(labels):
        rows = np.flatnonzero((labels == label) & (time >= 0))  # Earlier rows are no part of it.
        batches[str(label)] = rows[np.argsort(time[rows], kind="stable")]
    times = [time[rows] for rows in batches.values() if len(rows)]
    records = []
    for number, (label, rows) in enumerate(batches.items(), start=1):
        own = {name: column[rows] for name, column in columns.items()}
        try:
            _require_one_run(own, lines[rows])
            records.append(_resample(recipe, number, own))
            _require_its_start(own["time"], times, settings.sample_period, lines[rows[0]])
            _require_like_the_others(recipe, own, times, lines[rows])
        except BadInput as error:
            first = lines[labels == label][0]
            raise BadInput(f"{path}: batch {quote(label)}, from line {first}: {error}") from None
    return records


def _require_within_ranges(recipe: Recipe, sheet: Sheet, path: Path) -> None:
    settings = recipe.settings
    for group in (settings.inputs, settings.measured, settings.quality):
        for name, signal in group.items():
            (low, high), values = signal.range, sheet.columns[name]
            margin = _OVERRANGE * (high - low)
            if (outside := (values < low - margin) | (values > high + margin)).any():
                line, value = sheet.lines[outside][0], values[outside][0]
                raise BadInput(
                    f"{path}: line {line}: {name} is {value:g}, outside its `range` of "
                    f"{low:g} to {high:g}; correct or empty that cell"
                )


def _require_one_run(columns: dict[str, Array], lines: NDArray[np.int32]) -> None:
    """Refuse two batches under one label. Rows may be in any order, and two may share a time."""
    for name in (name for name in columns if name != "time"):
        known = ~np.isnan(columns[name])
        time, values, own = columns["time"][known], columns[name][known], lines[known]
        if len(time) < 4:
            continue
        steps = np.diff(time[np.argsort(own)])
        restarts = np.sort(own)[1:][steps * np.sign(np.median(steps)) < -np.ptp(time) / 2]
        clashes = own[1:][(np.diff(time) == 0) & (np.diff(values) != 0)]
        if len(restarts) == 1 or len(clashes) > 0.45 * len(time):
            again = min([*restarts, *clashes])
            raise BadInput(f"its time begins again at line {again}; give each batch its own number")


def _require_its_start(time: Array, everyones: list[Array], period: float, line: int) -> None:
    """Refuse a batch that lacks its first row, since its times are counted from that row."""
    starts, lengths = [each[0] for each in everyones], [np.ptp(each) for each in everyones]
    if np.ptp(starts) < np.median(lengths) / 2:  # Each batch has a clock of its own.
        late = time[0] - (0.0 if 0 <= min(starts) < 1.5 * period else min(starts))
        if late > period / 2 and (len(starts) == 1 or time[0] - min(starts) > period / 2):
            raise BadInput(
                f"begins {late:g} s late; add the row before line {line}, or leave it out"
            )
    elif (short := np.median(lengths) - np.ptp(time)) > period / 2:
        remedy = "add its missing rows, or give the time in seconds from each batch's start"
        raise BadInput(f"is {short:g} s shorter than the others, and may begin late; {remedy}")


def _require_like_the_others(
    recipe: Recipe, columns: dict[str, Array], everyones: list[Array], lines: NDArray[np.int32]
) -> None:
    """Refuse a batch with a hole, a stretched clock or a dropout, which would spoil the model."""
    settings, time = recipe.settings, columns["time"] - columns["time"][0]

    def gaps(times: Array) -> Array:  # A laboratory's result may come long after the end.
        within: Array = np.diff(np.minimum(times - times[0], settings.duration), append=0)
        return within

    usual_gap = max(np.median([gaps(each).max() for each in everyones]), settings.sample_period)
    if (own := gaps(time)).max() > 5 * usual_gap:
        where = f"{own.max():g} s after line {lines[own.argmax()]}"
        raise BadInput(f"has no row for {where}; if the clock jumped, correct it, or leave it out")
    rows = [np.count_nonzero(each - each[0] <= settings.duration) for each in everyones]
    is_thinner = np.count_nonzero(time <= settings.duration) < 0.9 * np.median(rows)
    if is_thinner and time[-1] > 1.1 * (usual := np.median([np.ptp(each) for each in everyones])):
        raise BadInput(f"lasts {time[-1]:g} s, and the others {usual:g} s; check its times")
    for name in settings.measured:
        known = ~np.isnan(columns[name])
        if (dropped := dropouts(values := columns[name][known])).any():
            where = f"{values[dropped][0]:g} at line {lines[known][dropped][0]}"
            raise BadInput(f"{name} drops out to {where}; empty those cells")


def _resample(recipe: Recipe, number: int, columns: dict[str, Array]) -> Record:
    settings, record = recipe.settings, recipe.blank_record(number)
    period, time = settings.sample_period, columns["time"] - columns["time"][:1]
    if not len(time) or not -period <= time[-1] - settings.duration <= settings.duration:
        raise BadInput(
            f"lasts {time.max(initial=0):g} s, not {settings.duration:g} s; "
            "give time in seconds, and leave out batches that did not finish"
        )
    grid = np.arange(recipe.steps + 1) * period

    def series(name: str) -> tuple[Array, Array]:
        known = ~np.isnan(columns[name])
        return time[known], columns[name][known]

    for index, name in enumerate(settings.inputs):
        when, values = series(name)
        if not len(when) or when[0] > period:
            raise BadInput(f"{name} has no value at the start; fill it in")
        edges = np.concatenate([[0], when[1:], [max(time[-1], grid[-1])]])
        area = np.concatenate([[0], np.cumsum(values * np.diff(edges))])  # each is held
        record.inputs[:, index] = np.diff(np.interp(grid, edges, area)) / period
    for index, name in enumerate(settings.measured):
        when, values = series(name)
        if len(when):
            covered = abs(
                grid[:, None] - when[np.minimum(np.searchsorted(when, grid), len(when) - 1), None]
            )
            usable = recipe.sampled[:, index] & (covered[:, 0] <= 5 * period)
            record.outputs[usable, index] = np.interp(grid, when, values)[usable]
    for index, name in enumerate(settings.quality):
        record.quality[index] = next(reversed(series(name)[1]), np.nan)
    return record
