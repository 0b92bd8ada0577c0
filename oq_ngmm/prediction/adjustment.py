"""The whole adjustment under the user's options: the fitted terms, and what is put on top of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.draws.deviates import Group
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.batch import Batch, Spread
from oq_ngmm.prediction.options import Options
from oq_ngmm.prediction.site_terms import RADIUS_KM

_ONE_KEY = np.zeros(1, np.uint64)
_ALL_IMTS = np.ones((1, 1))


def own_sites_of(scenarios: Scenarios, options: Options) -> Ints:
    """Each scenario's site in the `site_term_file`, or -1."""
    if options.own_sites is None:
        return np.full(len(scenarios), -1)
    return options.own_sites.match(scenarios["staLon"], scenarios["staLat"])


def without_site(model: FittedModel, columns: Mapping[str, Any], options: Options) -> Bools | None:
    """The scenarios that take none of the fitted site terms, or None if all take them."""
    if options.site_term == "fitted" and options.own_sites is None:
        return None
    return (own_sites_of(Scenarios(columns, model.projection), options) >= 0) | (options.site_term == "none")


def site_file_cautions(model: FittedModel, columns: Mapping[str, Any], options: Options) -> list[str]:
    """Name the rows of the `site_term_file` that no site takes, and what stays beneath those that are taken."""
    if (file := options.own_sites) is None:
        return []
    scenarios = Scenarios(columns, model.projection)
    unmatched = file.unmatched(scenarios["staLon"], scenarios["staLat"])
    reason = f"A row goes to the sites within {RADIUS_KM} km that have no nearer one. Give it the site's coordinates."
    if len(unmatched) == len(file.sites):
        return [f"{file.name} is not used: no site takes {'; '.join(unmatched)}. {reason}"]
    found = []
    if unmatched:
        found.append(f"{file.name}: no site takes {'; '.join(unmatched)}. {reason}")
    found.append(
        f"The means of {file.name} go on top of the model's other terms. A mean residual of records on site holds "
        "those too, and would count them twice: for records, use `oq-ngmm update`."
    )
    regional = [
        term.name
        for term in model.spec.terms
        if term.of_site and "Vs30" in term.columns and (term.has_regional_part or not term.of_place)
    ]
    if regional and model.backbone is not None:
        found.append(
            f"The terms of {file.name} go on top of the region's correction for Vs30 ({', '.join(regional)}), which "
            "release 0.2 left out. If they are relative to the backbone alone, subtract that column of `predict` "
            "from them."
        )
    return found


def batch_under(
    model: FittedModel,
    columns: Mapping[str, Any],
    options: Options,
    quiet: bool = False,
    is_one_of_many: bool = False,
    needs_between: bool = True,
) -> Batch:
    """A batch whose sites take the terms that the options give them."""
    left_out = without_site(model, columns, options)
    return Batch(
        model,
        columns,
        options.station_radius,
        quiet=quiet,
        without_site=left_out,
        averaging=options.averaging,
        is_one_of_many=is_one_of_many,
        needs_between=needs_between,
    )


def _deviates(options: Options, number: int, columns: tuple[int, ...], what: str) -> Floats:
    return options.group(number, columns).normals(what, _ONE_KEY, _ALL_IMTS).ravel()


def drawn_shifts(options: Options, number: int, columns: tuple[int, ...]) -> Floats:
    """What `median_sd` adds to ln median in some branches of a group."""
    return options.median_sd * _deviates(options, number, columns, "(median)")


def ln_sigma_sd(options: Options) -> float:
    """The sd of the logarithm of a branch's factor on sigma."""
    return float(np.sqrt(np.log1p(options.sigma_cv**2)))


def drawn_factors(options: Options, number: int, columns: tuple[int, ...]) -> Floats:
    """What `sigma_cv` multiplies τ and φ by in some branches of a group: lognormal, of mean 1."""
    sd = ln_sigma_sd(options)
    return np.asarray(np.exp(sd * _deviates(options, number, columns, "(sigma)") - sd * sd / 2))


class Adjustment:
    """A batch from `batch_under`, with the shifts and the user's own site terms."""

    def __init__(self, batch: Batch, options: Options) -> None:
        self.batch = batch
        self.options = options
        self._site = own_sites_of(batch.scenarios, options)

    def _own(self, imt: str, rows: slice = slice(None)) -> Floats:
        """The mean and sd of the user's site term in each scenario."""
        site = self._site[rows]
        if self.options.own_sites is None:
            return np.zeros((2, len(site)))
        return self.options.own_terms_at(self.batch.function(imt))[:, site]

    def added(self, imt: str) -> dict[str, Floats]:
        """The mean of each thing that is put on top of the terms, by the name of its option."""
        added = {}
        if self.options.median_shift:
            added["median_shift"] = np.full(len(self.batch), self.options.shift_at(imt))
        if self.options.own_sites:
            added["site_term_file"] = self._own(imt)[0]
        return added

    def mean(self, imt: str) -> Floats:
        """Of the whole adjustment."""
        return sum(self.added(imt).values(), self.batch.mean(imt))

    def epistemic_sd(self, imt: str) -> Spread:
        """Of the whole adjustment. `median_sd` is the same at all sites, and so counts as between events."""
        terms = self.batch.epistemic_sd(imt)
        median_sd = self.options.median_sd
        total = np.hypot(terms.total, np.hypot(self._own(imt)[1], median_sd))
        return Spread(total, np.hypot(terms.between, median_sd))

    def covariance(self, imt: str) -> Floats:
        """The joint epistemic covariance."""
        covariance = self.batch.covariance(imt)
        sd = self._own(imt)[1]
        covariance += self.options.median_sd**2
        for site in np.unique(self._site[self._site >= 0]):
            rows = np.flatnonzero(self._site == site)
            covariance[np.ix_(rows, rows)] += sd[rows[0]] ** 2
        return covariance

    def site_deviations(self, imt: str, number: int, columns: tuple[int, ...], rows: slice) -> Floats:
        """Of the user's site terms from their means, as (rows, branches), or one zero if there are none."""
        if (sites := self.options.own_sites) is None:
            return np.zeros((1, 1))
        present, index = np.unique(self._site[rows], return_inverse=True)
        keys = sites.sites["key"].to_numpy()[present]
        # With no stream: the ground is the same under every bundle.
        deviates = Group(self.options.seed, number, columns).normals("(own site)", keys, _ALL_IMTS)[:, 0]
        return np.asarray(self._own(imt, rows)[1][:, None] * deviates[index])

    def on_top(
        self, terms: Floats, imt: str, number: int, columns: tuple[int, ...], rows: slice = slice(None)
    ) -> Floats:
        """The whole adjustments of some branches of a group, from their terms' sum as (rows, branches)."""
        options = self.options
        if options.median_shift:
            terms = terms + options.shift_at(imt)
        if options.median_sd:
            terms = terms + drawn_shifts(options, number, columns)
        if options.own_sites:
            terms = (
                terms + self._own(imt, rows)[0][:, None] + self.site_deviations(imt, number, columns, rows)
            )
        return terms
