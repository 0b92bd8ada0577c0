"""What studies of real size cost, as whole processes: python benchmarks/studies.py [--keep DIR] [PART...]

A study is set against `oq run` of 100 branches that only scale the backbone, on the same job in the same run.
"""

import argparse
import functools
import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import geometries
import numpy as np
import pandas as pd
from engine_jobs import BACKBONE, compare, engine, hazard, prepare
from marginal_fit import cholesky_seconds
from processes import Cost, measure, print_header, print_row

from oq_ngmm.api import load
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.engine.trees.logic_tree import write_logic_tree
from oq_ngmm.fitting import simulate

CALIFORNIA = geometries.DATA / "california/cb14_residuals.csv"
TWO = ("SA(0.2)", "SA(1.0)")
SCALED = "100 ModifiableGMPE"


def _fit(folder: Path, name: str, model: str, *imts: str, flatfile: Path = CALIFORNIA) -> Cost:
    chosen = [word for imt in imts for word in ("--imt", imt)]
    return measure(
        "oq_ngmm", ["fit", flatfile, "--backbone", BACKBONE, "--model", model, *chosen, "-o", name], folder
    )


def _use(folder: Path, name: str, model: str, *imts: str) -> None:
    """Make m.h5 this bundle, which is fitted unless an earlier part left it."""
    if not (folder / name).exists():
        _fit(folder, name, model, *imts)
    shutil.copyfile(folder / name, folder / "m.h5")


def _job(folder: Path, name: str, sites: int = 1, **changes: object) -> str:
    text = (folder / "job.ini").read_text()
    if sites > 1:
        places = np.random.default_rng(0).uniform((-119, 33.6), (-117.5, 34.6), (sites, 2))
        changes |= {
            "sites": ", ".join(f"{lon:.4f} {lat:.4f}" for lon, lat in places),
            "individual_rlzs": "false",
        }
    for key, value in changes.items():
        text = re.sub(rf"(?m)^{key} = .*(\n[ \t]+.*)*", f"{key} = {value}", text)
    (folder / f"{name}.ini").write_text(text)
    return name


@functools.cache
def _scaled(folder: Path, job: str) -> Cost:
    return engine(folder, job, "scaled")


def _keep_results(folder: Path, name: str) -> None:
    shutil.copytree(folder / "out", folder / name, dirs_exist_ok=True)


def fits(folder: Path) -> None:
    """`fit --model full`, against one dense Cholesky factorisation of the order of its records."""
    paths = geometries.california()
    depths = 3 + pd.factorize(paths.eqid)[0] % 15  # the file has none, and every part is to be fitted
    simulate(paths.assign(Zhyp=depths), "full").flatfile.to_csv(folder / "paths.csv", index=False)
    cases: tuple[tuple[str, str, list[str], Path], ...] = (
        ("PGA", "pga.h5", ["PGA"], CALIFORNIA),
        ("one simulated IMT", "paths.h5", [], folder / "paths.csv"),
    )
    for words, name, imts, flatfile in (*cases, ("23 IMTs", "full23.h5", [], CALIFORNIA)):
        cost, records = _fit(folder, name, "full", *imts, flatfile=flatfile), len(load(folder / name).records)
        size, unit = (folder / name).stat().st_size / 1e6, cholesky_seconds(records)
        compare(f"`full`, {records:,} records, {words} ({size:.1f} MB)", cost, "a Cholesky", Cost(unit, 0, 0))


def type2(folder: Path) -> None:
    """One site, first with an empty cache."""
    _use(folder, "type2.h5", "type2", *TWO)
    shutil.rmtree(folder / "cache", ignore_errors=True)
    theirs = _scaled(folder, "job")
    compare("type2, 10,000 branches", hazard(folder, "job", 10_000, "--cache", "cache"), SCALED, theirs)
    _keep_results(folder, "type2")
    compare(
        "again, from the cache",
        hazard(folder, "job", 10_000, "--cache", "cache", "--seed", 1),
        SCALED,
        theirs,
    )
    compare("type2, 100,000 branches", hazard(folder, "job", 100_000), SCALED, theirs)


def sites(folder: Path) -> None:
    """Many sites, and how the cost grows."""
    _use(folder, "type2.h5", "type2", *TWO)
    many = hazard(folder, job := _job(folder, "sites", 64, area_source_discretization=15), 1000)
    compare("type2, 64 sites, 1,000 branches", many, SCALED, _scaled(folder, job))
    coarse = {"area_source_discretization": 40, "rupture_mesh_spacing": 5}
    few, more = (hazard(folder, _job(folder, "grown", count, **coarse), 1000) for count in (16, 160))
    compare("160 sites", more, f"16 sites ({few.total_gb:.2f} GB)", few)
    few, more = (
        hazard(folder, _job(folder, "grown", area_source_discretization=km), 1000) for km in (15.8, 5)
    )
    compare("ten times the point sources", more, f"a tenth ({few.total_gb:.2f} GB)", few)


def full(folder: Path) -> None:
    """`hazard` and the GSIM."""
    _use(folder, "full.h5", "full", *TWO)
    compare("`full`, 10,000 branches", hazard(folder, "job", 10_000), SCALED, _scaled(folder, "job"))
    _keep_results(folder, "full")
    write_logic_tree(folder / "full.h5", folder / "full.xml", 100)
    for job, words in (("job", "one site"), ("map1000", "1,000 sites")):
        compare(
            f"`full` in `oq run`, 100 branches, {words}",
            engine(folder, job, "full"),
            SCALED,
            _scaled(folder, job),
        )


def spectrum(folder: Path) -> None:
    """Every period, against the engine's two."""
    _use(folder, "full23.h5", "full")
    levels = ", ".join(
        f'"{imt}": logscale(0.0005, 5.0, 30)' for imt in load(folder / "m.h5").imts if "SA" in imt
    )
    job = _job(folder, "spectrum", intensity_measure_types_and_levels=f"{{{levels}}}")
    compare(
        "`full`, 21 IMTs, 2,000 branches",
        hazard(folder, job, 2000),
        f"{SCALED}, 2 IMTs",
        _scaled(folder, "job"),
    )


def quick(folder: Path) -> None:
    """The short commands, each the best of seven, against the engine's import.

    If EARLIER_RELEASE names a folder in which one is installed (`pip install --no-deps --target`), against that too.
    """
    earlier = {"PYTHONPATH": path} if (path := os.environ.get("EARLIER_RELEASE")) else {}
    with mock.patch.dict(os.environ, earlier):  # so that both can open it
        _use(folder, "type23.h5", "type2")
    (folder / "importing.py").write_text("import openquake.hazardlib\n")
    one = (
        pd.read_csv(CALIFORNIA, nrows=1)
        .filter(regex="^(?!res_)")
        .assign(rake=0, dip=90, Rx=10, width=5, Z2pt5=2)
    )
    one.to_csv(folder / "one.csv", index=False)

    def best(module: str, *arguments: str) -> Cost:
        return min((measure(module, arguments, folder) for _ in range(7)), key=lambda cost: cost.seconds)

    importing = best("importing")
    commands = {
        "`predict`, one scenario, 23 IMTs": ("predict", "m.h5", "one.csv", "-o", "p.csv"),
        "`info`": ("info", "m.h5"),
    }
    for words, command in commands.items():
        compare(words, ours := best("oq_ngmm", *command), "the engine's import", importing)
        if earlier:
            with mock.patch.dict(os.environ, earlier):
                compare(words, ours, "the earlier release", best("oq_ngmm", *command))


def los_angeles(folder: Path) -> None:
    """The motions that the parts `type2` and `full` found."""
    print()
    print_header("model", "IMT", "years", "ergodic", "mean", "5 %", "50 %", "95 %")
    for name in ("type2", "full"):
        for _, row in pd.read_csv(folder / name / "uhs.csv").iterrows():
            motions = row[["ergodic", "mean", "quantile-0.05", "quantile-0.5", "quantile-0.95"]]
            print_row(name, row.imt, f"{row.return_period:,.0f}", *(f"{each:.3f}" for each in motions))


PARTS = {part.__name__: part for part in (fits, type2, sites, full, spectrum, quick, los_angeles)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--keep", type=Path, help="a folder for the bundles and results, which a later run reuses"
    )
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as name:
        (folder := (arguments.keep or Path(name)).absolute()).mkdir(parents=True, exist_ok=True)
        if not (folder / "scaled.xml").exists():
            prepare(folder)
            hazard(folder, "map100", 2)  # fills numba's caches
        print_header("ours", "seconds", "against", "seconds", "ratio", "largest process, GB", "all, GB")
        for part in arguments.parts:
            PARTS[part](folder)


if __name__ == "__main__":
    main()
