"""The median and 84th-percentile spectra of scenarios, with their epistemic fractiles."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import parse_imt, sorted_imts
from oq_ngmm.base.wording import first_few
from oq_ngmm.engine.backbone.building import backbone_inputs
from oq_ngmm.engine.backbone.changes import changed_backbone
from oq_ngmm.geometry.scenarios import ScenarioError
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.nearness import FEWEST_EVENTS
from oq_ngmm.prediction.options import MAX_BRANCHES, Options
from oq_ngmm.scenario_tables import beside_scenarios, predictions

FRACTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}

_FEW_BRANCHES = 100


def _rows_in_words(rows: Bools) -> str:
    numbers = (np.flatnonzero(rows) + 1).tolist()
    return f"{'Scenarios' if len(numbers) > 1 else 'Scenario'} {first_few(numbers)}"


def _for_this_model(model: FittedModel, original: pd.DataFrame) -> Bools:
    """A table from `hazard` has rows with no rupture, and rows for the bundles of other regions. They are named."""
    headers = {re.sub("[^a-z]", "", str(name).lower()): name for name in original.columns}
    if "tectonicregion" not in headers or headers.keys().isdisjoint(("poe", "modalmag")):
        return np.ones(len(original), bool)
    regions = original[headers["tectonicregion"]].fillna("").astype(str).str.split().str.join(" ").to_numpy()
    kept = np.asarray(regions == model.tectonic_region)
    if not kept.any():
        raise InputError(
            f"No scenario has the model's tectonic_region, {model.tectonic_region}. Give another bundle."
        )
    if not kept.all():
        warn(
            f"{_rows_in_words(~kept)}: left out, as the tectonic_region is not the model's, {model.tectonic_region}. "
            "Where it is empty, the curve does not reach the probability, or an ergodic GSIM controls the hazard."
        )
    return kept


def _with_fractiles(name: str, ln_centre: Floats, ln_branches: Floats) -> dict[str, Floats]:
    ln_fractiles = np.quantile(ln_branches, list(FRACTILES.values()), axis=1)
    of_branches = {
        f"{name}_{suffix}": np.exp(each) for suffix, each in zip(FRACTILES, ln_fractiles, strict=True)
    }
    return {name: np.exp(ln_centre), **of_branches}


def _spectra_of(predicted: pd.DataFrame, branches: int, has_backbone: bool) -> pd.DataFrame:
    """The result columns, from those of `predict`."""
    numbers = range(1, branches + 1)
    ln_median = predicted["ln_median"].to_numpy()
    ln_backbone = ln_median - predicted["adjustment"].to_numpy()
    sigma = np.hypot(predicted["tau0"].to_numpy(), predicted["phi0"].to_numpy())
    epistemic_sd = predicted["epistemic_sd"].to_numpy()
    ln_branches = ln_backbone[:, None] + predicted[[f"branch_{number}" for number in numbers]].to_numpy()
    factors = predicted.reindex(columns=[f"sigma_factor_{number}" for number in numbers], fill_value=1.0)
    ergodic_median = np.exp(ln_backbone) if has_backbone else np.full(len(predicted), np.nan)
    backbone_sigma = predicted["backbone_sigma"].where(predicted["backbone_sigma"] > 0).to_numpy()
    near_events = predicted["near_events"]
    periods = {imt: 0.0 if imt == "PGA" else parse_imt(imt).period for imt in predicted["imt"].unique()}
    return pd.DataFrame(
        {
            "imt": predicted["imt"],
            "period": predicted["imt"].map(periods).astype(float),
            **_with_fractiles("median", ln_median, ln_branches),
            **_with_fractiles("p84", ln_median + sigma, ln_branches + sigma[:, None] * factors.to_numpy()),
            "p84_total": np.exp(ln_median + np.hypot(sigma, epistemic_sd)),
            "ergodic_median": ergodic_median,
            "ergodic_p84": ergodic_median * np.exp(backbone_sigma),
            "sigma": sigma,
            "epistemic_sd": epistemic_sd,
            "near_records": predicted["near_records"],
            "near_events": near_events,
            "thin": (near_events < FEWEST_EVENTS).astype("boolean").mask(near_events.isna()),
            "outside": predicted["outside"],
        }
    )


def scenario_spectra(
    model: FittedModel,
    original: pd.DataFrame,
    table: pd.DataFrame,
    imts: Sequence[str],
    branches: int,
    options: Options,
) -> pd.DataFrame:
    """What `Model.spectrum` returns. `original` has the user's own columns, and `table` the canonical ones."""
    if whole(branches, "branches", 1, MAX_BRANCHES) < _FEW_BRANCHES:
        warn(f"The 5th and 95th fractiles of {branches} branches are rough. Give --branches 1000.")
    if options.epistemic != Options().epistemic:
        warn("--epistemic is not used: p84 leaves the epistemic variance out, and p84_total has it.")
    if not len(table):
        raise InputError("There are no scenarios. Give a row for each earthquake and site.")
    kept = _for_this_model(model, original)
    # A row that is left out takes another's place for now, so that errors and warnings number the rows as given.
    rows = np.where(kept, np.arange(len(kept)), kept.argmax())
    table = table.iloc[rows].reset_index(drop=True)
    if model.backbone is not None:  # `predict` does without medians where it must, and a spectrum cannot
        backbone_inputs(changed_backbone(model.backbone, options.backbone_arguments), table)
    imts = sorted_imts(imts)
    predicted = predictions(model, table, imts, branches, options)
    lacks_median = predicted["ln_median"].isna().to_numpy().reshape(len(table), -1).any(axis=1) & kept
    if lacks_median.any():
        raise ScenarioError(
            f"{_rows_in_words(lacks_median)}: the backbone gives no median. Give all that it needs, within its range."
        )
    results = _spectra_of(predicted, branches, model.backbone is not None)
    number = np.repeat(np.arange(len(table)), len(imts))
    results.insert(0, "scenario", number + 1)
    spectra = beside_scenarios(original, results)[kept[number]].reset_index(drop=True)
    return spectra[["scenario", *spectra.columns.drop("scenario")]]
