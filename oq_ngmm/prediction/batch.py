"""A model evaluated on one batch of scenarios. All its branches and IMTs share the rays and the kernels."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import warn
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.interface import posterior_of
from oq_ngmm.prediction.cautions import cautions
from oq_ngmm.prediction.periods import period_weights


@dataclass(frozen=True)
class Spread:
    """The epistemic sd of each scenario, and that of its between-event part."""

    total: Floats
    between: Floats


def scenarios_under(
    model: FittedModel, columns: Mapping[str, Any], station_radius: float, without_site: Bools | None = None
) -> Scenarios:
    """Scenarios whose sites are matched to the model's stations, if it has a site term and they take it."""
    has_site_term = any("station" in term.axes and term.varies for term in model.spec.terms)
    return Scenarios(columns, model.projection, model.stations, station_radius * has_site_term, without_site)


def _without_place(term: Term, design: Design, rows: Bools | None) -> Design:
    """Some rows keep only what the term has for the whole region, such as its slope with Vs30."""
    if rows is None or not term.of_place:
        return design
    if term.has_regional_part:
        return design.moved_to_region(rows)
    return design.scaled(1.0 - rows)


class Batch:
    """Scenarios under a model. With `by_id` they are records, whose `ssn` names their station.

    The rows `without_site` take nothing that belongs to their place, and are no station. They keep the
    region's correction for their Vs30.
    """

    def __init__(
        self,
        model: FittedModel,
        columns: Mapping[str, Any],
        station_radius: float = 0.1,
        *,
        by_id: bool = False,
        quiet: bool = False,
        without_site: Bools | None = None,
    ) -> None:
        self.model, self.posterior = model, posterior_of(model)
        self.scenarios = (
            Scenarios(columns, model.projection)
            if by_id
            else scenarios_under(model, columns, station_radius, without_site)
        )
        self.designs = [
            _without_place(term, model.design(term, self.scenarios), without_site)
            for term in model.spec.terms
        ]
        for caution in () if quiet else cautions(model, self.scenarios):
            warn(caution)
        self._term_means: dict[str, dict[str, Floats]] = {}
        self._means: dict[str, Floats] = {}
        self._large: dict[tuple[str, str], Floats | None] = {}
        self._sds: dict[str, Spread] = {}

    def __len__(self) -> int:
        return len(self.scenarios)

    def for_large(self, term: Term, fitted: str) -> Floats | None:
        """What multiplies a term in each scenario at a fitted IMT, or None if nothing does."""
        spec = self.model.spec
        if not (term.large and spec.hinges):
            return None
        if (term.large, fitted) not in self._large:
            values = self.model.fits[fitted].values
            self._large[term.large, fitted] = spec.for_large(term, values, self.scenarios["mag"])
        return self._large[term.large, fitted]

    def _designs_at(self, fitted: str) -> list[Design]:
        pairs = zip(self.model.spec.terms, self.designs, strict=True)
        return [design.scaled(self.for_large(term, fitted)) for term, design in pairs]

    def term_means(self, imt: str) -> dict[str, Floats]:
        """Each term's posterior mean."""
        if imt not in self._term_means:
            periods = period_weights(self.model, imt)
            means: dict[str, Floats] = {}
            for term, design in zip(self.model.spec.terms, self.designs, strict=True):
                total = np.zeros((len(self), 1))
                for fitted, weight in periods:
                    at_nodes = weight * self.posterior.means(fitted, term, design.nodes)[:, None]
                    design.add_to(total, at_nodes, 0, self.for_large(term, fitted))
                means[term.name] = total[:, 0]
            self._term_means[imt] = means
        return self._term_means[imt]

    def mean(self, imt: str) -> Floats:
        """The posterior mean of all terms together."""
        if imt not in self._means:
            self._means[imt] = sum(self.term_means(imt).values(), np.zeros(len(self)))
        return self._means[imt]

    def epistemic_sd(self, imt: str) -> Spread:
        """The posterior sd of all terms together."""
        if imt not in self._sds:
            periods = period_weights(self.model, imt)
            if len(periods) == 1:
                variances = self.posterior.variances(periods[0][0], self._designs_at(periods[0][0]))
                total, between = (np.sqrt(np.maximum(variance, 0)) for variance in variances)
                # Terms offset each other, so a part can be less certain than the whole.
                self._sds[imt] = Spread(total, np.minimum(between, total))
            else:
                (a, wa), (b, wb) = ((self.epistemic_sd(fitted), weight) for fitted, weight in periods)
                self._warn_if_unlike(imt, a.total, b.total)
                self._sds[imt] = Spread(wa * a.total + wb * b.total, wa * a.between + wb * b.between)
        return self._sds[imt]

    def moments_of(self, fitted: str, terms: Collection[Term]) -> tuple[Floats, Floats]:
        """The posterior mean and sd of the sum of some terms, at a fitted IMT."""
        pairs = zip(self.model.spec.terms, self._designs_at(fitted), strict=True)
        designs = [design if term in terms else design.emptied() for term, design in pairs]
        mean = np.sum([self.term_means(fitted)[term.name] for term in terms], axis=0)
        return mean, np.sqrt(np.maximum(self.posterior.variances(fitted, designs)[0], 0))

    def _warn_if_unlike(self, imt: str, a: Floats, b: Floats) -> None:
        said = f"warned of {imt}"
        if said not in self.model.memory and (np.maximum(a, b) > 2 * np.minimum(a, b)).any():
            self.model.memory[said] = True
            warn(
                f"{imt} is interpolated between periods whose epistemic sds differ by more than a factor of 2."
            )

    def covariance(self, imt: str) -> Floats:
        """The joint epistemic covariance. Between periods, the correlations are interpolated too."""
        periods = period_weights(self.model, imt)
        if len(periods) == 1:
            return self.posterior.covariance(periods[0][0], self._designs_at(periods[0][0]))
        total = np.zeros((len(self), len(self)))
        for fitted, weight in periods:
            ratio = self.epistemic_sd(imt).total / np.maximum(self.epistemic_sd(fitted).total, 1e-300)
            total += weight * np.outer(ratio, ratio) * self.covariance(fitted)
        return total

    @cached_property
    def _mag(self) -> Floats:
        """The magnitudes that sigma goes by. A scenario that gives none has a small event's."""
        hinges, mag = self.model.spec.hinges, self.scenarios.optional("mag")
        mag = np.full(len(self), np.nan) if mag is None else mag
        if hinges and np.isnan(mag).any():
            warn(
                f"{np.isnan(mag).sum():,} scenarios have no mag, and get the tau0 and phi0 of events up to "
                f"M {hinges[0]:g}. Large events have their own: add the magnitudes."
            )
        return np.nan_to_num(mag)

    def _over_periods(
        self, imt: str, pair_at: Callable[[str], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        total = sum(weight * np.array(pair_at(fitted)) for fitted, weight in period_weights(self.model, imt))
        return np.asarray(total)[0], np.asarray(total)[1]

    def aleatory(self, imt: str) -> tuple[Floats, Floats]:
        """τ0 and φ0 of each scenario."""
        aleatory, fits = self.model.spec.aleatory, self.model.fits
        return self._over_periods(
            imt, lambda each: aleatory.sigmas(fits[each].values, self._mag, self.scenarios)
        )

    def scaled_from_backbone(self, imt: str, sig: Floats, tau: Floats, phi: Floats) -> tuple[Floats, Floats]:
        """τ and φ under `sigma = "backbone"`: the backbone's, times what the fit left of the ergodic ones.

        The backbone's total rules where its τ and φ do not add up to it. One with a total alone is split
        as the `ergodic` fit splits it.
        """
        # A bundle without the large events' ergodic sigmas can compare the small events' alone.
        has_large = all("phi_ergodic_large" in fit.details for fit in self.model.fits.values())
        mag = self._mag * has_large
        tau_ergodic, phi_ergodic = self._over_periods(imt, lambda each: self.model.ergodic_sigmas(each, mag))
        tau0, phi0 = self._over_periods(imt, lambda each: self.model.typical_sigmas(each, mag))
        split = (tau > 0) | (phi > 0)
        tau, phi = np.where(split, tau, tau_ergodic), np.where(split, phi, phi_ergodic)
        to_total = sig / np.sqrt(tau * tau + phi * phi)
        return tau * to_total * tau0 / tau_ergodic, phi * to_total * phi0 / phi_ergodic
