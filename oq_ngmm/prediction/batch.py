"""A model evaluated on one batch of scenarios. All its branches and IMTs share the rays and the kernels."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, spans
from oq_ngmm.base.errors import warn
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.prediction.across_periods import epistemic_correlation, fixed_branches
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.cautions import cautions
from oq_ngmm.prediction.imt_functions import ImtFunction, Response, imt_function, responses_asked
from oq_ngmm.prediction.responses import OSCILLATOR, PERIOD_CONSTANT, Responses

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Spread:
    """The epistemic sd of each scenario, and that of its between-event part."""

    total: Floats
    between: Floats


def scenarios_under(
    model: FittedModel, columns: Mapping[str, Any], station_radius: float, without_site: Bools | None = None
) -> Scenarios:
    """Scenarios whose sites are matched to the model's stations, if it has a site term and they take it."""
    has_site_term = any(term.knows_stations for term in model.spec.terms)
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
    region's correction for their Vs30. `averaging` says which periods an AvgSA that was not fitted averages. A batch
    that `is_one_of_many`, as a hazard job's are, takes its epistemic sds in the way that is quickest over them all.
    Unless it `needs_between`, the between-event part of those sds is NaN.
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
        averaging: Averaging = USUAL,
        is_one_of_many: bool = False,
        needs_between: bool = True,
    ) -> None:
        self.model = model
        self.averaging = averaging
        self.posterior = posterior_of(model)
        self._is_one_of_many = is_one_of_many
        self._needs_between = needs_between
        if by_id:
            self.scenarios = Scenarios(columns, model.projection)
        else:
            self.scenarios = scenarios_under(model, columns, station_radius, without_site)
        self.designs = [
            _without_place(term, model.design(term, self.scenarios), without_site)
            for term in model.spec.terms
        ]
        """One for each term, without its amplitudes, which differ among the IMTs."""
        for caution in () if quiet else cautions(model, self.scenarios):
            warn(caution)
        self._amplitudes: dict[tuple[str, ...], Floats | None] = {}
        self._term_means: dict[str, dict[str, Floats]] = {}
        self._means: dict[str, Floats] = {}
        self._fitted_sds: dict[str, Floats] = {}
        self._sds: dict[str, Spread] = {}
        self._of_responses: dict[tuple[str, str], Floats] = {}

    def __len__(self) -> int:
        return len(self.scenarios)

    def function(self, imt: str) -> ImtFunction:
        """How an IMT follows from the fitted ones."""
        return imt_function(self.model, imt, self.averaging)

    def whole_paths(self, term: Term) -> Design:
        """The design of a term of cells, with no path shrunk to the longest record's."""
        if term in self.model.spec.terms and term.name not in self.model.longest_paths:
            return self.designs[self.model.spec.terms.index(term)]
        return term.design(self.scenarios)

    def amplitude(self, term: Term, fitted: str) -> Floats | None:
        """What multiplies a term in each scenario at a fitted IMT, or None if nothing does."""
        spec = self.model.spec
        names = [amplitude.name for amplitude in spec.amplitudes(term)]
        if not names:
            return None
        key = fitted, *names
        if key not in self._amplitudes:
            values = self.model.fits[fitted].values
            self._amplitudes[key] = spec.amplitude(term, values, self.scenarios["mag"], self.scenarios)
        return self._amplitudes[key]

    def _designs_at(self, fitted: str) -> list[Design]:
        pairs = zip(self.model.spec.terms, self.designs, strict=True)
        return [design.scaled(self.amplitude(term, fitted)) for term, design in pairs]

    def _fitted_mean(self, term: Term, design: Design, fitted: str) -> Floats:
        mean = np.zeros((len(self), 1))
        at_nodes = np.ascontiguousarray(self.posterior.means(fitted, term, design.nodes)[:, None])
        design.add_to(mean, at_nodes, 0, self.amplitude(term, fitted))
        return mean[:, 0]

    def fixed_branches(self, rows: slice) -> Floats:
        """The same 128 always: all terms' sum and the between-event ones', as (2, fitted IMTs, rows, branches)."""
        return fixed_branches(self.posterior, self.designs, self.amplitude, tuple(self.model.imts), rows)

    @property
    def responses(self) -> Responses:
        """The response spectra of a Fourier model."""
        return Responses(self, self._of_responses)

    def responses_asked(self) -> list[Response]:
        """Those that are worked out together."""
        return responses_asked(self.model, self.averaging)

    def term_means(self, imt: str) -> dict[str, Floats]:
        """Each term's posterior mean. They add up to `mean`, in a Fourier model with two more parts."""
        if imt not in self._term_means:
            function = self.function(imt)
            if isinstance(function, Response):
                means = self.responses.term_means(function)
            else:
                means = {
                    term.name: function.mean(partial(self._fitted_mean, term, design))
                    for term, design in zip(self.model.spec.terms, self.designs, strict=True)
                }
                if self.model.fourier:
                    means |= dict.fromkeys((PERIOD_CONSTANT, OSCILLATOR), np.zeros(len(self)))
            self._term_means[imt] = means
        return self._term_means[imt]

    def mean(self, imt: str) -> Floats:
        """The posterior mean of all terms together."""
        if isinstance(function := self.function(imt), Response):
            return self.responses.mean(function)
        if imt not in self._means:
            self._means[imt] = sum(self.term_means(imt).values(), np.zeros(len(self)))
        return self._means[imt]

    def _variances(self, fitted: str, designs: list[Design]) -> tuple[Floats, Floats]:
        if self._is_one_of_many:
            return self.posterior.variances_of_many(fitted, designs)
        if self._needs_between:
            return self.posterior.variances(fitted, designs)
        return self.posterior.total_variances(fitted, designs), np.full(len(self), np.nan)

    def fitted_sds(self, fitted: str) -> Floats:
        """The posterior sd of all terms together and that of the between-event ones, as two rows."""
        if fitted not in self._fitted_sds:
            variances = self._variances(fitted, self._designs_at(fitted))
            total, between = np.sqrt(np.maximum(variances, 0))
            # Terms offset each other, so a part can be less certain than the whole.
            self._fitted_sds[fitted] = np.array([total, np.minimum(between, total)])
        return self._fitted_sds[fitted]

    def total_sd(self, fitted: str) -> Floats:
        """The posterior sd of all terms together, at a fitted IMT."""
        return np.asarray(self.fitted_sds(fitted)[0])

    def _sds_in_rows(self, function: ImtFunction, rows: slice) -> Floats:
        """`fitted_sds` for any IMT."""
        fitted = tuple(imt for imt in self.model.imts if imt in function.weights)
        sampled = cache(
            partial(epistemic_correlation, self.posterior, self.designs, self.amplitude, fitted, rows)
        )
        total, between = function.sds(
            lambda imt: self.fitted_sds(imt)[:, rows], lambda *pair: sampled()(*pair)
        )
        return np.array([total, np.minimum(between, total)])

    def epistemic_sd(self, imt: str) -> Spread:
        """The posterior sd of all terms together."""
        if isinstance(function := self.function(imt), Response):
            return Spread(*self.responses.sds(function))
        if imt not in self._sds:
            chunks = spans(max(len(self), 1), _ROWS_AT_ONCE) if function.needs_correlation else [slice(None)]
            self._sds[imt] = Spread(*np.hstack([self._sds_in_rows(function, rows) for rows in chunks]))
            said = self.model.memory.setdefault("cautions", set())
            if (caution := function.caution(self.total_sd)) and caution not in said:
                said.add(caution)
                warn(caution)
        return self._sds[imt]

    def moments_of(self, fitted: str, terms: Collection[Term]) -> tuple[Floats, Floats]:
        """The posterior mean and sd of the sum of some terms, at a fitted IMT."""
        pairs = zip(self.model.spec.terms, self._designs_at(fitted), strict=True)
        designs = [design if term in terms else design.emptied() for term, design in pairs]
        mean = np.sum([self.term_means(fitted)[term.name] for term in terms], axis=0)
        variance, _ = self._variances(fitted, designs)
        return mean, np.sqrt(np.maximum(variance, 0))

    def covariance(self, imt: str) -> Floats:
        """The joint epistemic covariance."""

        def at(fitted: str) -> Floats:
            return self.posterior.covariance(fitted, self._designs_at(fitted))

        function = self.function(imt)
        if function.imt in self.model.fits:
            return at(function.imt)
        if isinstance(function, Response):
            return self.responses.covariance(function, at)
        return function.covariance(at, self.total_sd, self.epistemic_sd(imt).total)

    @cached_property
    def _mag(self) -> Floats:
        """The magnitudes that sigma goes by. A scenario that gives none has a small event's."""
        hinges = self.model.spec.hinges
        mag = self.scenarios.optional("mag")
        mag = np.full(len(self), np.nan) if mag is None else mag
        if hinges and np.isnan(mag).any():
            warn(
                f"{np.isnan(mag).sum():,} scenarios have no mag, and get the tau0 and phi0 of events up to "
                f"M {hinges[0]:g}. Large events have their own: add the magnitudes."
            )
        return np.nan_to_num(mag)

    def _aleatory_correlation(self, first: str, second: str) -> Floats:
        """That of δB0 and that of δWS0 between two fitted IMTs, as (2, 1)."""
        noises = EVENT_NOISE, RECORD_NOISE
        return np.array([[self.model.noise_correlation(noise, first, second)] for noise in noises])

    def _sigmas(self, imt: str, sigmas_at: Callable[[str], tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """A τ and φ, from those at the fitted IMTs."""
        stacked = cache(lambda fitted: np.array(sigmas_at(fitted)))
        tau, phi = self.function(imt).of_records.sds(stacked, self._aleatory_correlation)
        return tau, phi

    def aleatory(self, imt: str) -> tuple[Floats, Floats]:
        """τ0 and φ0 of each scenario."""
        fits = self.model.all_fits
        return self._sigmas(
            imt,
            lambda each: self.model.aleatory_at(each).sigmas(fits[each].values, self._mag, self.scenarios),
        )

    def scaled_from_backbone(self, imt: str, sig: Floats, tau: Floats, phi: Floats) -> tuple[Floats, Floats]:
        """τ and φ under `sigma = "backbone"`: the backbone's, times what the fit left of the ergodic ones.

        The backbone's total rules where its τ and φ do not add up to it. One with a total alone is split
        as the `ergodic` fit splits it.
        """
        # A bundle without the large events' ergodic sigmas can compare the small events' alone.
        has_large = all("phi_ergodic_large" in fit.details for fit in self.model.fits.values())
        mag = self._mag * has_large
        tau_ergodic, phi_ergodic = self._sigmas(imt, lambda each: self.model.ergodic_sigmas(each, mag))
        tau0, phi0 = self._sigmas(imt, lambda each: self.model.typical_sigmas(each, mag))
        split = (tau > 0) | (phi > 0)
        tau = np.where(split, tau, tau_ergodic)
        phi = np.where(split, phi, phi_ergodic)
        to_total = sig / np.sqrt(tau * tau + phi * phi)
        return tau * to_total * tau0 / tau_ergodic, phi * to_total * phi0 / phi_ergodic
