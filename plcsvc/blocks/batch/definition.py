"""The batch unit as a kind of block.

Most of it needs numpy, which is slow to load, so that is imported only if a file has such a unit.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from plcsvc.blocks.batch.overlays import overlays
from plcsvc.blocks.batch.settings import BatchSettings
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import Key
from plcsvc.engine.address import Address
from plcsvc.engine.block import Block
from plcsvc.engine.definition import BlockDefinition, Headline, History, ReadFile, ReadTag
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import State
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.abnormalities import held, unusual_mode


@dataclass
class BatchDefinition(BlockDefinition[BatchSettings]):
    table = faceplate = "batch"
    noun = "batch unit"
    Settings = BatchSettings

    model: Any = None  # Without its BatchModel, a unit plays `first` in every batch.

    def build(self, wiring: Wiring) -> Block:
        from plcsvc.blocks.batch.batch import Batch
        from plcsvc.blocks.batch.recipe import Recipe
        from plcsvc.blocks.batch.tags import batch_points

        batch = Batch(Recipe(self.settings), self.model, wiring)
        batch.points = batch_points(batch)
        return batch

    @property
    def key(self) -> str:
        return f"{super().key}/unit"

    def writes(self) -> Iterator[tuple[Key, Address]]:
        if self.settings.run:
            yield ("run",), self.settings.run
        yield from ((("inputs", name), each) for name, each in self.settings.inputs.items())

    def check(self, blocks: Mapping[str, BlockDefinition[Any]], scan: float) -> None:
        if self.settings.sample_period < scan:
            self.reject(("sample_period",), "is shorter than the scan; lengthen it")

    def load(self, read_file: ReadFile) -> None:
        from plcsvc.blocks.batch.model_file import parse_model

        try:
            self.model = parse_model(*read_file(self.settings.model), self.settings.layout)
        except BadInput as error:
            raise BadInput(f"batch.{self.name}.model: {error}") from None

    def trace_columns(self) -> Iterator[str]:
        batch = self.settings
        yield from ("Number", "State", "Elapsed", *(f"Inputs.{name}" for name in batch.inputs))
        for name in batch.tracked:
            yield from (f"Tracked.{name}.{tag}" for tag in ("PV", "SP", "RmsError"))
        for name in batch.quality:
            yield from (f"Quality.{name}.{tag}" for tag in ("Predicted", "Measured"))

    def past(self, retained: Mapping[str, Any], history: History | None) -> dict[str, Any]:
        return overlays(self.name, self.settings, retained, history)

    def headline(self) -> Headline:
        if name := next(iter(self.settings.tracked), ""):
            return Headline(f"Tracked.{name}.PV", f"Tracked.{name}.SP", state="State")
        return Headline(state="State")

    def abnormalities(self, read: ReadTag) -> list[str]:
        return held(read) + unusual_mode(read, ("auto",))

    @classmethod
    def stored_outputs(cls, state: State) -> tuple[list[str], Mode]:
        """Return the outputs as in Manual, since the vessel may hold half a batch."""
        return state["places"], Mode.MANUAL
