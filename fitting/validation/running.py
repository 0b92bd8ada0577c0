"""Refitting a model and its baselines without each fold, and predicting that fold."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.engine.runtime.parallel import spread
from oq_ngmm.fitting.fitter import checked_geometry, fit_dataset
from oq_ngmm.fitting.planning.dataset import Dataset, RecordsLike, prepare
from oq_ngmm.fitting.planning.plan import FitKeywords, Plan, make_plan
from oq_ngmm.fitting.validation.folds import Folds, folds_of, sorted_ids
from oq_ngmm.fitting.validation.result import BASELINES, CONTENDERS, About, Validation
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.prediction.batch import Batch


def _imts_by_uninformed_terms(plan: Plan, training: Dataset) -> dict[tuple[str, ...], list[str]]:
    """A fold may take with it the only reverse earthquake, say. The rest cannot estimate that term."""
    scenarios = Scenarios(training.records, training.projection)
    informs = {term.name: term.predictor(scenarios) != 0 for term in plan.spec.terms if not term.is_fixed}
    found = defaultdict(list)
    for imt, response in training.responses.items():
        usable = ~np.isnan(response)
        found[tuple(name for name, rows in informs.items() if not rows[usable].any())].append(imt)
    return found


def predict_fold(
    plan: Plan, training: Dataset, held_out: pd.DataFrame
) -> tuple[dict[str, Floats], list[str]]:
    """For each IMT, the mean and total sd of the held-out records as (2, records); and what to warn of.

    `held_out` is geometry alone, so its motions cannot reach the fit.
    """
    found, notes = {}, []
    for uninformed, imts in _imts_by_uninformed_terms(plan, training).items():
        responses = {imt: training.responses[imt] for imt in imts}
        model = fit_dataset(plan.without(uninformed), replace(training, responses=responses))
        batch = Batch(model, held_out, by_id=True, quiet=True)
        for imt in imts:
            tau, phi = batch.aleatory(imt)
            found[imt] = np.array(
                [batch.mean(imt), np.sqrt(batch.epistemic_sd(imt).total ** 2 + tau**2 + phi**2)]
            )
            notes += [
                f"{imt}: no other fold informs the term {name}, so it is left out" for name in uninformed
            ]
            if not model.fits[imt].converged:
                notes.append(f"{imt}: the fit of {plan.spec.name} did not converge")
    return found, notes


def _split(data: Dataset, held: Bools) -> tuple[Dataset, pd.DataFrame]:
    return data.take(~held), data.records[held].reset_index(drop=True)


def _fold(plan: Plan, data: Dataset, held: Bools) -> tuple[dict[str, Floats], list[str]]:
    return predict_fold(plan, *_split(data, held))


def _check_folds(plan: Plan, data: Dataset, masks: dict[str, Bools]) -> None:
    """Refuse now what would stop a later fold."""
    checked_geometry(plan, data)
    for name, held in masks.items():
        try:
            training = data.take(~held)
            for uninformed, imts in _imts_by_uninformed_terms(plan.baseline("ergodic"), training).items():
                responses = {imt: training.responses[imt] for imt in imts}
                checked_geometry(
                    plan.baseline("ergodic").without(uninformed), replace(training, responses=responses)
                )
        except InputError as error:
            raise InputError(f"Without fold {name}, {error}") from error


def cross_validate(plan: Plan, data: Dataset, folds: Folds, by: str, distribute: bool = False) -> Validation:
    """`validate`, for a plan and a data set."""
    fold = folds_of(data.records, folds, by)
    masks = {name: np.asarray(fold == name) for name in sorted_ids(fold)}
    _check_folds(plan, data, masks)
    plans = {
        "model": replace(plan, method=plan.method.for_prediction()),
        **{name: plan.baseline(name) for name in BASELINES},
    }
    # A model that is one of its own baselines is fitted once.
    stand_in = {who: "model" if plans[who].fits_like(plans["model"]) else who for who in CONTENDERS}
    jobs = [(who, name) for who in dict.fromkeys(stand_in.values()) for name in masks]
    arguments = [(plans[who], data, masks[name]) for who, name in jobs]
    results = spread(_fold, arguments, "Validating", distribute)
    predicted = {(who, imt): np.empty((2, len(fold))) for who in CONTENDERS for imt in data.responses}
    warnings: dict[str, None] = {}
    for (who, name), (found, notes) in zip(jobs, results, strict=True):
        warnings |= dict.fromkeys(f"Fold {name}, {note}." for note in notes)
        for imt, values in found.items():
            predicted[who, imt][:, masks[name]] = values
    tables = []
    for imt, response in data.responses.items():
        table = data.records[["eqid", "ssn"]].assign(fold=fold, observed=response)
        table.insert(0, "imt", imt)
        for who in CONTENDERS:
            table[f"{who}_mean"], table[f"{who}_sd"] = predicted[stand_in[who], imt]
        tables.append(table[~np.isnan(response)])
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
        "warnings": list(warnings),
    }
    return Validation(pd.concat(tables, ignore_index=True), about)


def validate(
    records: RecordsLike,
    backbone: str | Backbone | None = None,
    *,
    folds: Folds = 5,
    by: str = "event",
    imts: Iterable[str] | None = None,
    distribute: bool = False,
    **choices: Unpack[FitKeywords],
) -> Validation:
    """Cross-validate a model. Each fold refits everything, the hyperparameters too.

    Args:
        records: from `read_flatfile`, or a DataFrame or a flatfile's path.
        backbone: the GSIM that the terms are added to, as a logic tree writes it.
        folds: how many to deal the sorted ids into; or a file, or a mapping, of each id's fold.
        by: "event" or "station": what is held out whole.
        imts: those to validate. By default, all in the file.
        distribute: spread the folds over the engine's workers, as OQ_DISTRIBUTE says.
        choices: `model`, `form`, `method`, `config` and the rest, as `fit` takes them.

    Returns:
        Every held-out prediction, and their scores.

    Raises:
        InputError: naming the cause and the mend.

    >>> from oq_ngmm.fitting.examples import example_records
    >>> result = validate(example_records("PGA"), "BooreEtAl2014", model="station", folds=2)
    >>> result.summary()["imts"]["PGA"]["ergodic"]["model_gain"]["verdict"]
    'gain'
    """
    result = cross_validate(*prepare(records, make_plan(backbone, **choices), imts), folds, by, distribute)
    for message in result.about["warnings"]:
        warn(message)
    return result
