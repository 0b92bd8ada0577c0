"""The report of a fitted model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.files import PathLike, check_writable
from oq_ngmm.base.imts import canonical_imt, period_of
from oq_ngmm.base.wording import first_few
from oq_ngmm.bundle.summary import published_details, summary_of
from oq_ngmm.exchange.coefficients import coefficient_at, layers_of
from oq_ngmm.model.amplitudes import FADING, faded
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Independent, Spatial
from oq_ngmm.model.locations import Epicentre, Everywhere, Station
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.prediction.old_bundles import is_old_full
from oq_ngmm.report import fit_figures, map_figures, product_figures, residual_figures
from oq_ngmm.report.fourier_part import fourier_part, frequency_for
from oq_ngmm.report.page import PageTable, base_of, facts_table, fixed, percent, write_page
from oq_ngmm.report.residuals import AT_NEW_SITES, AT_STATIONS, residuals_of, variance_budget
from oq_ngmm.report.scaling_part import scaling_items
from oq_ngmm.report.validation_part import validation_cautions, validation_of, validation_part

_STATIONS_LISTED = 10
_LARGE_MAGNITUDE = 6.0

_ITERATIVE = "Under the iterative solver, most epistemic sds here are sampled, and about 5 % too large."


def _opening(model: FittedModel, imt: str, info: Mapping[str, Any]) -> list[str]:
    counts, budget, ranges = info["imts"][imt], variance_budget(model, imt), info["data_range"]
    ergodic, aleatory = sum(budget["ergodic"]), sum(budget[AT_STATIONS][:2])
    distance = next(
        (f", at up to {ranges[name][1]:.0f} km" for name in ("Rrup", "Rjb") if name in ranges), ""
    )
    more = f" The bundle holds {len(model.imts)} IMTs; the maps are of {imt}." if len(model.imts) > 1 else ""
    moved = 1 - aleatory / ergodic
    change = (
        f"{percent(moved)} of the ergodic variance became epistemic, as terms of place"
        if moved > 0.005
        else "none of the ergodic variance became epistemic"
    )
    return [
        f"A {model.spec.name} model on {base_of(model)} was fitted by the {model.method} method to "
        f"{counts['records']:,} records of {imt}, from {counts['events']:,} earthquakes of magnitude "
        f"{ranges['mag'][0]:.1f} to {ranges['mag'][1]:.1f} and {counts['stations']:,} stations{distance}.{more}",
        f"The aleatory sd is {aleatory**0.5:.2f}, against {ergodic**0.5:.2f} for an ergodic model of the same records: "
        f"{change}. What is still unknown of the terms has an sd of {budget[AT_STATIONS][2] ** 0.5:.2f} at a station, "
        f"and {budget[AT_NEW_SITES][2] ** 0.5:.2f} at a new site beside one. That goes into the logic tree: hazard "
        "computed with the smaller sigma and without it would be too low.",
        *([_ITERATIVE] if model.spec.route == "iterative" else []),
    ]


def _all_outliers(model: FittedModel) -> list[tuple[str, Mapping[str, Any]]]:
    """Each with its IMT, the worst first."""
    found = [(imt, each) for imt, fit in model.fits.items() for each in fit.details.get("outliers", ())]
    return sorted(found, key=lambda pair: -abs(pair[1]["sds"]))


def _outliers(model: FittedModel) -> PageTable | None:
    """A row for each record or event, at its worst IMT. None for a bundle that was not searched for them."""
    if not any("outliers" in fit.details for fit in model.fits.values()):
        return None
    rows: dict[tuple[str, int], list[Any]] = {}
    for imt, each in _all_outliers(model):
        lines = first_few(each["lines"], most=5)
        key = each["eqid"], each["lines"][0] if each["ssn"] else -1
        row = [
            lines,
            each["eqid"],
            each["ssn"] or "all",
            imt,
            each["factor"],
            fixed(each["sds"], 1),
            each["dropped"],
            0,
        ]
        rows.setdefault(key, row)[-1] += 1
    header = ["line", "event", "station", "worst IMT", "observed ÷ predicted", "sds off", "dropped", "IMTs"]
    return PageTable(header, list(rows.values()))


def _cautions(
    model: FittedModel, imt: str, scored: str, validation: Mapping[str, Any] | None
) -> Iterator[str]:
    for each in (*model.period_fits, imt):
        yield from (f"At {each}, {note}" for note in model.all_fits[each].notes)
    if is_old_full(model):
        yield (
            "This is a full model of release 0.2. It takes a long rupture's terms from its hypocentre, and carries the "
            "site terms of weak motions whole into strong shaking on soft soil. For such earthquakes, fit it again."
        )
    if failed := [other for other, fit in model.fits.items() if not fit.converged and other != imt]:
        yield f"The fit did not converge at {', '.join(failed)}."
    if kept := {line for _, each in _all_outliers(model) if not each["dropped"] for line in each["lines"]}:
        yield f"The fit includes outliers, in {len(kept):,} of its records. See the table of them."
    if validation is None:
        yield "This report has no cross-validation, so it does not show that the model predicts new earthquakes better."
    else:
        yield from validation_cautions(validation, scored)
    magnitudes = model.records[~np.isnan(model.fits[imt].response)].drop_duplicates("eqid")["mag"]
    yield (
        f"{(magnitudes >= _LARGE_MAGNITUDE).sum()} of the {len(magnitudes):,} earthquakes reach magnitude "
        f"{_LARGE_MAGNITUDE:g}. Terms and sigmas learned from small ones may not carry over to the large ones that "
        "make the hazard."
    )
    for each in model.provenance.get("updates", ()):
        held = "were fitted again" if each["refit"] else "are those of the records before"
        yield (
            f"{each['added']['records']:,} of the records were added from {each['file']['flatfile']}, by an update on "
            f"{each['created'][:10]}. The hyperparameters {held}, and any cross-validation is of the first flatfile."
        )
    if estimated := model.provenance.get("estimated"):
        yield f"Some inputs were estimated, in up to {max(estimated.values()):,} records. See the last table."
    yield "The model is only as good as its region's data. Away from the records, it knows little or nothing."


def _is_mapped(term: Term) -> bool:
    """An independent value at each station or epicentre makes no map. Nor does what only strong shaking shows."""
    if term.stands_for:
        return False
    return term.has(Spatial) or (term.varies and term.location.along_path)


def _term_maps(model: FittedModel, imt: str) -> Iterator[tuple[str, Any, str]]:
    for term in filter(_is_mapped, model.spec.terms_at(imt)):
        predictor = term.predictor.kind.replace("_", " ")
        caption = "The term" if predictor == "one" else f"The coefficient of {predictor}"
        caption += f", by {term.location.kind.removesuffix('s')}."
        if not term.location.along_path:
            caption += f" Dots are the {term.location.kind}s."
        if isinstance(term.location, Station) and term.has(Independent):
            caption += " The map is for a new site: a station also has a term of its own, and a smaller sd."
        if factor := model.fits[imt].values.get(f"large.{term.large}"):
            caption += f" For large earthquakes, multiply it by {factor:.2f}."
        if term.yields:
            caption += (
                " It is that of weak motions. As soft soil is shaken harder it fades, and "
                f"{term.replacement.name}, which few records show, takes its place."
            )
        if isinstance(term.location, Epicentre) and term.of_rupture:
            caption += " A long rupture takes the mean along it."
        layers = len(layers_of(term))
        for layer in sorted({0, layers // 2, max(layers - 1, 0)}):
            yield term.name, map_figures.plot_term(model, imt, term.name, layer), caption


def _products(
    model: FittedModel, imt: str, site: tuple[float, float] | None
) -> Iterator[tuple[str, Any, str]]:
    if site or product_figures.products_of(model, "path"):
        yield (
            "paths to one site",
            product_figures.plot_paths(model, imt, site),
            f"How an earthquake of M {product_figures.MAP_MAGNITUDE:g} at each place differs, at this site, from "
            "what the other terms give. Dots are the recorded epicentres. Choose the site with --site."
            + (" Each rupture is the mean over all strikes." if model.spec.averaged else ""),
        )


def _stations(model: FittedModel, imt: str) -> PageTable:
    records = residuals_of(model, imt)
    if "site_term" not in records:
        return PageTable([], [])
    groups = records.groupby("ssn")
    table = groups.mean(numeric_only=True).assign(count=groups.size()).nlargest(_STATIONS_LISTED, "count")
    rows = [
        [
            ssn,
            fixed(row.staLon, 4),
            fixed(row.staLat, 4),
            row.get("Vs30"),
            int(row["count"]),
            fixed(row.site_term, 2),
        ]
        for ssn, row in table.iterrows()
    ]
    return PageTable(["station", "longitude", "latitude", "Vs30, m/s", "records", "site terms"], rows)


def _coefficients(model: FittedModel, imt: str) -> PageTable:
    anywhere = model.records[["staLon", "staLat"]].iloc[0]
    everywhere = [term for term in model.spec.terms_at(imt) if isinstance(term.location, Everywhere)]
    rows = [
        [term.name, *(float(each[0]) for each in coefficient_at(model, term, imt, *anywhere))]
        for term in everywhere
    ]
    rows += [
        [f"{name}, before it varies", each["value"], each["sd"]]
        for name, each in model.fits[imt].details.get("coefficients", {}).items()
        if name not in {term.name for term in everywhere}
    ]
    return PageTable(["coefficient", "mean", "sd"], rows)


def _hyperparameters(model: FittedModel, imt: str, info: Mapping[str, Any]) -> PageTable:
    rows = []
    for name, each in info["imts"][imt]["hyperparameters"].items():
        prior, words = model.spec.hyperparameters.get(name), "none"
        if isinstance(prior, Prior) and each["sd"]:
            words = (
                f"{prior.family.replace('_', ' ')} ({', '.join(f'{value:g}' for value in prior.parameters)})"
            )
        rows.append([name, float(each["value"]), each["sd"] or None, words])
    return PageTable([f"at {imt}", "value", "sd", "prior"], rows)


def _fading(model: FittedModel, imt: str) -> str | None:
    """What the hyperparameter of fading means, if the model has it."""
    if not model.spec.nonlinear:
        return None
    scenario = pd.DataFrame({"Rrup": [3.0], "Vs30": 250.0})
    [kept] = faded("Rrup").at(model.fits[imt].values, np.array([7.5]), scenario).value
    names = ", ".join(term.name for term in model.spec.terms if term.yields)
    return (
        f"{FADING} sets how the terms of the site ({names}) fade as soft soil is shaken harder. At 250 m/s, an "
        f"earthquake of M 7.5 at 3 km keeps {percent(float(kept))} of them. The terms that end in _strong replace "
        "what fades, and share the hyperparameters of those that they replace."
    )


def write_report(
    model: FittedModel,
    path: PathLike,
    imt: str | None = None,
    validation: PathLike | Mapping[str, object] | None = None,
    site: tuple[float, float] | None = None,
) -> None:
    """Write a model's report as one HTML page that works offline.

    Args:
        model: from `fit` or `load`.
        path: the page to write.
        imt: the one whose maps and residuals are shown. By default, the one nearest 1 s.
        validation: `Validation.summary()`, or the file that `validate -o` wrote, for the same model and flatfile.
        site: longitude and latitude in degrees, to which the path terms of `full` are mapped. By default, the
            station with the most records.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_report(model, page := pathlib.Path(folder, "report.html"))
        ...     "300 records of PGA" in page.read_text("utf-8")
        True
    """
    check_writable(path)
    # A Fourier model is validated at a period, and its terms are shown at the frequency that stands for that.
    nearest = min(model.period_fits or model.imts, key=lambda each: abs(np.log(period_of(each) or 1e-9)))
    scored = canonical_imt(imt or nearest)
    imt = fitted_imt(model, frequency_for(model, scored))
    info = summary_of(model)
    checked = None if validation is None else validation_of(model, validation)
    title = f"Non-ergodic model on {base_of(model)}"
    fourier = fourier_part(model, info)
    cautions = list(_cautions(model, imt, scored, checked))
    model = model.without_periods()
    fit = model.fits[imt]
    keys = "records", "events", "stations", "tau0", "phi0", "tau_ergodic", "phi_ergodic"
    facts = {name: info[name] for name in ("format_version", "tectonic_region", "projection", "settings")}
    made: dict[str, Any] = facts | info["provenance"]
    write_page(
        "model.html",
        path,
        title=title,
        fourier=fourier,
        imt=imt,
        method=model.method,
        opening=_opening(model, imt, info),
        cautions=cautions,
        data=map_figures.plot_data(model, imt),
        terms=[*_term_maps(model, imt), *_products(model, imt, site)],
        scaling=list(scaling_items(model, imt)),
        stations=_stations(model, imt),
        coefficients=_coefficients(model, imt),
        priors=fit_figures.estimated_priors(model, imt) and fit_figures.plot_hyperparameters(model, imt),
        hyperparameters=_hyperparameters(model, imt, info),
        fading=_fading(model, imt),
        periods=sum(bool(period_of(each)) for each in model.imts) > 1
        and fit_figures.plot_against_period(model),
        imts=PageTable(
            ["IMT", *keys[:3], "τ0", "φ0", "τ ergodic", "φ ergodic"],
            [[name, *map(each.get, keys)] for name, each in info["imts"].items() if name in model.fits],
        ),
        budget=residual_figures.plot_variance_budget(model, imt),
        residuals=residual_figures.plot_residuals(model, imt),
        outliers=_outliers(model),
        traces=any(name.startswith(fit_figures.TRACE) for name in fit.arrays)
        and fit_figures.plot_traces(model, imt),
        diagnostics=facts_table(
            {key: each for key, each in published_details(fit).items() if key != "coefficients"}
        ),
        validation=checked and validation_part(checked, scored),
        scored=scored,
        provenance=facts_table({name: each for name, each in made.items() if name != "columns"}),
        columns=PageTable(
            ["role", "header", "unit"],
            [[role, each["header"], each["unit"]] for role, each in made.get("columns", {}).items()],
        ),
        ignored=made.get("ignored", []),
        notes=made.get("notes", []),
    )
