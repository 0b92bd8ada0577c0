"""What `info` tells of a bundle."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NotRequired, TypedDict, cast

import numpy as np

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.columns import Setting
from oq_ngmm.bundle.format import format_version_of
from oq_ngmm.model.fitted import FittedModel, FourierPart, ImtFit
from oq_ngmm.model.priors import Sort


class Outlier(TypedDict):
    """A record, or a whole event, whose motion is `factor` times what the other records predict, or `sds` off."""

    kind: Literal["record", "event"]
    lines: list[int]
    eqid: str
    ssn: str | None
    factor: float
    sds: float
    dropped: bool


class UpdatedImt(TypedDict):
    """The new records at one IMT. A bias is their mean residual in ln units, and None where there is none."""

    records: int
    bias_before: float | None
    bias_after: float | None
    outliers: list[Outlier]


class UpdateAccount(TypedDict):
    """What one `update` did. A bundle keeps each under `updates` in its provenance."""

    created: str
    oq_ngmm: str
    refit: bool
    added: dict[str, int]
    """The `records`, and the `events` and `stations` that the bundle did not have."""
    matched_events: int
    matched_stations: int
    same_events: dict[str, str]
    same_stations: dict[str, str]
    """The file's ids → the bundle's."""
    imts: dict[str, UpdatedImt]
    file: dict[str, Any]
    """What was read, dropped and estimated, as the provenance has it for the first flatfile."""


_OfImport = TypedDict("_OfImport", {"import": dict[str, object]}, total=False)  # a keyword of Python


class PublishedDetails(_OfImport, total=False):
    """Those of a fit's details that `info` shows, where the fit has them. Any other detail is private.

    A key that is released here is promised for ever.
    """

    # Of any method
    tau_ergodic_large: float
    phi_ergodic_large: float
    coefficients: dict[str, dict[str, float]]
    semivariograms: dict[str, dict[str, object]]
    bounding: dict[str, float]
    near_identical: list[str]
    borrowed_records: int
    # Of the search for the hyperparameters' mode
    latent_values: int
    newton_steps: int
    log_likelihood: float
    log_likelihood_sd: float
    comparison: dict[str, float | None]
    outliers: list[Outlier]
    twin_records: int
    smoothed_over: list[str]
    # Of `integrate` and `stan`
    quantiles: dict[str, dict[str, float]]
    integration: dict[str, object]
    stan: dict[str, object]
    diagnostics: dict[str, object]
    cell_pairing: dict[str, object]
    # Of MS-GWR
    msgwr: dict[str, object]


class ImtInfo(PublishedDetails):
    """One IMT's fit. Sigmas are in natural logarithms, and a hyperparameter has a `value` and an `sd`."""

    records: int
    events: int
    stations: int
    tau0: float
    phi0: float
    tau0_large: NotRequired[float]
    phi0_large: NotRequired[float]
    tau_ergodic: float
    phi_ergodic: float
    hyperparameters: dict[str, dict[str, float]]
    converged: bool
    warnings: list[str]


class FourierInfo(TypedDict):
    """What is particular to a model of Fourier terms."""

    backbone: str
    """Of the Fourier spectra."""
    frequencies: list[str]
    periods: list[str]
    """Each has a `constant` among its hyperparameters."""
    stress_drop_bar: float
    kappa_s: float | None


class ModelInfo(TypedDict):
    """What a bundle says of itself."""

    format_version: int
    backbone: str | None
    form: str | None
    component: str | None
    model: str
    method: str
    hinges: tuple[float, float] | None
    terms: list[str]
    averaged: bool
    """Whether the terms are averaged along the rupture."""
    nonlinear: bool
    """Whether the site terms fade as soft soil is shaken harder."""
    route: str
    """The solver's: "auto" and "dense" are exact, and "iterative" is for very many records."""
    tectonic_region: str
    projection: str
    settings: dict[str, Setting]
    data_range: dict[str, tuple[float, float]]
    imts: dict[str, ImtInfo]
    correlation_across_imts: dict[str, list[list[float]]]
    provenance: dict[str, object]
    fourier: NotRequired[FourierInfo]


def flattened(entry: Mapping[str, Any], joint: str = ".", prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The single values of nested tables, for a person to read, each under its joined name."""
    for name, value in entry.items():
        if isinstance(value, Mapping):
            yield from flattened(value, joint, f"{prefix}{name}{joint}")
        elif not isinstance(value, list | tuple) and value not in ("", None):
            yield prefix + name, value


def published_details(fit: ImtFit) -> PublishedDetails:
    """The details of one IMT's fit that users see."""
    published = PublishedDetails.__optional_keys__
    return cast(PublishedDetails, {name: value for name, value in fit.details.items() if name in published})


def _of_imt(model: FittedModel, imt: str, events: Ints, stations: Ints) -> ImtInfo:
    fit = model.all_fits[imt]
    used = ~np.isnan(fit.own_response)
    # A constant part's fixed sd is a prior, not a result.
    shown = [name for name in fit.values if name in fit.sds or model.spec.sort_of(name) is not Sort.CONSTANT]
    return {
        "records": int(used.sum()),
        "events": len(np.unique(events[used])),
        "stations": len(np.unique(stations[used])),
        **model.aleatory_at(imt).headline(fit.values),  # type: ignore[typeddict-item]
        "tau_ergodic": fit.tau_ergodic,
        "phi_ergodic": fit.phi_ergodic,
        "hyperparameters": {
            name: {"value": fit.values[name], "sd": fit.sds.get(name, 0.0)} for name in shown
        },
        "converged": fit.converged,
        "warnings": list(fit.notes),
        **published_details(fit),
    }


def _of_fourier(model: FittedModel, part: FourierPart) -> FourierInfo:
    return {
        "backbone": part.backbone.text,
        "frequencies": model.imts,
        "periods": list(part.fits),
        "stress_drop_bar": part.beyond.stress_drop_bar,
        "kappa_s": part.beyond.kappa_s,
    }


def summary_of(model: FittedModel) -> ModelInfo:
    """The object that `info --json` prints."""
    events, stations = (model.records[name].factorize()[0] for name in ("eqid", "ssn"))
    info: ModelInfo = {
        "format_version": format_version_of(model),
        "backbone": model.backbone.text if model.backbone else None,
        "form": model.form,
        "component": model.component,
        "hinges": model.spec.hinges,
        "model": model.spec.name,
        "method": model.method,
        "terms": [term.name for term in model.spec.terms],
        "averaged": model.spec.averaged,
        "nonlinear": model.spec.nonlinear,
        "route": model.spec.route,
        "tectonic_region": model.tectonic_region,
        "projection": model.projection.crs,
        "settings": dict(model.backbone.settings) if model.backbone else {},
        "data_range": model.data_range(),
        "imts": {imt: _of_imt(model, imt, events, stations) for imt in model.all_fits},
        "correlation_across_imts": {name: matrix.tolist() for name, matrix in model.correlations.items()},
        "provenance": dict(model.provenance),
    }
    if model.fourier is not None:
        info["fourier"] = _of_fourier(model, model.fourier)
    return info
