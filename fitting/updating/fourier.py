"""Updating a Fourier model: its terms learn from the new Fourier spectra, and the response spectra follow."""

from dataclasses import replace

import numpy as np

from oq_ngmm.api import Model
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import parse_imt
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.flatfile.selection import only_imts
from oq_ngmm.fitting.fourier.periods import with_periods
from oq_ngmm.posterior.kinds import with_same_posterior


def only_spectra(records: Records) -> Records:
    """The records with their Fourier spectra alone."""
    frequencies = [imt for imt in records.imts if parse_imt(imt).is_fourier]
    if not frequencies:
        raise InputError(
            f"This is a Fourier model, which learns from Fourier spectra, and {records.source} has none. Add them, "
            "or give --fourier-file."
        )
    if others := [imt for imt in records.imts if imt not in frequencies]:
        warn(
            f"A Fourier model learns from the Fourier spectra, so {first_few(others)} of {records.source} are not "
            "used. The periods' constants and sigmas rest on the bundle's own records."
        )
    return only_imts(records, frequencies)


def with_periods_of(before: Model, after: Model, refit: bool) -> Model:
    """An updated model of Fourier spectra, with the periods of the model that it came from, if that had any."""
    if (part := before.fourier) is None or before.backbone is None:
        return after
    unusable = np.full(len(after.records) - len(before.records), np.nan)
    responses = {imt: np.concatenate([fit.response, unusable]) for imt, fit in part.fits.items()}
    if refit:
        return with_periods(after, responses, before.backbone, part.reference, part.beyond)
    fits = {imt: replace(fit, response=responses[imt]) for imt, fit in part.fits.items()}
    return with_same_posterior(after, backbone=before.backbone, fourier=replace(part, fits=fits))
