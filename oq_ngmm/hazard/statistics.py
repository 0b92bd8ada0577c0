"""Means, fractiles and ground motions from curves, by the engine's conventions, with their sampling errors."""

from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.engine.jobs.tiles import JobSettings

_LEAST_POE = 1e-30


def as_averaged(poes: Floats, use_rates: bool) -> Floats:
    """What statistics are taken of: the probabilities, or their rates."""
    poes = np.asarray(poes, float)
    return -np.log1p(-np.minimum(poes, 1 - 1e-16)) if use_rates else poes


def as_poes(values: Floats, use_rates: bool) -> Floats:
    """The reverse."""
    return -np.expm1(-values) if use_rates else values


def mean_curve(poes: Floats, use_rates: bool) -> tuple[Floats, Floats]:
    """The mean over the first axis, of probabilities or of rates, and its standard error."""
    values = as_averaged(poes, use_rates)
    mean = values.mean(axis=0)
    error = values.std(axis=0) / np.sqrt(len(values) - 1) if len(values) > 1 else np.full(mean.shape, np.nan)
    return as_poes(mean, use_rates), error * np.exp(-mean) if use_rates else error


def fractile_curves(
    pairs: Floats,
    weights: Floats,
    quantiles: Sequence[float],
    use_rates: bool = False,
    once: Bools | None = None,
) -> tuple[Floats, Floats]:
    """Fractiles of curves (branches, samples, ...) with weights (branches, samples), and standard errors.

    As in the engine, a fractile is interpolated on the cumulated weights of the sorted curves, in rates if
    the mean is of rates. The samples marked `once` are the same in all branches, and count as one curve each.
    The error is half the span of the fractiles one standard error of the cumulated weight to either side.
    """
    flat, wanted = pairs.reshape(weights.size, -1), np.array(quantiles)
    fractiles, errors = np.full((2, len(wanted), flat.shape[1]), np.nan)
    within = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    joined, kept = weights.copy(), np.ones(weights.shape, bool)
    if once is not None:
        joined[0, once], kept[1:, once] = weights[:, once].sum(axis=0), False
    for column in range(flat.shape[1]):
        values = as_averaged(flat[:, column], use_rates).reshape(weights.shape) * weights.any()
        order = np.lexsort((joined[kept], values[kept]))
        cumulated, ranked = np.cumsum(joined[kept][order]), values[kept][order]
        found = np.interp(wanted, cumulated, ranked)
        fractiles[:, column] = as_poes(found, use_rates)
        if len(weights) > 1:
            below = ((values <= found[:, None, None]) * within).sum(axis=2)
            step = np.maximum(below.std(axis=1) / np.sqrt(len(weights) - 1), 1 / len(weights))
            low, high = (
                as_poes(np.interp(wanted + sign * step, cumulated, ranked), use_rates) for sign in (-1, 1)
            )
            errors[:, column] = (high - low) / 2
    return fractiles.reshape(len(wanted), *pairs.shape[2:]), errors.reshape(len(wanted), *pairs.shape[2:])


def fractiles_by_imt(
    pairs: Floats, weights: Floats, settings: JobSettings, once: Bools | None = None
) -> tuple[Floats, Floats]:
    """The job's `fractile_curves` of curves that end in (IMTs, levels), under weights that start with 1 or IMTs."""
    by_imt = [
        fractile_curves(
            pairs[:, :, imt], weights[imt % len(weights)], settings.quantiles, settings.use_rates, once
        )
        for imt in range(len(settings.imts))
    ]
    fractiles, errors = np.stack(by_imt, axis=2)
    return fractiles, errors


def ln_motions(curves: Floats, settings: JobSettings, extrapolate: bool = False) -> Floats:
    """ln ground motion at the job's probabilities, log-log, from (..., IMTs, levels) to (..., IMTs, poes).

    Beyond a curve's ends it is NaN, unless `extrapolate` continues its first or last segment a little.
    """
    ln_poes, ln_levels = np.log(np.maximum(curves.astype(float), _LEAST_POE)), np.log(settings.levels)
    out = np.full((*curves.shape[:-1], len(settings.poes)), np.nan)
    for index, target in enumerate(np.log(settings.poes) if curves.shape[-1] > 1 else ()):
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
