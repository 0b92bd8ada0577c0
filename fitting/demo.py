"""The demo: synthetic records, a fit, a job in the stock engine, a site study and both reports."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.resources import as_file, files
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike, atomic_path, write_bytes, write_text
from oq_ngmm.base.folders import OutputFolder
from oq_ngmm.engine.jobs.engine_version import check_engine
from oq_ngmm.engine.runtime.sandbox import run_oq
from oq_ngmm.engine.trees.logic_tree import write_logic_tree
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.flatfile import read_flatfile
from oq_ngmm.fitting.simulation import SCALES, Simulation, simulate
from oq_ngmm.fitting.validation import validate
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.hazard.folder import names_written, study_folder
from oq_ngmm.report.hazard_figures import plot_curves
from oq_ngmm.report.model_page import write_report
from oq_ngmm.study import site_hazard

BACKBONE = "BooreEtAl2014"
IMTS = ("PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)")
TREES = {"site_study": 20, "regional_map": 0, "disaggregation": 5, "scenario": 5, "portfolio": 3}
"""Each demo job around Los Angeles, and how many branches its tree gets."""

_CENTRE = (-118.25, 34.05)
_EVENTS, _STATIONS, _RECORDS_AN_EVENT, _BRANCHES = 90, 130, 22, 2000
_SCALES = SCALES["small"] | {"tau0": 0.3, "within_azimuth.scale": 0.3, "path.scale": 0.3}
"""In all, near the backbone's sigma."""
_MARK = "SYNTHETIC.txt"
_SECONDS_TO_COPY = 2.0  # in a copy of a folder, the files have the times of their copying


@dataclass(frozen=True)
class Demo:
    """The files that the demo made for a person to open."""

    picture: Path
    model_report: Path
    hazard_report: Path


def _geometry() -> pd.DataFrame:
    """Events all around, and stations that crowd towards the centre."""
    random, projection = np.random.default_rng(42), Projection.centred_on(*([each] for each in _CENTRE))
    origin = projection.to_km(*_CENTRE)
    events, stations = random.uniform(-110, 110, (_EVENTS, 2)), random.normal(0, 45, (_STATIONS, 2))
    vs30 = np.round(random.lognormal(np.log(450), 0.35, _STATIONS))
    event = np.repeat(np.arange(_EVENTS), _RECORDS_AN_EVENT)
    station = np.concatenate(
        [random.choice(_STATIONS, _RECORDS_AN_EVENT, replace=False) for _ in range(_EVENTS)]
    )
    (event_lon, event_lat), (lon, lat) = (
        np.round(projection.to_degrees(origin + each), 4) for each in (events, stations)
    )
    rjb = np.linalg.norm(events[event] - stations[station], axis=1)
    columns = {
        "eqid": event + 1,
        "ssn": station + 1,
        "mag": np.round(3.5 + random.exponential(0.9, _EVENTS) % 3.7, 1)[event],
    }
    columns |= {
        "eqLat": event_lat[event],
        "eqLon": event_lon[event],
        "staLat": lat[station],
        "staLon": lon[station],
    }
    depth = random.uniform(4, 14, _EVENTS).round(1)[event]
    return pd.DataFrame(columns).assign(
        Rrup=np.hypot(rjb, depth).round(2), Rjb=rjb.round(2), Zhyp=depth, Vs30=vs30[station], rake=0.0
    )


def _jobs() -> dict[str, bytes]:
    """The files that the demo copies, by their names in its folder."""
    with as_file(files("oq_ngmm.demo_jobs") / "README.md") as readme:
        paths = [readme]
        for ending in ("ini", "xml", "csv"):
            paths += readme.parent.glob(f"*/*.{ending}")
        return {path.relative_to(readme.parent).as_posix(): path.read_bytes() for path in paths}


def _names_written() -> list[str]:
    """All but the site study's, which has a folder of its own. The engine's database is new, so its job is 1."""
    beside_jobs = [f"{job}/{name}" for job in TREES for name in ("model.h5", "gmpe_logic_tree.xml")]
    records = [path.name for path in Simulation.paths("flatfile.csv")]
    of_engine = ["engine/**/*", "site_study/exports/*_1.csv"]
    return [_MARK, *_jobs(), *beside_jobs, *records, *of_engine, "model.h5", "hazard.png", "report.html"]


def _without_record(folder: Path) -> Iterator[str]:
    """The files of a demo that left no record: all but those that were changed after its last, the report."""
    if not (folder / _MARK).exists():
        return
    report = folder / "report.html"
    end = report.stat().st_mtime if report.exists() else math.inf
    jobs = _jobs()
    for path in (path for name in _names_written() for path in folder.glob(name) if path.is_file()):
        name = path.relative_to(folder).as_posix()
        slack = 0 if name in jobs else _SECONDS_TO_COPY
        if path.stat().st_mtime <= end + slack or path.read_bytes() == jobs.get(name):
            yield name


def _checked_folder(folder: Path) -> OutputFolder:
    """Refuse a folder that holds something other than an earlier demo, or one with the user's changes."""
    was_a_demo = (folder / _MARK).exists() or (folder / "UNFINISHED-demo.txt").exists()
    if folder.is_dir() and any(folder.iterdir()) and not was_a_demo:
        raise InputError(
            f"{folder} is not empty, and the demo would write over its files. Name a new folder."
        )
    output = OutputFolder(folder, "demo", _without_record)
    output.check(_names_written())
    if (folder / "hazard").exists():
        study_folder(folder / "hazard").check(names_written(disaggregate=True, reduce=False))
    return output


def _engine_curves(folder: Path) -> np.typing.NDArray[np.float32]:
    """Run the site study in the stock `oq`, with a database of its own, and read each branch's curves."""
    home = folder / "engine"
    done = run_oq(
        ["run", "site_study/job.ini", "--exports", "csv"],
        home,
        folder,
        OQ_DISTRIBUTE="no",
    )
    write_text(home / "oq_run.log", done.stdout + done.stderr)
    if done.returncode:
        raise RuntimeError(f"`oq run` failed. Its log is {home / 'oq_run.log'}.")
    with h5py.File(max(home.glob("oqdata/calc_*[0-9].hdf5"), key=lambda path: path.stat().st_mtime)) as store:
        return np.asarray(store["hcurves-rlzs"][0])


def _run(folder: Path, say: Callable[[str], None], untested_engine: bool) -> Demo:
    write_text(
        folder / _MARK,
        "The records and sources here are synthetic. The hazard is no estimate for any real place.\n",
    )
    for name, content in _jobs().items():
        write_bytes(folder / name, content)
    say("The demo's data are synthetic: drawn from known fields, with invented sources.")
    simulate(_geometry(), "full", _SCALES, imts=IMTS).save(folder / "flatfile.csv")
    records = read_flatfile(folder / "flatfile.csv")
    say(f"1. Fitting the full model on {BACKBONE} to {len(records):,} records, and cross-validating it.")
    model = fit(records, BACKBONE, model="full")
    model.save(folder / "model.h5")
    validation = validate(records, BACKBONE, imts=IMTS[-1:], model="full")
    say(f"2. Running {TREES['site_study']} branches in the stock engine: oq run site_study/job.ini")
    for job, branches in TREES.items():
        write_logic_tree(folder / "model.h5", folder / job / "gmpe_logic_tree.xml", branches)
    engine = _engine_curves(folder)
    say(f"3. Running {_BRANCHES:,} branches with oq-ngmm hazard, and disaggregating.")
    result = site_hazard(
        folder / "site_study/job.ini",
        folder / "hazard",
        _BRANCHES,
        disaggregate=True,
        untested_engine=untested_engine,
    )
    with h5py.File(folder / "hazard/hazard.h5") as file:
        ours = file["poes"][0, : len(engine)]
    gap = np.abs(ours / np.maximum(engine, 1e-30) - 1)[engine > 1e-6].max()
    say(f"   Its first {len(engine)} differ from the engine's by at most {100 * gap:.2g} %.")
    made = Demo(folder / "hazard.png", folder / "report.html", folder / "hazard/report.html")
    figure = plot_curves(result, imts=["SA(0.2)", "SA(1.0)"])
    figure.suptitle("Hazard at one site (synthetic data)", fontsize=11)
    with atomic_path(made.picture) as path:
        figure.savefig(path, dpi=110)
    write_report(model, made.model_report, validation=validation.summary())
    return made


def run_demo(
    folder: PathLike = "demo", say: Callable[[str], None] = print, *, untested_engine: bool = False
) -> Demo:
    """Go from synthetic records to hazard fractiles in the stock engine, and write both reports.

    Args:
        folder: a new one, or that of an earlier demo whose files have not been changed.
        say: is told each step.
        untested_engine: run, with a warning, on an engine newer than any that this release was compared with.

    Returns:
        The paths of the picture and the two reports.
    """
    check_engine(untested_engine)
    with _checked_folder(Path(folder)).replacing(in_place=_names_written()):
        return _run(Path(folder), say, untested_engine)
