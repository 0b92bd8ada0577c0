"""What the reports say of a cross-validation."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.bundle.container import read_file
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.report import fit_figures
from oq_ngmm.report.page import PageTable, percent

GivenValidation = PathLike | Mapping[str, object]
"""`Validation.summary()`, or the file that `validate -o` wrote."""


_KEYS = {"model", "backbone", "form", "sha256", "by", "imts"}


def label_of(validation: GivenValidation) -> str:
    """What an error calls it."""
    return "The validation" if isinstance(validation, Mapping) else str(validation)


def read_validation(validation: GivenValidation) -> dict[str, Any]:
    """Its summary, if it is one."""
    try:
        found: dict[str, Any] = dict(
            validation if isinstance(validation, Mapping) else json.loads(read_file(validation))
        )
        if missing := _KEYS - found.keys():
            raise KeyError(missing)
        validation_table(found["imts"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{label_of(validation)} is not what `oq-ngmm validate -o` writes.") from error
    return found


def is_of(model: FittedModel, validation: Mapping[str, Any]) -> bool:
    """Whether it has the same model, backbone and flatfile."""
    backbone = model.backbone and model.backbone.text
    fourier = model.fourier and model.fourier.backbone.text
    ours = model.spec.name, backbone, model.form, model.provenance.get("sha256"), fourier
    return tuple(validation.get(key) for key in ("model", "backbone", "form", "sha256", "fourier")) == ours


def validation_of(model: FittedModel, validation: GivenValidation) -> dict[str, Any]:
    """Its summary, which must be of this model."""
    found = read_validation(validation)
    if not is_of(model, found):
        raise InputError(
            f"{label_of(validation)} is of another model, backbone or flatfile than this bundle. Validate this one."
        )
    return found


def _carries_over(large: Mapping[str, Any]) -> bool:
    """Whether large events were predicted better than without the terms, and followed them at their full size."""
    if large["slope_se"] is None:
        return False
    rival = large["backbone"] or large["ergodic"]
    return bool(rival["model_gain"]["verdict"] == "gain" and large["slope"] + 2 * large["slope_se"] > 1)


def _loses(subset: Mapping[str, Any]) -> bool:
    """Whether some records were predicted worse than without the terms, beyond chance."""
    rival = subset["backbone"] or subset["ergodic"]
    return bool(rival and rival["model_gain"]["verdict"] == "loss")


def validation_cautions(validation: Mapping[str, Any], imt: str) -> Iterator[str]:
    """Each verdict at an IMT that is not in the model's favour."""
    if not (found := validation["imts"].get(imt)):
        return
    if (gain := found["station"]["model_gain"])["verdict"] != "gain":
        yield gain["sentence"]
    if "large" in found and not _carries_over(found["large"]):
        yield found["large"]["sentence"]
    yield from (found[key]["sentence"] for key in ("long", "strong") if key in found and _loses(found[key]))


def validation_table(imts: Mapping[str, Any]) -> PageTable:
    """A row of scores for each IMT."""
    baselines = [
        who for who in ("station", "ergodic", "backbone") if all(each.get(who) for each in imts.values())
    ]
    rivals = [who for who in baselines if who != "ergodic"]
    rows = [
        [
            imt,
            *(each[who]["rmse"] for who in ("model", *baselines)),
            each["model"]["log_score"],
            percent(each["model"]["coverage90"]),
            *(each[who]["model_gain"]["verdict"] for who in rivals),
        ]
        for imt, each in imts.items()
    ]
    headers = ["IMT", "rmse", *(f"{who}'s" for who in baselines), "log score", "90 % intervals cover"]
    return PageTable([*headers, *(f"against {who}" for who in rivals)], rows)


def subset_part(validation: Mapping[str, Any], imt: str, key: str) -> dict[str, Any]:
    """The scores of some records apart, at every IMT that has any, and the sentence on them at one."""
    titles = {
        "large": f"Earthquakes of magnitude {validation.get('large_magnitude', np.nan):g} and more",
        "long": "Long ruptures",
        "strong": "Strong shaking on soft soil",
    }
    subsets = {name: each[key] for name, each in validation["imts"].items() if key in each}
    scored = {name: each for name, each in subsets.items() if each["records"]}
    return {
        "title": titles[key],
        "sentence": subsets.get(imt, {}).get("sentence"),
        "table": scored and validation_table(scored),
    }


def validation_part(validation: Mapping[str, Any], imt: str) -> dict[str, Any]:
    """One that the first release saved has no subsets, bins or backbone, and one of 0.2 only `large`."""
    imts, found = validation["imts"], validation["imts"].get(imt, {})
    baselines = [who for who in ("station", "ergodic", "backbone") if found.get(who)]
    return {
        "sentences": [
            *(found[who]["model_gain"]["sentence"] for who in baselines),
            *validation.get("notes", ()),
        ],
        "figure": fit_figures.plot_validation(validation),
        "table": validation_table(imts),
        "bins": "bins" in found and fit_figures.plot_validation_bins(validation, imt),
        "subsets": [subset_part(validation, imt, key) for key in ("large", "long", "strong")],
    }
