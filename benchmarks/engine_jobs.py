"""The GSIM of type2, and the accuracy of `hazard`, against the stock engine, as whole processes on the process pool.

python benchmarks/engine_jobs.py [site] [map] [reduce] [curves]
"""

import re
import shutil
import sys
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from geometries import DATA
from processes import Cost, measure, print_header, print_row

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.trees.logic_tree import write_logic_tree
from oq_ngmm.engine.trees.tree_xml import add_branch, plain_tree

BACKBONE = "CampbellBozorgnia2014"
STATISTICS = ["mean", "quantile-0.16", "quantile-0.5", "quantile-0.84"]


def prepare(folder: Path) -> None:
    """The site study, a Californian model, the trees, and maps of the same sources."""
    for path in (DATA.parent / "jobs/site_study").iterdir():
        shutil.copyfile(path, folder / path.name)
    imts = ["--imt", "SA(0.2)", "--imt", "SA(1.0)"]
    measure(
        "oq_ngmm",
        ["fit", DATA / "california/cb14_residuals.csv", "--backbone", BACKBONE, *imts, "-o", "m.h5"],
        folder,
    )
    shutil.copyfile(folder / "gmpe_logic_tree.xml", folder / "bare.xml")
    for name, branches in (("mean", 0), ("ours", 100), ("first", 30), ("twenty", 20)):
        write_logic_tree(folder / "m.h5", folder / f"{name}.xml", branches)
    root = plain_tree({"Active Shallow Crust": None}, folder).root
    for number, factor in enumerate(np.linspace(0.5, 2, 100)):
        text = f"[ModifiableGMPE]\ngmpe.{BACKBONE} = {{}}\nset_scale_median_scalar.scaling_factor = {factor}"
        add_branch(root[0][0], f"b{number}", text, 0.01)
    ET.ElementTree(root).write(folder / "scaled.xml")
    # Coarser sources, so that 100 branches at 1,000 sites take minutes.
    job = (folder / "job.ini").read_text()
    for name, value in (
        ("area_source_discretization", 60),
        ("width_of_mfd_bin", 0.4),
        ("rupture_mesh_spacing", 10),
    ):
        job = re.sub(rf"{name} = .*", f"{name} = {value}", job)
    for count in (100, 1000):
        places = np.random.default_rng(0).uniform((-119, 33.6), (-117.5, 34.6), (count, 2))
        sites = ", ".join(f"{lon:.4f} {lat:.4f}" for lon, lat in places)
        (folder / f"map{count}.ini").write_text(
            re.sub(r"sites = .*", f"sites = {sites}", job).replace("individual_rlzs = true", "")
        )


def engine(folder: Path, job: str, tree: str) -> Cost:
    """`oq run` with one of the trees."""
    text = (folder / f"{job}.ini").read_text().replace("gmpe_logic_tree.xml", f"{tree}.xml")
    (folder / "run.ini").write_text(text)
    return measure("openquake.commands", ["run", "run.ini"], folder)


def stored(folder: Path, name: str) -> Floats:
    """An array of the last `oq run`, at its first site."""
    last = max(folder.glob("home/oqdata/calc_*[0-9].hdf5"), key=lambda path: path.stat().st_mtime)
    with h5py.File(last) as store:
        return np.asarray(store[name][0], float)


def hazard(folder: Path, job: str, branches: int, *more: object) -> Cost:
    """`oq-ngmm hazard` with the model, into out/."""
    arguments = ["hazard", f"{job}.ini", "--bundle", "m.h5", "-o", "out", "--branches", branches, *more]
    return measure("oq_ngmm", arguments, folder)


def branch_curves(folder: Path) -> Floats:
    """Those of the last `hazard`, at its first site."""
    with h5py.File(folder / "out/hazard.h5") as file:
        return np.asarray(file["poes"][0], float)


def compare(words: str, ours: Cost, against: str, theirs: Cost) -> None:
    """A row of the table."""
    times = f"{ours.seconds:.3g}", against, f"{theirs.seconds:.3g}", f"{ours.seconds / theirs.seconds:.2f}"
    print_row(words, *times, f"{ours.largest_gb:.2f}", f"{ours.total_gb:.2f}")


def reduced_trees(folder: Path) -> None:
    """The largest errors of `--reduce 30` and of the first 30 branches, when the engine runs them."""
    full = pd.read_csv(folder / "out/uhs.csv")[STATISTICS].to_numpy().T
    print()
    print_header("30 branches in `oq run`", *STATISTICS)
    for words, tree in (("chosen by `--reduce`", "out/reduced_logic_tree"), ("the first", "first")):
        engine(folder, "job", tree)
        motions = stored(folder, "hmaps-stats")[[0, 2, 3, 4]].reshape(4, -1)
        print_row(words, *(f"{100 * error:.1f} %" for error in np.abs(motions / full - 1).max(axis=1)))


def same_curves(folder: Path) -> None:
    """`hazard` against the engine on the whole site study, wherever the probability exceeds 1e-6."""
    print()
    print_header("`hazard`", "against `oq run` of", "largest difference")
    job = (folder / "job.ini").read_text()
    for words, level in (("truncated at 3 sigma", 3), ("untruncated", 99)):
        (folder / "cut.ini").write_text(re.sub(r"truncation_level = .*", f"truncation_level = {level}", job))
        engine(folder, "cut", "twenty")
        hazard(folder, "cut", 20 if level == 3 else 10_000)
        theirs, ours = stored(folder, "hcurves-rlzs"), branch_curves(folder)
        gap = np.abs(ours[:20][theirs > 1e-6] / theirs[theirs > 1e-6] - 1).max()
        print_row(f"branches 1 to 20, {words}", "the same branches", f"{100 * gap:.3f} %")
    engine(folder, "job", "mean")
    theirs, rates = -np.log1p(-stored(folder, "hcurves-stats")[0]), -np.log1p(-ours)
    errors = np.abs(rates.mean(axis=0) - theirs) / (rates.std(axis=0) / np.sqrt(len(rates)))
    gap = errors[theirs > 1e-6].max()
    print_row("the mean rate of 10,000, untruncated", "the mean-hazard branch", f"{gap:.1f} standard errors")


def main(parts: list[str]) -> None:
    """Print the tables."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(folder)
        engine(folder, "map100", "mean")  # fills numba's caches
        print_header("ours", "seconds", "against", "seconds", "ratio", "largest process, GB", "all, GB")
        for part, job, words in (("site", "job", "one site"), ("map", "map1000", "1,000 sites")):
            if part in parts:
                theirs, ours = engine(folder, job, "scaled"), engine(folder, job, "ours")
                compare(f"100 branches, {words}", ours, "100 ModifiableGMPE", theirs)
                compare(
                    f"mean hazard, {words}",
                    engine(folder, job, "mean"),
                    "the backbone",
                    engine(folder, job, "bare"),
                )
                if part == "map":
                    compare(f"100 branches, {words}", ours, "100 sites", engine(folder, "map100", "ours"))
        if "reduce" in parts:
            hazard(folder, "job", 10_000, "--reduce", 30)
            reduced_trees(folder)
        if "curves" in parts:
            same_curves(folder)


if __name__ == "__main__":
    main(sys.argv[1:] or ["site", "map", "reduce", "curves"])
