"""Splitting what a model's terms leave into δB0 and δWS0."""

import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.model.fitted import FittedModel


def event_terms(model: FittedModel, imt: str, records: pd.DataFrame, residuals: Floats) -> Floats:
    """The mean of δB0 in each record, given the residuals from the terms' means."""
    mag = records.groupby("eqid")["mag"].transform("median").to_numpy()
    noise = model.spec.aleatory.at(model.fits[imt].values, mag)
    return noise.event_terms(pd.factorize(records["eqid"])[0], residuals)
