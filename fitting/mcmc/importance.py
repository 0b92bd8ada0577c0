"""Importance sampling of a smooth posterior in a few dimensions, with a check that it worked."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special, stats

from oq_ngmm.base.arrays import Floats

OfRows = Callable[[Floats], Floats]
"""A function of rows of points."""

MAX_PARETO_K = 0.7
MIN_ESS = 400
ROUNDS = (1024, 1024, 2048, 4096, 8192)
"""The draws that `importance_sample` adds in each round."""
_DEGREES = 7.0  # of the Student t that proposes points, so that its tails outlast the posterior's
_STEP = 1e-3


@dataclass(frozen=True)
class Points:
    """A row a point, in the sampler's unbounded coordinates `u` and as the caller's parameters `x`."""

    u: Floats
    x: Floats
    log_density: Floats
    """ln p(y, u)."""
    weights: Floats
    """They sum to 1."""
    log_evidence: float

    @property
    def effective(self) -> float:
        """How many equal weights these are worth."""
        return float(1 / (self.weights**2).sum())


@dataclass(frozen=True)
class Ellipsoid:
    """A centre and a covariance in the unbounded coordinates."""

    centre: Floats
    covariance: Floats

    @property
    def root(self) -> Floats:
        """The covariance's Cholesky factor."""
        return np.asarray(np.linalg.cholesky(self.covariance))

    def log_density(self, u: Floats) -> Floats:
        """Of the Student t of this centre and shape."""
        return np.asarray(stats.multivariate_t(self.centre, self.covariance, _DEGREES).logpdf(u))

    def points(self, uniform: Floats) -> Floats:
        """Of that Student t, from rows of uniform numbers: one for the radius, then one for each coordinate."""
        radius = np.sqrt(stats.chi2.ppf(uniform[:, :1], _DEGREES) / _DEGREES)
        return np.asarray(self.centre + special.ndtri(uniform[:, 1:]) / radius @ self.root.T)

    def widened(self) -> "Ellipsoid":
        """Wider where the data say little, since the posterior's tails there are the prior's."""
        variances, directions = linalg.eigh(self.covariance)
        wider = variances * (1 + np.sqrt(variances) * np.maximum(1 - variances, 0))
        return Ellipsoid(self.centre, directions * wider @ directions.T)

    def towards(self, points: Points) -> "Ellipsoid":
        """Moved towards the points' moments, as far as their number warrants."""
        centre, size = points.weights @ points.u, len(self.centre)
        covariance = (points.u - centre).T * points.weights @ (points.u - centre)
        shift, trust = centre - self.centre, points.effective / (points.effective + 3 * size)
        spread = covariance + (1 - trust) * np.outer(shift, shift)
        return Ellipsoid(
            self.centre + points.effective / (points.effective + 3) * shift,
            self.covariance + trust * (spread - self.covariance),
        )


@dataclass(frozen=True)
class Outpost:
    """A part of the posterior far from its mode, and the share of the points that are laid there."""

    shape: Ellipsoid
    share: float


def find_mode(log_density: OfRows, start: Floats) -> Ellipsoid:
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
    return Ellipsoid(mode, (directions / np.maximum(precisions, 0.25)) @ directions.T)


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


def adaptive_rounds(
    log_density: OfRows,
    to_x: OfRows,
    shape: Ellipsoid,
    counts: Sequence[int],
    seed: int,
    outposts: Sequence[Outpost] = (),
) -> Iterator[tuple[Points, Floats]]:
    """Sobol's space-filling points, laid in rounds that each follow the posterior as known so far.

    A point's weight is its exact density over the density of all the rounds' points together. No weight
    may exceed the root of their number times their mean, or one point in a thin tail could rule them all.
    After each round come all the points so far, and their weights without that cap, to judge them by.
    """
    size = len(shape.centre)
    sobol = stats.qmc.Sobol(size + 1, seed=seed).random_base2((sum(counts) - 1).bit_length())
    u, density, rounds = np.zeros((0, size)), np.zeros(0), []
    for count in counts:
        parts = [(each.shape, math.ceil(each.share * count)) for each in outposts]
        parts.insert(0, (shape, count - sum(n for _, n in parts)))
        for part, n in parts:
            wide = part.widened()
            new = wide.points(sobol[len(u) : len(u) + n].clip(1e-12))
            u = np.vstack([u, new])
            density = np.append(density, log_density(new))
            rounds.append((wide, n))
        logs = density - special.logsumexp([each.log_density(u) + np.log(n) for each, n in rounds], axis=0)
        total = float(special.logsumexp(logs))
        capped = special.softmax(np.minimum(logs, total - np.log(len(logs)) / 2))
        points = Points(u, to_x(u), density, capped, total)
        yield points, special.softmax(logs)
        shape = shape.towards(points)


def is_reliable(ess: float, pareto_k: float) -> bool:
    """Whether weights are even enough, and their tail light enough, to trust."""
    return ess >= MIN_ESS and pareto_k <= MAX_PARETO_K


def importance_sample(
    log_density: OfRows, to_x: OfRows, start: Ellipsoid, seed: int
) -> tuple[Points, float, float]:
    """The points, effective draws and Pareto k of the first round that is reliable, or else of the last."""
    for points, uncapped in adaptive_rounds(log_density, to_x, start, ROUNDS, seed):
        ess, pareto_k = float(1 / (uncapped @ uncapped)), pareto_shape(uncapped)
        if is_reliable(ess, pareto_k) or not np.isfinite(points.log_evidence):
            break
    return points, ess, pareto_k
