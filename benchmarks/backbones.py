"""The fit and the job on every GSIM of the engine: python benchmarks/backbones.py [NAME ...]

Those are its classes, its aliases, and the GSIMs with arguments in the trees of its test jobs and demos.

Each backbone is fitted to records whose basin depths are all known, and to records of which half lack them. Each
bundle then runs in the engine's own contexts of those records, with the depths known and unknown. Its backbone's
median must be the one that the residuals were taken from, and the one that `predict` gives.
"""

import contextlib
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from every_parameter import flatfile, in_the_engine, shipped_trees, sites
from openquake.hazardlib import valid
from openquake.hazardlib.gsim import get_available_gsims
from processes import print_header, print_row

from oq_ngmm.api import load
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import depth_rules, parse_backbone
from oq_ngmm.engine.plugin.gsim import NonErgodicGMPE
from oq_ngmm.engine.trees.tree_xml import read_tree
from oq_ngmm.fitting import fit
from oq_ngmm.geometry.basin_depths import DEPTHS
from oq_ngmm.model.backbone import Backbone

TOLERANCE = 1e-4
"""In ln median. The engine's contexts keep some parameters in single precision."""
AGREES = "agrees"
OUR_ESTIMATE = "with our estimate of an unknown depth"


def _gaps(
    backbone: Backbone, table: pd.DataFrame, imts: list[str], depths_unknown: bool, bundle: Path
) -> dict[str, float]:
    """The greatest differences of the job's median, by what it is compared with."""
    model = fit(table, backbone, model="ergodic", imts=imts)
    model.save(bundle)
    gsim = NonErgodicGMPE(bundle_file=str(bundle))
    gaps = {}
    assert model.backbone is not None
    rules = depth_rules(model.backbone)
    for unknown_in_job in (False, True) if rules else (False,):
        scenarios, in_job = in_the_engine(gsim, sites(unknown_in_job), imts, table["mag"].min())
        predicted = model.predict(scenarios, imts)
        ln_medians = predicted["ln_median"].to_numpy().reshape(-1, len(imts)).T
        gaps[f"predict, depths {'unknown' if unknown_in_job else 'known'}"] = np.abs(
            in_job - ln_medians
        ).max()
        if unknown_in_job == depths_unknown:
            adjustments = predicted["adjustment"].to_numpy().reshape(-1, len(imts)).T
            fitted = np.array([np.log(table[imt]) - model.fits[imt].response for imt in imts])
            gaps["the residuals'"] = np.abs(in_job - adjustments - fitted).max()
    return gaps


def _with_unknown_depths(gsim: Any, bundle: Path, imts: list[str], least_mag: float) -> str:
    """Whether a bundle's backbone is also the engine's own where depths are unknown."""
    scenarios, in_job = in_the_engine(NonErgodicGMPE(bundle_file=str(bundle)), sites(True), imts, least_mag)
    adjustments = load(bundle).predict(scenarios, imts)["adjustment"].to_numpy().reshape(-1, len(imts)).T
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):  # some refuse the mark
        if np.abs(in_job - adjustments - in_the_engine(gsim, sites(True), imts, least_mag)[1]).max() <= 2e-3:
            return "and takes an unknown depth as the engine does"
    return OUR_ESTIMATE


def _outcome(text: str, folder: Path, bundle: Path) -> tuple[str, float, str]:
    """What became of a GSIM, its greatest difference, and a remark."""
    try:
        gsim: Any = valid.gsim(text, str(folder))
    except Exception:  # most of these need arguments
        return "the engine cannot build it without arguments", 0.0, ""
    table, imts = flatfile(gsim)
    if not imts:
        return "the engine gives no median of an IMT that we fit", 0.0, ""
    depths = [column for column in DEPTHS if column in table]
    half_unknown = table.assign(**{each: table[each].mask(table["ssn"] % 2 == 0) for each in depths})
    try:
        backbone = parse_backbone(text, folder)
        gaps = _gaps(backbone, table, imts, False, bundle)
        if depths:
            gaps |= {
                f"{what}, some unknown in the fit": gap
                for what, gap in _gaps(backbone, half_unknown, imts, True, bundle).items()
            }
    except InputError as error:
        return "refused", 0.0, str(error)[:200]
    worst = max(gaps, key=lambda what: np.nan_to_num(gaps[what], nan=np.inf))
    if not gaps[worst] <= TOLERANCE:
        return "DIFFERS", gaps[worst], f"by {gaps[worst]:.2g} from {worst}"
    if not depths:
        return f"{AGREES}, and reads no basin depth", gaps[worst], ""
    return f"{AGREES}, {_with_unknown_depths(gsim, bundle, imts, table['mag'].min())}", gaps[worst], ""


def _all_gsims() -> dict[str, Path]:
    """Each one's text, and the folder of its files."""
    found = {name: Path() for name in get_available_gsims() if name != "NonErgodicGMPE"}
    for _, path in shipped_trees():
        for model in read_tree(path).root.iter("uncertaintyModel"):
            text = valid.to_toml(model)
            if "=" in text:
                found.setdefault(text, path.parent)
    return found


def main(names: list[str]) -> None:
    """Print each exception, then the counts."""
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    greatest: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for text, beside in (dict.fromkeys(names, Path()) or _all_gsims()).items():
            outcome, gap, remark = _outcome(text, beside, Path(folder, "model.h5"))
            counts[outcome] += 1
            greatest[outcome] = max(greatest.get(outcome, 0.0), gap)
            if names or not outcome.startswith(AGREES) or outcome.endswith(OUR_ESTIMATE):
                print(f"{' '.join(text.split())[:150]}: {outcome} {remark}", flush=True)
    print_header("GSIMs", "count", "greatest difference in ln median")
    for outcome, count in counts.most_common():
        print_row(outcome, count, f"{greatest[outcome]:.1g}")
    sys.exit("DIFFERS" in counts)


if __name__ == "__main__":
    main(sys.argv[1:])
