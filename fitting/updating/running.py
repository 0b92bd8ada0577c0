"""`update`: a model that has learned from more records, with no need of its flatfile."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import oq_ngmm
from oq_ngmm.api import Model
from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.checks import flag
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.progress import counted
from oq_ngmm.bundle.summary import Outlier, UpdateAccount
from oq_ngmm.engine.backbone.check_values import check_backbone
from oq_ngmm.fitting.bounding import with_bounding_report
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.marginal.outliers import outliers_of
from oq_ngmm.fitting.planning.dataset import RecordsLike, of_both_files
from oq_ngmm.fitting.planning.screening import as_dropped, named, outlier_warnings, without_outliers
from oq_ngmm.fitting.updating import checks
from oq_ngmm.fitting.updating.conditioning import factor_of, joined, refitted, with_new_details
from oq_ngmm.fitting.updating.fourier import only_spectra, with_periods_of
from oq_ngmm.fitting.updating.new_records import Matching, NewRecords, new_records
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.posterior.kinds import with_same_posterior
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.options import Options
from oq_ngmm.solver.interface import Factor

_SUSPECT_SDS = 4.0


@dataclass(frozen=True)
class _Conditioned:
    """A model with the new records, and what those showed at each IMT that learned from them."""

    model: Model
    responses: dict[str, Floats]
    """The new records', with those that an IMT borrowed."""
    outliers: dict[str, list[Outlier]]
    biases: dict[str, float]
    shifts: dict[str, tuple[float, float]]
    """What all the new records are off by together, in ln and in sds."""


def _bias(batch: Batch, imt: str, response: Floats) -> float:
    return float(np.nanmean(response - batch.mean(imt)))


def _biases(model: Model, table: pd.DataFrame, responses: Mapping[str, Floats]) -> dict[str, float]:
    """The mean residuals of some records from a model's medians."""
    batch = Batch(model, table, by_id=True, quiet=True)
    return {
        imt: _bias(batch, imt, responses[imt]) for imt in counted("Predicting", responses, len(responses))
    }


def _shift(factor: Factor, is_new: Bools) -> tuple[float, float]:
    """With u the mark of the new records: u' C⁻¹ y / u' C⁻¹ u, whose variance is 1 / u' C⁻¹ u."""
    precision = is_new @ factor.solve(is_new.astype(float))
    shift = float(is_new @ factor.solved_response / precision)
    return shift, shift * float(np.sqrt(precision))


def _conditioned(model: Model, new: NewRecords) -> _Conditioned:
    """All that needs an IMT's factor is done while that is at hand."""
    n_known = len(model.records)
    after = joined(model, new.data)
    batch = Batch(after, after.records[n_known:], by_id=True, quiet=True)
    as_in_file = replace(new.data, records=new.records.table)
    responses = {imt: fit.response[n_known:] for imt, fit in after.fits.items()}
    responses = {imt: response for imt, response in responses.items() if not np.isnan(response).all()}
    found = _Conditioned(after, responses, {}, {}, {})
    fits: dict[str, ImtFit] = dict(after.fits)
    for imt in counted("Updating", responses, len(responses)):
        factor = factor_of(after, imt)
        is_new = factor.system.rows >= n_known
        fits[imt] = with_new_details(fits[imt], factor)
        found.biases[imt] = _bias(batch, imt, responses[imt])
        found.shifts[imt] = _shift(factor, is_new)
        shifts = [each._replace(rows=each.rows - n_known) for each in outliers_of(factor, among=is_new)]
        found.outliers[imt] = named(shifts, as_in_file)
    return replace(found, model=with_same_posterior(after, fits=fits))


def _warn_of_shift(found: _Conditioned, source: str) -> None:
    imt, (shift, sds) = max(found.shifts.items(), key=lambda item: abs(item[1][1]))
    if abs(sds) > _SUSPECT_SDS:
        warn(
            f"Taken together, the records of {source} are {np.exp(abs(shift)):.3g} times "
            f"{'higher' if shift > 0 else 'lower'} at {imt} than the bundle expects, which is {abs(sds):.0f} sds. Few "
            "sites are so unusual, and the site's term takes it all up. Check the instrument's gain, the units and "
            "the scale of the magnitudes."
        )


def _account(before: Model, new: NewRecords, found: _Conditioned, refit: bool) -> UpdateAccount:
    table = new.data.records
    biases_before = _biases(before, table, found.responses)
    origin: dict[str, Any] = dict(new.data.origin)
    if new.records.component is None:
        origin |= {"component": before.component, "component_from": "the bundle"}
    return {
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "oq_ngmm": oq_ngmm.__version__,
        "refit": refit,
        "added": {
            "records": len(table),
            "events": int(table["eqid"][~table["eqid"].isin(before.records["eqid"])].nunique()),
            "stations": int(table["ssn"][~table["ssn"].isin(before.records["ssn"])].nunique()),
        },
        "matched_events": len(new.matches("eqid")),
        "matched_stations": len(new.matches("ssn")),
        "same_events": new.matches("eqid"),
        "same_stations": new.matches("ssn"),
        "imts": {
            imt: {
                "records": int((~np.isnan(found.responses.get(imt, np.zeros(0)))).sum()),
                "bias_before": biases_before.get(imt),
                "bias_after": found.biases.get(imt),
                "outliers": found.outliers.get(imt, []),
            }
            for imt in before.imts
        },
        "file": origin,
    }


def _screened(
    model: Model, records: Records, imts: list[str], matching: Matching, drop_outliers: bool
) -> tuple[NewRecords, _Conditioned]:
    checks.check_settings(model, records)
    checks.check_projection(model, records)
    new = new_records(records, model, imts, matching)
    found = _conditioned(model, new)
    if not (drop_outliers and any(found.outliers.values())):
        return new, found
    dropped = as_dropped(found.outliers)
    new = new.only(without_outliers(new.records, found.outliers))
    found = _conditioned(model, new)
    return new, replace(
        found, outliers={imt: [*each, *found.outliers.get(imt, ())] for imt, each in dropped.items()}
    )


def update(
    model: Model,
    records: RecordsLike,
    *,
    refit: bool = False,
    drop_outliers: bool = False,
    same_events: Mapping[str, str | None] | None = None,
    same_stations: Mapping[str, str | None] | None = None,
    new_if_unsure: bool = False,
    skip_known: bool = False,
    backbone_tolerance: float = Options.backbone_tolerance,
    distribute: bool = False,
    fourier_file: RecordsLike | None = None,
) -> Model:
    """Condition a model on new records, such as those of an instrument on site.

    The hyperparameters, the projection, the correlations across IMTs and the known ruptures are held. So a branch is
    the same world before and after, which has learned more. Earthquakes and stations are recognised by their places
    and magnitudes, and never by their ids alone.

    Args:
        model: from `fit` or `load`. It is not changed.
        records: from `read_flatfile`, or a DataFrame or a flatfile's path. One record is enough.
        refit: fit everything again, to the model's records and the new ones. The branches are then other ones.
        drop_outliers: leave out the new records and events that are named as outliers.
        same_events: an id of the file → the model's id of the same earthquake, or None if it is a new one.
        same_stations: the same for stations.
        new_if_unsure: take an earthquake or station for a new one where that is in doubt, and do not ask.
        skip_known: leave out the records that the model has already, and do not refuse them.
        backbone_tolerance: in ln units, how far the engine may have changed the backbone since the fit.
        distribute: with `refit`, spread the IMTs over the engine's workers.
        fourier_file: for a Fourier model, the records' Fourier spectra if `records` lacks them.

    Returns:
        The new model. `provenance["updates"][-1]` is what `update --json` prints: what was added and matched, and
        the new records' mean residual in ln units before and after.

    Raises:
        InputError: if the model has one of the records, the component differs, or a match is in doubt.

    >>> from oq_ngmm.fitting import fit
    >>> from oq_ngmm.fitting.examples import example_records
    >>> table = example_records("PGA")
    >>> on_site = table["ssn"] == table["ssn"].iloc[0]
    >>> regional = fit(table[~on_site], "BooreEtAl2014", model="station")
    >>> update(regional, table[on_site]).provenance["updates"][-1]["added"]["stations"]
    1
    """
    checks.check_kind(model)
    if flag(distribute, "distribute") and not flag(refit, "refit"):
        warn("--distribute is not used without --refit.")
    check_backbone(model, model.imts, Options(backbone_tolerance=backbone_tolerance), depths_unknown=True)
    new_if_unsure = flag(new_if_unsure, "new_if_unsure")
    matching = Matching(same_events, same_stations, new_if_unsure, flag(skip_known, "skip_known"))
    if fourier_file is not None and model.fourier is None:
        raise InputError("--fourier-file is for a Fourier model, and this is none.")
    whole = model
    model = whole.without_periods()
    records = of_both_files(records, fourier_file, whole.fourier.backbone if whole.fourier else None)
    records = only_spectra(records) if whole.fourier else records
    imts = checks.shared_imts(model, records)
    checks.check_component(whole, records, imts)
    new, found = _screened(model, records, imts, matching, flag(drop_outliers, "drop_outliers"))
    checks.warn_of_reach(model, new.data, records.source)
    for message in outlier_warnings(records, found.outliers):
        warn(message)
    _warn_of_shift(found, records.source)
    if idle := [imt for imt in model.imts if imt not in found.responses]:
        warn(f"{', '.join(idle)} learned nothing, since {records.source} has no usable record there.")
    if flag(refit, "refit"):
        after = refitted(found.model, distribute)
        found = replace(found, biases=_biases(after, after.records[len(model.records) :], found.responses))
    else:
        after = with_bounding_report(found.model)
        for caution in model.longer_paths_in(after):
            warn(caution)
    updates = [*model.provenance.get("updates", ()), _account(model, new, found, refit)]
    after = with_same_posterior(after, provenance={**after.provenance, "updates": updates})
    return with_periods_of(whole, after, refit)
