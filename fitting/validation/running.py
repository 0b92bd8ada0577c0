"""Refitting a model and its baselines without each fold, and predicting that fold."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.checks import choice
from oq_ngmm.base.errors import InputError, warn, worded
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.engine.runtime.parallel import spread
from oq_ngmm.fitting.fitter import checked_geometry, find_outliers, fit_dataset
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.flatfile.residuals import backbone_sigmas
from oq_ngmm.fitting.flatfile.selection import distances_km
from oq_ngmm.fitting.planning.choices import FitKeywords, make_plan
from oq_ngmm.fitting.planning.dataset import Dataset, Prepared, RecordsLike, of_both_files, prepare
from oq_ngmm.fitting.planning.hinges import with_default_hinges
from oq_ngmm.fitting.planning.plan import Plan
from oq_ngmm.fitting.planning.screening import as_dropped, outlier_warnings, without_outliers
from oq_ngmm.fitting.validation.averages import Targets, imts_to_read, scored_under, targets_of
from oq_ngmm.fitting.validation.folds import (
    ID_COLUMN,
    Folds,
    folds_of,
    places_of,
    sorted_ids,
    split_by_magnitude,
)
from oq_ngmm.fitting.validation.result import BASELINES, LARGE_MAGNITUDE, About, Validation
from oq_ngmm.fitting.validation.wording import FLATTERED, FOURIER, WITHOUT_OUTLIERS
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.geometry.shaking import shaking_index
from oq_ngmm.model.aleatory import HINGES
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.tables.table import Texts


def _imts_by_uninformed_terms(
    plan: Plan, training: Dataset, targets: Targets
) -> dict[tuple[str, ...], list[str]]:
    """A fold may take with it the only reverse earthquake, say. The rest cannot estimate that term."""
    scenarios = Scenarios(training.records, training.projection)
    informs = {term.name: term.predictor(scenarios) != 0 for term in plan.spec.terms if not term.is_fixed}
    found = defaultdict(list)
    for imt, function in targets.functions.items():
        usable = ~np.isnan([training.responses[fitted] for fitted in function.weights])
        found[tuple(name for name, rows in informs.items() if not (usable & rows).any(axis=1).all())].append(
            imt
        )
    return found


def predict_fold(
    plan: Plan, training: Dataset, held_out: pd.DataFrame, targets: Targets | None = None
) -> tuple[dict[str, Floats], list[str]]:
    """For each IMT, the mean and total sd of the held-out records as (2, records); and what to warn of.

    `held_out` is geometry alone, so its motions cannot reach the fit. By default the IMTs are the fitted ones.
    """
    targets = targets or scored_under(plan, training)
    found, notes = {}, []
    for uninformed, imts in _imts_by_uninformed_terms(plan, training, targets).items():
        model = fit_dataset(plan.without(uninformed), targets.data_for(imts, training, plan))
        batch = Batch(
            model, held_out, by_id=True, quiet=True, averaging=targets.averaging, needs_between=False
        )
        for imt in imts:
            tau, phi = batch.aleatory(imt)
            found[imt] = np.array(
                [batch.mean(imt), np.sqrt(batch.epistemic_sd(imt).total ** 2 + tau**2 + phi**2)]
            )
            notes += [
                f"{imt}: no other fold informs the term {name}, so it is left out" for name in uninformed
            ]
            if not all(model.fits[fitted].converged for fitted in batch.function(imt).weights):
                notes.append(f"{imt}: the fit of {plan.spec.name} did not converge")
    return found, notes


def _split(data: Dataset, held: Bools) -> tuple[Dataset, pd.DataFrame]:
    return data.take(~held), data.records[held].reset_index(drop=True)


def _fold(plan: Plan, data: Dataset, held: Bools, targets: Targets) -> tuple[dict[str, Floats], list[str]]:
    return predict_fold(plan, *_split(data, held), targets)


def _check_folds(plan: Plan, data: Dataset, masks: dict[str, Bools]) -> None:
    """Refuse now what would stop a later fold."""
    checked_geometry(plan, data)
    ergodic = plan.baseline("ergodic")
    targets = targets_of(data.responses)
    for name, held in masks.items():
        try:
            training = data.take(~held)
            for uninformed, imts in _imts_by_uninformed_terms(ergodic, training, targets).items():
                checked_geometry(ergodic.without(uninformed), targets.data_for(imts, training, ergodic))
        except InputError as error:
            raise InputError(f"Without fold {name}, {error}") from error


def _predict_all(
    plan: Plan, data: Dataset, masks: dict[str, Bools], targets: Targets, distribute: bool
) -> tuple[dict[str, dict[str, Floats]], list[str]]:
    """IMT → the mean and sd of the model and of each fitted baseline, by column name; and what to warn of."""
    plans = {
        "model": replace(plan, method=plan.method.for_prediction()),
        **{name: plan.baseline(name) for name in BASELINES},
    }
    # A model that is one of its own baselines is fitted once.
    stand_in = {who: "model" if each.fits_like(plans["model"]) else who for who, each in plans.items()}
    jobs = [(who, name) for who in dict.fromkeys(stand_in.values()) for name in masks]
    arguments = [(plans[who], data, masks[name], targets) for who, name in jobs]
    results = spread(_fold, arguments, "Validating", distribute)
    predicted = {(who, imt): np.empty((2, len(data.records))) for who in plans for imt in targets.functions}
    warnings: dict[str, None] = {}
    for (who, name), (found, notes) in zip(jobs, results, strict=True):
        warnings |= dict.fromkeys(f"Fold {name}, {note}." for note in notes)
        for imt, values in found.items():
            predicted[who, imt][:, masks[name]] = values
    columns = {
        imt: {
            f"{who}_{what}": predicted[stand_in[who], imt][row]
            for who in plans
            for row, what in enumerate(("mean", "sd"))
        }
        for imt in targets.functions
    }
    return columns, list(warnings)


def _labels(prepared: Prepared, by: str) -> pd.DataFrame:
    """What the records are held out by, and scored by. An event has one magnitude."""
    table = prepared.data.records
    labels = table[["eqid", "ssn"]].assign(
        mag=table.groupby("eqid")["mag"].transform("median"), distance=distances_km(prepared.records.table)
    )
    return labels.assign(place=places_of(table, prepared.data.projection)) if by == "place" else labels


def _folded(
    prepared: Prepared, folds: Folds, by: str, large: float
) -> tuple[pd.DataFrame, Texts, dict[str, Bools]]:
    """The records' labels, each one's fold, and each fold's records. Refuses what would stop a later fold."""
    labels = _labels(prepared, by)
    fold = split_by_magnitude(labels, large) if by == "magnitude" else folds_of(labels, folds, by)
    masks = {name: np.asarray(fold == name) for name in sorted_ids(fold[fold != ""])}
    _check_folds(prepared.plan, prepared.data, masks)
    return labels, fold, masks


def _cross_validate(
    prepared: Prepared, targets: Targets, folds: Folds, by: str, large: float, distribute: bool
) -> Validation:
    plan, data, records = prepared
    labels, fold, masks = _folded(prepared, folds, by, large)
    scored = replace(
        records, imts=tuple(targets.data_for(targets.functions, data, plan.baseline("ergodic")).responses)
    )
    sigmas, notes = backbone_sigmas(scored, plan.backbone) if plan.backbone else ({}, [])
    columns, warnings = _predict_all(plan, data, masks, targets, distribute)
    tables = []
    for imt, response in targets.observed(data).items():
        table = labels[["eqid", "ssn"]].assign(fold=fold, observed=response, **columns[imt])
        table.insert(0, "imt", imt)
        table[labels.columns[2:]] = labels.iloc[:, 2:]
        if plan.backbone:
            table["backbone_mean"], table["backbone_sd"] = 0.0, targets.backbone_sigma(imt, sigmas)
        table["shaking"] = shaking_index(labels["mag"], labels["distance"], data.records.get("Vs30", np.nan))
        tables.append(table[~np.isnan(response) & (fold != "")])
        if tables[-1].empty:
            warnings.append(f"No event of M {large:g} or more has a usable {imt}: left out.")
    about: About = {
        "model": plan.spec.name,
        "backbone": plan.backbone.text if plan.backbone else None,
        "form": plan.form,
        "method": plan.method.name,
        "by": by,
        "folds": len(masks),
        "flatfile": data.origin["flatfile"],
        "sha256": data.origin["sha256"],
        "dropped": data.origin["dropped"],
        "estimated": data.origin["estimated"],
        "warnings": warnings,
        "notes": [FLATTERED, *notes] if plan.backbone else [],
        "large_magnitude": large,
        "outliers": {},
    }
    if plan.fourier:
        about["fourier"] = plan.fourier.text
        about["notes"].append(FOURIER)
    return Validation(pd.concat(tables, ignore_index=True), about)


def _for_small_events(plan: Plan, records: RecordsLike, imts: Iterable[str] | None, large: float) -> Prepared:
    """Only the events that are fitted can give sigma a trend with magnitude."""
    prepared = prepare(records, replace(plan, hinges_by_default=False), imts)
    if large <= sum(HINGES) / 2:
        return prepared
    small = prepared.data.records[_labels(prepared, "magnitude")["mag"] < large]
    open_plan = replace(prepared.plan, hinges_by_default=plan.hinges_by_default)
    return prepared._replace(plan=with_default_hinges(open_plan, small))


def validate(
    records: RecordsLike,
    backbone: str | Backbone | None = None,
    *,
    folds: Folds | None = None,
    by: str = "event",
    large: float = LARGE_MAGNITUDE,
    imts: Iterable[str] | None = None,
    distribute: bool = False,
    t_low: float = USUAL.t_low,
    t_high: float = USUAL.t_high,
    n_per: int = USUAL.n_per,
    avg_periods: Sequence[float] | None = None,
    **choices: Unpack[FitKeywords],
) -> Validation:
    """Cross-validate a model. Each fold refits everything, the hyperparameters too.

    Args:
        records: from `read_flatfile`, or a DataFrame or a flatfile's path.
        backbone: the GSIM that the terms are added to, as a logic tree writes it.
        folds: how many to deal the sorted ids into, 5 by default; or a file, or a mapping, of each id's fold.
        by: what is held out whole: "event", "station", or "place", which is all the events in a square of
            30 km. "magnitude" fits the small events once, and predicts the large.
        large: the magnitude from which an event is large. These events are also scored apart.
        imts: those to validate. By default, all in the file. An AvgSA that the file lacks is the mean of its SA:
            those periods are fitted, and their mean is scored on the records that have them all.
        distribute: spread the folds over the engine's workers, as OQ_DISTRIBUTE says.
        t_low: such an AvgSA(T) averages from this multiple of T.
        t_high: up to this one.
        n_per: at so many evenly spaced periods.
        avg_periods: those in seconds of plain AvgSA.
        choices: `model`, `form`, `method`, `config`, `drop_outliers` and the rest, as `fit` takes them.

    Returns:
        Every held-out prediction, and their scores.

    Raises:
        InputError: naming the cause and the mend.

    >>> from oq_ngmm.fitting.examples import example_records
    >>> result = validate(example_records("PGA"), "BooreEtAl2014", model="station", folds=2)
    >>> result.summary()["imts"]["PGA"]["ergodic"]["model_gain"]["verdict"]
    'gain'
    """
    plan, by = make_plan(backbone, **choices), choice(by, "--by", ID_COLUMN)
    if isinstance(large, bool) or not isinstance(large, Real) or not -3 <= large <= 10:
        raise InputError(f"--large is {large!r}. Give a magnitude, such as 5.")
    if by == "magnitude" and folds is not None:
        warn("--folds is not used with --by magnitude, which makes one split at --large.")
    records = of_both_files(records, choices.get("fourier_file"), plan.fourier, plan.site_columns)
    averaging = Averaging(t_low, t_high, n_per, avg_periods)
    asked = imts_to_read(records, listed_imts(imts), averaging)
    folds = 5 if folds is None else folds

    def prepared_from(kept: Records) -> Prepared:
        return (
            _for_small_events(plan, kept, asked, large) if by == "magnitude" else prepare(kept, plan, asked)
        )

    prepared = prepared_from(records)
    _folded(prepared, folds, by, large)  # so that a mistake in the folds does not wait for a fit
    outliers = find_outliers(prepared, distribute)[0]
    drops = plan.drop_outliers and any(outliers.values())
    if drops:
        prepared = prepared_from(without_outliers(records, outliers))
        outliers = as_dropped(outliers)
    targets = scored_under(plan, prepared.data, listed_imts(imts), averaging)
    result = _cross_validate(prepared, targets, folds, by, float(large), distribute)
    result.about["outliers"] = outliers
    result.about["warnings"] += map(worded, outlier_warnings(records, outliers))
    if drops:
        result.about["notes"].append(WITHOUT_OUTLIERS)
    for message in result.about["warnings"]:
        warn(message)
    return result
