"""The records, arranged for building their whole covariance."""

from collections.abc import Collection

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import check_memory
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.dense.components import AllPairs, SomePairs, on_axes, on_map
from oq_ngmm.solver.dense.pairs import Pairs
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.records.addends import RecordAddend
from oq_ngmm.solver.records.system import SELECT_FEWER, RecordSystem, is_only_independent

MAX_RECORDS = 25_000


class DenseSystem(RecordSystem):
    """It writes C as a sum of components, each of which knows how to add itself and its derivatives."""

    def __init__(self, geometry: Geometry, imt: str, response: Floats) -> None:
        super().__init__(geometry, imt, response)
        self._pairs: dict[tuple[str, ...], Pairs] = {}

    @property
    def factor_bytes(self) -> int:
        return 8 * self.size**2

    @property
    def peak_bytes(self) -> int:
        """About the memory that a fit needs."""
        pairs_within_events = int((np.bincount(self.event_of_row) ** 2).sum())
        root_and_rough_inverse = self.factor_bytes * 3 // 2
        return root_and_rough_inverse + 100 * pairs_within_events + 20_000 * self.size

    def check_size(self) -> None:
        mend = (
            f'{SELECT_FEWER}, or fit --model type2, or give route = "iterative" under [solver] in FIT.toml. Both take '
            "hundreds of thousands."
        )
        if self.size > MAX_RECORDS:
            raise InputError(
                f"{self.imt} has {self.size:,} records, and the dense solver's limit is {MAX_RECORDS:,}. {mend}"
            )
        check_memory(self.peak_bytes, f"{self.imt} has {self.size:,} records and", mend)

    def release(self) -> None:
        """Free the lists of pairs. They come back when needed."""
        self._pairs.clear()

    def nodes_of_records(self, term: Term) -> Nodes:
        """A product's node for each record, with no knots."""
        by_axis = [self.positions(kernel.axis) for kernel in term.axis_kernels]
        return Nodes.product_of([places.nodes.take(places.index) for places in by_axis])

    def _component(self, addend: RecordAddend, names: Collection[str]) -> AllPairs | SomePairs:
        if addend.group is None:
            return on_axes(addend, names)
        if addend.shared not in self._pairs:
            self._pairs[addend.shared] = Pairs.sharing(addend.group)
        return SomePairs(addend, self._pairs[addend.shared])

    def components(
        self, values: Values, names: Collection[str] = ()
    ) -> tuple[list[AllPairs], list[SomePairs]]:
        """All the addends of C, ready to be differentiated by some hyperparameters."""
        found = [self._component(addend, names) for addend in self.aleatory_addends(values, names)]
        for term in self.terms:
            if term.is_product or is_only_independent(term):
                found.append(self._component(self.addend(term, values, names), names))
            elif not term.is_fixed:
                amplitude = self.amplitude(term, values)
                found.append(on_map(amplitude, names, values, term, self.design(term, values)))
        of_all_pairs = [each for each in found if isinstance(each, AllPairs)]
        return of_all_pairs, [each for each in found if isinstance(each, SomePairs)]
