"""From weighted values of the hyperparameters to what a bundle keeps: a summary, and a few even draws."""

import functools
from dataclasses import replace

import numpy as np
from scipy import linalg, special, stats

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.priors import Prior, Sort

DRAWS = 32


@functools.cache
def _reference(size: int) -> Floats:
    """Uncorrelated normal scores in mirrored pairs, so that every even prefix is centred."""
    tries = (special.ndtri(stats.qmc.Sobol(size, seed=seed).random(DRAWS // 2)) for seed in range(32))
    half = linalg.polar(min(tries, key=np.linalg.cond))[0]
    return np.stack([half, -half], axis=1).reshape(DRAWS, size)


def _strata(values: Floats, weights: Floats) -> Floats:
    """The mean within each of DRAWS slices of equal probability, for sorted values."""
    shares, sums = (np.append(0, np.cumsum(each)) for each in (weights, weights * values))
    return np.asarray(np.diff(np.interp(np.linspace(0, 1, DRAWS + 1), shares, sums)) * DRAWS)


def with_posterior(fit: ImtFit, mode: Mode, x: Floats, weights: Floats) -> ImtFit:
    """The fit with the draws, centres and sds of weighted logarithms of the hyperparameters.

    A scale's centre is its root mean square. A length's is its geometric mean, and its sd is that times the
    sd of its logarithm, since a long length is hardly told from a longer one and may have no variance.

    Each hyperparameter's draws are the centres of slices of equal probability. They are ordered by one
    fixed design, which gives them the posterior's correlations and the same ranks at every IMT.
    """
    names, spec = mode.objective.names, mode.objective.system.spec
    values, sds, quantiles, slices = dict(fit.values), {}, {}, {}
    scores = np.empty_like(x)
    for index, name in enumerate(names):
        order = np.argsort(x[:, index], kind="stable")
        logs, shares = x[order, index], weights[order]
        levels, natural = np.cumsum(shares) - shares / 2, np.exp(logs)
        scores[order, index] = special.ndtri(levels.clip(1e-6, 1 - 1e-6))
        if spec.sort_of(name) is Sort.LENGTH:
            values[name], slices[name] = float(np.exp(shares @ logs)), np.exp(_strata(logs, shares))
            sds[name] = values[name] * float(np.sqrt(shares @ (logs - shares @ logs) ** 2))
        else:
            values[name] = float(np.sqrt(shares @ natural**2))
            slices[name] = np.sqrt(_strata(natural**2, shares).clip(natural[0] ** 2))
            sds[name] = float(np.sqrt(shares @ (natural - shares @ natural) ** 2))
        found = np.interp((0.05, 0.5, 0.95), levels, natural).tolist()
        quantiles[name] = dict(zip(("q05", "median", "q95"), found, strict=True))
    scores -= weights @ scores
    variances, directions = linalg.eigh(scores.T * weights @ scores)
    estimated = [name for name, hyper in spec.hyperparameters.items() if isinstance(hyper, Prior)]
    reference = _reference(len(estimated))[:, [estimated.index(name) for name in names]]
    ranks = (reference @ (directions * np.sqrt(variances.clip(0))) @ directions.T).argsort(0).argsort(0)
    return replace(
        fit,
        values=values,
        sds=sds,
        draws={name: slices[name][ranks[:, index]] for index, name in enumerate(names)},
        details={**fit.details, "quantiles": quantiles},
    )
