"""Weighted points that stand for the hyperparameters' posterior: a grid, or a central composite design."""

import itertools

import numpy as np
from scipy import linalg, special

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.progress import progress
from oq_ngmm.fitting.integration.surface import Surface
from oq_ngmm.fitting.integration.tails import outposts_in_tails
from oq_ngmm.fitting.mcmc.importance import Points, adaptive_rounds

ROUND = 64
_RADIUS = 1.1  # of a central composite design, over the root of its dimension


def on_grid(surface: Surface, count: int, enough: float = 0.0) -> Points:
    """`count` points by importance sampling, or up to four times as many, until `enough` are effective."""
    most, step = 4 * count if enough else count, ROUND * max(count // (8 * ROUND), 1)
    counts = [min(step, most - start) for start in range(0, most, step)]
    with progress("Integrating", -(-count // step)) as advance:
        tails = outposts_in_tails(surface)
        rounds = adaptive_rounds(surface, lambda u: surface.warp(u)[0], surface.laplace, counts, 1, tails)
        for points, _ in rounds:
            advance()
            if len(points.u) >= count and points.effective >= enough:
                break
    return points


def fractional_factorial(size: int) -> Ints:
    """Rows of ±1 in which no effect or pair of effects is confounded with another (resolution V)."""
    columns, pairs, taken = [0], {0}, {0}
    while len(columns) <= size:
        new = next(number for number in itertools.count(columns[-1] + 1) if number not in taken)
        taken |= {new ^ pair for pair in pairs}
        pairs |= {new ^ column for column in columns}
        columns.append(new)
    runs = np.arange(1 << columns[-1].bit_length())
    return np.array(
        [[1 - 2 * ((run & column).bit_count() % 2) for column in columns[1:]] for run in runs.tolist()]
    )


def on_ccd(surface: Surface) -> Points:
    """The centre, and axial and factorial points on a sphere, weighted so that a normal's moments are exact.

    Each half of each principal axis is first stretched to the fall of the density along it.
    """
    size, centre = len(surface.laplace.centre), surface.laplace.centre
    variances, directions = linalg.eigh(surface.laplace.covariance)
    axes, radius = (directions * np.sqrt(variances)).T, _RADIUS * np.sqrt(size)
    peak = surface(centre[None])[0]
    falls = peak - surface(centre + 2 * np.vstack([axes, -axes])).reshape(2, size)
    stretch = np.sqrt(2 / falls.clip(0.25, 16))
    z = radius * np.vstack([np.eye(size), -np.eye(size)])
    if size > 1:
        z = np.vstack([z, _RADIUS * fractional_factorial(size)])
    scales = np.where(z > 0, stretch[0], np.where(z < 0, stretch[1], stretch.mean(axis=0)))
    u = centre + (z * scales) @ axes
    density = surface(u)
    rim = density + radius**2 / 2 + np.log(scales).sum(axis=1) - np.log(len(z) * _RADIUS**2)
    middle = peak + np.log(stretch.mean(axis=0)).sum() + np.log(1 - _RADIUS**-2)
    log_weights = np.append(middle, rim) + np.log(2 * np.pi * variances).sum() / 2
    weights, log_evidence = special.softmax(log_weights), float(special.logsumexp(log_weights))
    u = np.vstack([centre, u])
    return Points(u, surface.warp(u)[0], np.append(peak, density), weights, log_evidence)
