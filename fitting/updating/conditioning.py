"""A model with more records: at its own hyperparameters, or fitted again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from oq_ngmm.api import Model
from oq_ngmm.base.errors import warn
from oq_ngmm.fitting.bounding import with_bounding_report
from oq_ngmm.fitting.fitter import fit_dataset, warn_of_notes
from oq_ngmm.fitting.flatfile import Records, with_ruptures
from oq_ngmm.fitting.forms.coefficients import constant_coefficients
from oq_ngmm.fitting.marginal.method import likelihood_details
from oq_ngmm.fitting.planning.dataset import Dataset, projection_of
from oq_ngmm.fitting.planning.plan import plan_of
from oq_ngmm.fitting.planning.site_parameters import one_value_a_station
from oq_ngmm.fitting.trends import with_trend_notes
from oq_ngmm.geometry.stations import KEYED_BY_PLACE
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.posterior.process import ProcessPosterior
from oq_ngmm.solver.choice import with_route
from oq_ngmm.solver.dense.system import MAX_RECORDS
from oq_ngmm.solver.interface import Factor
from oq_ngmm.solver.near_identical import lenders_in, own_responses, with_borrowed, with_loans

_OF_THE_FIRST_FILE_ALONE = ("comparison",)


def _joined_table(model: Model, new: pd.DataFrame) -> pd.DataFrame:
    """The new records come last, so that the bundle's keep their random numbers."""
    table = pd.concat([model.records, new], ignore_index=True)
    for name in table.columns.intersection(["rsn", "origin_time"]):
        table[name] = table[name].fillna("")
    return one_value_a_station(table, model.spec)


def joined(model: Model, data: Dataset) -> Model:
    """The model with the new records, which near-identical IMTs lend each other, and all else as it was."""
    unusable = np.full(len(data.records), np.nan)
    own = {
        imt: np.concatenate([known, data.responses.get(imt, unusable)])
        for imt, known in own_responses(model).items()
    }
    lenders = lenders_in(model)
    responses = with_borrowed(own, lenders)
    fits = {
        imt: with_loans(replace(fit, response=responses[imt]), own[imt], lenders.get(imt, ()))
        for imt, fit in model.fits.items()
    }
    n_records = max(int(np.isfinite(response).sum()) for response in responses.values())
    spec = with_route(model.spec, n_records, MAX_RECORDS)
    if spec.route != model.spec.route:
        warn(
            f"The bundle now has {n_records:,} records, more than the dense solver's {MAX_RECORDS:,}. It takes the "
            "iterative one, whose epistemic sds are slightly on the large side."
        )
    return replace(model, spec=spec, records=_joined_table(model, data.records), fits=fits)


def factor_of(model: Model, imt: str) -> Factor:
    """The covariance of a model's records, as its own predictions use it."""
    posterior = posterior_of(model)
    assert isinstance(posterior, ProcessPosterior)
    posterior.system(imt).check_size()
    return posterior.factor(imt)


def with_new_details(fit: ImtFit, factor: Factor) -> ImtFit:
    """A fit whose details are those of all the factor's records."""
    details = {name: value for name, value in fit.details.items() if name not in _OF_THE_FIRST_FILE_ALONE}
    details |= {"latent_values": factor.system.size, **likelihood_details(factor)}
    if "coefficients" in details:
        details["coefficients"] = constant_coefficients(factor)
    return replace(fit, details=details)


def refitted(model: Model, distribute: bool) -> Model:
    """A new fit of a model's own records, terms and priors."""
    records = Records(model.records.drop(columns=KEYED_BY_PLACE, errors="ignore"), source="the bundle")
    if model.spec.averaged:  # a rupture that was left open may now have distances enough
        records = with_ruptures(records)
    projection = projection_of(records) if model.projection.is_centred else model.projection
    if model.method != "marginal":
        warn(f"A bundle does not keep the settings of [{model.method}], so the new fit takes their defaults.")
    table = records.table[[name for name in model.records if name in records.table]]
    data = Dataset(
        table, own_responses(model), projection, {}, {"estimated": {}, **model.provenance}, records.lines
    )
    fresh = fit_dataset(plan_of(model).with_route(len(table)), data, distribute)
    fitted = with_trend_notes(with_bounding_report(fresh), fresh=fresh)
    warn_of_notes(fitted)
    fits = {
        imt: replace(fit, details={**fit.details, "outliers": model.fits[imt].details.get("outliers", [])})
        for imt, fit in fitted.fits.items()
    }
    return fitted.annotated(fits=fits, backbone=model.backbone)
