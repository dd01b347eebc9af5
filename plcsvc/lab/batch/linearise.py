"""A batch model from a plant model, by nudging each input in each sample."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.design import plan
from plcsvc.control.qilc.model import Array, BatchModel
from plcsvc.core.errors import BadInput, quote
from plcsvc.core.tags import Refusal
from plcsvc.drivers.emulator import load_plant
from plcsvc.files.document import Document
from plcsvc.lab.batch.bench import run_batch
from plcsvc.lab.batch.realise import Responses, realise
from plcsvc.lab.scenarios.parallel import run_all
from plcsvc.lab.scenarios.simulation import Progress

_NUDGE = 0.02  # of an input's `step`
_REHEARSALS = 10


def linearise(
    recipe: Recipe, plant: Document, spreads: Mapping[str, float], progress: Progress
) -> BatchModel:
    """Around the batch that learning leads to, since that is where the model has to serve.

    `spreads` are standard deviations of plant tags from batch to batch.
    """
    varied = [_shifted(plant, name, spread) for name, spread in spreads.items()]
    inputs = recipe.first
    rough = _around(recipe, plant, inputs, varied, lambda done: progress(done / 2))
    for _ in range(_REHEARSALS):
        record = run_batch(recipe, plant, inputs)
        moves, _ = plan(recipe.problem(rough, record, recipe.targets - record.quality))
        inputs = np.clip(record.inputs + moves, recipe.low, recipe.high)
    return _around(recipe, plant, inputs, varied, lambda done: progress((1 + done) / 2))


def _shifted(plant: Document, name: str, spread: float) -> dict[str, float]:
    tags, name = load_plant(plant, only_checking=True).tags, name.removeprefix("plant.")
    try:
        value = tags.read(name)
        shifted = value + spread if isinstance(value, float) else np.nan
        tags.write(name, shifted)
    except Refusal as refusal:
        raise BadInput(f"--vary {quote(name)}: {refusal}") from None
    return {name: shifted}


def _run(recipe: Recipe, plant: Document, job: tuple[Array, dict[str, float]]) -> Record:
    return run_batch(recipe, plant, *job)


def _around(
    recipe: Recipe,
    plant: Document,
    inputs: Array,
    varied: list[dict[str, float]],
    progress: Progress,
) -> BatchModel:
    nominal = run_batch(recipe, plant, inputs)
    size = np.minimum(_NUDGE * recipe.step, (recipe.high - recipe.low) / 2)
    nudges = np.where(inputs + size <= recipe.high, size, -size)
    places = list(zip(*np.nonzero(nudges), strict=True))
    jobs: list[tuple[Array, dict[str, float]]] = [(inputs.copy(), {}) for _ in places]
    for (nudged, _), place in zip(jobs, places, strict=True):
        nudged[place] += nudges[place]
    jobs += [(inputs, writes) for writes in varied]
    records = run_all(partial(_run, recipe, plant), jobs, progress)

    # An analyser that repeats its last reading is taken for silent; that is no difference.
    outputs = np.nan_to_num(np.stack([r.outputs - nominal.outputs for r in records], axis=-1))
    quality = np.stack([r.quality - nominal.quality for r in records], axis=-1)
    responses = Responses(
        np.zeros((*nominal.outputs.shape, *inputs.shape)),
        np.zeros((len(nominal.quality), *inputs.shape)),
        outputs[..., len(places) :],
        quality[..., len(places) :],
    )
    for column, place in enumerate(places):
        responses.outputs[:, :, *place] = outputs[..., column] / nudges[place]
        responses.quality[:, *place] = quality[..., column] / nudges[place]
    return realise(recipe, responses)
