"""Fitting every IMT of a data set, and putting the fits together into a model."""

import copy
import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from itertools import filterfalse
from typing import Any, Unpack

import oq_ngmm
from oq_ngmm.api import Model
from oq_ngmm.base.errors import warn
from oq_ngmm.base.imts import listed_imts, period_of
from oq_ngmm.base.progress import counted
from oq_ngmm.bundle.summary import Outlier
from oq_ngmm.draws.schemes import scheme_for
from oq_ngmm.engine.backbone.check_values import with_check_values
from oq_ngmm.engine.runtime.parallel import spread, workers_kept
from oq_ngmm.fitting.bounding import with_bounding_report
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.fourier.periods import with_periods
from oq_ngmm.fitting.fourier.reference import reference_spectra
from oq_ngmm.fitting.fourier.spectra import is_response
from oq_ngmm.fitting.marginal.method import first_records, without_twins
from oq_ngmm.fitting.marginal.mode import find_mode
from oq_ngmm.fitting.marginal.outliers import outliers_of
from oq_ngmm.fitting.marginal.smoothing import smoothed_hyperparameters
from oq_ngmm.fitting.method import Problem, Smoothed, Solution
from oq_ngmm.fitting.planning.choices import FitKeywords, make_plan
from oq_ngmm.fitting.planning.dataset import Dataset, Prepared, RecordsLike, of_both_files, prepare
from oq_ngmm.fitting.planning.plan import Plan
from oq_ngmm.fitting.planning.screening import (
    as_dropped,
    named,
    outlier_warnings,
    screening_plan,
    without_outliers,
)
from oq_ngmm.fitting.planning.semivariogram import semivariograms, spatial_part
from oq_ngmm.fitting.trends import with_trend_notes
from oq_ngmm.geometry.basin_depths import rules_in
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fourier import ReferenceSpectra
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.across_imts import correlations_from
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.near_identical import find_lenders, with_borrowed, with_loans


def _with_fixed_lengths(
    plan: Plan, data: Dataset, geometry: Geometry, imt: str
) -> tuple[Geometry, dict[str, Any], list[str]]:
    """The geometry with the lengths that semivariograms give, and their details and notes."""
    if not plan.semivariogram:
        return geometry, {}, []
    station = Geometry(plan.baselines["station"], data.records, data.projection)
    found = semivariograms(
        geometry, plan.semivariogram, find_mode(system_of(station, imt, data.responses[imt])).point.factor
    )
    lengths = {spatial_part(t).length: found[t.name].length_km for t in plan.spec.terms if t.name in found}
    fixed = copy.copy(geometry)
    fixed.spec = replace(plan.spec, overrides={**plan.spec.overrides, **lengths})
    notes = [
        f"the semivariogram of {name} is flat or never levels off, so its length of {each.length_km:.3g} km "
        "is only a limit. Fix it under [fixed], or let it be fitted."
        for name, each in found.items()
        if not each.resolved
    ]
    return fixed, {"semivariograms": {name: each.to_dict() for name, each in found.items()}}, notes


def _fit_in_turn(
    plan: Plan, data: Dataset, geometry: Geometry, smoothed: Mapping[str, Smoothed], seeks_outliers: bool
) -> Iterator[Solution]:
    """Each IMT's fit. Without smoothing, a period starts from its neighbour's result."""
    ergodic_geometry = Geometry(plan.baseline("ergodic").spec, data.records, data.projection)
    start: Values | None = None
    for imt, response in data.responses.items():
        ergodic = find_mode(system_of(ergodic_geometry, imt, response)).values
        fixed, details, notes = _with_fixed_lengths(plan, data, geometry, imt)
        problem = Problem(
            fixed, imt, response, ergodic, bool(plan.form), start, seeks_outliers, smoothed.get(imt)
        )
        fit, estimates, start, shifts, weights = plan.method.solve(problem)
        if seeks_outliers:
            if not plan.method.finds_outliers:
                baseline = Geometry(screening_plan(plan).spec, data.records, data.projection)
                shifts = outliers_of(find_mode(system_of(baseline, imt, response)).point.factor)
            details["outliers"] = named(shifts, data)
        start = start if period_of(imt) and not plan.smooth else None
        if plan.spec.hinges:
            details |= {f"{name}_ergodic_large": ergodic[f"{name}0_large"] for name in ("tau", "phi")}
        fit = replace(fit, details={**details, **fit.details}, notes=(*fit.notes, *notes))
        yield Solution(fit, estimates, mean_weights=weights)


def _fit_alone(
    plan: Plan, data: Dataset, imt: str, smoothed: Mapping[str, Smoothed], seeks_outliers: bool
) -> Solution:
    geometry = Geometry(plan.spec, data.records, data.projection)
    alone = replace(data, responses={imt: data.responses[imt]})
    return next(_fit_in_turn(plan, alone, geometry, smoothed, seeks_outliers))


def _smoothed(plan: Plan, data: Dataset, geometry: Geometry, distribute: bool) -> dict[str, Smoothed]:
    """The hyperparameters of the IMTs that are fitted together."""
    if not plan.smooth:
        return {}
    counted_responses = {
        imt: without_twins(response, first_records(geometry, response))
        for imt, response in data.responses.items()
    }
    return smoothed_hyperparameters(geometry, counted_responses, distribute)


def _solutions(
    plan: Plan, data: Dataset, geometry: Geometry, distribute: bool, seeks_outliers: bool
) -> list[Solution]:
    """One for each IMT."""
    imts = list(data.responses)
    if not distribute:
        in_turn = _fit_in_turn(plan, data, geometry, _smoothed(plan, data, geometry, False), seeks_outliers)
        return list(counted("Fitting", in_turn, len(imts)))
    with workers_kept():
        smoothed = _smoothed(plan, data, geometry, True)
        return spread(_fit_alone, [(plan, data, imt, smoothed, seeks_outliers) for imt in imts], "Fitting")


def _for_terms(plan: Plan, data: Dataset) -> Dataset:
    """With the IMTs to which the terms are fitted."""
    return data.only(filterfalse(is_response, data.responses)) if plan.fourier else data


def checked_geometry(plan: Plan, data: Dataset) -> Geometry:
    """The records' designs, once it is known that nothing will stop the fit at a later IMT."""
    data = _for_terms(plan, data)
    geometry = Geometry(plan.spec, data.records, data.projection)
    for imt, response in data.responses.items():
        plan.method.check_size(geometry, imt, response)
        if plan.spec.backbone_attenuation:
            plan.spec.cell_term()
            plan.spec.backbone_attenuation.at(imt)
    return geometry


def _as_seen(backbone: Backbone, plan: Plan, data: Dataset) -> Backbone:
    """With the settings and the rules for basin depths that the residuals were made with."""
    rules = (
        {} if plan.fourier else rules_in(data.origin["estimated"])
    )  # of two backbones, each has its own already
    settings = {**backbone.settings, **data.settings}
    return replace(backbone, settings=settings, unknown_depths={**backbone.unknown_depths, **rules})


def _fit_terms(plan: Plan, data: Dataset, distribute: bool, seeks_outliers: bool) -> Model:
    """The whole model, but for the response spectra of a Fourier one."""
    data = _for_terms(plan, data)
    own = data.responses
    lenders = find_lenders(own) if plan.borrow else {}
    data = replace(data, responses=with_borrowed(own, lenders))
    geometry = checked_geometry(plan, data)
    imts = list(data.responses)
    results = _solutions(plan, data, geometry, distribute, seeks_outliers)
    fits = {imt: each.fit for imt, each in zip(imts, results, strict=True)}
    estimates = {imt: each.estimates for imt, each in zip(imts, results, strict=True)}
    backbone = plan.fourier or plan.backbone
    model = Model(
        plan.spec,
        data.projection,
        data.records,
        {imt: with_loans(fits[imt], own[imt], lenders.get(imt, ())) for imt in imts},
        correlations_from(plan.spec.terms, estimates),
        backbone and _as_seen(backbone, plan, data),
        method=plan.method.name,
        form=plan.form,
        tectonic_region=plan.tectonic_region,
        posterior_kind=plan.method.posterior_kind,
        provenance={
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "oq_ngmm": oq_ngmm.__version__,
            **{name: version(name) for name in ("openquake.engine", "numpy", "scipy")},
            **data.origin,
        },
        branch_scheme=scheme_for(plan.spec),
    )
    for imt, result in zip(imts, results, strict=True):
        if result.mean_weights is not None:
            model.known_weights[imt] = result.mean_weights
    return model


def _reference_for(plan: Plan, data: Dataset) -> ReferenceSpectra | None:
    """Made before the terms, so that a backbone without Fourier spectra costs no fit."""
    if plan.fourier is None:
        return None
    frequencies = list(_for_terms(plan, data).responses)
    return reference_spectra(_as_seen(plan.fourier, plan, data), frequencies, data.records, plan.beyond)


def _completed(model: Model, plan: Plan, data: Dataset, reference: ReferenceSpectra | None) -> Model:
    if reference is None or plan.backbone is None:
        return model
    responses = data.only(filter(is_response, data.responses)).responses
    return with_periods(model, responses, _as_seen(plan.backbone, plan, data), reference, plan.beyond)


def fit_dataset(plan: Plan, data: Dataset, distribute: bool = False, seeks_outliers: bool = False) -> Model:
    """The model that a plan gives on a data set. It warns of nothing: see each fit's `notes`."""
    reference = _reference_for(plan, data)
    return _completed(_fit_terms(plan, data, distribute, seeks_outliers), plan, data, reference)


def find_outliers(prepared: Prepared, distribute: bool = False) -> tuple[dict[str, list[Outlier]], Model]:
    """Each IMT's outliers, and the terms that found them."""
    model = _fit_terms(screening_plan(prepared.plan), prepared.data, distribute, seeks_outliers=True)
    return {imt: each.details["outliers"] for imt, each in model.fits.items()}, model


def _fit_without_outliers(
    records: Records, plan: Plan, imts: list[str], distribute: bool
) -> tuple[Model, Records]:
    """The fit of the file less the rows that a first fit names, and its records. It lists those as dropped."""
    prepared = prepare(records, plan, imts)
    reference = _reference_for(prepared.plan, prepared.data)
    outliers, model = find_outliers(prepared, distribute)
    if any(outliers.values()):
        prepared = prepare(without_outliers(records, outliers), plan, imts)
    elif screening_plan(prepared.plan) is prepared.plan:
        return _completed(model, prepared.plan, prepared.data, reference), prepared.records
    model = fit_dataset(prepared.plan, prepared.data, distribute, seeks_outliers=True)
    dropped = as_dropped(outliers)
    fits = {
        imt: replace(
            each, details={**each.details, "outliers": [*dropped.get(imt, ()), *each.details["outliers"]]}
        )
        for imt, each in model.fits.items()
    }
    return model.annotated(fits=fits), prepared.records


def warn_of_notes(model: Model) -> None:
    """Each note once, with all the IMTs that have it, so that a grave one is not lost among many."""
    imts_of: dict[str, list[str]] = {}
    for imt, result in model.all_fits.items():
        for note in result.notes:
            imts_of.setdefault(note, []).append(imt)
    for note, imts in imts_of.items():
        warn(f"{', '.join(imts)}: {note}")


def fit(
    records: RecordsLike,
    backbone: str | Backbone | None = None,
    *,
    imts: Iterable[str] | None = None,
    distribute: bool = False,
    **choices: Unpack[FitKeywords],
) -> Model:
    """Fit a non-ergodic model.

    Args:
        records: from `read_flatfile`, or a DataFrame or a flatfile's path.
        backbone: the GSIM that the terms are added to, as a logic tree writes it.
        imts: those to fit, each on its own usable records. By default, all in the file. Near-identical ones lend
            each other records, and the hyperparameters of `full` are smoothed over period.
        choices: any of the following.
        form: in place of a backbone: "ita18", "landwehr16", "cybershake", or a list of `coefficient`s.
        model: a preset's name (type2 by default), a list of terms, or a `Spec`.
        method: "marginal" (the default), "integrate" or "stan": how the hyperparameters are treated.
        config: FIT.toml's path, or its content as a dictionary.
        full_saturation: tie a form so that, at zero distance, large events do not scale with magnitude.
        bandwidths: of MS-GWR, in km for events and stations; or "cv" (the default) or "gcv" to choose them.
        order: of MS-GWR's estimation, "SEC" by default.
        permutations: for each of MS-GWR's tests. By default they are not made.
        drop_outliers: fit again without the records and events that the first fit names as outliers.
        site_parameters: the engine's names of those that get a term, like ["f0"], or with the file's columns:
            ["f0=Tsite"] or {"f0": "Tsite"}.
        fourier: a GSIM of Fourier spectra. The terms are then fitted to those, and give PGA and SA on `backbone` by
            random vibration theory.
        fourier_file: the Fourier spectra or their residuals, if `records` lacks them. It is joined by rsn or by ids.
        distribute: spread the IMTs over the engine's workers, as OQ_DISTRIBUTE says.

    Returns:
        The model, which `save` writes as a bundle.

    Raises:
        InputError: naming the cause and the mend.

    >>> from oq_ngmm.fitting.examples import example_records
    >>> fit(example_records("PGA"), "BooreEtAl2014", model="station")
    <Model station on BooreEtAl2014: 300 records; PGA>
    """
    plan = make_plan(backbone, **choices)
    records = of_both_files(records, choices.get("fourier_file"), plan.fourier, plan.site_columns)
    if plan.drop_outliers:
        model, usable = _fit_without_outliers(records, plan, listed_imts(imts), distribute)
    else:
        plan, data, usable = prepare(records, plan, imts)
        model = fit_dataset(plan, data, distribute, seeks_outliers=True)
    fitted = with_trend_notes(with_check_values(with_bounding_report(model), usable.table), fresh=model)
    for message in outlier_warnings(
        records, {imt: each.details["outliers"] for imt, each in model.fits.items()}
    ):
        warn(message)
    warn_of_notes(fitted)
    return fitted
