"""Logged batches as CSV: the columns `batch` and `time`, and one per signal."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.model import Array
from plcsvc.core.errors import BadInput, quote
from plcsvc.lab.logs.spreadsheet import read_columns


def write_logs(recipe: Recipe, records: Sequence[Record], file: TextIO) -> None:
    settings = recipe.settings
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["batch", "time", *settings.inputs, *settings.measured, *settings.quality])
    for record in records:
        quality = np.full((recipe.steps + 1, len(record.quality)), np.nan)
        quality[-1] = record.quality
        table = np.hstack([[*record.inputs, recipe.idle], record.outputs, quality])
        for sample, row in enumerate(table.tolist()):
            cells = ("" if np.isnan(value) else value for value in row)
            writer.writerow([record.number, sample * settings.sample_period, *cells])


def read_logs(recipe: Recipe, path: Path) -> list[Record]:
    settings = recipe.settings
    signals = [*settings.inputs, *settings.measured, *settings.quality]
    labels, columns = read_columns(path, "batch", ["time", *signals])
    records = []
    for number, label in enumerate(dict.fromkeys(labels), start=1):
        rows = np.flatnonzero((labels == label) & ~np.isnan(columns["time"]))
        rows = rows[np.argsort(columns["time"][rows], kind="stable")]
        try:
            records.append(_resample(recipe, number, {k: v[rows] for k, v in columns.items()}))
        except BadInput as error:
            raise BadInput(f"{path}: batch {quote(str(label))}: {error}") from None
    return records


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
