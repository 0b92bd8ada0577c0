"""The addends of the records' covariance. Each is an sd in each record, times a pattern among the records."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.aleatory import Sd
from oq_ngmm.model.locations import one_each
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.pairs import Groups
from oq_ngmm.solver.strips import Pattern, Strip

Sums = Iterator[tuple[str, float, Floats]]
"""For the logarithm of a hyperparameter, a part of tr(C⁻¹ dC) and of dC v. The parts of one name add."""

Smooth = Sequence[tuple[AxisKernel, Places]]
"""The factors of a product that have a length, and where the records lie on their axes."""


def _relative_slopes(sd: Sd, names: Collection[str]) -> dict[str, Floats]:
    return {name: slope / (sd.value + 1e-300) for name, slope in sd.slopes.items() if name in names}


@dataclass(frozen=True, eq=False)
class InGroups:
    """A product with an independent axis, which is zero but among the records of one group."""

    values: Values
    sd: Sd
    groups: Groups
    smooth: Smooth = ()

    def covariance(self) -> Floats:
        """At the groups' pairs."""
        factors = (self.groups.correlation(kernel, self.values, at, False)[0] for kernel, at in self.smooth)
        return np.asarray(math.prod(factors, start=np.multiply(*self.groups.both(self.sd.value))))

    def _slopes(self, names: Collection[str]) -> Iterator[tuple[str, Floats]]:
        sizes = np.multiply(*self.groups.both(self.sd.value))
        factors = [self.groups.correlation(kernel, self.values, at, True) for kernel, at in self.smooth]
        for own, (kernel, _) in enumerate(self.smooth):
            if kernel.length in names:
                yield (
                    kernel.length,
                    math.prod((pair[i == own] for i, pair in enumerate(factors)), start=sizes),
                )
        covariance = math.prod((pair[0] for pair in factors), start=sizes)
        for name, relative in _relative_slopes(self.sd, names).items():
            yield name, covariance * np.add(*self.groups.both(relative))

    def sums(self, inverse: Floats, vector: Floats, names: Collection[str]) -> Sums:
        """Given C⁻¹ and v."""
        weights = self.groups.weights(inverse)
        for name, slope in self._slopes(names):
            self.groups.times(slope, vector, pushed := np.zeros(len(vector)))
            yield name, float(np.einsum("i,i->", weights, slope)), pushed


class Dense(ABC):
    """An addend that ties every record to every other. `names` are the hyperparameters to differentiate by."""

    def __init__(self, sd: Sd, names: Collection[str]) -> None:
        self.names, self._relative = names, _relative_slopes(sd, names)

    @abstractmethod
    def patterns(self, strip: Strip) -> Iterator[tuple[str, Pattern]]:
        """Itself under the name "", then its derivatives by the logarithms of the kernel's hyperparameters."""

    def sums(self, strip: Strip, inverse: Floats, vector: Floats) -> Sums:
        """Given C⁻¹ on the strip, and v. For an sd's relative slope r, dC is r C + C r."""
        for name, pattern in self.patterns(strip):
            if name:
                rows, pushed = strip.sums(pattern, inverse, vector[None])
                yield name, float(rows.sum()), pushed
            elif self._relative:
                vectors = np.array([vector, *(each * vector for each in self._relative.values())])
                rows, plain, *others = strip.sums(pattern, inverse, vectors)
                for (name, relative), other in zip(self._relative.items(), others, strict=True):
                    yield name, 2 * float((relative * rows).sum()), relative * plain + other


class OnAxes(Dense):
    """A product of kernels that all have a length."""

    def __init__(self, sd: Sd, names: Collection[str], values: Values, smooth: Smooth) -> None:
        super().__init__(sd, names)
        self._sd, self._values, self._smooth = sd.value, values, smooth
        self._designs = [
            one_each(at).scaled(None if axis else sd.value).matrix for axis, (_, at) in enumerate(smooth)
        ]

    def patterns(self, strip: Strip) -> Iterator[tuple[str, Pattern]]:
        tables = []
        for kernel, at in self._smooth:
            index, points = at.index[strip.start :], at.nodes.points
            distances = cdist(points[: index.max() + 1], points[index[: strip.stop - strip.start]])
            tables.append(kernel.at(self._values, distances, kernel.length in self.names))
        for table in tables[0]:
            if table.size:
                table *= self._sd[strip.start : strip.stop]
        for own, name in enumerate(["", *(kernel.length for kernel, _ in self._smooth)], -1):
            if not name or name in self.names:
                yield name, [(self._designs[axis], pair[axis == own]) for axis, pair in enumerate(tables)]


class OnNodes(Dense):
    """A term with a sum of kernels over few nodes: Z K Z'. `design` is Z, with `sd` in it."""

    def __init__(self, sd: Sd, names: Collection[str], values: Values, term: Term, design: Design) -> None:
        super().__init__(sd, names)
        nodes, self._design = design.nodes, design
        distances = cdist(nodes.points, nodes.points)
        self._tables = {"": term.covariance(values, nodes, nodes, distances)}
        self._tables |= dict(term.covariance_slopes(values, nodes, distances, names))

    def patterns(self, strip: Strip) -> Iterator[tuple[str, Pattern]]:
        for name, table in self._tables.items():
            self._design.add_to(part := np.zeros((strip.stop - strip.start, len(table))), table, strip.start)
            yield name, [(self._design.matrix, part.T)]
