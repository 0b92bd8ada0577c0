"""The records themselves as the unknowns, for models whose terms have no small set of nodes."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.geometry.scenarios import Places
from oq_ngmm.model.amplitudes import Sd, product_of
from oq_ngmm.model.axes import Axis, Location
from oq_ngmm.model.kernels import Independent
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import Factor, System
from oq_ngmm.solver.records.addends import OnAxis, RecordAddend

SELECT_FEWER = "Select fewer with --region, --min-mag, --max-distance, --min-records or --where"

_CHEAP = 1000  # records, up to which the mode is found as closely as any other model's


def singular(imt: str) -> InputError:
    """The error of a covariance that has no Cholesky factor."""
    return InputError(
        f"The covariance of the records of {imt} is singular. Remove repeated records, or give the independent part "
        "of sigma a `lower` bound under [priors]."
    )


def is_only_independent(term: Term) -> bool:
    """As a station's own term is, which ties few pairs of records."""
    is_one_place = isinstance(term.location, Axis) and not term.location.has_many_nodes
    return is_one_place and len(term.parts) == 1 and term.has(Independent)


def ties_few(kernel: AxisKernel) -> bool:
    """Whether it is zero for most pairs of records."""
    assert isinstance(kernel.axis, Axis)
    return not (kernel.length or kernel.axis.is_coarse)


class RecordSystem(System):
    """It writes the aleatory parts and the products over axes as addends of C."""

    cluster_size = 1600

    def __init__(self, geometry: Geometry, imt: str, response: Floats) -> None:
        super().__init__(geometry, imt, response)
        self._places: dict[Location, Places] = {}

    @property
    def size(self) -> int:
        return self.n_records

    @property
    def has_dear_steps(self) -> bool:
        return self.n_records > _CHEAP

    def positions(self, axis: Location) -> Places:
        """Numbered from the last record back, so that the later records meet the first few places alone."""
        if axis not in self._places:
            assert isinstance(axis, Axis)
            of_all = axis.positions(self.geometry.scenarios)
            backwards, used = pd.factorize(of_all.index[self.rows[::-1]])
            self._places[axis] = Places(backwards[::-1].copy(), of_all.nodes.take(used))
        return self._places[axis]

    def groups(self, term: Term) -> tuple[tuple[str, ...], Ints | None]:
        """A product with independent axes is zero but among the records that share a position on those.

        Returns the names of such axes, and each record's number among the positions there, if there is any.
        """
        independent = {
            each.name: self.positions(each.axis) for each in term.parts[0].factors if ties_few(each)
        }
        if not independent:
            return (), None
        keys = join(*(places.nodes.own[places.index] for places in independent.values()))
        return tuple(independent), distinct(keys)[0]

    def _product(self, term: Term, values: Values, sd: Sd, names: Collection[str]) -> RecordAddend:
        kernels = (kernel for kernel in term.parts[0].factors if not ties_few(kernel))
        axes = [OnAxis(kernel, self.positions(kernel.axis), values, names) for kernel in kernels]
        return RecordAddend(sd, axes, *self.groups(term))

    def aleatory_addends(self, values: Values, names: Collection[str] = ()) -> list[RecordAddend]:
        """δB0 and the parts of δWS0, ready to be differentiated by some hyperparameters."""
        aleatory = self.spec.aleatory
        tau = aleatory.between_sd(values, self.mag, self.scenarios)
        independent = aleatory.independent_sd(values, self.mag, self.scenarios)
        found = [
            RecordAddend(tau, shared=("event",), group=self.event_of_row),
            RecordAddend(independent, group=np.arange(self.size)),
        ]
        for part in aleatory.parts:
            sd = aleatory.part_sd(part, values, self.mag, self.scenarios)
            found.append(self._product(part, values, sd, names))
        return found

    def amplitude(self, term: Term, values: Values) -> Sd:
        """All of a term's amplitudes multiplied, in each record."""
        return product_of(self.spec.amplitudes(term), values, self.mag, self.scenarios)

    def sd(self, term: Term, values: Values) -> Sd:
        """In each record, of a term whose kernel is one product, even of a single factor."""
        predictor = Sd(term.predictor(self.scenarios), {})
        return term.scale_in(values, self.size) * self.amplitude(term, values) * predictor

    def addend(self, term: Term, values: Values, names: Collection[str] = ()) -> RecordAddend:
        """That of such a term."""
        return self._product(term, values, self.sd(term, values), names)


class RecordFactor(Factor):
    """Its weights are C⁻¹ records."""

    def weights_of(self, records: Floats) -> Floats:
        return self.solve(records)

    @cached_property
    def mean_weights(self) -> Floats:
        return self.solved_response

    def at_nodes(self, term: Term, weights: Floats) -> Floats:
        return np.asarray(self.system.design(term, self.values).matrix.T @ weights)
