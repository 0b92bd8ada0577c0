"""A fitted model as plain data: exactly what a bundle holds."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.geometry.stations import Stations
from oq_ngmm.model.aleatory import Aleatory
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fourier import BeyondBand, ReferenceSpectra
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term

EVENT_NOISE = "(event)"
RECORD_NOISE = "(record)"
"""The names of δB0 and δWS0 among the correlations across IMTs."""
FEWEST_SHARED = 5
"""The records or nodes that two IMTs must share for a correlation to be estimated."""

RECORD_COLUMNS = (
    *("eqid", "ssn", "rsn", "mag", "eqLat", "eqLon", "staLat", "staLon", "Rrup", "Rjb", "Vs30"),
    *("Zhyp", "Ztor", "rake", "dip", "Z1pt0", "Z2pt5", "cpLat", "cpLon", "origin_time"),
)
"""The columns of a flatfile that a model keeps, where it has them."""

_tokens = itertools.count()


@dataclass(frozen=True)
class ImtFit:
    """The fit of one IMT."""

    response: Floats
    """For each record, the residual from the backbone, or the ln motion without one. NaN if unusable."""
    values: Mapping[str, float]
    """Every hyperparameter: the posterior's mode, or its centre where there are `draws`."""
    sds: Mapping[str, float]
    """The posterior sd of each hyperparameter that was estimated."""
    tau_ergodic: float
    phi_ergodic: float
    converged: bool = True
    notes: tuple[str, ...] = ()
    """What a user of this fit should be wary of."""
    draws: Mapping[str, Floats] = field(default_factory=dict)
    """Equally likely values of the estimated hyperparameters, over which predictions are averaged."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else the method reports, as JSON values. `info` shows them."""
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Whatever else the method stores."""
    borrowed: Bools | None = None
    """The records whose `response` comes from a near-identical IMT, if any does."""

    @property
    def own_response(self) -> Floats:
        """The `response` without what was borrowed."""
        return self.response if self.borrowed is None else np.where(self.borrowed, np.nan, self.response)

    @cached_property
    def hyperparameter_draws(self) -> list[Mapping[str, float]]:
        """The hyperparameters of each draw, or the one set of a fit that has none."""
        count = next((len(values) for values in self.draws.values()), 1)
        return [
            {**self.values, **{name: float(values[draw]) for name, values in self.draws.items()}}
            for draw in range(count)
        ]


@dataclass(frozen=True, eq=False)
class FourierPart:
    """What turns terms that were fitted to Fourier spectra into those of response spectra."""

    backbone: Backbone
    """Of the Fourier spectra. The model's own is that of the response spectra."""
    reference: ReferenceSpectra
    beyond: BeyondBand
    fits: Mapping[str, ImtFit]
    """For PGA and each period of SA: its records' residuals, and the `constant`, τ0 and φ0 that those give."""
    correlations: Mapping[str, Floats]
    """Of δB0 and δWS0 across those, in their order."""


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The records, the hyperparameters and the terms, which together fix the joint posterior."""

    spec: Spec
    projection: Projection
    records: pd.DataFrame
    fits: Mapping[str, ImtFit]
    correlations: Mapping[str, Floats]
    """For each term and both kinds of noise, the correlation across the IMTs, in their order."""
    backbone: Backbone | None
    method: str = "marginal"
    form: str | None = None
    """The name of the functional form of a model that has no backbone."""
    tectonic_region: str = "Active Shallow Crust"
    posterior_kind: str = "gaussian_process"
    provenance: Mapping[str, Any] = field(default_factory=dict)
    branch_scheme: int | None = None
    """The version of its random numbers. None is the first that can draw its terms."""
    fourier: FourierPart | None = None

    @property
    def imts(self) -> list[str]:
        """The IMTs to which the terms were fitted."""
        return list(self.fits)

    @property
    def period_fits(self) -> Mapping[str, ImtFit]:
        """The response spectra of a Fourier model, which have sigmas and no terms of their own."""
        return self.fourier.fits if self.fourier else {}

    @property
    def all_fits(self) -> dict[str, ImtFit]:
        """Every IMT that has records."""
        return {**self.period_fits, **self.fits}

    @property
    def backbone_of_terms(self) -> Backbone | None:
        """That of the IMTs to which the terms were fitted."""
        return self.fourier.backbone if self.fourier else self.backbone

    def annotated(self, **changes: Any) -> Self:
        """The model with changes that leave its records, responses, terms and hyperparameters as they are."""
        changed = replace(self, **changes)
        changed.known_weights.update(self.known_weights)
        return changed

    def without_periods(self) -> Self:
        """A Fourier model as one of Fourier spectra alone. Any other is itself."""
        if self.fourier is None:
            return self
        return replace(self, backbone=self.fourier.backbone, fourier=None)

    def aleatory_at(self, imt: str) -> Aleatory:
        """How τ0 and φ0 follow from the values of an IMT that has records."""
        return Aleatory.independent(self.spec.hinges) if imt in self.period_fits else self.spec.aleatory

    def noise_correlation(self, noise: str, first: str, second: str) -> float:
        """Of δB0 or δWS0 between two IMTs that have records: two with terms, or two without."""
        owner = self.fourier if self.fourier and first in self.period_fits else self
        imts = list(owner.fits)
        return float(owner.correlations[noise][imts.index(first), imts.index(second)])

    @property
    def component(self) -> str | None:
        """Of the motions that were fitted, like "RotD50". None where it is taken to be the backbone's own."""
        return self.provenance.get("component")

    def design(self, term: Term, scenarios: Scenarios) -> Design:
        """A term's design in new scenarios. A path that counts `within_records` is shrunk to the longest record's."""
        return term.design(scenarios).scaled(self.path_shrinkage(term, scenarios))

    def path_shrinkage(self, term: Term, scenarios: Scenarios) -> Floats | None:
        """What shrinks each path to the longest record's, or None if the term counts paths whole."""
        longest_km = self.longest_paths.get(term.name)
        if longest_km is None:
            return None
        return np.asarray(np.minimum(1, longest_km / np.maximum(term.predictor(scenarios), 1e-9)))

    @cached_property
    def longest_paths(self) -> dict[str, float]:
        """For each term whose path counts `within_records`, the longest record's in km, whatever its IMTs."""
        return {
            term.name: float(term.predictor(Scenarios(self.records, self.projection)).max())
            for term in self.spec.terms
            if isinstance(term.predictor, PathLength) and term.predictor.within_records
        }

    def longer_paths_in(self, later: "FittedModel") -> list[str]:
        """A sentence for each term that goes on farther in a model with more records, which changes its predictions."""
        return [
            f"The term {term} stopped growing at {before_km:.0f} km, the longest record. It now goes on to "
            f"{after_km:.0f} km, so predictions of {', '.join(self.imts)} change at every site beyond "
            f"{before_km:.0f} km."
            for term, before_km in self.longest_paths.items()
            if (after_km := later.longest_paths[term]) > 1.001 * before_km
        ]

    def typical_sigmas(self, imt: str, mag: Floats) -> tuple[Floats, Floats]:
        """τ0 and φ0 at these magnitudes, over the distances of the records."""
        fit = self.all_fits[imt]
        return self.aleatory_at(imt).typical(fit.values, mag, self.records[~np.isnan(fit.response)])

    def ergodic_sigmas(self, imt: str, mag: Floats) -> tuple[Floats, Floats]:
        """τ and φ of the `ergodic` model on the same records, at these magnitudes."""
        fit = self.all_fits[imt]
        share = self.spec.aleatory.share_large(mag)
        tau_large = fit.details.get("tau_ergodic_large") or fit.tau_ergodic
        phi_large = fit.details.get("phi_ergodic_large") or fit.phi_ergodic
        tau = fit.tau_ergodic + share * (tau_large - fit.tau_ergodic)
        phi = fit.phi_ergodic + share * (phi_large - fit.phi_ergodic)
        return tau, phi

    @property
    def total_sigma_only(self) -> bool:
        """Whether the fit has no event terms, so that `phi0` is the total sigma."""
        return self.posterior_kind == "msgwr"

    @cached_property
    def stations(self) -> Stations:
        """The recording stations."""
        return Stations(self.records, self.projection)

    @cached_property
    def memory(self) -> dict[str, Any]:
        """For what is derived from this model once, and should go when it goes."""
        return {}

    @cached_property
    def known_weights(self) -> dict[str, Floats]:
        """By IMT, the solver's weights of the means where a fit or a bundle gave them. A changed model has none."""
        return {}

    @cached_property
    def token(self) -> int:
        """Sets this model's entries apart in a process's caches."""
        return next(_tokens)

    def mixing(self, name: str, imts: tuple[str, ...]) -> Floats:
        """The rows, for some IMTs, of the Cholesky factor of one correlation across IMTs."""
        rows = [self.imts.index(imt) for imt in imts]
        return np.asarray(np.linalg.cholesky(self.correlations[name])[rows])

    def data_range(self) -> dict[str, tuple[float, float]]:
        """The least and greatest magnitude, distances, Vs30 and coordinates of the records."""
        names = ("mag", "Rrup", "Rjb", "Vs30", "eqLon", "eqLat", "staLon", "staLat")
        known = {name: self.records[name].dropna() for name in names if name in self.records}
        return {
            name: (float(values.min()), float(values.max())) for name, values in known.items() if len(values)
        }

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("memory", "stations", "token")
        }
