"""The addends of the records' covariance. Each is an sd in each record, times a pattern among the records."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.axes import one_each
from oq_ngmm.model.products import distances_between
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.dense.pairs import Pairs
from oq_ngmm.solver.dense.strips import Pattern, Strip
from oq_ngmm.solver.records.addends import (
    ITSELF,
    Derivatives,
    OnAxis,
    RecordAddend,
    by_amplitudes,
    map_tables,
    named_slopes,
    times_slopes,
    with_slopes,
)


def _at_pairs(axis: OnAxis, pairs: Pairs) -> list[Floats]:
    """An axis's correlation and any slope, with one value a pair."""
    index = axis.places.index
    if axis.tables:
        return [table[index[pairs.first], index[pairs.second]] for table in axis.tables]
    return axis.at(pairs.distances(axis.places))


def _on_strip(axis: OnAxis, strip: Strip) -> list[Floats]:
    """The same as (the places that the strip's rows meet, its columns)."""
    of_rows = slice(axis.places.index[strip.start :].max() + 1)
    of_columns = axis.places.index[strip.columns]
    if axis.tables:
        return [table[of_rows].take(of_columns, axis=1) for table in axis.tables]
    nodes = axis.places.nodes
    return axis.at(distances_between(nodes.take(of_rows), nodes.take(of_columns)))


@dataclass(frozen=True, eq=False)
class SomePairs:
    """An addend that is zero but between the records that share something, like an event or a station."""

    addend: RecordAddend
    pairs: Pairs

    def _patterns(self) -> Iterator[tuple[str, Floats]]:
        sds = self.pairs.products(self.addend.sd.value)
        by_axis = [_at_pairs(axis, self.pairs) for axis in self.addend.axes]
        for name, factors in with_slopes(self.addend.lengths, by_axis):
            yield name, math.prod(factors, start=sds)

    def covariance(self) -> Floats:
        """At the pairs."""
        return next(self._patterns())[1]

    def _slopes(self, names: Collection[str]) -> Iterator[tuple[str, Floats]]:
        """The covariance's derivative by the logarithm of each named hyperparameter that it has."""
        patterns = self._patterns()
        _, covariance = next(patterns)
        yield from patterns
        for name, log_slope in named_slopes(self.addend.sd, names).items():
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
                sums = strip.sums(pattern, inverse, times_slopes(self.log_slopes, vector))
                yield from by_amplitudes(self.log_slopes, sums[0], sums[1:])


def on_axes(addend: RecordAddend, names: Collection[str]) -> AllPairs:
    """A product of kernels that each tie most records. Its first factor carries the sds."""
    sd = addend.sd
    first, *others = (one_each(axis.places) for axis in addend.axes)
    designs = [design.matrix for design in (first.scaled(sd.value), *others)]

    def patterns(strip: Strip) -> Iterator[tuple[str, Pattern]]:
        by_axis = [_on_strip(axis, strip) for axis in addend.axes]
        for table in by_axis[0]:
            table *= sd.value[strip.columns]
        for name, tables in with_slopes(addend.lengths, by_axis):
            yield name, list(zip(designs, tables, strict=True))

    return AllPairs(patterns, named_slopes(sd, names))


def on_map(amplitude: Sd, names: Collection[str], values: Values, term: Term, design: Design) -> AllPairs:
    """A term with a sum of kernels over few nodes: Z K Z'. `design` is Z, with the `amplitude` in it."""
    nodes = design.nodes
    tables = map_tables(term, values, nodes, names)

    def patterns(strip: Strip) -> Iterator[tuple[str, Pattern]]:
        of_columns = Design(design.matrix[strip.columns], nodes)
        for name, table in tables.items():
            with_nodes = np.zeros((of_columns.n_rows, len(table)))
            of_columns.add_to(with_nodes, table)
            yield name, [(design.matrix, with_nodes.T)]

    return AllPairs(patterns, named_slopes(amplitude, names))
