"""Joining models whose IMTs were fitted apart."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import sorted_imts
from oq_ngmm.model.fitted import ON_RECORDS, FittedModel
from oq_ngmm.model.spec import BackboneAttenuation, Spec
from oq_ngmm.solver.across_imts import with_correlations

M = TypeVar("M", bound=FittedModel)


def _must_agree(model: FittedModel) -> dict[str, Any]:
    spec, attenuation = model.spec.to_dict(), model.spec.backbone_attenuation
    return {
        "backbone": (model.backbone, model.form),
        "sigma by magnitude (fit both with hinges = false under [sigma], or with the same hinges)": model.spec.hinges,
        "model (terms, priors or sigma options)": spec
        | {"backbone_attenuation": attenuation and attenuation.beyond_km},
        "method": (model.method, model.posterior_kind),
        "projection (fit them with the same --crs)": model.projection,
    }


def _joined_spec(models: Sequence[FittedModel]) -> Spec:
    spec = models[0].spec
    if spec.backbone_attenuation is None:
        return spec
    coefficients = {
        imt: model.spec.backbone_attenuation.at(imt)
        for model in models
        for imt in model.imts
        if model.spec.backbone_attenuation
    }
    return replace(
        spec, backbone_attenuation=BackboneAttenuation(coefficients, spec.backbone_attenuation.beyond_km)
    )


def _joined_records(models: Sequence[FittedModel]) -> tuple[pd.DataFrame, list[Ints]]:
    """Every distinct record, and where each model's records stand among them."""
    columns = [name for name in models[0].records if all(name in model.records for model in models)]
    hashes = [pd.util.hash_pandas_object(model.records[columns], index=False) for model in models]
    repeats = [each.groupby(each).cumcount() for each in hashes]
    index, _ = pd.factorize(pd.MultiIndex.from_arrays([pd.concat(hashes), pd.concat(repeats)]))
    stacked = pd.concat([model.records[columns] for model in models], ignore_index=True)
    records = stacked.iloc[np.unique(index, return_index=True)[1]].reset_index(drop=True)
    return records, np.split(index, np.cumsum([len(model.records) for model in models])[:-1])


def _warn_of_longer_paths(part: FittedModel, name: str, merged: FittedModel) -> None:
    for term, own in part.longest_paths.items():
        if (longest := merged.longest_paths[term]) > 1.001 * own:
            warn(
                f"The term {term} of {name} stops growing at {own:.0f} km, its longest record. In the merged bundle it "
                f"goes on to {longest:.0f} km, so predictions of {', '.join(part.imts)} change beyond {own:.0f} km."
            )


def merge(models: Sequence[M], names: Sequence[str] | None = None) -> M:
    """One model with the IMTs of all, and their correlation across periods estimated as a joint fit would.

    Its branches are not those of its parts.

    Args:
        models: two or more, of the same terms and backbone.
        names: what errors call them.

    Returns:
        The merged model.

    Raises:
        InputError: if the models differ in more than their IMTs and usable records, or share an IMT.
    """
    if len(models) < 2:
        raise InputError("Merging takes two bundles or more.")
    first, names = models[0], names or [f"model {number}" for number in range(1, len(models) + 1)]
    owners: dict[str, str] = {}
    for model, name in zip(models, names, strict=True):
        for what, value in _must_agree(model).items():
            if value != _must_agree(first)[what]:
                raise InputError(f"{name} and {names[0]} differ in their {what}, so they cannot be merged.")
        for imt in model.imts:
            if imt in owners:
                raise InputError(f"{owners[imt]} and {name} both have {imt}. Keep one of them.")
            owners[imt] = name
    components = {model.provenance.get("component"): name for model, name in zip(models, names, strict=True)}
    if len(known := [f"{name} is {each}" for each, name in components.items() if each]) > 1:
        raise InputError(
            f"The bundles differ in their component ({', '.join(known)}), so they cannot be merged."
        )
    if first.posterior_kind not in ("gaussian_process", "truncated_process", ON_RECORDS):
        raise InputError(
            f"Bundles of the kind {first.posterior_kind} cannot be merged. Make all the IMTs in one run."
        )
    if len({model.provenance.get("sha256") for model in models}) > 1:
        warn(
            "The bundles come from different flatfiles. Only records that are the same in both tie their IMTs."
        )
    records, positions = _joined_records(models)
    fits = {}
    for model, rows in zip(models, positions, strict=True):
        for imt, fit in model.fits.items():
            response = np.full(len(records), np.nan)
            response[rows] = fit.response
            fits[imt] = replace(fit, response=response)
    provenance = {**first.provenance, "merged_from": [dict(model.provenance) for model in models]}
    if known and None in components:
        warn(f"{components[None]} does not store its component, so the merged bundle stores none.")
        provenance.pop("component", None)
    ordered = {imt: fits[imt] for imt in sorted_imts(fits)}
    merged = replace(first, spec=_joined_spec(models), records=records, fits=ordered, provenance=provenance)
    for model, name in zip(models, names, strict=True):
        _warn_of_longer_paths(model, name, merged)
    return with_correlations(merged)
