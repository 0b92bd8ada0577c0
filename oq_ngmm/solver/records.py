"""The exact Gaussian process on the records themselves, for models whose terms have no small set of nodes.

The records' covariance C is one dense matrix, which is built, factorised and inverted in place.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.base.machine import available_cores
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.aleatory import Sd
from oq_ngmm.model.axes import positions_on
from oq_ngmm.model.locations import Location
from oq_ngmm.model.products import correlation_factors
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.components import Dense, InGroups, OnAxes, OnNodes, Smooth, Sums
from oq_ngmm.solver.pairs import Groups
from oq_ngmm.solver.strips import Strip
from oq_ngmm.solver.system import Geometry

T = TypeVar("T")

_STRIP = 64  # columns, so that a strip's arrays stay in the processor's cache
_WORTH_THREADS = 1000  # records


class RecordSystem:
    """The records that are usable at one IMT: those whose `response` is not NaN."""

    def __init__(self, geometry: Geometry, imt: str, response: Floats) -> None:
        self.geometry, self.spec, self.imt = geometry, geometry.spec, imt
        self.rows = np.flatnonzero(~np.isnan(response))
        self.size, self.mag, self.y = len(self.rows), geometry.mag[self.rows], response[self.rows]
        self.terms = self.spec.terms_at(imt)
        self.records = geometry.scenarios.columns.iloc[self.rows]  # type: ignore[attr-defined]
        self.event_of_row = distinct(geometry.event_keys[self.rows])[0]
        self.designs = {term.name: geometry.designs[term.name].take(self.rows)[0] for term in self.terms}
        for term in self.terms:
            if term.mean:
                self.y = self.y - term.mean * self.designs[term.name].matrix.sum(axis=1)
        self._groups: dict[tuple[str, ...], Groups] = {}
        self._places: dict[Location, Places] = {}

    def _positions(self, axis: Location) -> Places:
        """Numbered from the last record back, so that the later strips meet the first few places alone."""
        if axis not in self._places:
            found = positions_on(axis, self.geometry.scenarios)
            index, used = pd.factorize(found.index[self.rows[::-1]])
            self._places[axis] = Places(index[::-1].copy(), found.nodes.take(used))
        return self._places[axis]

    def _sharing(self, axes: tuple[str, ...], group: Ints) -> Groups:
        if axes not in self._groups:
            self._groups[axes] = Groups.of(group)
        return self._groups[axes]

    def release(self) -> None:
        """Free the lists of pairs. They come back when needed."""
        self._groups.clear()

    def _smooth(self, term: Term) -> Smooth:
        return [(kernel, self._positions(kernel.axis)) for kernel in term.axis_kernels if kernel.length]

    def _in_groups(self, term: Term, values: Values, sd: Sd) -> InGroups:
        same = {
            kernel.name: self._positions(kernel.axis) for kernel in term.axis_kernels if not kernel.length
        }
        group = distinct(join(*(at.nodes.own[at.index] for at in same.values())))[0]
        return InGroups(values, sd, self._sharing(tuple(same), group), self._smooth(term))

    def design(self, term: Term, values: Values) -> Design:
        """A term's design, with its factor for large events."""
        return self.designs[term.name].scaled(self.spec.for_large(term, values, self.mag))

    def _own_nodes(self, term: Term) -> Nodes:
        """A product's node for each record."""
        places = [self._positions(kernel.axis) for kernel in term.axis_kernels]
        axes = tuple(at.nodes.take(at.index) for at in places)
        keys = join(*(axis.key for axis in axes))
        return Nodes(np.hstack([axis.points for axis in axes]), keys, keys, axes)

    def cross(self, term: Term, values: Values, nodes: Nodes) -> Iterator[tuple[Ints, Floats | None, Floats]]:
        """The prior covariance of a coefficient at some nodes with the records, as `correlation_factors` gives it."""
        design = self.design(term, values)
        if term.axis_kernels:
            sizes = term.variance(values) * design.matrix.sum(axis=1)
            for rows, left, right in correlation_factors(
                term.axis_kernels, values, nodes, self._own_nodes(term)
            ):
                right *= sizes
                yield rows, left, right
            return
        prior = term.covariance(values, nodes, design.nodes)
        rows = np.flatnonzero(prior.any(axis=1))
        if len(rows) > len(design.nodes):
            yield rows, prior[rows], design.matrix.T.toarray(order="C")
        elif len(rows):
            yield rows, None, np.ascontiguousarray((design.matrix @ prior[rows].T).T)

    def components(self, values: Values, names: Collection[str] = ()) -> tuple[list[Dense], list[InGroups]]:
        """All the addends of C, ready to be differentiated by some hyperparameters."""
        one, in_groups = np.ones(self.size), self.aleatory(values)
        dense: list[Dense] = []
        for term in self.terms:
            large = self.spec.aleatory.large(term.large, self.mag)
            if term.axis_kernels:
                x = term.predictor(self.geometry.scenarios)[self.rows]
                size = Sd.of(values, {term.parts[0].scale: one, **large})
                sd = Sd(size.value * x, {name: slope * x for name, slope in size.slopes.items()})
                if all(kernel.length for kernel in term.axis_kernels):
                    dense.append(OnAxes(sd, names, values, self._smooth(term)))
                else:
                    in_groups.append(self._in_groups(term, values, sd))
            elif not term.is_fixed:
                sd = Sd.of(values, large) if large else Sd(one, {})
                dense.append(OnNodes(sd, names, values, term, self.design(term, values)))
        return dense, in_groups

    def aleatory(self, values: Values) -> list[InGroups]:
        """δB0's part of C, then those of δWS0."""
        aleatory = self.spec.aleatory
        noise = aleatory.at(values, self.mag, self.records)
        return [
            InGroups(values, noise.tau, self._sharing(("event",), self.event_of_row)),
            InGroups(values, noise.phi, self._sharing((), np.arange(self.size))),
            *(
                self._in_groups(part, values, aleatory.part_sd(values, part, self.mag))
                for part in aleatory.parts
            ),
        ]

    def within_events(self, values: Values) -> Iterator[tuple[Ints, Floats]]:
        """Each event's rows, and the covariance of their δWS0."""
        lower = sparse.csr_array((self.size, self.size))
        for part in self.aleatory(values)[1:]:
            lower += sparse.csr_array(
                (part.covariance(), (part.groups.first, part.groups.second)), lower.shape
            )
        order, ends = np.argsort(self.event_of_row, kind="stable"), np.cumsum(np.bincount(self.event_of_row))
        lower = lower[order][:, order]
        for start, end in zip([0, *ends[:-1]], ends, strict=True):
            block = lower[start:end, start:end].toarray()
            yield order[start:end], block + np.tril(block, -1).T


def within_root(geometry: Geometry, values: Values) -> sparse.csr_array:
    """What turns standard normals, one for each of a geometry's records, into δWS0."""
    if not geometry.spec.within_event:
        return sparse.csr_array(sparse.diags(geometry.spec.aleatory.at(values, geometry.mag).phi.value))
    system = RecordSystem(
        geometry, "PGA", np.zeros(len(geometry.mag))
    )  # the IMT bears on the other terms alone
    rows, blocks = zip(*system.within_events(values), strict=True)
    roots = [sparse.csr_array(np.linalg.cholesky(block)) for block in blocks]
    back = np.argsort(np.concatenate(rows))
    return sparse.csr_array(sparse.block_diag(roots, format="csr"))[back][:, back]


class RecordFactor:
    """A system factorised at given hyperparameters."""

    def __init__(self, system: RecordSystem, values: Values) -> None:
        self.system, self.values = system, values
        self._matrix: Floats | None = None
        self._inverted = False
        root = self._root()
        self.weights = self.precision_times(system.y)
        """C⁻¹ y."""
        log_determinant = 2 * np.log(root.diagonal()).sum() + system.size * np.log(2 * np.pi)
        self.log_likelihood = float(-(log_determinant + system.y @ self.weights) / 2)

    @property
    def nbytes(self) -> int:
        """Its memory."""
        return 8 * self.system.size**2

    def release(self) -> None:
        """Free the matrix. It is made again if needed."""
        self._matrix = None

    def _over_strips(self, work: Callable[[Strip], T]) -> Iterator[T]:
        size = self.system.size
        strips = [Strip(start, min(start + _STRIP, size)) for start in range(0, size, _STRIP)]
        with ThreadPoolExecutor(available_cores() if size > _WORTH_THREADS else 1) as pool:
            yield from pool.map(work, strips)

    def _root(self) -> Floats:
        """L with L L' = C, in the lower triangle."""
        if self._matrix is None or self._inverted:
            self._matrix = None
            matrix = np.zeros((self.system.size,) * 2)
            dense, in_groups = self.system.components(self.values)

            def fill(strip: Strip) -> None:
                values = np.zeros((len(matrix) - strip.start, strip.stop - strip.start))
                for component in dense:
                    strip.add(next(component.patterns(strip))[1], values)
                matrix[strip.start :, strip.start : strip.stop] = values

            list(self._over_strips(fill))
            for part in in_groups:
                part.groups.add(matrix, part.covariance())
            if linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)[1]:
                raise InputError(
                    f"The covariance of the records of {self.system.imt} is singular. Remove repeated records, or "
                    "give the independent part of sigma a `lower` bound under [priors]."
                )
            self._matrix, self._inverted = matrix, False
        return self._matrix

    def _inverse(self) -> Floats:
        """C⁻¹, in the lower triangle. It takes the root's place."""
        if self._matrix is None or not self._inverted:
            linalg.lapack.dpotri(self._root().T, overwrite_c=True)
            self._inverted = True
        assert self._matrix is not None
        return self._matrix

    def precision_times(self, records: Floats) -> Floats:
        """C⁻¹ records, for one column or many."""
        if self._matrix is not None and self._inverted:
            columns = records.reshape(len(records), -1)
            return np.asarray(linalg.blas.dsymm(1.0, self._matrix.T, columns).reshape(records.shape))
        return np.asarray(linalg.lapack.dpotrs(self._root().T, records)[0])

    def whiten(self, rows: Floats) -> Floats:
        """rows · L⁻ᵀ, which may overwrite them. Their products are then those under C⁻¹."""
        return np.asarray(linalg.lapack.dtrtrs(self._root().T, rows.T, trans=1, overwrite_b=True)[0].T)

    def derivatives(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """For the logarithm of each named hyperparameter: tr(C⁻¹ dC), and dC C⁻¹ y as a column."""
        inverse, place = self._inverse(), {name: index for index, name in enumerate(names)}
        dense, in_groups = self.system.components(self.values, place)

        def added(parts: Iterable[Sums]) -> Floats:
            found = np.zeros((len(names), 1 + self.system.size))
            for name, trace, pushed in chain.from_iterable(parts):
                found[place[name], 0] += trace
                found[place[name], 1:] += pushed
            return found

        def on_strip(strip: Strip) -> Floats:
            values = strip.of(inverse)
            return added(component.sums(strip, values, self.weights) for component in dense)

        total = sum(
            self._over_strips(on_strip), added(p.sums(inverse, self.weights, place) for p in in_groups)
        )
        return total[:, 0], total[:, 1:].T

    def along_constant(self, term: Term) -> tuple[float, float]:
        """u' C⁻¹ y and u' C⁻¹ u, where u is what a coefficient of 1 everywhere adds to the records."""
        column = self.system.design(term, self.values).matrix.sum(axis=1)
        return float(column @ self.weights), float(column @ self.precision_times(column))

    def term_means(self, term: Term) -> Floats:
        """The posterior mean of a term in each record, less its prior mean."""
        design = self.system.design(term, self.values)
        at_nodes = (design.matrix.T @ self.weights)[:, None]
        return np.asarray(
            design.matrix @ (term.cross(self.values, design.nodes, design.nodes) @ at_nodes)[:, 0]
        )

    def _mean_of(self, parts: Sequence[InGroups]) -> Floats:
        total = np.zeros(self.system.size)
        for part in parts:
            part.groups.times(part.covariance(), self.weights, total)
        return total

    @cached_property
    def event_terms(self) -> Floats:
        """The posterior mean of δB0 in each record."""
        return self._mean_of(self.system.aleatory(self.values)[:1])

    @cached_property
    def residuals(self) -> Floats:
        """The posterior mean of δWS0."""
        return self._mean_of(self.system.aleatory(self.values)[1:])

    def precision_among(self, rows: Ints) -> Floats:
        """The block of C⁻¹ of some records, given in rising order."""
        block = self._inverse()[np.ix_(rows, rows)]
        return np.asarray(np.tril(block) + np.tril(block, -1).T)
