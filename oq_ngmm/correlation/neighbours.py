"""The nearest-neighbour (Vecchia) approximation, whose memory grows with the sites and not their square.

Sites are drawn in a shuffled order, each given a few earlier ones. The early sites lie far apart, and so
carry the correlation at long range. Under EAS the nearest sites are not the most telling, so the few are
chosen from four times as many, and from the very first sites.
"""

import numpy as np
from scipy.spatial import cKDTree

from oq_ngmm.base.arrays import Floats, Ints, compiled
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.models import SiteCorrelation

PROBES = 64
"""The error is measured between this many sites and all the others."""
_SPENT = 1e-6
"""A candidate with less variance left than this tells nothing new."""


@compiled
def _forward(parents: Ints, weights: Floats, values: Floats) -> None:
    for site in range(len(parents)):
        own = values[site]
        for k in range(parents.shape[1]):
            weight, parent = weights[site, k], values[parents[site, k]]
            for column in range(len(own)):
                own[column] += weight * parent[column]


@compiled
def _backward(parents: Ints, weights: Floats, values: Floats) -> None:
    for site in range(len(parents) - 1, -1, -1):
        own = values[site]
        for k in range(parents.shape[1]):
            weight, parent = weights[site, k], values[parents[site, k]]
            for column in range(len(own)):
                parent[column] += weight * own[column]


class NeighbourFactor:
    """z = B z + D ε, with B sparse and strictly lower triangular."""

    def __init__(self, correlation: SiteCorrelation, sites: Sites, neighbours: int) -> None:
        count = len(sites)
        # Fixed, so that the approximation does not change with the user's seed.
        self._order = np.argsort(np.random.PCG64(0x5EED_0F_517E5).random_raw(count), kind="stable")
        self._correlation, self._sites = correlation, sites[self._order]
        width = min(neighbours, count)
        self._parents = np.zeros((count, width), np.int32)
        self._weights = np.zeros((count, width), np.float32)
        self._sd = np.ones(count, np.float32)
        start, step = 0, max(1, 4000 // width)
        while start < count:
            # Four fifths of a tree's sites come before any site that it is asked about.
            end = min(count, max(4 * width, start * 5 // 4))
            tree = cKDTree(self._sites.position_km[:end])
            for first in range(start, end, step):
                self._condition(np.arange(first, min(first + step, end)), tree, min(4 * width, end))
            start = end
        self.nbytes = self._parents.nbytes + self._weights.nbytes

    def _condition(self, rows: Ints, tree: cKDTree, nearest: int) -> None:
        """Choose parents one by one, each time the candidate that explains most of what variance is left."""
        sites, width, each = self._sites, self._parents.shape[1], np.arange(len(rows))
        near = tree.query(sites.position_km[rows], nearest)[1].reshape(len(rows), nearest)
        near = np.column_stack([near, np.broadcast_to(np.arange(width), (len(rows), width))])
        candidates, free = sites[near], near < rows[:, None]
        # A Cholesky factor of the candidates, built a pivot at a time, and what it leaves unexplained.
        factor, explained = np.zeros((len(rows), width, near.shape[1])), np.zeros((len(rows), width))
        cross, variance = self._correlation.between(sites[rows, None], candidates), np.ones(near.shape)
        pivots, used = np.zeros((len(rows), width), int), np.zeros((len(rows), width), bool)
        for k in range(width):
            free &= variance > _SPENT
            pivots[:, k] = best = np.where(free, cross**2 / np.maximum(variance, _SPENT), -1).argmax(axis=1)
            used[:, k] = free[each, best]
            scale = used[:, k] / np.sqrt(np.maximum(variance[each, best], _SPENT))
            column = self._correlation.between(sites[near[each, best], None], candidates)
            column -= (factor[each, :k, best][:, None, :] @ factor[:, :k])[:, 0]
            column *= scale[:, None]
            factor[:, k], explained[:, k] = column, cross[each, best] * scale
            cross -= explained[:, k, None] * column
            variance -= column**2
        upper = np.triu(np.take_along_axis(factor, pivots[:, None, :], 2)) * used[:, None, :]
        upper[:, np.arange(width), np.arange(width)] += ~used
        self._weights[rows] = np.linalg.solve(upper, explained[:, :, None])[:, :, 0]
        self._parents[rows] = np.take_along_axis(near, pivots, 1) * used
        self._sd[rows] = np.sqrt(np.maximum(1 - np.square(explained).sum(axis=1), 0))

    def times(self, deviates: Floats) -> Floats:
        """The factor times deviates that have a row a site."""
        values = deviates[self._order]
        values *= self._sd[:, None]
        _forward(self._parents, self._weights, values)
        deviates[self._order] = values
        return deviates

    def error(self) -> tuple[float, float]:
        """The largest and the root-mean-square error in some whole columns of the implied covariance."""
        count = len(self._sd)
        probes = np.unique(np.linspace(0, count - 1, PROBES).astype(int))
        columns = np.zeros((count, len(probes)), np.float32)
        columns[probes, np.arange(len(probes))] = 1
        _backward(self._parents, self._weights, columns)
        columns *= np.square(self._sd)[:, None]
        _forward(self._parents, self._weights, columns)
        for start in range(0, count, 2000):
            rows = slice(start, start + 2000)
            columns[rows] -= self._correlation.between(self._sites[rows, None], self._sites[None, probes])
        return float(np.abs(columns).max()), float(np.sqrt(np.square(columns).mean(dtype=float)))
