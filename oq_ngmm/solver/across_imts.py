"""Estimating how each term, δB0 and δWS0 correlate across IMTs, for a fit and for a merge alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import warn
from oq_ngmm.base.steps import steps_of
from oq_ngmm.model.fitted import EVENT_NOISE, FEWEST_SHARED, RECORD_NOISE, FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.solver.choice import factorise, system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import Factor
from oq_ngmm.solver.near_identical import find_lenders, own_responses, with_borrowed

M = TypeVar("M", bound=FittedModel)

_LEAST_EIGENVALUE = 1e-6

Estimates = dict[str, Floats]
"""The posterior mean of each varying term at its nodes or records, of δB0 and of δWS0. NaN without a record."""


def _spread_over(count: int, index: Ints, values: Floats) -> Floats:
    """NaN but at `index`."""
    found = np.full(count, np.nan)
    found[index] = values
    return found


def _estimates_of_term(factor: Factor, term: Term) -> Floats:
    """A plain model's terms are compared at their nodes. Where records weigh them unequally, it is at the records."""
    system = factor.system
    geometry = system.geometry
    at_nodes = system.spec.is_plain
    count = len(geometry.designs[term.name].nodes) if at_nodes else geometry.n_records
    if not term.applies_to(system.imt):
        return np.full(count, np.nan)
    if at_nodes:
        return _spread_over(count, system.node_numbers[term.name], factor.node_means(term, varying_only=True))
    return _spread_over(count, system.rows, factor.term_means(term))


def estimates_of(factor: Factor) -> Estimates:
    """One IMT's estimates, on the nodes and records of the whole geometry."""
    system = factor.system
    event_of_row = system.geometry.event_of_row
    return {
        RECORD_NOISE: _spread_over(len(event_of_row), system.rows, factor.residuals),
        EVENT_NOISE: _spread_over(int(event_of_row.max()) + 1, event_of_row[system.rows], factor.event_terms),
        **{
            term.name: _estimates_of_term(factor, term)
            for term in system.spec.terms
            if term.varies and not term.stands_for
        },
    }


def _pairwise(columns: list[Floats]) -> Floats:
    """Correlations about zero over the entries that each pair shares. NaN where they share too few."""
    table = np.column_stack(columns)
    known = (~np.isnan(table)).astype(float)
    values = np.nan_to_num(table)
    power = (values**2).T @ known
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = values.T @ values / np.sqrt(power * power.T)
    return np.where(known.T @ known >= FEWEST_SHARED, correlation, np.nan)


def _positive_definite(correlation: Floats) -> Floats:
    np.fill_diagonal(correlation, 1.0)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues.min() >= _LEAST_EIGENVALUE:
        return correlation
    mended = (vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray(mended / np.sqrt(np.outer(mended.diagonal(), mended.diagonal())))


def correlations_from(terms: Sequence[Term], estimates: dict[str, Estimates]) -> dict[str, Floats]:
    """The correlation matrices, from each IMT's estimates.

    A term that is one number has no correlation of its own to estimate, and takes that of δB0. A pair of
    IMTs that shares too few nodes takes that of δWS0. A term that replaces another takes the other's.
    """
    imts = list(estimates)
    raw = {name: _pairwise([each[name] for each in estimates.values()]) for name in estimates[imts[0]]}
    for a, b in np.argwhere(np.triu(np.isnan(raw[RECORD_NOISE]), 1))[:1]:
        warn(f"{imts[a]} and {imts[b]} share too few records to estimate how their branches correlate.")
    fallback = np.nan_to_num(raw[RECORD_NOISE])
    filled = {
        name: _positive_definite(np.where(np.isnan(each), fallback, each)) for name, each in raw.items()
    }
    of_terms = {term.name: filled.get(term.stands_for or term.name, filled[EVENT_NOISE]) for term in terms}
    return of_terms | {name: filled[name] for name in (EVENT_NOISE, RECORD_NOISE)}


def with_correlations(model: M) -> M:
    """A model of Gaussian-process terms with its correlations estimated anew.

    Near-identical IMTs are compared on the same records, even if they were fitted on different ones.
    """
    own = own_responses(model)
    responses = with_borrowed(own, find_lenders(own))
    geometry = Geometry(model.spec, model.records, model.projection)
    estimates = {}
    weights = {}
    for imt in steps_of("Correlating", model.imts):
        fit = model.fits[imt]
        factor = factorise(system_of(geometry, imt, responses[imt]), fit.values)
        estimates[imt] = estimates_of(factor)
        if model.spec.keeps_weights and np.array_equal(responses[imt], fit.response, equal_nan=True):
            weights[imt] = factor.mean_weights
    correlated = replace(model, correlations=correlations_from(model.spec.terms, estimates))
    correlated.known_weights.update(weights)
    return correlated
