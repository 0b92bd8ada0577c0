"""Estimating how each term, δB0 and δWS0 correlate across IMTs, for a fit and for a merge alike."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import warn
from oq_ngmm.base.keys import distinct
from oq_ngmm.model.fitted import EVENT_NOISE, ON_RECORDS, RECORD_NOISE, FittedModel, ImtFit
from oq_ngmm.solver.records import RecordFactor, RecordSystem
from oq_ngmm.solver.system import Factor, Geometry, System

M = TypeVar("M", bound=FittedModel)

_FEWEST_SHARED = 5
_LEAST_EIGENVALUE = 1e-6

Estimates = dict[str, Floats]
"""The posterior mean of each varying term at its nodes or records, of δB0 and of δWS0. NaN without a record."""


def estimates_of(geometry: Geometry, factor: Factor | RecordFactor) -> Estimates:
    """One IMT's estimates, on the nodes and records of the whole geometry."""
    system, rows = factor.system, len(geometry.mag)
    event_of_row, first = distinct(geometry.event_keys)
    found = {RECORD_NOISE: np.full(rows, np.nan), EVENT_NOISE: np.full(len(first), np.nan)}
    found[RECORD_NOISE][system.rows] = factor.residuals
    found[EVENT_NOISE][event_of_row[system.rows]] = factor.event_terms
    for term in geometry.spec.terms:
        if not term.varies:
            continue
        if isinstance(factor, RecordFactor):
            found[term.name] = np.full(rows, np.nan)
            found[term.name][system.rows] = factor.term_means(term) if term.applies_to(system.imt) else np.nan
            continue
        found[term.name] = np.full(len(geometry.designs[term.name].nodes), np.nan)
        if block := factor.system.block_of(term):
            nodes = block.design.nodes
            covariance = term.covariance(term.varying(factor.values), nodes, nodes, block.distances)
            found[term.name][block.kept] = covariance @ factor.weights[block.span]
    return found


def _pairwise(columns: list[Floats]) -> Floats:
    """Correlations about zero over the entries that each pair shares. NaN where they share too few."""
    table = np.column_stack(columns)
    known, values = (~np.isnan(table)).astype(float), np.nan_to_num(table)
    power = (values**2).T @ known
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = values.T @ values / np.sqrt(power * power.T)
    return np.where(known.T @ known >= _FEWEST_SHARED, correlation, np.nan)


def _positive_definite(correlation: Floats) -> Floats:
    np.fill_diagonal(correlation, 1.0)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues.min() >= _LEAST_EIGENVALUE:
        return correlation
    mended = (vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray(mended / np.sqrt(np.outer(mended.diagonal(), mended.diagonal())))


def correlations_from(term_names: list[str], estimates: dict[str, Estimates]) -> dict[str, Floats]:
    """The correlation matrices, from each IMT's estimates.

    A term that is one number has no correlation of its own to estimate, and takes that of δB0. A pair of
    IMTs that shares too few nodes takes that of δWS0.
    """
    imts = list(estimates)
    raw = {name: _pairwise([each[name] for each in estimates.values()]) for name in estimates[imts[0]]}
    for a, b in np.argwhere(np.triu(np.isnan(raw[RECORD_NOISE]), 1))[:1]:
        warn(f"{imts[a]} and {imts[b]} share too few records to estimate how their branches correlate.")
    fallback = np.nan_to_num(raw[RECORD_NOISE])
    filled = {
        name: _positive_definite(np.where(np.isnan(each), fallback, each)) for name, each in raw.items()
    }
    return {name: filled.get(name, filled[EVENT_NOISE]) for name in (*term_names, EVENT_NOISE, RECORD_NOISE)}


def with_correlations(model: M) -> M:
    """A model of Gaussian-process terms with its correlations estimated anew."""
    geometry = Geometry(model.spec, model.records, model.projection)

    def factor(imt: str, fit: ImtFit) -> Factor | RecordFactor:
        if model.posterior_kind == ON_RECORDS:
            return RecordFactor(RecordSystem(geometry, imt, fit.response), fit.values)
        return Factor(System(geometry, imt, fit.response), fit.values)

    estimates = {imt: estimates_of(geometry, factor(imt, fit)) for imt, fit in model.fits.items()}
    return replace(model, correlations=correlations_from([term.name for term in model.spec.terms], estimates))
