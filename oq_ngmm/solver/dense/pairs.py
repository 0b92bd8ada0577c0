"""The pairs of records that share something, like an event: a sparse part of their covariance."""

from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.geometry.scenarios import Places


@dataclass(frozen=True)
class Pairs:
    """Entries of a symmetric matrix's lower triangle: `first` ≥ `second`. Values have one entry a pair."""

    first: Ints
    second: Ints

    @classmethod
    def sharing(cls, number: Ints) -> "Pairs":
        """All those among the records that have the same number, each record with itself too."""
        order = np.argsort(number, kind="stable")
        sizes = np.bincount(number)
        # In that order, each record pairs with those from the first of its number up to itself.
        first_of_number = np.repeat(np.cumsum(sizes) - sizes, sizes)
        n_partners = np.arange(len(number)) - first_of_number + 1
        partner = np.arange(n_partners.sum()) - np.repeat(np.cumsum(n_partners) - n_partners, n_partners)
        return cls(np.repeat(order, n_partners), order[np.repeat(first_of_number, n_partners) + partner])

    def products(self, by_record: Floats) -> Floats:
        """Of something of each pair's two records."""
        return np.asarray(by_record[self.first] * by_record[self.second])

    def sums(self, by_record: Floats) -> Floats:
        """Likewise."""
        return np.asarray(by_record[self.first] + by_record[self.second])

    def distances(self, places: Places) -> Floats:
        """Between each pair's two records on one axis."""
        gaps = (coordinate[self.first] - coordinate[self.second] for coordinate in places.points.T)
        return np.asarray(np.sqrt(sum(gap * gap for gap in gaps)))

    def add(self, matrix: Floats, values: Floats) -> None:
        """Add to the matrix."""
        matrix[self.first, self.second] += values

    def add_to_columns(self, columns: Floats, chosen: Ints, values: Floats) -> None:
        """Add to the chosen columns of the symmetric matrix."""
        column = np.full(len(columns), -1)
        column[chosen] = np.arange(len(chosen))
        below = column[self.second] >= 0
        above = (column[self.first] >= 0) & (self.first != self.second)
        columns[self.first[below], column[self.second[below]]] += values[below]
        columns[self.second[above], column[self.first[above]]] += values[above]

    def trace_weights(self, matrix: Floats) -> Floats:
        """What, summed with a symmetric matrix's values here, gives tr(matrix · that matrix)."""
        return np.asarray(matrix[self.first, self.second] * (1 + (self.first != self.second)))

    def times(self, values: Floats, vector: Floats) -> Floats:
        """The symmetric matrix of these values, times a vector."""
        lower = np.bincount(self.first, values * vector[self.second], len(vector))
        upper = np.bincount(
            self.second, values * vector[self.first] * (self.first != self.second), len(vector)
        )
        return np.asarray(lower + upper, float)
