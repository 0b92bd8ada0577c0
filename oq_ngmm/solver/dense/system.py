"""The records themselves as the unknowns, for models whose terms have no small set of nodes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.base.machine import available_memory
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.amplitudes import Sd, product_of
from oq_ngmm.model.axes import Axis, Location
from oq_ngmm.model.kernels import Independent
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.dense.components import AllPairs, OnAxis, SomePairs, on_axes, on_map
from oq_ngmm.solver.dense.pairs import Pairs
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import System

MAX_RECORDS = 25_000

_CHEAP = 1000  # records, up to which the mode is found as closely as any other model's


def _is_only_independent(term: Term) -> bool:
    """As a station's own term is, which ties few pairs of records."""
    is_one_place = isinstance(term.location, Axis) and not term.location.has_many_nodes
    return is_one_place and len(term.parts) == 1 and term.has(Independent)


def _ties_few(kernel: AxisKernel) -> bool:
    """Whether it is zero for most pairs of records."""
    assert isinstance(kernel.axis, Axis)
    return not (kernel.length or kernel.axis.is_coarse)


class DenseSystem(System):
    """It writes C as a sum of components, each of which knows how to add itself and its derivatives."""

    cluster_size = 1600

    def __init__(self, geometry: Geometry, imt: str, response: Floats) -> None:
        super().__init__(geometry, imt, response)
        self._pairs: dict[tuple[str, ...], Pairs] = {}
        self._places: dict[Location, Places] = {}

    @property
    def size(self) -> int:
        return self.n_records

    @property
    def factor_bytes(self) -> int:
        return 8 * self.size**2

    @property
    def has_dear_steps(self) -> bool:
        return self.n_records > _CHEAP

    def check_size(self) -> None:
        mend = (
            "Select fewer with --region, --min-mag, --max-distance, --min-records or --where, or fit --model type2, "
            "which takes hundreds of thousands."
        )
        if self.size > MAX_RECORDS:
            raise InputError(
                f"{self.imt} has {self.size:,} records, and this model's limit is {MAX_RECORDS:,}. {mend}"
            )
        pairs_within_events = int((np.bincount(self.event_of_row) ** 2).sum())
        needed = self.factor_bytes + 100 * pairs_within_events + 20_000 * self.size
        available = available_memory()
        if needed > available:
            raise InputError(
                f"{self.imt} has {self.size:,} records and needs about {needed / 1e9:.1f} GB, but "
                f"{available / 1e9:.1f} GB are free. {mend}"
            )

    def release(self) -> None:
        """Free the lists of pairs. They come back when needed."""
        self._pairs.clear()

    def _positions(self, axis: Location) -> Places:
        """Numbered from the last record back, so that the later strips meet the first few places alone."""
        if axis not in self._places:
            assert isinstance(axis, Axis)
            of_all = axis.positions(self.geometry.scenarios)
            backwards, used = pd.factorize(of_all.index[self.rows[::-1]])
            self._places[axis] = Places(backwards[::-1].copy(), of_all.nodes.take(used))
        return self._places[axis]

    def nodes_of_records(self, term: Term) -> Nodes:
        """A product's node for each record, with no knots."""
        by_axis = [self._positions(kernel.axis) for kernel in term.axis_kernels]
        return Nodes.product_of([places.nodes.take(places.index) for places in by_axis])

    def _pairs_sharing(self, axes: tuple[str, ...], number: Ints) -> Pairs:
        """Those of the records that have the same number, which stands for their position on some axes."""
        if axes not in self._pairs:
            self._pairs[axes] = Pairs.sharing(number)
        return self._pairs[axes]

    def _product(self, term: Term, values: Values, sd: Sd, names: Collection[str]) -> AllPairs | SomePairs:
        """A product with an independent axis is zero but among the records that share a position there."""
        kernels = term.parts[0].factors
        sparse = [kernel for kernel in kernels if _ties_few(kernel)]
        smooth = [
            OnAxis(kernel, self._positions(kernel.axis), values, names)
            for kernel in kernels
            if kernel not in sparse
        ]
        independent = {kernel.name: self._positions(kernel.axis) for kernel in sparse}
        if not independent:
            return on_axes(sd, names, smooth)
        keys = join(*(places.nodes.own[places.index] for places in independent.values()))
        return SomePairs(sd, self._pairs_sharing(tuple(independent), distinct(keys)[0]), smooth)

    def components(
        self, values: Values, names: Collection[str] = ()
    ) -> tuple[list[AllPairs], list[SomePairs]]:
        """All the addends of C, ready to be differentiated by some hyperparameters."""
        aleatory = self.spec.aleatory
        tau = aleatory.between_sd(values, self.mag, self.scenarios)
        independent = aleatory.independent_sd(values, self.mag, self.scenarios)
        found: list[AllPairs | SomePairs] = [
            SomePairs(tau, self._pairs_sharing(("event",), self.event_of_row)),
            SomePairs(independent, self._pairs_sharing((), np.arange(self.size))),
        ]
        for part in aleatory.parts:
            found.append(
                self._product(part, values, aleatory.part_sd(part, values, self.mag, self.scenarios), names)
            )
        for term in self.terms:
            amplitude = product_of(self.spec.amplitudes(term), values, self.mag, self.scenarios)
            if term.is_product or _is_only_independent(term):
                predictor = Sd(term.predictor(self.scenarios), {})
                sd = term.scale_in(values, self.size) * amplitude * predictor
                found.append(self._product(term, values, sd, names))
            elif not term.is_fixed:
                found.append(on_map(amplitude, names, values, term, self.design(term, values)))
        of_all_pairs = [each for each in found if isinstance(each, AllPairs)]
        return of_all_pairs, [each for each in found if isinstance(each, SomePairs)]
