"""The fit and the job on every GSIM of the engine: python benchmarks/backbones.py [NAME ...]

Those are its classes, its aliases, and the GSIMs with arguments in the trees of its test jobs and demos.

Each backbone is fitted to records whose basin depths are all known, and to records of which half lack them. Each
bundle then runs in the engine's own contexts of those records, with the depths known and unknown. Its backbone's
median must be the one that the residuals were taken from, and the one that `predict` gives.
"""

import contextlib
import inspect
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from every_parameter import Flatfile, flatfile, in_the_engine, shipped_trees
from openquake.hazardlib import valid
from openquake.hazardlib.gsim import get_available_gsims
from openquake.hazardlib.gsim.base import gsim_aliases
from processes import print_header, print_row

from oq_ngmm.api import load
from oq_ngmm.base.arrays import Floats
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
_ARGUMENTS = {"gmpe_name": '"BooreEtAl2014"', "branch": 2, "sgn": 1, "d_sigma": 100, "kappa0": 0.03}
OUR_ESTIMATE = "with our estimate of an unknown depth"


def _by_imt(predicted: pd.DataFrame, column: str) -> Floats:
    return np.asarray(predicted[column]).reshape(-1, predicted["imt"].nunique()).T


def _gaps(backbone: Backbone, file: Flatfile, depths_unknown: bool, bundle: Path) -> dict[str, float]:
    """The greatest differences of the job's median, by what it is compared with."""
    model = fit(file.records(), backbone, model="ergodic", imts=file.imts)
    model.save(bundle)
    gsim = NonErgodicGMPE(bundle_file=str(bundle))
    gaps = {}
    for unknown_in_job in (False, True) if depth_rules(backbone) else (False,):
        scenarios, in_job = in_the_engine(gsim, file.imts, file.setting, unknown_in_job)
        predicted = model.predict(scenarios, file.imts)
        label = f"unknown depths in the fit: {depths_unknown}, in the job: {unknown_in_job}"
        gaps[f"predict's ({label})"] = np.abs(in_job - _by_imt(predicted, "ln_median")).max()
        if unknown_in_job == depths_unknown:
            fitted = np.array([np.log(file.table[imt]) - model.fits[imt].response for imt in file.imts])
            gaps[f"the residuals' ({label})"] = np.abs(
                in_job - _by_imt(predicted, "adjustment") - fitted
            ).max()
    return gaps


def _with_unknown_depths(gsim: Any, file: Flatfile, bundle: Path) -> str:
    """Whether a bundle's backbone is also the engine's own where depths are unknown."""
    scenarios, in_job = in_the_engine(NonErgodicGMPE(bundle_file=str(bundle)), file.imts, file.setting, True)
    ours = in_job - _by_imt(load(bundle).predict(scenarios, file.imts), "adjustment")
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):  # some refuse the mark
        if np.abs(ours - in_the_engine(gsim, file.imts, file.setting, True)[1]).max() <= 2e-3:
            return "and takes an unknown depth as the engine does"
    return OUR_ESTIMATE


def _outcome(text: str, folder: Path, bundle: Path) -> tuple[str, float, str]:
    """What became of a GSIM, its greatest difference, and a remark."""
    try:
        gsim: Any = valid.gsim(text, str(folder))
    except Exception:  # most of these need arguments
        return "the engine cannot build it as it stands", 0.0, ""
    if (file := flatfile(gsim)) is None:
        return "on its own, the engine gives no median of an IMT that we fit", 0.0, ""
    depths = {
        name: file.table[name].mask(file.table["ssn"] % 2 == 0) for name in DEPTHS if name in file.table
    }
    try:
        backbone = parse_backbone(text, folder)
        gaps = _gaps(backbone, file, False, bundle)
        if depths:
            gaps |= _gaps(backbone, file._replace(table=file.table.assign(**depths)), True, bundle)
    except InputError as error:
        return "refused", 0.0, str(error)[:200]
    worst = max(gaps, key=lambda what: np.nan_to_num(gaps[what], nan=np.inf))
    if not gaps[worst] <= TOLERANCE:
        return "DIFFERS", gaps[worst], f"by {gaps[worst]:.2g} from {worst}"
    if not depths:
        return f"{AGREES}, and reads no basin depth", gaps[worst], ""
    return f"{AGREES}, {_with_unknown_depths(gsim, file, bundle)}", gaps[worst], ""


def _with_arguments(name: str, cls: Any) -> str:
    """A class as a tree writes it, with a value for each required argument that we have one for."""
    parameters = inspect.signature(cls.__init__).parameters.values()
    required = [each.name for each in parameters if each.default is each.empty and each.name in _ARGUMENTS]
    if not required or name in gsim_aliases:
        return name
    return "\n".join([f"[{name}]", *(f"{each} = {_ARGUMENTS[each]}" for each in required)])


def _all_gsims() -> dict[str, Path]:
    """Each one's text, and the folder of its files."""
    found = {_with_arguments(name, cls): Path() for name, cls in get_available_gsims().items()}
    del found["NonErgodicGMPE"]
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
