"""The addends of the records' covariance. Each is an sd in each record, times a pattern among the records."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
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

Smooth = Sequence[tuple[AxisKernel, Places]]
"""The factors of a product that have a length, and where the records lie on their axes."""

ITSELF = ""
"""Names a component's own pattern, among those of its derivatives."""


def _log_slopes(sd: Sd, names: Collection[str]) -> dict[str, Floats]:
    return {name: slope for name, slope in sd.log_slopes.items() if name in names}


@dataclass(frozen=True, eq=False)
class SomePairs:
    """An addend that is zero but between the records that share something, like an event or a station."""

    values: Values
    sd: Sd
    pairs: Pairs
    smooth: Smooth = ()

    def covariance(self) -> Floats:
        """At the pairs."""
        covariance = self.pairs.products(self.sd.value)
        for kernel, places in self.smooth:
            covariance *= kernel.at(self.values, self.pairs.distances(places))
        return covariance

    def _slopes(self, names: Collection[str]) -> Iterator[tuple[str, Floats]]:
        """The covariance's derivative by the logarithm of each named hyperparameter that it has."""
        sds = self.pairs.products(self.sd.value)
        distances = [self.pairs.distances(places) for _, places in self.smooth]
        factors = [
            kernel.at(self.values, each) for (kernel, _), each in zip(self.smooth, distances, strict=True)
        ]
        for axis, (kernel, _) in enumerate(self.smooth):
            if kernel.length in names:
                slope = kernel.slope(self.values, distances[axis], factors[axis])
                yield kernel.length, math.prod([*factors[:axis], *factors[axis + 1 :]], start=sds * slope)
        covariance = math.prod(factors, start=sds)
        for name, log_slope in _log_slopes(self.sd, names).items():
            yield name, covariance * self.pairs.sums(log_slope)

    def derivatives(self, inverse: Floats, vector: Floats, names: Collection[str]) -> Derivatives:
        """Given C⁻¹ and v."""
        weights = self.pairs.trace_weights(inverse)
        for name, slope in self._slopes(names):
            yield name, float(np.einsum("i,i->", weights, slope)), self.pairs.times(slope, vector)


class AllPairs(ABC):
    """An addend that ties every record to every other. `names` are the hyperparameters to differentiate by."""

    def __init__(self, sd: Sd, names: Collection[str]) -> None:
        self.names = names
        self._log_slopes = _log_slopes(sd, names)

    @abstractmethod
    def patterns(self, strip: Strip) -> Iterator[tuple[str, Pattern]]:
        """ITSELF, then its derivatives by the logarithms of the kernel's hyperparameters."""

    def derivatives(self, strip: Strip, inverse: Floats, vector: Floats) -> Derivatives:
        """The strip's part, given C⁻¹ there, and v."""
        for name, pattern in self.patterns(strip):
            if name != ITSELF:
                by_row, product = strip.sums(pattern, inverse, vector[None])
                yield name, float(by_row.sum()), product
            elif self._log_slopes:
                yield from self._by_amplitudes(strip, pattern, inverse, vector)

    def _by_amplitudes(self, strip: Strip, pattern: Pattern, inverse: Floats, vector: Floats) -> Derivatives:
        """With r = diag(d ln sd), the addend A has the derivative r A + A r."""
        vectors = np.array([vector, *(slope * vector for slope in self._log_slopes.values())])
        by_row, product, *products_with_slopes = strip.sums(pattern, inverse, vectors)
        for (name, slope), product_with_slope in zip(
            self._log_slopes.items(), products_with_slopes, strict=True
        ):
            yield name, 2 * float((slope * by_row).sum()), slope * product + product_with_slope


class OnAxes(AllPairs):
    """A product of kernels that all have a length. Its first factor carries the sds."""

    def __init__(self, sd: Sd, names: Collection[str], values: Values, smooth: Smooth) -> None:
        super().__init__(sd, names)
        self._sd = sd.value
        self._values = values
        self._smooth = smooth
        first, *others = (one_each(places) for _, places in smooth)
        self._designs = [design.matrix for design in (first.scaled(sd.value), *others)]

    def patterns(self, strip: Strip) -> Iterator[tuple[str, Pattern]]:
        # Each table is (places of the strip's rows, the strip's columns).
        tables = []
        slopes = {}
        for axis, (kernel, places) in enumerate(self._smooth):
            of_rows = places.nodes.take(slice(places.index[strip.start :].max() + 1))
            distances = distances_between(of_rows, places.nodes.take(places.index[strip.columns]))
            tables.append(kernel.at(self._values, distances))
            if kernel.length in self.names:
                slopes[axis] = kernel.slope(self._values, distances, tables[axis])
        tables[0] *= self._sd[strip.columns]
        if 0 in slopes:
            slopes[0] *= self._sd[strip.columns]
        yield ITSELF, list(zip(self._designs, tables, strict=True))
        for axis, slope in slopes.items():
            factors = [*tables[:axis], slope, *tables[axis + 1 :]]
            yield self._smooth[axis][0].length, list(zip(self._designs, factors, strict=True))


class OnNodes(AllPairs):
    """A term with a sum of kernels over few nodes: Z K Z'. `design` is Z, with the `amplitude` in it."""

    def __init__(
        self, amplitude: Sd, names: Collection[str], values: Values, term: Term, design: Design
    ) -> None:
        super().__init__(amplitude, names)
        self._design = design
        nodes = design.nodes
        distances = distances_between(nodes, nodes)
        self._tables = {ITSELF: term.covariance(values, nodes, nodes, distances)}
        self._tables |= dict(term.covariance_slopes(values, nodes, distances, names))

    def patterns(self, strip: Strip) -> Iterator[tuple[str, Pattern]]:
        for name, table in self._tables.items():
            with_nodes = np.zeros((strip.stop - strip.start, len(table)))
            self._design.add_to(with_nodes, table, strip.start)
            yield name, [(self._design.matrix, with_nodes.T)]
