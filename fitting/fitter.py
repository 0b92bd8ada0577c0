"""Fitting every IMT of a data set, and putting the fits together into a model."""

import copy
import datetime
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import oq_ngmm
from oq_ngmm.api import Model
from oq_ngmm.base.errors import warn
from oq_ngmm.base.imts import period_of
from oq_ngmm.base.progress import progress
from oq_ngmm.fitting.bounding import with_bounding_report
from oq_ngmm.fitting.forms.coefficients import constant_coefficients, undetermined
from oq_ngmm.fitting.forms.trends import with_trend_notes
from oq_ngmm.fitting.marginal.limits import check_size
from oq_ngmm.fitting.marginal.mode import find_mode
from oq_ngmm.fitting.marginal.semivariogram import semivariograms, spatial_part
from oq_ngmm.fitting.msgwr.fit import fit_msgwr
from oq_ngmm.fitting.planning.dataset import Dataset, RecordsLike, prepare
from oq_ngmm.fitting.planning.plan import Config, FormChoice, ModelChoice, Plan, make_plan
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import BackboneAttenuation
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.across_imts import Estimates, correlations_from, estimates_of
from oq_ngmm.solver.system import Geometry, System


def _with_fixed_lengths(
    plan: Plan, data: Dataset, geometry: Geometry, imt: str
) -> tuple[Geometry, dict[str, Any], list[str]]:
    """The geometry with the lengths that semivariograms give, and their details and notes."""
    if not plan.semivariogram:
        return geometry, {}, []
    station = Geometry(plan.baselines["station"], data.records, data.projection)
    found = semivariograms(
        geometry, plan.semivariogram, find_mode(System(station, imt, data.responses[imt])).point.factor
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


def _fit_in_turn(plan: Plan, data: Dataset) -> Iterator[tuple[ImtFit, Estimates]]:
    """Each IMT's fit. A period starts from its neighbour's result."""
    geometry = Geometry(plan.spec, data.records, data.projection)
    ergodic_geometry = Geometry(plan.baselines["ergodic"], data.records, data.projection)
    start: Values | None = None
    for imt, response in data.responses.items():
        ergodic = find_mode(System(ergodic_geometry, imt, response)).values
        if plan.msgwr:
            yield fit_msgwr(geometry, imt, response, ergodic, plan.msgwr)
            continue
        fixed, details, notes = _with_fixed_lengths(plan, data, geometry, imt)
        system = System(fixed, imt, response)
        mode = find_mode(system, start)
        start = mode.values if mode.converged and period_of(imt) else None
        details |= {
            "latent_values": system.size,
            "newton_steps": mode.steps,
            "log_likelihood": mode.point.factor.log_likelihood,
        }
        if plan.form:
            details["coefficients"] = constant_coefficients(mode.point.factor)
            notes += undetermined(plan.spec.terms_at(imt), mode.values, details["coefficients"])
        marginal = ImtFit(
            response,
            mode.values,
            mode.sds,
            tau_ergodic=ergodic["tau0"],
            phi_ergodic=ergodic["phi0"],
            converged=mode.converged,
            notes=(*mode.notes(), *notes),
            details=details,
        )
        result = plan.method.refine(marginal, mode), estimates_of(geometry, mode.point.factor)
        del mode, system  # or two IMTs' matrices would be alive at once
        yield result


def _settled(plan: Plan, data: Dataset) -> Plan:
    """The plan with what only the data can fill in."""
    terms = tuple(
        replace(term, predictor=data.predictors.get(term.name, term.predictor)) for term in plan.spec.terms
    )
    attenuation = plan.spec.backbone_attenuation
    if plan.form and attenuation:
        attenuation = BackboneAttenuation(dict.fromkeys(data.responses, 0.0), 0.0)
    return replace(plan, spec=replace(plan.spec, terms=terms, backbone_attenuation=attenuation))


def _fit_alone(plan: Plan, data: Dataset, imt: str) -> tuple[ImtFit, Estimates]:
    return next(_fit_in_turn(plan, replace(data, responses={imt: data.responses[imt]})))


def check_dataset(plan: Plan, data: Dataset) -> None:
    """Refuse now whatever would stop the fit at a later IMT."""
    plan = _settled(plan, data)
    geometry = Geometry(plan.spec, data.records, data.projection)
    for imt, response in data.responses.items():
        check_size(System(geometry, imt, response))
        if plan.spec.backbone_attenuation:
            plan.spec.cell_term()
            plan.spec.backbone_attenuation.at(imt)


def fit_dataset(plan: Plan, data: Dataset, distribute: bool = False) -> Model:
    """The model that a plan gives on a data set. It warns of nothing: see each fit's `notes`."""
    check_dataset(plan, data)
    plan, imts = _settled(plan, data), list(data.responses)
    if distribute:
        from oq_ngmm.engine.runtime.parallel import spread

        results = spread(_fit_alone, [(plan, data, imt) for imt in imts], "Fitting")
    else:
        results = []
        with progress("Fitting", len(imts)) as advance:
            for result in _fit_in_turn(plan, data):
                results.append(result)
                advance()
    estimates = {imt: estimate for imt, (_, estimate) in zip(imts, results, strict=True)}
    backbone = plan.backbone and replace(plan.backbone, settings={**plan.backbone.settings, **data.settings})
    return Model(
        plan.spec,
        data.projection,
        data.records,
        {imt: fit for imt, (fit, _) in zip(imts, results, strict=True)},
        correlations_from([term.name for term in plan.spec.terms], estimates),
        backbone,
        method=plan.method_name,
        form=plan.form,
        tectonic_region=plan.tectonic_region,
        posterior_kind="msgwr" if plan.msgwr else plan.method.posterior_kind,
        total_sigma_only=plan.msgwr is not None,
        provenance={
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "oq_ngmm": oq_ngmm.__version__,
            **{name: version(name) for name in ("openquake.engine", "numpy", "scipy")},
            **data.origin,
        },
    )


def _warn_of_notes(model: Model) -> None:
    """Each note once, with all the IMTs that have it, so that a grave one is not lost among many."""
    imts_of: dict[str, list[str]] = {}
    for imt, result in model.fits.items():
        for note in result.notes:
            imts_of.setdefault(note, []).append(imt)
    for note, imts in imts_of.items():
        warn(f"{', '.join(imts)}: {note}")


def fit(
    records: RecordsLike,
    backbone: str | Backbone | None = None,
    *,
    imts: Iterable[str] | None = None,
    form: FormChoice = None,
    model: ModelChoice = None,
    method: str = "marginal",
    config: Config = None,
    full_saturation: bool = False,
    bandwidths: tuple[float, float] | str | None = None,
    order: str | None = None,
    permutations: int | None = None,
    distribute: bool = False,
) -> Model:
    """Fit a non-ergodic model.

    Args:
        records: from `read_flatfile`, or a DataFrame or a flatfile's path.
        backbone: the GSIM that the terms are added to, as a logic tree writes it.
        imts: those to fit, each on its own usable records. By default, all in the file.
        form: in place of a backbone: "ita18", "landwehr16", "cybershake", or a list of `coefficient`s.
        model: a preset's name (type2 by default), a list of terms, or a `Spec`.
        method: how the hyperparameters are treated.
        config: FIT.toml's path, or its content as a dictionary.
        full_saturation: tie a form so that, at zero distance, large events do not scale with magnitude.
        bandwidths: of MS-GWR, in km for events and stations; or "cv" (the default) or "gcv" to choose them.
        order: of MS-GWR's estimation, "SEC" by default.
        permutations: for each of MS-GWR's tests. By default they are not made.
        distribute: spread the IMTs over the engine's workers, as OQ_DISTRIBUTE says.

    Raises:
        InputError: naming the cause and the mend.
    """
    plan = make_plan(
        backbone,
        form=form,
        model=model,
        method=method,
        config=config,
        full_saturation=full_saturation,
        bandwidths=bandwidths,
        order=order,
        permutations=permutations,
    )
    fitted = with_trend_notes(
        with_bounding_report(fit_dataset(plan, prepare(records, plan, imts), distribute))
    )
    _warn_of_notes(fitted)
    return fitted
