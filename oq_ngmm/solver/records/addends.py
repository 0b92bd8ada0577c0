"""An addend of the records' covariance as an sd in each record, times a correlation on each axis."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.products import AxisKernel, distances_to_share
from oq_ngmm.model.terms import Term, Values

Derivatives = Iterator[tuple[str, float, Floats]]
"""A hyperparameter's name, with a part of tr(C⁻¹ dC) and of dC v, by its logarithm. The parts of one name add."""

ITSELF = ""
"""Names an addend's own pattern, among those of its derivatives."""

_MOST_IN_TABLE = 3000


class OnAxis:
    """A factor of a product that ties most records, among the records. `places` says where they lie on its axis."""

    def __init__(self, kernel: AxisKernel, places: Places, values: Values, names: Collection[str]) -> None:
        self.kernel = kernel
        self.places = places
        self._values = values
        self._has_slope = kernel.length in names
        self.tables: Sequence[Floats] = ()
        """What `at` gives, between every two places. Few places have them, and so do ruptures, whose means are slow."""
        nodes = places.nodes
        are_few = not kernel.length or len(nodes) < min(len(places.index) / 4, _MOST_IN_TABLE)
        if are_few or nodes.spread is not None:
            self.tables = kernel.tables(values, nodes, self._has_slope)

    def at(self, distances: Floats) -> list[Floats]:
        """The correlation, and its derivative by ln(length) if that is among `names`."""
        correlation = self.kernel.at(self._values, distances)
        if self._has_slope:
            return [correlation, self.kernel.slope(self._values, distances, correlation)]
        return [correlation]


@dataclass(frozen=True, eq=False)
class RecordAddend:
    """sd sd' times the correlation on each of `axes`, among the records that have the same `group`."""

    sd: Sd
    axes: Sequence[OnAxis] = ()
    shared: tuple[str, ...] = ()
    """The axes on which a group has one position."""
    group: Ints | None = None
    """Each record's, numbered from 0. None if the addend ties them all."""

    @property
    def lengths(self) -> list[str]:
        """The name of each axis's."""
        return [axis.kernel.length for axis in self.axes]


def with_slopes(
    lengths: Sequence[str], by_axis: Sequence[Sequence[Floats]]
) -> Iterator[tuple[str, list[Floats]]]:
    """The factors of a product under the name ITSELF, then those of its derivative by each length that has a slope."""
    factors = [correlation for correlation, *_ in by_axis]
    yield ITSELF, factors
    for number, (length, (_, *slope)) in enumerate(zip(lengths, by_axis, strict=True)):
        if slope:
            yield length, [*factors[:number], *slope, *factors[number + 1 :]]


def map_tables(term: Term, values: Values, nodes: Nodes, names: Collection[str]) -> dict[str, Floats]:
    """K of a term on the map under the name ITSELF, then its derivatives by the named hyperparameters that it has."""
    distances = distances_to_share(nodes, nodes)
    slopes = dict(term.covariance_slopes(values, nodes, distances, names))
    return {ITSELF: term.covariance(values, nodes, nodes, distances), **slopes}


def named_slopes(sd: Sd, names: Collection[str]) -> dict[str, Floats]:
    """The slopes of ln sd by some hyperparameters."""
    return {name: slope for name, slope in sd.log_slopes.items() if name in names}


def times_slopes(log_slopes: Mapping[str, Floats], vector: Floats) -> Floats:
    """A row for v, and then one for each r v, where r is a slope of ln sd."""
    return np.array([vector, *(slope * vector for slope in log_slopes.values())])


def by_amplitudes(log_slopes: Mapping[str, Floats], by_row: Floats, products: Floats) -> Derivatives:
    """With r = diag(d ln sd), an addend A has the derivative r A + A r.

    `by_row` is the diagonal of A C⁻¹, and `products` has A times each row of `times_slopes`.
    """
    product, *products_with_slopes = products
    for (name, slope), product_with_slope in zip(log_slopes.items(), products_with_slopes, strict=True):
        yield name, 2 * float((slope * by_row).sum()), slope * product + product_with_slope


def added_up(parts: Derivatives, names: Sequence[str], n_records: int) -> Floats:
    """A row a hyperparameter: the trace, then dC v."""
    total = np.zeros((len(names), 1 + n_records))
    for name, trace, change in parts:
        total[names.index(name), 0] += trace
        total[names.index(name), 1:] += change
    return total
