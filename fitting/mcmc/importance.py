"""Importance sampling of a smooth posterior in a few dimensions, with a check that it worked."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from oq_ngmm.base.arrays import Floats

LogDensity = Callable[[Floats], Floats]
"""From rows of points to their log densities."""

MAX_PARETO_K = 0.7
MIN_ESS = 400
ROUNDS = (1024, 1024, 2048, 4096, 8192)
"""The draws of each attempt. Each takes its proposal from the one before."""
_DEGREES_OF_FREEDOM = 7
_STEP = 1e-3


@dataclass(frozen=True)
class WeightedDraws:
    """The last attempt's draws, and its diagnostics."""

    points: Floats
    weights: Floats
    log_density: Floats
    ess: float
    pareto_k: float

    @property
    def reliable(self) -> bool:
        """Whether the weights are even enough, and their tail light enough, to trust."""
        return self.ess >= MIN_ESS and self.pareto_k <= MAX_PARETO_K


def find_mode(log_density: LogDensity, start: Floats) -> tuple[Floats, Floats]:
    """The mode, and the covariance of the Gaussian with its curvature. One batch gives a Newton step."""
    size = len(start)
    axes, pairs = np.eye(size), list(itertools.combinations(range(size), 2))
    stencil = _STEP * np.array([np.zeros(size), *axes, *-axes, *(axes[i] + axes[j] for i, j in pairs)])
    known: dict[bytes, tuple[float, Floats, Floats]] = {}

    def expand(point: Floats) -> tuple[float, Floats, Floats]:
        if point.tobytes() not in known:
            cost = -log_density(point + stencil)
            if not np.isfinite(cost).all():
                return 1e100, np.zeros(size), axes
            up, down = cost[1 : 1 + size], cost[1 + size : 1 + 2 * size]
            curvature = np.diag(up + down - 2 * cost[0])
            for (i, j), corner in zip(pairs, cost[1 + 2 * size :], strict=True):
                curvature[i, j] = curvature[j, i] = corner - up[i] - up[j] + cost[0]
            known[point.tobytes()] = float(cost[0]), (up - down) / (2 * _STEP), curvature / _STEP**2
        return known[point.tobytes()]

    mode = optimize.minimize(
        lambda point: expand(point)[:2],
        start,
        jac=True,
        hess=lambda point: expand(point)[2],
        method="trust-exact",
        options={"gtol": 0.05, "maxiter": 60, "max_trust_radius": 2.0},
    ).x
    precisions, directions = np.linalg.eigh(expand(mode)[2])
    return mode, (directions / np.maximum(precisions, 0.25)) @ directions.T


def pareto_shape(weights: Floats) -> float:
    """The shape k of a generalised Pareto fit to the largest weights. Their variance is finite below 0.5.

    The likelihood is profiled over θ = k / scale, and θ averaged under it (Zhang and Stephens's estimator).
    """
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[count // 4]
    if not quartile > 1e-100:
        return np.inf
    grid = 30 + int(np.sqrt(count))
    theta = (np.sqrt(grid / (np.arange(grid) + 0.5)) - 1) / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(theta[:, None] * excess).mean(axis=1)
    best = special.softmax(count * (np.log(theta / shapes) - shapes - 1)) @ theta
    return float(np.log1p(best * excess).mean())


def importance_sample(log_density: LogDensity, mode: Floats, covariance: Floats, seed: int) -> WeightedDraws:
    """Weigh quasi-random draws from a Student t about the mode, and adapt it until the result is reliable."""
    rng, size, freedom = np.random.default_rng(seed), len(mode), _DEGREES_OF_FREEDOM
    for count in ROUNDS:
        uniform = stats.qmc.Sobol(size + 1, seed=rng).random(count).clip(1e-12, 1 - 1e-12)
        standard = special.ndtri(uniform[:, 1:]) * np.sqrt(freedom / special.chdtri(freedom, uniform[:, :1]))
        points = mode + standard @ np.linalg.cholesky(covariance).T
        ln_proposal = -(freedom + size) / 2 * np.log1p(np.square(standard).sum(axis=1) / freedom)
        density = log_density(points)
        weights = special.softmax(density - ln_proposal)
        result = WeightedDraws(
            points, weights, density, float(1 / (weights @ weights)), pareto_shape(weights)
        )
        if result.reliable or not np.isfinite(result.ess):
            break
        mode = weights @ points
        seen = (points - mode).T * weights @ (points - mode)
        trust = result.ess / (result.ess + 5 * size)
        covariance = 1.2 * (trust * seen + (1 - trust) * covariance)
    return result
