"""Joining models whose IMTs were fitted apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import sorted_imts, spectra_among
from oq_ngmm.base.wording import first_few
from oq_ngmm.bundle.shared_ids import displaced_stations, with_shared_ids
from oq_ngmm.draws.schemes import scheme_of
from oq_ngmm.geometry.basin_depths import DepthRule, described
from oq_ngmm.geometry.ruptures import RUPTURE_COLUMNS
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import FittedModel, ImtFit
from oq_ngmm.model.spec import BackboneAttenuation, Spec
from oq_ngmm.posterior.kinds import KINDS
from oq_ngmm.solver.across_imts import with_correlations
from oq_ngmm.solver.near_identical import find_lenders, own_responses

M = TypeVar("M", bound=FittedModel)


def _must_agree(model: FittedModel) -> dict[str, Any]:
    spec, attenuation = model.spec.to_dict(), model.spec.backbone_attenuation
    return {
        "backbone": (model.backbone, model.form),
        "sigma by magnitude (fit both with hinges = false under [sigma], or with the same hinges)": model.spec.hinges,
        "solver (fit them with the same route under [solver])": model.spec.route,
        "model (terms, priors or sigma options)": spec
        | {"backbone_attenuation": attenuation and attenuation.beyond_km},
        "method": (model.method, KINDS[model.posterior_kind]),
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


def _joined_backbone(models: Sequence[FittedModel], names: Sequence[str]) -> Backbone | None:
    """The one backbone, with every part's check values and its rules for unknown basin depths."""
    backbones = {name: model.backbone for model, name in zip(models, names, strict=True) if model.backbone}
    rules: dict[str, DepthRule] = {}
    for name, backbone in backbones.items():
        for column, rule in backbone.unknown_depths.items():
            if rules.setdefault(column, rule) != rule:
                raise InputError(
                    f"{name} has an unknown {column} {described(rule, column)}, and an earlier bundle has it "
                    f"{described(rules[column], column)}, so they cannot be merged. Fit them in the same way, with "
                    "one release."
                )
    checks = tuple(check for backbone in backbones.values() for check in backbone.checks)
    return models[0].backbone and replace(models[0].backbone, unknown_depths=rules, checks=checks)


def _joined_records(models: Sequence[FittedModel]) -> tuple[pd.DataFrame, list[Ints]]:
    """Every distinct record, and where each model's records stand among them."""
    columns = [name for name in models[0].records if all(name in model.records for model in models)]
    # Without its closest points or its ruptures, a model's terms would move to the epicentres.
    optional = ["cpLat", "cpLon", *(RUPTURE_COLUMNS if models[0].spec.averaged else ())]
    columns += [
        name for name in optional if name not in columns and any(name in model.records for model in models)
    ]
    tables = [model.records.reindex(columns=columns) for model in models]
    hashes = [pd.util.hash_pandas_object(table, index=False) for table in tables]
    repeats = [each.groupby(each).cumcount() for each in hashes]
    index, _ = pd.factorize(pd.MultiIndex.from_arrays([pd.concat(hashes), pd.concat(repeats)]))
    stacked = pd.concat(tables, ignore_index=True)
    records = stacked.iloc[np.unique(index, return_index=True)[1]].reset_index(drop=True)
    return records, np.split(index, np.cumsum([len(model.records) for model in models])[:-1])


def _check_stations(part: FittedModel, name: str, merged: FittedModel, one_flatfile: bool) -> None:
    """A site takes one station for all IMTs, so another part's instrument beside this one's can hide it."""
    if not any(term.of_place for term in part.spec.terms) or not (hidden := displaced_stations(part, merged)):
        return
    change = (
        f"At station {first_few(hidden)} of {name}, another bundle has another station within 0.1 km. After "
        f"merging, a site there can take the other, which changes its medians of {', '.join(part.imts)}"
    )
    if not one_flatfile:
        raise InputError(f"{change}. Fit all the IMTs from one flatfile.")
    warn(f"{change}, as in one fit of all the IMTs.")


def _on_all_records(fit: ImtFit, rows: Ints, n_records: int) -> ImtFit:
    """A part's fit, whose records stand at `rows` of the merged ones."""
    response = np.full(n_records, np.nan)
    response[rows] = fit.response
    if fit.borrowed is None:
        return replace(fit, response=response)
    return replace(fit, response=response, borrowed=np.isin(np.arange(n_records), rows[fit.borrowed]))


def _warn_of_seams(merged: FittedModel, part_of: Mapping[str, int]) -> None:
    """Say how the merged spectrum falls short of one that was fitted whole."""
    is_smoothed = any("smoothed_over" in fit.details for fit in merged.fits.values())
    seams = [
        f"{shorter} and {longer}"
        for spectrum in spectra_among(merged.imts)
        for shorter, longer in pairwise(spectrum)
        if part_of[shorter] != part_of[longer]
    ]
    if seams and (is_smoothed or merged.spec.name == "full"):
        warn(
            "Each part keeps its own hyperparameters and medians. They are not smoothed across the parts, so sigma and "
            f"the fractiles may jump between {', and between '.join(seams)}. For a smooth spectrum, fit its IMTs at "
            "once."
        )
    usable = {imt: ~np.isnan(fit.response) for imt, fit in merged.fits.items()}
    parted = [
        f"{imt} and {lenders[0]}"
        for imt, lenders in find_lenders(own_responses(merged)).items()
        if part_of[imt] != part_of[lenders[0]] and (usable[lenders[0]] & ~usable[imt]).any()
    ]
    if parted:
        warn(
            f"{'; '.join(parted)} are near-identical, but were fitted on different records. Each keeps its medians, so "
            "their branches can part by more than any record does. Fit them at once."
        )


def merge(models: Sequence[M], names: Sequence[str] | None = None) -> M:
    """One model with the IMTs of all, and their correlation across periods estimated as a joint fit would.

    Each IMT keeps its hyperparameters and medians, so nothing is smoothed or borrowed across the parts. Its branches
    are not those of its parts. Between different flatfiles, events and stations are recognised by their places and
    magnitudes, and never by their ids.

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
    if fourier := [name for model, name in zip(models, names, strict=True) if model.fourier]:
        raise InputError(
            f"{fourier[0]} is a Fourier model, each of whose periods rests on all its frequencies, so it cannot be "
            "merged. Make all the IMTs in one run, with --distribute."
        )
    if first.posterior_kind in ("msgwr", "imported"):
        raise InputError(
            f"Bundles of the kind {first.posterior_kind} cannot be merged. Make all the IMTs in one run."
        )
    digests = {model.provenance.get("sha256") for model in models}
    if len(digests) > 1:
        warn(
            "The bundles come from different flatfiles. Only records that are the same in both tie their IMTs."
        )
    models = with_shared_ids(models)
    records, positions = _joined_records(models)
    fits = {}
    for model, rows in zip(models, positions, strict=True):
        for imt, fit in model.fits.items():
            fits[imt] = _on_all_records(fit, rows, len(records))
    provenance = {**first.provenance, "merged_from": [dict(model.provenance) for model in models]}
    if known and None in components:
        warn(f"{components[None]} does not store its component, so the merged bundle stores none.")
        provenance.pop("component", None)
    ordered = {imt: fits[imt] for imt in sorted_imts(fits)}
    merged = replace(
        first,
        spec=_joined_spec(models),
        backbone=_joined_backbone(models, names),
        records=records,
        fits=ordered,
        provenance=provenance,
        branch_scheme=max(map(scheme_of, models)),
    )
    for model, name in zip(models, names, strict=True):
        _check_stations(model, name, merged, one_flatfile=len(digests) == 1)
        for caution in model.longer_paths_in(merged):
            warn(f"{name}: {caution}")
    _warn_of_seams(merged, {imt: number for number, model in enumerate(models) for imt in model.imts})
    return with_correlations(merged)
