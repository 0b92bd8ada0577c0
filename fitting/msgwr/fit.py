"""The MS-GWR fit of one IMT."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct
from oq_ngmm.fitting.forms.coefficients import Coefficients
from oq_ngmm.fitting.method import Method, Problem, Solution
from oq_ngmm.fitting.msgwr.bandwidths import CANDIDATES_KM, choose_bandwidths
from oq_ngmm.fitting.msgwr.permutation import permutation_tests
from oq_ngmm.fitting.msgwr.settings import MsgwrSettings, configured_msgwr
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, ImtFit
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.posterior.msgwr import Regression, Sources, Surfaces
from oq_ngmm.solver.across_imts import Estimates
from oq_ngmm.solver.geometry import Geometry


def _check_rank(imt: str, regression: Regression) -> None:
    """Least squares has no prior to fall back on."""
    names = list(regression.letters)
    columns = np.column_stack([regression.predictors[name] for name in names])
    columns /= np.linalg.norm(columns, axis=0)
    eigenvalues, vectors = np.linalg.eigh(columns.T @ columns)
    if eigenvalues[0] < 1e-10:
        tied = [name for name, share in zip(names, vectors[:, 0], strict=True) if abs(share) > 1e-3]
        raise InputError(
            f"The records of {imt} cannot tell {' from '.join(tied)}. Leave one out: "
            f'without = ["{tied[-1]}"] in FIT.toml.'
        )


def _coefficients(terms: tuple[Term, ...], surfaces: Surfaces, sigma: float) -> Coefficients:
    """Each coefficient's stationary value, which is the whole of a constant one."""
    estimator = surfaces.estimator
    spread = Sources(estimator.sums_of(np.eye(estimator.size)), [])
    found = {term.name: {"value": term.mean, "sd": 0.0} for term in terms}
    for index, family in enumerate(estimator.families):
        values = surfaces.stationary(index, surfaces.data)[:, 0]
        sds = sigma * np.linalg.norm(estimator.residual_design @ surfaces.stationary(index, spread).T, axis=0)
        for name, value, sd in zip(family.names, values.tolist(), sds.tolist(), strict=True):
            found[name] = {"value": found[name]["value"] + value, "sd": sd}
    return found


def _values(geometry: Geometry, imt: str, surfaces: Surfaces, sigma: float) -> dict[str, float]:
    """A varying term's length is its bandwidth, and its scale the scatter of its local coefficients."""
    hypers = geometry.spec.hyperparameters_at(imt)
    values = {name: 0.0 if isinstance(hyper, Prior) else hyper for name, hyper in hypers.items()} | {
        "phi0": sigma
    }
    for term in geometry.spec.terms_at(imt):
        if term.varies:
            index, place = surfaces.where[term.name]
            values[f"{term.name}.length_km"] = surfaces.estimator.families[index].bandwidth_km
            values[f"{term.name}.scale"] = float(np.linalg.norm(surfaces.scatter_roots[index][place]))
    return values


def _notes(regression: Regression, surfaces: Surfaces, settings: MsgwrSettings) -> list[str]:
    notes = []
    for family, local in zip(surfaces.estimator.families, surfaces.estimator.at_data, strict=True):
        what = {"E": "events", "S": "stations"}.get(regression.letters[family.names[0]])
        if what and isinstance(settings.bandwidths, str) and family.bandwidth_km == CANDIDATES_KM[0]:
            notes.append(
                f"the {what}' bandwidth is the least that is tried, so give --bandwidths to go lower."
            )
        if what and isinstance(settings.bandwidths, str) and family.bandwidth_km == CANDIDATES_KM[-1]:
            notes.append(
                f"the {what}' bandwidth is the widest that is tried: those coefficients hardly vary."
            )
        if what and (broken := int((local.trust < 1).sum())):
            outcome = "fall back to the stationary fit" if settings.fallback else "may be wild"
            notes.append(
                f"at {broken} of {len(local.trust)} {what}, local regressions lack data and {outcome}."
            )
    return notes


def _estimates(geometry: Geometry, rows: Ints, residuals: Floats) -> Estimates:
    event_of_row, first = distinct(geometry.event_keys)
    by_record = np.full(len(event_of_row), np.nan)
    by_record[rows] = residuals
    sums, counts = (np.bincount(event_of_row[rows], each, len(first)) for each in (residuals, None))
    return {RECORD_NOISE: by_record, EVENT_NOISE: np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)}


class Msgwr(Method):
    """Local regressions by least squares, with a total sigma as `phi0`."""

    name, posterior_kind, splits_sigma = "msgwr", "msgwr", False

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        self._spec, self.settings = configured_msgwr(spec, settings)

    def adapted(self, spec: Spec) -> Spec:
        return self._spec

    def for_prediction(self) -> Self:
        quick = copy.copy(self)
        quick.settings = replace(self.settings, permutations=0)
        return quick

    def solve(self, problem: Problem) -> Solution:
        return _solution(problem.geometry, problem.imt, problem.response, problem.ergodic, self.settings)


def _solution(
    geometry: Geometry, imt: str, response: Floats, ergodic: Values, settings: MsgwrSettings
) -> Solution:
    terms, rows = geometry.spec.terms_at(imt), np.flatnonzero(~np.isnan(response))
    regression = Regression(terms, geometry.scenarios, rows)
    _check_rank(imt, regression)
    bandwidths = choose_bandwidths(terms, geometry.scenarios, rows, response, settings)
    estimator, y = regression.estimator(settings.order, bandwidths), response[rows] - regression.offset
    residuals, freedom = estimator.residuals(y[:, None])[:, 0], estimator.freedom()
    if freedom < 1:
        raise InputError(f"MS-GWR fits the {len(rows)} records of {imt} exactly. Give wider --bandwidths.")
    sigma, surfaces = (
        float(np.sqrt(residuals @ residuals / freedom)),
        Surfaces(estimator, y, settings.fallback),
    )
    details: dict[str, Any] = {
        "order": settings.order,
        "event_bandwidth_km": bandwidths[0],
        "station_bandwidth_km": bandwidths[1],
        "bandwidths_by": settings.bandwidths if isinstance(settings.bandwidths, str) else "given",
        "fallback": settings.fallback,
        "gcv": estimator.gcv(y),
        "residual_freedom": freedom,
    }
    notes = _notes(regression, surfaces, settings)
    if settings.permutations:
        details["p_values"] = permutation_tests(
            terms, regression, y, settings.order, bandwidths, settings.permutations
        )
        if negative := details["p_values"]["negative"]:
            notes.append(
                f"the statistic is negative in the tests {', '.join(negative)}: the richer model fits worse than "
                "the simpler one, so their p-values are no evidence either way."
            )
    if sigma > 1.05 * np.hypot(ergodic["tau0"], ergodic["phi0"]):
        notes.append(
            "its sigma is larger than with constant coefficients. Try --order SEC, or wider bandwidths."
        )
    fit = ImtFit(
        response,
        _values(geometry, imt, surfaces, sigma),
        {},
        tau_ergodic=ergodic["tau0"],
        phi_ergodic=ergodic["phi0"],
        notes=tuple(notes),
        details={"coefficients": _coefficients(terms, surfaces, sigma), "msgwr": details},
    )
    return Solution(fit, _estimates(geometry, rows, residuals))
