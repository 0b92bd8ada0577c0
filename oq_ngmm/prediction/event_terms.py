"""Splitting what a model leaves of its own records into δB0 and δWS0."""

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel


def event_terms(model: FittedModel, imt: str, residuals: Floats) -> Floats:
    """The mean of δB0 in each usable record, given their residuals from the terms' means."""
    fit = model.fits[imt]
    records = model.records[~np.isnan(fit.response)]
    event = pd.factorize(records["eqid"])[0]
    mag = records.groupby("eqid")["mag"].transform("median").to_numpy()
    scenarios = Scenarios(records, model.projection)
    return model.spec.aleatory.event_terms(fit.values, mag, scenarios, event, residuals)
