"""A fitted model to and from the bundle's container. docs/bundle.md describes the layout."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.checks import json_values
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import sorted_imts
from oq_ngmm.bundle.container import Arrays, arrays_under, pack_container, unpack_container
from oq_ngmm.draws.schemes import SCHEMES, scheme_of
from oq_ngmm.geometry.basin_depths import BACKBONE, CALIFORNIA, DEPTHS, JAPAN, rules_in
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.stations import KEYED_BY_PLACE
from oq_ngmm.model.backbone import Backbone, CheckValues
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel, FourierPart, ImtFit
from oq_ngmm.model.fourier import BeyondBand, ReferenceSpectra
from oq_ngmm.model.spec import Spec
from oq_ngmm.posterior.kinds import KINDS, weights_to_keep

KIND = "oq-ngmm bundle"
FORMAT_VERSION = 2
"""The newest. A bundle has the oldest version that reads it rightly."""

_MODEL_FIELDS = ("method", "form", "tectonic_region", "posterior_kind", "provenance")
_FIT_FIELDS = ("values", "sds", "tau_ergodic", "phi_ergodic", "converged", "notes", "details")

M = TypeVar("M", bound=FittedModel)


def format_version_of(model: FittedModel) -> int:
    """2 where a reader of version 1 would estimate basin depths that are the backbone's, draw other branches, or
    put Fourier terms on the backbone of the response spectra.
    """
    leaves_depths = model.backbone and BACKBONE in model.backbone.unknown_depths.values()
    return 2 if leaves_depths or model.fourier or KEYED_BY_PLACE in model.records else 1


def _column(values: pd.Series) -> Any:
    return values.to_numpy(float) if values.dtype.kind in "biuf" else values.fillna("").to_numpy(str)


def _fit_arrays(fits: Mapping[str, ImtFit], correlations: Mapping[str, Floats]) -> Arrays:
    arrays: Arrays = {f"correlations/{name}": matrix for name, matrix in correlations.items()}
    for imt, fit in fits.items():
        arrays[f"imts/{imt}/response"] = fit.response
        if fit.borrowed is not None:
            arrays[f"imts/{imt}/borrowed"] = fit.borrowed.astype(np.uint8)
        arrays |= {f"imts/{imt}/draws/{name}": values for name, values in fit.draws.items()}
        arrays |= {f"imts/{imt}/arrays/{name}": values for name, values in fit.arrays.items()}
    return arrays


def _packed(part: FittedModel | FourierPart) -> tuple[dict[str, Any], Arrays]:
    """What a model and its Fourier part both have: a backbone, fits, and correlations across those."""
    arrays = _fit_arrays(part.fits, part.correlations)
    backbone = None
    if part.backbone is not None:
        files = part.backbone.files
        backbone = {
            "text": part.backbone.text,
            "settings": part.backbone.settings,
            "files": list(files),
            "unknown_depths": part.backbone.unknown_depths,
            "checks": [vars(check) for check in part.backbone.checks],
        }
        arrays |= {
            f"backbone/{i}": np.frombuffer(content, np.uint8) for i, content in enumerate(files.values())
        }
    imts = {imt: {name: getattr(fit, name) for name in _FIT_FIELDS} for imt, fit in part.fits.items()}
    return {"backbone": backbone, "imts": imts}, arrays


def pack_bundle(model: FittedModel) -> bytes:
    """The bytes of a bundle."""
    of_fits, arrays = _packed(model)
    arrays = {f"records/{name}": _column(model.records[name]) for name in model.records} | arrays
    arrays |= {f"weights/{imt}": weights for imt, weights in weights_to_keep(model).items()}
    meta = {
        "branch_scheme": scheme_of(model),
        "model": model.spec.to_dict(),
        "backbone": of_fits["backbone"],
        "projection": model.projection.crs,
        "columns": list(model.records),
        "data_range": model.data_range(),
        "imts": of_fits["imts"],
        **{name: getattr(model, name) for name in (*_MODEL_FIELDS, "total_sigma_only")},
    }
    if model.fourier is not None:
        of_periods, own = _packed(model.fourier)
        meta["fourier"] = of_periods | {"beyond": vars(model.fourier.beyond)}
        own |= {f"reference/{name}": values for name, values in vars(model.fourier.reference).items()}
        arrays |= {f"fourier/{name}": values for name, values in own.items()}
    return pack_container(KIND, format_version_of(model), json_values(meta), arrays)


def _backbone(meta: Any, arrays: Arrays) -> Backbone | None:
    if (stored := meta["backbone"]) is None:
        return None
    files = {name: arrays[f"backbone/{index}"].tobytes() for index, name in enumerate(stored["files"])}
    rules = stored.get("unknown_depths")
    if rules is None:  # 0.1 and 0.2 tell them only among the estimates that they counted
        fits = [meta["provenance"], *meta["provenance"].get("merged_from", ())]
        rules = rules_in(estimate for fit in fits for estimate in fit.get("estimated", ()))
    for column, rule in rules.items():
        if column not in DEPTHS or not (
            rule in (CALIFORNIA, JAPAN, BACKBONE) or isinstance(rule, int | float)
        ):
            raise InputError(f"its rule for an unknown {column} is newer than this release. Upgrade oq-ngmm.")
    checks = tuple(CheckValues(**check) for check in stored.get("checks", ()))
    return Backbone(stored["text"], files, stored["settings"], rules, checks)


def _marks(stored: Any) -> Bools | None:
    return None if stored is None else np.asarray(stored, bool)


def _fits(meta: Any, arrays: Arrays) -> dict[str, ImtFit]:
    return {
        imt: ImtFit(
            response=arrays[f"imts/{imt}/response"],
            draws=arrays_under(arrays, f"imts/{imt}/draws/"),
            arrays=arrays_under(arrays, f"imts/{imt}/arrays/"),
            borrowed=_marks(arrays.get(f"imts/{imt}/borrowed")),
            notes=tuple(entry["notes"]),
            **{name: entry[name] for name in _FIT_FIELDS if name != "notes"},
        )
        for imt, entry in meta["imts"].items()
    }


def _fourier(meta: Any, arrays: Arrays) -> FourierPart | None:
    if (stored := meta.get("fourier")) is None:
        return None
    own = arrays_under(arrays, "fourier/")
    if (backbone := _backbone(stored, own)) is None or meta["backbone"] is None:
        raise InputError("it is a Fourier model that lacks one of its two backbones.")
    reference = ReferenceSpectra(**arrays_under(own, "reference/"))
    correlations = arrays_under(own, "correlations/")
    return FourierPart(backbone, reference, BeyondBand(**stored["beyond"]), _fits(stored, own), correlations)


def _build(cls: type[M], meta: Any, arrays: Arrays) -> M:
    if meta["branch_scheme"] not in SCHEMES or meta["posterior_kind"] not in KINDS:
        raise InputError("its kind of posterior or of branches is newer than this release. Upgrade oq-ngmm.")
    return cls(
        Spec.from_dict(meta["model"]),
        Projection(meta["projection"]),
        pd.DataFrame({name: arrays[f"records/{name}"] for name in meta["columns"]}),
        _fits(meta, arrays),
        arrays_under(arrays, "correlations/"),
        _backbone(meta, arrays),
        branch_scheme=meta["branch_scheme"],
        fourier=_fourier(meta, arrays),
        **{name: meta[name] for name in _MODEL_FIELDS},
    )


def _check_fourier(model: FittedModel, part: FourierPart) -> None:
    *axes, ln_amplitudes = vars(part.reference).values()
    if ln_amplitudes.shape != tuple(map(len, axes)) or not np.isfinite(ln_amplitudes).all():
        raise InputError("its reference spectra do not fit their grid.")
    for imt, fit in part.fits.items():
        sigmas = [fit.values[name] for name in model.aleatory_at(imt).hyperparameters()]
        if fit.response.shape != (len(model.records),):
            raise InputError(f"its responses of {imt} do not fit its records.")
        if not np.isfinite([fit.values["constant"], *sigmas]).all() or min(sigmas) <= 0:
            raise InputError(f"its constant or a sigma of {imt} is no usable number.")
    for name in (EVENT_NOISE, RECORD_NOISE):
        if part.correlations[name].shape != (len(part.fits),) * 2:
            raise InputError(f"its correlation of {name} across periods is no correlation.")


def _check(model: FittedModel) -> None:
    """A checksum shows that the file is as written. This shows that what was written makes sense."""
    if not model.fits or set(sorted_imts(model.imts)) != set(model.imts):
        raise InputError("its IMTs are missing or misspelled.")
    for name in ("eqid", "ssn", "mag", "eqLon", "eqLat", "staLon", "staLat"):
        if name not in model.records:
            raise InputError(f"its records have no {name}.")
    for imt, fit in model.fits.items():
        shapes = {each.shape for each in (fit.response, fit.borrowed) if each is not None}
        if shapes != {(len(model.records),)} or np.isinf(fit.response).any():
            raise InputError(f"its responses of {imt} do not fit its records.")
        for draw in [fit.values, *fit.hyperparameter_draws]:
            for name in model.spec.hyperparameters_at(imt):
                if not 0 <= draw[name] < np.inf or not (draw[name] or model.spec.sort_of(name).may_be_zero):
                    raise InputError(f"its {name} of {imt} is {draw[name]}.")
    for imt, weights in model.known_weights.items():
        if weights.shape != (np.isfinite(model.fits[imt].response).sum(),) or not np.isfinite(weights).all():
            raise InputError(f"its weights of {imt} do not fit its records.")
    for name in (*(term.name for term in model.spec.terms), EVENT_NOISE, RECORD_NOISE):
        if not np.allclose((model.mixing(name, tuple(model.imts)) ** 2).sum(axis=1), 1):
            raise InputError(f"its correlation of {name} across IMTs is no correlation.")
    if model.fourier is not None:
        _check_fourier(model, model.fourier)


def unpack_bundle(content: bytes, label: str, cls: type[M]) -> M:
    """The model in a bundle's bytes. `label` names the file in errors."""
    meta, arrays = unpack_container(content, label, KIND, FORMAT_VERSION)
    try:
        model = _build(cls, meta, arrays)
        model.known_weights.update(arrays_under(arrays, "weights/"))
        _check(model)
    except InputError as error:
        raise InputError(f"{label} cannot be used: {error}") from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{label} is not a whole bundle ({error!r}). Fit the model again.") from error
    return model
