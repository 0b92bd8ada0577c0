"""Each period's constant, τ0 and φ0, from the response spectra's records as the Fourier terms predict them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from oq_ngmm.api import Model
from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.imts import parse_imt
from oq_ngmm.base.progress import counted
from oq_ngmm.fitting.fourier.left_out import LeftOut, left_out
from oq_ngmm.fitting.fourier.sigmas import Residuals, fit_sigmas
from oq_ngmm.model.aleatory import Aleatory
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FourierPart, ImtFit
from oq_ngmm.model.fourier import BeyondBand, ReferenceSpectra
from oq_ngmm.posterior.kinds import posterior_of, with_same_posterior
from oq_ngmm.posterior.process import ProcessPosterior
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.oscillator import MOST_BEYOND_BAND, Oscillator, Vibrations
from oq_ngmm.solver.across_imts import correlations_from

_SAMPLED_RECORDS = 200
_RECORDS_AT_ONCE = 2048
_WILD_SDS = 6.0
_MOST_RECORDS_BEYOND = 0.25


def _left_out(model: Model) -> LeftOut:
    """As (records, frequencies)."""
    posterior = posterior_of(model)
    assert isinstance(posterior, ProcessPosterior)
    by_imt = []
    for imt in counted("Holding out each earthquake", model.imts, len(model.imts)):
        factor = posterior.factor(imt)
        by_imt.append(left_out(model, factor))
        factor.release()
    return LeftOut(
        **{name: np.column_stack([vars(each)[name] for each in by_imt]) for name in vars(by_imt[0])}
    )


def _epistemic_correlation(model: Model) -> Floats:
    """Between the frequencies, as the branches have it on average in scenarios like the records."""
    some = model.records.iloc[:: -(-len(model.records) // _SAMPLED_RECORDS)]
    samples = Batch(model, some, by_id=True, quiet=True).fixed_branches(slice(None))[0]
    deviations = samples - samples.mean(axis=-1, keepdims=True)
    deviations /= np.maximum(np.linalg.norm(deviations, axis=-1, keepdims=True), 1e-300)
    return np.asarray(np.einsum("frb,grb->fg", deviations, deviations) / len(some))


def _predicted(oscillator: Oscillator, inputs: Floats, terms: LeftOut, correlation: Floats) -> LeftOut:
    """Its adjustment in each record, whose magnitude, Rrup and Vs30 are the rows of `inputs`.

    The mean and variance are by central differences, one sd along each principal axis of the terms' correlation.
    """
    eigenvalues, directions = np.linalg.eigh(correlation)
    axes = directions * np.sqrt(eigenvalues.clip(0))
    found = LeftOut(*np.empty((3, len(terms.means))))
    for rows in spans(len(terms.means), _RECORDS_AT_ONCE):
        vibrations = Vibrations.of([oscillator], oscillator.reference.interpolation(*inputs[:, rows]))
        means = terms.means[rows, :, None]
        variances = np.maximum(terms.variances[rows], 1e-12)
        steps = np.sqrt(variances)[:, :, None] * axes
        centre = vibrations.adjustments(means)[:, 0]
        up = vibrations.adjustments(means + steps)[:, 0] - centre
        down = vibrations.adjustments(means - steps)[:, 0] - centre
        slopes = vibrations.sensitivities(terms.means[rows])[:, 0]
        shared_share = (slopes * terms.of_events[rows]).sum(axis=1) / (slopes * variances).sum(axis=1)
        found.means[rows] = centre[:, 0] + (up + down).sum(axis=1) / 2
        found.variances[rows] = ((up - down) ** 2).sum(axis=1) / 4
        found.of_events[rows] = found.variances[rows] * shared_share
    return found


def _residuals(records: pd.DataFrame, response: Floats, predicted: LeftOut | None = None) -> Residuals:
    """Of the usable records: from the backbone, or from the backbone and a prediction."""
    rows = np.flatnonzero(~np.isnan(response))
    event = pd.factorize(records["eqid"].iloc[rows])[0]
    mag = records.groupby("eqid")["mag"].transform("median").to_numpy()[rows]
    if predicted is None:
        return Residuals(response[rows], event, mag, np.zeros(len(rows)), np.zeros(len(rows)))
    shared = np.maximum(np.bincount(event, predicted.of_events[rows]) / np.bincount(event), 0)[event]
    own = predicted.variances[rows] - shared
    # The mean of what is left must be kept, though one record's may be below zero.
    own = np.maximum(own, 0) * max(own.mean(), 0) / max(np.maximum(own, 0).mean(), 1e-300)
    return Residuals(response[rows] - predicted.means[rows], event, mag, shared, own)


def _period(model: Model, response: Floats, predicted: LeftOut) -> tuple[ImtFit, dict[str, Floats]]:
    """Its fit, and its δB0 and δWS0 as `correlations_from` takes them."""
    aleatory = Aleatory.independent(model.spec.hinges)
    residuals = _residuals(model.records, response, predicted)
    values, sds, parts = fit_sigmas(residuals, aleatory)
    ergodic = fit_sigmas(_residuals(model.records, response), aleatory)[0]
    notes = []
    if n_wild := int((np.abs(parts.within) > _WILD_SDS * parts.within.std()).sum()):
        notes.append(
            f"{n_wild} records are over {_WILD_SDS:g} sds from what their Fourier terms predict, and widen phi0. "
            "`fit` without --fourier names them."
        )
    details = {
        f"{name}_ergodic_large": ergodic[f"{name}0_large"] for name in ("tau", "phi") if model.spec.hinges
    }
    fit = ImtFit(
        response,
        {"constant": parts.constant, **values},
        {"constant": parts.constant_sd, **sds},
        tau_ergodic=ergodic["tau0"],
        phi_ergodic=ergodic["phi0"],
        notes=tuple(notes),
        details={**details, "log_likelihood": parts.log_likelihood},
    )
    is_usable = ~np.isnan(response)
    within = np.full(len(response), np.nan)
    within[is_usable] = parts.within
    between = pd.Series(parts.between, model.records["eqid"][is_usable].unique())
    return fit, {
        RECORD_NOISE: within,
        EVENT_NOISE: between.reindex(model.records["eqid"].unique()).to_numpy(),
    }


def _beyond_note(model: Model) -> str:
    return (
        "in many records, over a quarter of the oscillator's power lies beyond the fitted "
        f"{model.imts[0]} to {model.imts[-1]}. There the terms are taken to stay the same. Fit a wider band."
    )


def with_periods(
    model: Model,
    responses: Mapping[str, Floats],
    backbone: Backbone,
    reference: ReferenceSpectra,
    beyond: BeyondBand,
) -> Model:
    """A model of Fourier spectra, made to predict response spectra too.

    Args:
        model: on its Fourier backbone.
        responses: for PGA and each SA, the records' residuals from the other backbone, NaN where unusable.
        backbone: that of the response spectra.
        reference: the spectra that weigh the frequencies.
        beyond: what carried those beyond the fitted frequencies.
    """
    assert model.backbone is not None
    terms = _left_out(model)
    correlation = _epistemic_correlation(model)
    fitted_hz = [parse_imt(imt).number for imt in model.imts]
    inputs = model.records[["mag", "Rrup", "Vs30"]].to_numpy(float).T
    fits = {}
    estimates = {}
    for imt, response in responses.items():
        oscillator = Oscillator.of(imt, reference, fitted_hz)
        predicted = _predicted(oscillator, inputs, terms, correlation)
        fits[imt], estimates[imt] = _period(model, response, predicted)
        is_beyond = oscillator.share_beyond_band(*inputs)[~np.isnan(response)] > MOST_BEYOND_BAND
        if is_beyond.mean() > _MOST_RECORDS_BEYOND:
            fits[imt] = replace(fits[imt], notes=(*fits[imt].notes, _beyond_note(model)))
    part = FourierPart(model.backbone, reference, beyond, fits, correlations_from((), estimates))
    return with_same_posterior(model, backbone=backbone, fourier=part)
