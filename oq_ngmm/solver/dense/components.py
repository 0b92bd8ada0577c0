"""The addends of the records' covariance. Each is an sd in each record, times a pattern among the records."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.axes import one_each
from oq_ngmm.model.products import AxisKernel, distances_between
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.dense.pairs import Pairs
from oq_ngmm.solver.dense.strips import Pattern, Strip

Derivatives = Iterator[tuple[str, float, Floats]]
"""A hyperparameter's name, with a part of tr(C⁻¹ dC) and of dC v, by its logarithm. The parts of one name add."""

_MOST_IN_TABLE = 3000

ITSELF = ""
"""Names a component's own pattern, among those of its derivatives."""


class OnAxis:
    """A factor of a product that ties most records, among the records. `places` says where they lie on its axis.

    Its methods give the correlation, and its derivative by ln(length) if that is among `names`.
    """

    def __init__(self, kernel: AxisKernel, places: Places, values: Values, names: Collection[str]) -> None:
        self.kernel = kernel
        self.places = places
        self._values = values
        self._has_slope = kernel.length in names
        # Few places get a table, made once. So do ruptures, since a mean along two of them takes long.
        self._tables: tuple[Floats, ...] = ()
        nodes = places.nodes
        are_few = not kernel.length or len(nodes) < min(len(places.index) / 4, _MOST_IN_TABLE)
        if are_few or nodes.spread is not None:
            if self._has_slope:
                self._tables = kernel.with_slope(values, nodes)
            else:
                self._tables = (kernel.between(values, nodes, nodes),)

    def _at(self, distances: Floats) -> list[Floats]:
        correlation = self.kernel.at(self._values, distances)
        if self._has_slope:
            return [correlation, self.kernel.slope(self._values, distances, correlation)]
        return [correlation]

    def at_pairs(self, pairs: Pairs) -> list[Floats]:
        """One value a pair."""
        if self._tables:
            return [
                table[self.places.index[pairs.first], self.places.index[pairs.second]]
                for table in self._tables
            ]
        return self._at(pairs.distances(self.places))

    def on_strip(self, strip: Strip) -> list[Floats]:
        """As (the places that the strip's rows meet, its columns)."""
        of_rows = slice(self.places.index[strip.start :].max() + 1)
        of_columns = self.places.index[strip.columns]
        if self._tables:
            return [table[of_rows].take(of_columns, axis=1) for table in self._tables]
        nodes = self.places.nodes
        return self._at(distances_between(nodes.take(of_rows), nodes.take(of_columns)))


def _with_slopes(
    axes: Sequence[OnAxis], by_axis: Sequence[Sequence[Floats]]
) -> Iterator[tuple[str, list[Floats]]]:
    """The factors of a product under the name ITSELF, then those of its derivative by each length."""
    factors = [correlation for correlation, *_ in by_axis]
    yield ITSELF, factors
    for number, (axis, (_, *slope)) in enumerate(zip(axes, by_axis, strict=True)):
        if slope:
            yield axis.kernel.length, [*factors[:number], *slope, *factors[number + 1 :]]


def _log_slopes(sd: Sd, names: Collection[str]) -> dict[str, Floats]:
    return {name: slope for name, slope in sd.log_slopes.items() if name in names}


@dataclass(frozen=True, eq=False)
class SomePairs:
    """An addend that is zero but between the records that share something, like an event or a station."""

    sd: Sd
    pairs: Pairs
    axes: Sequence[OnAxis] = ()

    def _patterns(self) -> Iterator[tuple[str, Floats]]:
        sds = self.pairs.products(self.sd.value)
        for name, factors in _with_slopes(self.axes, [axis.at_pairs(self.pairs) for axis in self.axes]):
            yield name, math.prod(factors, start=sds)

    def covariance(self) -> Floats:
        """At the pairs."""
        return next(self._patterns())[1]

    def _slopes(self, names: Collection[str]) -> Iterator[tuple[str, Floats]]:
        """The covariance's derivative by the logarithm of each named hyperparameter that it has."""
        patterns = self._patterns()
        _, covariance = next(patterns)
        yield from patterns
        for name, log_slope in _log_slopes(self.sd, names).items():
            yield name, covariance * self.pairs.sums(log_slope)

    def derivatives(self, inverse: Floats, vector: Floats, names: Collection[str]) -> Derivatives:
        """Given C⁻¹ and v."""
        weights = self.pairs.trace_weights(inverse)
        for name, slope in self._slopes(names):
            yield name, float(np.einsum("i,i->", weights, slope)), self.pairs.times(slope, vector)


@dataclass(frozen=True, eq=False)
class AllPairs:
    """An addend that ties every record to every other."""

    patterns: Callable[[Strip], Iterator[tuple[str, Pattern]]]
    """On a strip: ITSELF, then its derivatives by the logarithms of the kernel's hyperparameters."""
    log_slopes: dict[str, Floats]
    """Of its sd in each record, by the other hyperparameters to differentiate by."""

    def derivatives(self, strip: Strip, inverse: Floats, vector: Floats) -> Derivatives:
        """The strip's part, given C⁻¹ there, and v."""
        for name, pattern in self.patterns(strip):
            if name != ITSELF:
                by_row, product = strip.sums(pattern, inverse, vector[None])
                yield name, float(by_row.sum()), product
            elif self.log_slopes:
                yield from self._by_amplitudes(strip, pattern, inverse, vector)

    def _by_amplitudes(self, strip: Strip, pattern: Pattern, inverse: Floats, vector: Floats) -> Derivatives:
        """With r = diag(d ln sd), the addend A has the derivative r A + A r."""
        vectors = np.array([vector, *(slope * vector for slope in self.log_slopes.values())])
        by_row, product, *products_with_slopes = strip.sums(pattern, inverse, vectors)
        for (name, slope), product_with_slope in zip(
            self.log_slopes.items(), products_with_slopes, strict=True
        ):
            yield name, 2 * float((slope * by_row).sum()), slope * product + product_with_slope


def on_axes(sd: Sd, names: Collection[str], axes: Sequence[OnAxis]) -> AllPairs:
    """A product of kernels that each tie most records. Its first factor carries the sds."""
    first, *others = (one_each(axis.places) for axis in axes)
    designs = [design.matrix for design in (first.scaled(sd.value), *others)]

    def patterns(strip: Strip) -> Iterator[tuple[str, Pattern]]:
        by_axis = [axis.on_strip(strip) for axis in axes]
        for table in by_axis[0]:
            table *= sd.value[strip.columns]
        for name, tables in _with_slopes(axes, by_axis):
            yield name, list(zip(designs, tables, strict=True))

    return AllPairs(patterns, _log_slopes(sd, names))


def on_map(amplitude: Sd, names: Collection[str], values: Values, term: Term, design: Design) -> AllPairs:
    """A term with a sum of kernels over few nodes: Z K Z'. `design` is Z, with the `amplitude` in it."""
    nodes = design.nodes
    distances = distances_between(nodes, nodes)
    tables = {ITSELF: term.covariance(values, nodes, nodes, distances)}
    tables |= dict(term.covariance_slopes(values, nodes, distances, names))

    def patterns(strip: Strip) -> Iterator[tuple[str, Pattern]]:
        of_columns = Design(design.matrix[strip.columns], nodes)
        for name, table in tables.items():
            with_nodes = np.zeros((of_columns.n_rows, len(table)))
            of_columns.add_to(with_nodes, table)
            yield name, [(design.matrix, with_nodes.T)]

    return AllPairs(patterns, _log_slopes(amplitude, names))
