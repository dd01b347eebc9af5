"""Open-loop batches on a plant model, seen only through the signals that the controller has."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from plcsvc.blocks.batch.batch import Batch
from plcsvc.blocks.batch.definition import BatchDefinition
from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.model import Array
from plcsvc.core.errors import BadInput
from plcsvc.drivers.emulator import load_plant
from plcsvc.drivers.plant import PlantDriver, scan_once, without_waiting
from plcsvc.engine.context import Context
from plcsvc.engine.engine import Engine
from plcsvc.engine.wiring import Wiring
from plcsvc.files.document import Document


def run_batch(
    recipe: Recipe, plant_file: Document, inputs: Array, writes: Mapping[str, float] | None = None
) -> Record:
    """One batch on a fresh plant, with `writes` made to the plant first."""
    settings, recipe = recipe.settings, copy(recipe)
    recipe.first = inputs
    unit = BatchDefinition("batch", settings)
    devices = {address.device for _, address in unit.nodes()}
    engine = Engine(devices, Context(settings.sample_period))
    wiring = Wiring(unit.branch, unit.key, engine.devices, engine.context)
    engine.install([batch := Batch(recipe, None, wiring)])
    batch.remaining = 1
    plant = load_plant(plant_file)
    for name, value in (writes or {}).items():
        plant.tags.write(name, value)
    drivers = [PlantDriver(plant, image) for image in engine.devices.values()]
    for scan in range(3 * recipe.steps + int(settings.wait_for_lab / settings.sample_period)):
        plant.advance(now := scan * settings.sample_period)
        without_waiting(scan_once(engine, drivers, now))
        if (record := batch.learning.memory.latest) and not np.isnan(record.quality).any():
            return record
    why = [
        *plant.failures.values(),
        batch.modes.decision.reason,
        "" if record else batch.learning.outcome,
    ]
    problem = next(filter(None, why), "no result came; each quality needs a `source`")
    raise BadInput(plant_file.blame("", f"a batch on this plant does not finish: {problem}"))


def trial_batches(recipe: Recipe, plant_file: Document, count: int, seed: int) -> list[Record]:
    """Batches that wander about `first`, by an input's `step`, as a plant test would."""
    random = np.random.default_rng(seed)
    samples = np.arange(recipe.steps)
    records = []
    for number in range(1, count + 1):
        levels = random.uniform(-1, 1, (11, len(recipe.step)))
        stretch = (10 * samples + random.integers(recipe.steps)) // recipe.steps
        wander = recipe.step * (levels[stretch] + random.uniform(-1, 1, len(recipe.step))) / 2
        inputs = np.clip(recipe.first + wander, recipe.low, recipe.high)
        plant = plant_file.override("emulator", "seed", value=seed * 1000 + number)
        records.append(run_batch(recipe, plant, inputs))
        records[-1].number = number
    return records
