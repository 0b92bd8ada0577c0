"""Means, fractiles and ground motions from curves, by the engine's conventions, with their sampling errors."""

from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.jobs.tiles import JobSettings

_LEAST_POE = 1e-30


def mean_curve(poes: Floats, weights: Floats, use_rates: bool) -> tuple[Floats, Floats]:
    """The weighted mean over the first axis, of probabilities or of rates, and its standard error."""
    values = -np.log1p(-np.minimum(poes.astype(float), 1 - 1e-16)) if use_rates else poes.astype(float)
    mean = np.tensordot(weights, values, 1)
    error = values.std(axis=0) / np.sqrt(len(values) - 1) if len(values) > 1 else np.full(mean.shape, np.nan)
    return (-np.expm1(-mean), error * np.exp(-mean)) if use_rates else (mean, error)


def fractile_curves(pairs: Floats, weights: Floats, quantiles: Sequence[float]) -> tuple[Floats, Floats]:
    """Fractiles of curves (branches, samples, ...) with weights (branches, samples), and standard errors.

    As in the engine, a fractile is interpolated on the cumulated weights of the sorted curves. Its error
    is half the span of the fractiles one standard error of the cumulated weight to either side.
    """
    flat, wanted = pairs.reshape(weights.size, -1), np.array(quantiles)
    fractiles, errors = np.full((2, len(wanted), flat.shape[1]), np.nan)
    within = weights / weights.sum(axis=1, keepdims=True)
    for column in range(flat.shape[1]):
        values = flat[:, column].astype(float)
        order = np.lexsort((weights.ravel(), values))
        cumulated = np.cumsum(weights.ravel()[order])
        fractiles[:, column] = np.interp(wanted, cumulated, values[order])
        if len(weights) > 1:
            below = ((values.reshape(weights.shape) <= fractiles[:, column, None, None]) * within).sum(axis=2)
            step = np.maximum(below.std(axis=1) / np.sqrt(len(weights) - 1), 1 / len(weights))
            low, high = (np.interp(wanted + sign * step, cumulated, values[order]) for sign in (-1, 1))
            errors[:, column] = (high - low) / 2
    return fractiles.reshape(len(wanted), *pairs.shape[2:]), errors.reshape(len(wanted), *pairs.shape[2:])


def ln_motions(curves: Floats, settings: JobSettings, extrapolate: bool = False) -> Floats:
    """ln ground motion at the job's probabilities, log-log, from (..., IMTs, levels) to (..., IMTs, poes).

    Beyond a curve's ends it is NaN, unless `extrapolate` continues its first or last segment a little.
    """
    ln_poes, ln_levels = np.log(np.maximum(curves.astype(float), _LEAST_POE)), np.log(settings.levels)
    out = np.empty((*curves.shape[:-1], len(settings.poes)))
    for index, target in enumerate(np.log(settings.poes)):
        above = (ln_poes >= target).sum(axis=-1, keepdims=True)
        left = np.clip(above - 1, 0, curves.shape[-1] - 2)
        (y0, x0), (y1, x1) = (
            [
                np.take_along_axis(np.broadcast_to(each, curves.shape), at, -1)[..., 0]
                for each in (ln_poes, ln_levels)
            ]
            for at in (left, left + 1)
        )
        share = (y0 - target) / np.maximum(y0 - y1, 1e-12)
        motion = x0 + np.clip(share, -5, 5) * (x1 - x0)
        out[..., index] = motion if extrapolate else np.where((share >= 0) & (share <= 1), motion, np.nan)
    return out
