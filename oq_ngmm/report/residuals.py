"""What a model leaves of its own records, and how its variance divides."""

import numpy as np
import pandas as pd

from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.event_terms import event_terms

_MOST_FOR_VARIANCE = 4000

AT_STATIONS, AT_NEW_SITES = "non-ergodic, at a station", "non-ergodic, at a new site beside one"


def residuals_of(model: FittedModel, imt: str) -> pd.DataFrame:
    """The usable records with `between` (δB0) and `within` (δWS0), and `site_term` if the model has one."""
    response = model.fits[imt].response
    records = model.records[~np.isnan(response)].reset_index(drop=True)
    batch = Batch(model, records, by_id=True, quiet=True)
    total = response[~np.isnan(response)] - batch.mean(imt)
    between = event_terms(model, imt, total)
    of_site = [batch.term_means(imt)[term.name] for term in model.spec.terms if term.origin == "site"]
    return records.assign(
        between=between, within=total - between, **({"site_term": sum(of_site)} if of_site else {})
    )


def variance_budget(model: FittedModel, imt: str) -> dict[str, tuple[float, float, float]]:
    """Between-event, within-event and epistemic variance, averaged over the records, for each case."""
    fit = model.fits[imt]
    records = model.records[~np.isnan(fit.response)]
    records = records.iloc[:: -(-len(records) // _MOST_FOR_VARIANCE)]
    tau, phi = (float(np.mean(sd**2)) for sd in model.ergodic_sigmas(imt, records["mag"].to_numpy()))
    budget = {"ergodic": (tau, phi, 0.0)}
    cases = {
        AT_STATIONS: Batch(model, records, by_id=True, quiet=True, is_one_of_many=True),
        AT_NEW_SITES: Batch(model, records, 0, quiet=True, is_one_of_many=True),
    }
    for case, batch in cases.items():
        tau, phi, epistemic = (
            float(np.mean(sd**2)) for sd in (*batch.aleatory(imt), batch.epistemic_sd(imt).total)
        )
        budget[case] = tau, phi, epistemic
    return budget
