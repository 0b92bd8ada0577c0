"""Response spectra from Fourier terms, in California: python benchmarks/fourier.py [--keep DIR] [PART...]

`pyrvt` needs the package of that name. It and `hazard` use the records around Los Angeles, and `held_out` uses all.
"""

import argparse
import tempfile
import time
import warnings
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from geometries import DATA
from processes import print_header, print_row
from scipy import stats

from oq_ngmm import Model, load
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.base.imts import parse_imt, period_of
from oq_ngmm.engine.backbone.building import backbone_values
from oq_ngmm.fitting import fit, read_flatfile
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.fitting.planning.dataset import of_both_files, prepare
from oq_ngmm.fitting.validation.folds import folds_of
from oq_ngmm.fitting.validation.running import predict_fold
from oq_ngmm.study import site_hazard

BACKBONE = "CampbellBozorgnia2014"
EAS_GSIM = "BaylessAbrahamson2018"
RESPONSES = DATA / "california/cb14_residuals.csv"
SPECTRA = DATA / "california/cb25_eas_residuals.csv"
LOS_ANGELES = (-118.6, 33.6, -116.5, 34.6)
TEN_PERIODS = ["PGA", *(f"SA({period})" for period in (0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0))]
SCORED = ["PGA", "SA(0.1)", "SA(0.3)", "SA(1.0)"]
NINE_FREQUENCIES = [f"EAS({hz})" for hz in (0.5, 1, 2, 3.333, 5, 6.667, 10, 13.33, 20)]
JOB = Path(str(files("oq_ngmm.demo_jobs"))) / "site_study"
TREE = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><logicTree logicTreeID="tree">
<logicTreeBranchSet uncertaintyType="gmpeModel" branchSetID="set" applyToTectonicRegionType="Active Shallow Crust">
<logicTreeBranch branchID="only"><uncertaintyModel>{}</uncertaintyModel><uncertaintyWeight>1</uncertaintyWeight>
</logicTreeBranch></logicTreeBranchSet></logicTree></nrml>"""


@cache
def _bundle(folder: Path, name: str) -> Model:
    """The `direct` one, or the `fourier` one with all 18 frequencies."""
    if not (path := folder / f"{name}.h5").exists():
        choices: dict[str, Any] = {"fourier": EAS_GSIM, "fourier_file": SPECTRA} if name == "fourier" else {}
        records = read_flatfile(RESPONSES, region=LOS_ANGELES)
        fit(records, BACKBONE, imts=TEN_PERIODS, model="full", **choices).save(path)
    return load(path)


def _scenario(mag: float, km: float) -> pd.DataFrame:
    place = {"staLon": -118.25, "staLat": 34.05, "eqLon": -118.25 + km / 92, "eqLat": 34.05, "Vs30": 450.0}
    return pd.DataFrame([place | {"mag": mag, "Rrup": km, "Rjb": km, "rake": 0, "Ztor": 0.0, "Zhyp": 8.0}])


def pyrvt(folder: Path) -> None:
    """64 branches in each scenario, against pyrvt's BT15 on the Fourier backbone's whole spectrum.

    An entry is the sd of the difference, and its mean.
    """
    from pyrvt.motions import RvtMotion, SourceTheoryMotion

    model = _bundle(folder, "fourier")
    assert model.fourier is not None
    names = [f"branch_{number}" for number in range(1, 65)]
    periods = np.array([period_of(imt) for imt in TEN_PERIODS[1:]], float)
    ln_fitted = np.log([parse_imt(imt).number for imt in model.imts])
    hz = np.geomspace(0.1, 100, 400)
    print_header("M", *TEN_PERIODS[1:])
    for mag in (5.0, 6.0, 7.0, 8.0):
        errors = []
        for km in (5.0, 20.0, 80.0):
            scenario = _scenario(mag, km)
            ln_spectrum = backbone_values(
                model.fourier.backbone, scenario, [f"EAS({each:.6f})" for each in hz]
            )[0, :, 0]
            seconds = SourceTheoryMotion(mag, km, "wna").duration
            keywords = {"region": "wna", "mag": mag, "dist": km}
            found = model.predict(scenario, [*TEN_PERIODS[1:], *model.imts], branches=64, medians=False)
            of_periods, of_frequencies = np.split(found[names].to_numpy(), [len(periods)])
            ln_terms = [
                np.zeros(len(hz)),
                *(np.interp(np.log(hz), ln_fitted, each) for each in of_frequencies.T),
            ]
            motions = (
                RvtMotion(hz, np.exp(ln_spectrum + each), seconds, "BT15", keywords) for each in ln_terms
            )
            plain, *whole = (np.log(motion.calc_osc_accels(1 / periods)) for motion in motions)
            constants = found["period_constant"].to_numpy()[: len(periods)]
            errors.append(of_periods.T - constants - (np.array(whole) - plain))
        pooled = np.concatenate(errors)
        print_row(f"{mag:g}", *(f"{each.std():.3f} ({each.mean():+.2f})" for each in pooled.T))


def _held_out(folder: Path, name: str) -> pd.DataFrame:
    """`validate`'s own folds and predictions, without its baselines."""
    if (path := folder / f"{name}.csv").exists():
        return pd.read_csv(path)
    is_fourier = name == "fourier"
    plan = make_plan(BACKBONE, model="full", fourier=EAS_GSIM if is_fourier else None)
    records = of_both_files(RESPONSES, SPECTRA if is_fourier else None, plan.fourier)
    plan, data, _ = prepare(records, plan, SCORED + NINE_FREQUENCIES * is_fourier)
    fold = folds_of(data.records, 5, "event")
    tables = []
    for held in (np.asarray(fold == each) for each in sorted(set(fold))):
        held_out = data.records[held].reset_index(drop=True)
        for imt, (mean, sd) in predict_fold(plan, data.take(~held), held_out)[0].items():
            errors = data.responses[imt][held] - mean
            tables.append(held_out[["rsn", "mag"]].assign(imt=imt, error=errors, sd=sd).dropna())
    pd.concat(tables).to_csv(path, index=False)
    return pd.read_csv(path)


def held_out(folder: Path) -> None:
    """Each model's rmse, log score and coverage, and those of their mixture at half weight."""
    both = _held_out(folder, "fourier").merge(_held_out(folder, "direct"), on=["rsn", "mag", "imt"])
    print_header("events", "IMT", "direct", "Fourier", "half each")
    for label, least in (("all", 0.0), ("M ≥ 5", 5.0)):
        for imt, table in both[both["mag"] >= least].groupby("imt"):
            errors, sds = (table[[f"{name}_y", f"{name}_x"]].to_numpy() for name in ("error", "sd"))
            cells = []
            for weights in ([1.0, 0.0], [0.0, 1.0], [0.5, 0.5]):
                rmse = np.sqrt(np.mean((errors @ weights) ** 2))
                log_score = np.log(stats.norm.pdf(errors, scale=sds) @ weights).mean()
                coverage = np.mean(np.abs(stats.norm.cdf(errors / sds) @ weights - 0.5) < 0.45)
                cells.append(f"{rmse:.3f}; {log_score:.3f}; {coverage:.2f}")
            print_row(label, imt, *cells)


def _study(folder: Path, name: str, gsim: str, branches: int) -> pd.DataFrame:
    """The motions of the demo's site study at ten periods, whose own tree has one GSIM."""
    text = (JOB / "job.ini").read_text("utf-8")
    levels = ", ".join(f'"{imt}": logscale(0.003, 6.0, 25)' for imt in TEN_PERIODS)
    text = f"{text[: text.index('{')]}{{{levels}{text[text.index('}') :]}"
    (folder / "job.ini").write_text(text, "utf-8")
    (folder / "gmpe_logic_tree.xml").write_text(TREE.format(gsim), "utf-8")
    for source in ("sources.xml", "source_logic_tree.xml"):
        (folder / source).write_bytes((JOB / source).read_bytes())
    with tempfile.TemporaryDirectory() as results:
        return site_hazard(folder / "job.ini", results, branches, bundle=folder / f"{name}.h5").uhs


def hazard(folder: Path) -> None:
    """The time of 1,000 branches, and the mean-hazard branch's motions over those of their mean curve."""
    print_header("bundle", "seconds", "mean-hazard branch over the branches' mean: least", "greatest")
    for name in ("direct", "fourier"):
        _bundle(folder, name)
        start = time.perf_counter()
        of_branches = _study(folder, name, BACKBONE, 1000)["mean"]
        seconds = time.perf_counter() - start
        ratios = (
            _study(folder, name, f'[NonErgodicGMPE]\nbundle_file = "{name}.h5"', 2)["original"] / of_branches
        )
        print_row(name, f"{seconds:.0f}", f"{ratios.min():.3f}", f"{ratios.max():.3f}")


def main() -> None:
    parts = {"pyrvt": pyrvt, "held_out": held_out, "hazard": hazard}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--keep", type=Path, help="a folder for the bundles and the held-out predictions")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        for name in arguments.parts or parts:
            parts[name](folder)


if __name__ == "__main__":
    main()
