"""The folder of a site study: which files a run writes, and which ones an earlier release left."""

from collections.abc import Iterator
from pathlib import Path

import h5py

from oq_ngmm.base.files import PathLike
from oq_ngmm.base.folders import OutputFolder, starts_with
from oq_ngmm.engine.trees.tree_folder import written_branches
from oq_ngmm.hazard.outputs import ENGINE_FOLDER, FORMAT, TABLES

REDUCED_TREE = "reduced_logic_tree.xml"

_OF_DISAGGREGATION = ("disaggregation.csv", "sources.csv", "scenarios.csv")
_OF_REDUCTION = ("reduction.csv", REDUCED_TREE)
_AS_THE_ENGINES = (f"{ENGINE_FOLDER}/hazard_*_0.csv", f"{ENGINE_FOLDER}/quantile_*_0.csv")

_PLACE = "site_id,(custom_site_id,)?lon,lat,imt"
_HEADERS_UP_TO_0_2 = {
    "curves.csv": f"{_PLACE},level,ergodic,mean,",
    "uhs.csv": f"{_PLACE},poe,return_period,ergodic,mean,",
    "shares.csv": f"{_PLACE},poe,return_period,source_share,site_share,",
    "coverage.csv": f"{_PLACE},poe,return_period,outside_share",
    "regions.csv": "site_id,imt,poe,region,share\n",
    "reduction.csv": f"{_PLACE},poe,return_period,mean,.*mean_first,",
    "disaggregation.csv": "site_id,imt,poe,mag,distance,epsilon,share\n",
    "sources.csv": "site_id,imt,poe,source,share\n",
    "scenarios.csv": f"{_PLACE},poe,return_period,motion,mean_mag,",
}


def names_written(disaggregate: bool, reduce: bool) -> list[str]:
    """The files of a run, but for the copies of bundles, which take a name that is free."""
    names = [
        "hazard.h5",
        "report.html",
        *(f"{table}.csv" for table in TABLES),
        REDUCED_TREE,
        *_AS_THE_ENGINES,
    ]
    if not disaggregate:
        names = [name for name in names if name not in _OF_DISAGGREGATION]
    if not reduce:
        names = [name for name in names if name not in _OF_REDUCTION]
    return names


def _is_a_study(path: Path) -> bool:
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            return str(file.attrs.get("format")) == FORMAT
    except OSError:
        return False


def _is_a_hazard_report(path: Path) -> bool:
    if not starts_with(path, "<!DOCTYPE html>"):
        return False
    page = path.read_bytes()
    return b"<footer>Made by oq-ngmm " in page and b"Hazard curves: the mean and fractiles" in page


def _without_record(folder: Path) -> Iterator[str]:
    """The files of a study that left no record."""
    if not _is_a_study(folder / "hazard.h5"):
        return
    yield "hazard.h5"
    if _is_a_hazard_report(folder / "report.html"):
        yield "report.html"
    yield from (name for name, header in _HEADERS_UP_TO_0_2.items() if starts_with(folder / name, header))
    for path in (path for pattern in _AS_THE_ENGINES for path in folder.glob(pattern)):
        if starts_with(path, "#,*\"generated_by='oq-ngmm "):
            yield f"{ENGINE_FOLDER}/{path.name}"
    if any("bundle_sha256" in branch for branch in written_branches(folder / REDUCED_TREE)):
        yield REDUCED_TREE


def study_folder(folder: PathLike) -> OutputFolder:
    """The folder that `hazard` fills."""
    return OutputFolder(folder, "hazard", _without_record)
