"""Ground-motion fields of one rupture, correlated across sites and IMTs as its bundle's records are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.correlation.deviates import WithinDeviates, between_deviates, refusal
from oq_ngmm.correlation.fields import Motions, check_motions
from oq_ngmm.correlation.pattern_fields import Region
from oq_ngmm.correlation.patterns import EventResiduals
from oq_ngmm.correlation.sampler import ApproximationError
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.batch import Batch, scenarios_under
from oq_ngmm.tables.canonical import checked_scenarios

_OF_THE_EARTHQUAKE = ("eqLon", "eqLat", "mag", "length")


def event_at(model: FittedModel, columns: Mapping[str, Any], averaging: Averaging = USUAL) -> EventResiduals:
    """One earthquake's residuals at sites that need not be stations."""
    return EventResiduals(model, scenarios_under(model, columns, station_radius=0), averaging)


def _one_event(model: FittedModel, scenarios: pd.DataFrame, averaging: Averaging = USUAL) -> EventResiduals:
    event = event_at(model, checked_scenarios(scenarios), averaging)
    for name in _OF_THE_EARTHQUAKE:
        values = event.scenarios.optional(name)
        if values is not None and len(np.unique(values)) > 1:
            raise InputError(f"The rows differ in {name}. Give the sites of one earthquake.")
    return event


def within_event_covariance(model: FittedModel, scenarios: pd.DataFrame, imt: str) -> Floats:
    """The covariance of δWS0 that fields from a bundle have.

    Args:
        model: from `fit` or `load`.
        scenarios: a row for each site of one earthquake, in the columns and units of `predict`.
        imt: a fitted IMT, or one that follows from those.

    Returns:
        A square matrix with a row for each site, in squared natural logarithms. Its diagonal is `phi0` squared.
    """
    covariance = _one_event(model, scenarios).within_covariance(canonical_imt(imt))
    # Between periods, the GSIM's φ0 is interpolated, and is not that of a sum.
    _, phi0 = Batch(model, checked_scenarios(scenarios), quiet=True).aleatory(canonical_imt(imt))
    scale = phi0 / np.sqrt(covariance.diagonal())
    return np.asarray(covariance * np.outer(scale, scale))


@dataclass
class BundleSimulation:
    """Fields for a rupture, with a bundle's own correlation. They are not truncated.

    Attributes:
        model: from `fit` or `load`.
        scenarios: a row for each site, as for `within_event_covariance`.
        motions: by IMT. Each site keeps the τ and φ that are given here.
        fields: how many to draw.
        seed: of the random numbers.
        neighbours: forces the nearest-neighbour approximation, which is otherwise kept for very many sites.
        averaging: the periods of an AvgSA that was not fitted. By default, those of the GSIM's defaults.
        error: that approximation's, in the part of φ that goes by neighbourhood. None if the fields are exact.
    """

    model: FittedModel
    scenarios: pd.DataFrame
    motions: Mapping[str, Motions]
    fields: int
    seed: int = 42
    neighbours: int | None = None
    averaging: Averaging = USUAL
    error: ApproximationError | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if reason := refusal(self.model, across_sites=True):
            raise InputError(
                f"The bundle {reason}. Fit `full`, or fit a correlation to this one with `oq-ngmm correlation fit`."
            )
        whole(self.fields, "--fields", 1)
        whole(self.seed, "--seed", 0)
        if not self.motions:
            raise InputError("A simulation needs the motions of one IMT at least.")
        self.motions = {canonical_imt(imt): motions for imt, motions in self.motions.items()}
        check_motions(self.motions, len(self.scenarios))
        self._event = _one_event(self.model, self.scenarios, self.averaging)
        sites = self._event.scenarios
        region = Region(sites["staLon"], sites["staLat"], np.arange(len(sites)), self.neighbours)
        self._within = WithinDeviates(self._event, list(self.motions), region)
        self.error = self._within.error

    def run(self) -> dict[str, Floats]:
        """Draw the fields.

        Returns:
            For each IMT, motions in its own unit, with a row a field and a column a site.
        """
        result: dict[str, Floats] = {
            imt: np.empty((self.fields, len(self.scenarios)), np.float32) for imt in self.motions
        }
        start = 0
        for block in self.blocks():
            for imt, motions in block.items():
                result[imt][start : start + len(motions)] = motions
            start += len(motions)
        return result

    def blocks(self) -> Iterator[dict[str, Floats]]:
        """Draw the same fields as `run`, so that they need not all fit in memory.

        Returns:
            A few fields at a time, by IMT.
        """
        between = between_deviates(self._event, list(self.motions), self.fields, [self.seed])
        start = 0
        for within in self._within.blocks(self.fields, [self.seed]):
            end = start + within.shape[1]
            block = {}
            for number, (imt, motions) in enumerate(self.motions.items()):
                ln_motion = within[number]
                ln_motion *= motions.phi
                ln_motion += motions.ln_median + between[start:end, number, None] * motions.tau
                block[imt] = np.exp(ln_motion)
            start = end
            yield block
