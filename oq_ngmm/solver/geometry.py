"""A model's terms on all its records, which the IMTs share."""

from functools import cached_property

import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.keys import Keys, distinct, join, text_keys
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.spec import Spec


class Geometry:
    """The records' designs, events and magnitudes."""

    def __init__(self, spec: Spec, records: pd.DataFrame, projection: Projection) -> None:
        self.spec = spec
        self.records = records
        self.scenarios = Scenarios(records, projection)
        self.designs = {term.name: term.design(self.scenarios) for term in spec.terms}
        self.event_keys = text_keys(records["eqid"])
        self.event_of_row: Ints = distinct(self.event_keys)[0]
        # One magnitude an event, so that δB0 has one variance.
        self.mag: Floats = (
            pd.Series(self.scenarios["mag"]).groupby(self.event_keys).transform("median").to_numpy()
        )

    @property
    def n_records(self) -> int:
        """Usable at any IMT or not."""
        return len(self.mag)

    @cached_property
    def exact_designs(self) -> dict[str, Design]:
        """The designs with no knots, which have fewer nodes."""
        return {
            term.name: term.design(self.scenarios, exact=True) if term.is_product else self.designs[term.name]
            for term in self.spec.terms
        }

    @cached_property
    def record_keys(self) -> Keys:
        """Keyed by event and station, so that a record has the same noise whatever else is in the file."""
        pairs = join(self.event_keys, text_keys(self.records["ssn"]))
        repeat = pd.Series(pairs).groupby(pairs).cumcount().to_numpy()
        return join(pairs, repeat)
