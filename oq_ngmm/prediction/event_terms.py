"""Splitting what a model's terms leave into δB0 and δWS0."""

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.model.fitted import FittedModel


def event_terms(model: FittedModel, imt: str, records: pd.DataFrame, residuals: Floats) -> Floats:
    """The mean of δB0 in each record, given the residuals from the terms' means."""
    mag = records.groupby("eqid")["mag"].transform("median").to_numpy()
    tau, phi = (model.spec.sigma(name, model.fits[imt].values, mag) for name in ("tau0", "phi0"))
    event = pd.factorize(records["eqid"])[0]
    sums, counts = np.bincount(event, residuals)[event], np.bincount(event)[event]
    return np.asarray(tau**2 * sums / (phi**2 + counts * tau**2))
