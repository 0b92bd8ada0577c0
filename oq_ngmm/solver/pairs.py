"""The pairs of records that share something, like an event: a sparse part of their covariance."""

from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.terms import Values


@dataclass(frozen=True)
class Groups:
    """Values have one entry a pair, with `first` ≥ `second`: a matrix's lower triangle."""

    first: Ints
    second: Ints

    @classmethod
    def of(cls, group: Ints) -> "Groups":
        """From each record's group, numbered from 0."""
        order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
        start = np.repeat(np.cumsum(sizes) - sizes, sizes)
        partners = np.arange(len(group)) - start + 1
        rank = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners, partners)
        return cls(np.repeat(order, partners), order[np.repeat(start, partners) + rank])

    def both(self, by_record: Floats) -> tuple[Floats, Floats]:
        """Something of each pair's two records."""
        return by_record[self.first], by_record[self.second]

    def correlation(
        self, kernel: AxisKernel, values: Values, at: Places, slope: bool
    ) -> tuple[Floats, Floats]:
        """On one axis, with its slope if asked."""
        gaps = (np.subtract(*self.both(axis)) for axis in at.nodes.points[at.index].T)
        return kernel.at(values, np.sqrt(sum(gap * gap for gap in gaps)), slope)

    def add(self, matrix: Floats, values: Floats) -> None:
        """Add to the matrix."""
        matrix[self.first, self.second] += values

    def weights(self, matrix: Floats) -> Floats:
        """What, summed with a symmetric matrix's values here, gives tr(matrix · that matrix)."""
        return np.asarray(matrix[self.first, self.second] * (1 + (self.first != self.second)))

    def times(self, values: Floats, vector: Floats, out: Floats) -> None:
        """Add the symmetric matrix of these values, times a vector."""
        out += np.bincount(self.first, values * vector[self.second], len(out))
        out += np.bincount(self.second, values * vector[self.first] * (self.first != self.second), len(out))
