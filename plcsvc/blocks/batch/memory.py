"""A batch unit's memory: the batches on record, and the one that the next will start from."""

from typing import Any

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.model import Array
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.context import Context
from plcsvc.engine.part import Part, carried

KEPT = 200  # batches


class Memory(Part):
    """The records. Each change is retained at once, and those of one scan in one transaction."""

    revision: int = carried(0)  # counts the changes that call for a new design

    def __init__(self, name: str, recipe: Recipe, context: Context) -> None:
        super().__init__()
        self._key, self._recipe, self._retained = f"batch/{name}", recipe, context.retained
        self._records: dict[int, Record] = {}
        for stored in map(self._retained.get, self._retained.keys_under(f"{self._key}/record/")):
            if stored["layout"] == recipe.layout:
                self._records[stored["number"]] = _decode(stored)
        state = self._retained.get(self._key) or {}
        self.is_new = not state
        # `number` is that of the last batch that was begun.
        self.number: int = state.get("number", max(self._records, default=0))
        self.frozen: bool = state.get("frozen", False)
        self.reference = self._records.get(state.get("reference", 0))
        if state.get("reference") and not self.reference:
            text = "the stored batches have other signals or samples; learning starts afresh"
            context.log(name, text, abnormal=True)

    def begin(self) -> int:
        self.number += 1
        self._save()
        return self.number

    def keep(self, record: Record, learn: bool) -> None:
        self._records[record.number] = record
        self._store(record)
        if learn:
            self.refer_to(record.number)
        for old in sorted(self._records)[:-KEPT]:
            if self._records[old] is not self.reference:
                del self._records[old]
                self._retained.put(f"{self._key}/record/{old}", None)

    def refer_to(self, number: int) -> None:
        """Make a batch the reference. 0 forgets what was learned, but keeps the records."""
        self.reference = self.record(number) if number else None
        self.revision += 1
        self._save()

    def freeze(self, frozen: bool) -> None:
        self.frozen = frozen
        self._save()

    def __contains__(self, number: int) -> bool:
        return number in self._records

    def record(self, number: int) -> Record:
        if number not in self._records:
            last = ", ".join(map(str, sorted(self._records)[-5:])) or "none"
            raise Refusal(Why.OUT_OF_RANGE, f"batch {number} is not on record (latest: {last})")
        return self._records[number]

    @property
    def latest(self) -> Record | None:
        return self._records.get(max(self._records, default=0))

    def report(self, number: int, quality: int, value: float) -> None:
        record = self.record(number)
        record.quality[quality] = value
        self._store(record)
        self.revision += 1

    def quality_of(self, record: Record) -> Array:
        """Return the measured quality, or else an earlier batch's plus the estimated changes."""
        quality, change = record.quality, np.zeros_like(record.quality)
        while np.isnan(quality).any() and record.parent in self._records:
            change, record = change + record.change, self._records[record.parent]
            quality = np.where(np.isnan(quality), record.quality + change, quality)
        return quality

    def _save(self) -> None:
        reference = self.reference.number if self.reference else 0
        state = {"number": self.number, "reference": reference, "frozen": self.frozen}
        self._retained.put(self._key, state)

    def _store(self, record: Record) -> None:
        stored = {key: _plain(value) for key, value in vars(record).items()}
        stored["layout"] = self._recipe.layout
        self._retained.put(f"{self._key}/record/{record.number}", stored)


def _plain(value: Any) -> Any:
    """Return an array as lists, with None for NaN, and any other value unchanged."""
    if not isinstance(value, np.ndarray):
        return value
    return np.where(np.isnan(value), None, value).tolist()  # type: ignore[call-overload]


def _decode(stored: dict[str, Any]) -> Record:
    arrays = {
        key: np.array(stored[key], float) for key in ("inputs", "outputs", "quality", "change")
    }
    return Record(number=stored["number"], parent=stored["parent"], **arrays)
