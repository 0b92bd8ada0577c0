"""A fit as the four tables that ngmm_tools writes: chapter 6 of its report."""

import numpy as np
import pandas as pd
from scipy import stats

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.errors import InputError
from oq_ngmm.exchange import names
from oq_ngmm.exchange.coefficients import alone, constant_of, moments, nodes_at, unit_design
from oq_ngmm.exchange.ngmm_inputs import cell_info, ergodic_attenuation, record_columns, total_residuals
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Independent
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.priors import Sort
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.prediction.event_terms import event_terms

PERCENTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])

_STATIONS_AT_ONCE = 256
_CELL_COLUMNS = ("cellid", "cellname", "mptLat", "mptLon", "mptX", "mptY", "mptZ", "UTMzone", "crs")

Moments = dict[str, tuple[Floats, Floats]]
"""Means and sds by the stem of their columns."""


def check_tabular(model: FittedModel) -> None:
    """Raise if the tables cannot hold a model."""
    if not posterior_of(model).is_process:
        raise InputError("The tables of ngmm_tools hold Gaussian processes, and MS-GWR is none.")
    if not model.spec.is_plain:
        raise InputError(
            f"The tables of ngmm_tools have no place for the products of kernels or the changing sizes of the terms in "
            f"{model.spec.name}. Use `predict`."
        )
    if model.spec.averaged:
        raise InputError(
            "The tables of ngmm_tools take terms at the epicentre, and this model averages them. Use `predict`."
        )
    names.cell_term(model.spec)


def hyperparameters(model: FittedModel, imt: str) -> pd.DataFrame:
    """Five percentiles, and as `mean` the value that the model uses. The first column has no header."""
    fit, normal, columns = model.fits[imt], stats.norm.ppf(PERCENTILES), {}
    for term in model.spec.terms_at(imt):
        if name := names.constant_name(term):
            mean, sd = constant_of(model, term, imt)
            columns[name] = (
                mean + np.append(sd * normal, 0) + (name == "mu_cap") * ergodic_attenuation(model, imt)
            )
    for ours, theirs in names.hyperparameter_names(model.spec).items():
        if ours in fit.draws:
            columns[theirs] = np.append(np.quantile(fit.draws[ours], PERCENTILES), fit.values[ours])
        elif ours in fit.sds or (ours in fit.values and model.spec.sort_of(ours) is not Sort.CONSTANT):
            log_sd = fit.sds.get(ours, 0.0) / (fit.values[ours] or 1.0)
            columns[theirs] = fit.values[ours] * np.exp(np.append(log_sd * normal, 0))
    return pd.DataFrame({"": [*(f"prc_{each:.2f}" for each in PERCENTILES), "mean"], **columns})


def _site_parts(model: FittedModel, term: Term, imt: str, stations: Nodes) -> Moments:
    """A station's term less that of a stranger at the same place is its own part, less the stranger's."""
    values, strangers = model.fits[imt].values, nodes_at(stations.points)
    stranger_variance = term.variance(values, Independent)
    total, (spatial, sd) = (
        moments(model, term, imt, unit_design(stations))[0],
        moments(model, term, imt, unit_design(strangers)),
    )
    gap_variance = np.empty(len(stations))
    for span in spans(len(stations), _STATIONS_AT_ONCE):
        count = len(stations.own[span])
        both = nodes_at(
            np.tile(stations.points[span], (2, 1)), np.append(stations.own[span], strangers.own[span])
        )
        covariance = posterior_of(model).covariance(imt, alone(model, term, unit_design(both)))
        gap_variance[span] = covariance.diagonal().reshape(2, -1).sum(axis=0) - 2 * covariance.diagonal(count)
    spatial_sd, own_sd = np.sqrt(np.maximum(np.array([sd**2, gap_variance]) - stranger_variance, 0))
    return {names.SPATIAL_SITE: (spatial, spatial_sd), names.OWN_SITE: (total - spatial, own_sd)}


def _at_records(model: FittedModel, term: Term, imt: str, scenarios: Scenarios) -> Moments:
    """A coefficient at each record. For cells it is their sum along the path."""
    if term.location.along_path:
        mean, sd = moments(model, term, imt, term.design(scenarios))
        return {names.PATH: (mean + ergodic_attenuation(model, imt) * term.predictor(scenarios), sd)}
    design, stems = term.location.shares(scenarios, None), names.columns_of(term)
    if len(stems) > 1:
        at_nodes = _site_parts(model, term, imt, design.nodes)
    else:
        at_nodes = {stems[0]: moments(model, term, imt, unit_design(design.nodes))}
    return {stem: (design.matrix @ mean, design.matrix @ sd) for stem, (mean, sd) in at_nodes.items()}


def _columns(found: Moments) -> dict[str, Floats]:
    """A normal distribution's median is its mean."""
    kinds = (("mean", 0), ("med", 0), ("sig", 1))
    return {f"{stem}_{kind}": pair[index] for kind, index in kinds for stem, pair in found.items()}


def result_tables(model: FittedModel, imt: str) -> dict[str, pd.DataFrame]:
    """`hyperparameters`, `coefficients`, `residuals`, and `catten` if there are cells."""
    check_tabular(model)
    usable = ~np.isnan(model.fits[imt].response)
    records, ids = (each[usable].reset_index(drop=True) for each in (model.records, record_columns(model)))
    scenarios, predicted = Scenarios(records, model.projection), np.zeros(len(records))
    found: Moments = {}
    tables = {"hyperparameters": hyperparameters(model, imt)}
    for term in model.spec.terms_at(imt):
        parts = _at_records(model, term, imt, scenarios)
        factor = 1.0 if term.location.along_path else term.predictor(scenarios)
        predicted += factor * sum(mean for mean, _ in parts.values())
        found |= parts
        if isinstance(term.location, Cells):
            design, own = (
                term.design(Scenarios(model.records, model.projection)),
                ergodic_attenuation(model, imt),
            )
            mean, sd = moments(model, term, imt, unit_design(design.nodes))
            info = cell_info(model, term.location, design).filter(_CELL_COLUMNS)
            tables["catten"] = info.assign(c_a_erg=own, **_columns({"c_cap": (mean + own, sd)}))
    left = total_residuals(model, imt)[usable] - predicted
    between = event_terms(model, imt, left)
    tables["coefficients"] = ids.assign(**_columns(found))
    tables["residuals"] = ids.assign(
        nerg_mu=predicted, res_tot=left, res_between=between, res_within=left - between
    )
    return tables
