"""A batch model from logged batches.

A few dozen batches cannot fix a response for every pair of samples, so the response is taken to
be smooth: piecewise linear in when the input moved, and in how long ago that was.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.model import Array, BatchModel
from plcsvc.core.errors import BadInput
from plcsvc.lab.batch.realise import Responses, realise

LEAST_BATCHES = 8
_KNOTS = 7
_FOLDS = 5
_CAUSES = 2  # of variation, taken from what the inputs leave unexplained


class Fit(NamedTuple):
    model: BatchModel
    explained: dict[str, float]  # the share of each signal's variance, on batches left out


def regress(recipe: Recipe, records: Sequence[Record]) -> Fit:
    settings, steps = recipe.settings, recipe.steps
    if len(records) < LEAST_BATCHES:
        raise BadInput(f"{len(records)} batches are too few; log {LEAST_BATCHES}, and better 30")
    inputs = np.array([record.inputs for record in records])
    inputs = (inputs - inputs.mean(axis=0)) / recipe.step * (recipe.low < recipe.high)
    for name, spread in zip(settings.inputs, inputs.std(axis=(0, 1)), strict=True):
        if spread < 0.01:
            raise BadInput(f"{name} hardly differs between the batches; log some that vary it")

    when = _hats(np.arange(steps), np.linspace(0, steps - 1, _KNOTS))
    lags = np.arange(steps + 1)[:, None] - np.arange(steps)
    ago = _hats(lags, np.geomspace(1, steps, _KNOTS)) * (lags > 0)[..., None]
    kernel = np.einsum("sa,tsb->tsab", when, ago)
    measured = np.array([record.outputs for record in records])
    results = np.array([record.quality for record in records])
    fits = {
        **{
            name: _fit(name, kernel, inputs, measured[..., i])
            for i, name in enumerate(settings.measured)
        },
        **{
            name: _fit(name, when[None, :, :, None], inputs, results[:, i, None])
            for i, name in enumerate(settings.quality)
        },
    }
    outputs = np.zeros((steps + 1, len(settings.measured), *recipe.low.shape))
    residuals = np.zeros_like(measured)
    for index, name in enumerate(settings.measured):
        outputs[:, index], residuals[..., index] = fits[name].response, fits[name].residual
    quality = np.reshape(
        [fits[name].response for name in settings.quality], (-1, *recipe.low.shape)
    )
    missed = np.reshape([fits[name].residual for name in settings.quality], (-1, len(records)))

    scores = np.linalg.svd((residuals / recipe.noise).reshape(len(records), -1), False).U
    scores = scores[:, :_CAUSES] / np.sqrt(len(records))
    causes = np.einsum("kto,kc->toc", residuals, scores), missed @ scores
    responses = Responses(outputs / recipe.step, quality / recipe.step, *causes)
    return Fit(realise(recipe, responses), {name: fit.explained for name, fit in fits.items()})


class _SignalFit(NamedTuple):
    response: Array  # [t, s, input]
    residual: Array  # [batch, t]
    explained: float


def _hats(values: np.ndarray[tuple[int, ...], np.dtype[np.int_]], knots: Array) -> Array:
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def _fit(name: str, kernel: Array, inputs: Array, values: Array) -> _SignalFit:
    """Penalised least squares, as stiff as best predicts the batches that were left out."""
    known = ~np.isnan(values)
    if known.any(axis=1).sum() < LEAST_BATCHES:
        raise BadInput(f"{name} has values in fewer than {LEAST_BATCHES} batches; log more")
    features = np.einsum("tsab,ksj->ktjab", kernel, inputs, optimize=True)
    shape, counts = features.shape[2:], np.maximum(known.sum(axis=0), 1)
    x = features.reshape(*values.shape, -1) * known[..., None]
    x = (x - x.sum(axis=0) / counts[:, None]) * known[..., None]
    y = np.nan_to_num(values - np.nansum(values, axis=0) / counts)

    basis = np.eye(x.shape[-1]).reshape(*shape, -1)
    steps = [np.diff(basis, axis=axis).reshape(-1, x.shape[-1]) for axis in (1, 2)]
    roughness = sum(each.T @ each for each in steps) + 1e-3 * np.eye(x.shape[-1])
    folds = [slice(start, None, _FOLDS) for start in range(_FOLDS)]
    grams = [np.einsum("ktf,ktg->fg", x[fold], x[fold], optimize=True) for fold in folds]
    moments = [np.einsum("ktf,kt->f", x[fold], y[fold]) for fold in folds]
    gram, moment = np.sum(grams, axis=0), np.sum(moments, axis=0)

    def left_out_error(stiffness: float) -> float:
        fits = (
            np.linalg.solve(gram - g + stiffness * roughness, moment - m)
            for g, m in zip(grams, moments, strict=True)
        )
        return float(sum(((y[f] - x[f] @ w) ** 2).sum() for f, w in zip(folds, fits, strict=True)))

    stiffness = min(
        (np.trace(gram) / len(gram) + 1e-12) * np.logspace(-5, 2, 15), key=left_out_error
    )
    weights = np.linalg.solve(gram + stiffness * roughness, moment)
    response = np.einsum("tsab,jab->tsj", kernel, weights.reshape(shape))
    explained = 1 - left_out_error(stiffness) / max(float((y**2).sum()), 1e-300)
    return _SignalFit(response, y - x @ weights, explained)
