"""From a batch's responses to the smallest time-varying state-space model that has them."""

from typing import NamedTuple

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.control.qilc.model import Array, BatchModel

_MOST_STATES = 8
_NEGLIGIBLE = 1e-3  # of the strongest state


class Responses(NamedTuple):
    """To a unit change of each input in each sample, and to each cause of variation."""

    outputs: Array  # [t, output, s, input]
    quality: Array  # [quality, s, input]
    varied_outputs: Array  # [t, output, cause]
    varied_quality: Array  # [quality, cause]


def realise(recipe: Recipe, responses: Responses) -> BatchModel:
    """The state at t is what the past does to the future outputs, in its main directions."""
    steps, outputs, inputs = recipe.steps, len(recipe.noise), len(recipe.step)
    scale = (recipe.sampled / recipe.noise)[:, :, None]
    moved = responses.outputs.reshape(steps + 1, outputs, steps * inputs) * scale
    causes = responses.varied_outputs * scale
    moved, causes = (x.reshape((steps + 1) * outputs, x.shape[2]) for x in (moved, causes))
    past = np.hstack([causes, moved * np.tile(recipe.step, steps)])

    spectra = [
        np.linalg.svd(past[t * outputs :, : causes.shape[1] + t * inputs], full_matrices=False)
        for t in range(steps + 1)
    ]
    strongest = max(spectrum.S.max(initial=0) for spectrum in spectra)
    ranks = [min(int((_NEGLIGIBLE * strongest < s.S).sum()), _MOST_STATES) for s in spectra]
    order = max(*ranks, 1)
    bases = [
        np.pad(spectrum.U[:, :rank], ((0, 0), (0, order - rank)))
        for spectrum, rank in zip(spectra, ranks, strict=True)
    ]
    return BatchModel(
        a=np.array([bases[t + 1].T @ bases[t][outputs:] for t in range(steps)]),
        b=np.array(
            [
                bases[t + 1].T @ moved[(t + 1) * outputs :, t * inputs : (t + 1) * inputs]
                for t in range(steps)
            ]
        ),
        c=np.array([basis[:outputs] * recipe.noise[:, None] for basis in bases]),
        d=responses.quality.transpose(1, 0, 2),
        variation=np.vstack([bases[0].T @ causes, responses.varied_quality]),
    )
