"""`hazard` against `oq run` on the engine's own classical and logic-tree test jobs.

python benchmarks/qa_jobs.py FOLDER [SECONDS] [CASE...]

A model of simulated records is moved over each job's sites, and takes the region that has the most sources:
first alone, then beside an ergodic GSIM. `hazard` runs each with no cache, a cold one and a warm one. The engine gets
SECONDS (60) of one core for a job. Each outcome is kept in FOLDER, and a later call does only what is left.
"""

import configparser
import functools
import itertools
import json
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
import warnings
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import h5py
import numpy as np
import openquake.qa_tests_data
from openquake.calculators.base import calculators
from openquake.commonlib import datastore, logs, readinput
from processes import print_header, print_row

from oq_ngmm.api import Model
from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.runtime.parallel import quiet_engine
from oq_ngmm.engine.runtime.sandbox import private_engine
from oq_ngmm.engine.trees.logic_tree import sets_of, write_logic_tree
from oq_ngmm.engine.trees.tree_xml import add_branch, plain_tree, read_tree
from oq_ngmm.fitting.examples import example_records
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.hazard.statistics import as_averaged, as_poes
from oq_ngmm.report import hazard_page
from oq_ngmm.study import site_hazard

KINDS, ERGODIC = ("classical", "logictree"), "AkkarEtAlRjb2014"
VARIANTS = {"alone": "`--bundle`", "mixed": "beside an ergodic GSIM"}
PATIENCE = 10
"""`hazard` may take so many times the engine's limit."""
LEAST_POE, SINGLE_PRECISION = 1e-6, 3e-7
"""For clustered and exclusive sources, the engine holds 1 - probability in single precision."""

Outcome = dict[str, Any]


class TooSlow(BaseException):
    """Passes the handlers of errors."""


def within(seconds: float, work: Callable[[], Any]) -> Any:
    """The result of some work, if it takes no more of the processor's time."""

    def stop(*_: object) -> None:
        raise TooSlow

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        return work()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


@functools.cache
def simulated() -> Model:
    """The one fit that every job takes."""
    with warnings.catch_warnings(action="ignore"):
        return fit(example_records("PGA"), "BooreEtAl2014", model="type2")


def moved_model(lon: float, lat: float, imts: list[str]) -> Model:
    """That fit at every IMT, with its records about another place."""
    model, records = simulated(), simulated().records.copy()
    for axis, middle in (("Lon", lon), ("Lat", lat)):
        columns = [f"eq{axis}", f"sta{axis}"]
        records[columns] = (records[columns] - records[f"sta{axis}"].mean() + middle + 180) % 360 - 180
    return replace(
        model,
        records=records,
        projection=Projection.centred_on(records["staLon"], records["staLat"]),
        fits=dict.fromkeys(imts, model.fits["PGA"]),
        correlations={name: np.eye(len(imts)) for name in model.correlations},
    )


def edited(job: Path, name: str, **parameters: str | None) -> Path:
    """A copy of a job.ini beside it. None takes a parameter out."""
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(job, encoding="utf-8-sig")
    for key, value in parameters.items():
        for section in parser.sections():
            parser.remove_option(section, key)
        if value is not None:
            parser.set(parser.sections()[0], key, value)
    with job.with_name(name).open("w", encoding="utf-8") as file:
        parser.write(file)
    return job.with_name(name)


def with_tree(job: Path, tree: Path) -> Path:
    """A copy of a job with another GSIM tree."""
    return edited(job, f"{tree.stem}.ini", gsim=None, gsim_logic_tree_file=tree.name)


def engine(job: Path) -> dict[str, Floats]:
    """The engine's mean and fractiles by name."""
    with tempfile.TemporaryDirectory() as home, private_engine(Path(home)), quiet_engine():
        log = logs.init(readinput.get_params(str(job)))
        calculator = calculators(log.get_oqparam(), log.calc_id)
        calculator.run()
        calculator.datastore.close()
        with datastore.read(log.calc_id) as store:
            curves = store["hcurves-stats"][:].astype(float).swapaxes(0, 1)
        return dict(zip(calculator.oqparam.hazard_stats(), curves, strict=False))


def with_ergodic(tree: Path, region: str, path: Path, weight: float) -> Path:
    """A copy of a tree in which an ergodic GSIM takes some or all of a region's weight."""
    copy = read_tree(tree)
    for branch_set in (copy.sets[number] for number in sets_of(copy, region)):
        imts = [imt for each in branch_set[0].iter("uncertaintyWeight") if (imt := each.get("imt"))]
        for each in branch_set.iter("uncertaintyWeight"):
            each.text = repr(float(each.text or "") * (1 - weight))
        branch_set[:] = branch_set[:] if weight < 1 else []
        add_branch(branch_set, "ergodic", ERGODIC, weight, dict.fromkeys(imts, weight))
    ET.ElementTree(copy.root).write(path)
    return path


class Case:
    """One test job, with a model over it and our branches in a copy of its tree."""

    def __init__(self, job: Path) -> None:
        given = readinput.get_params(str(job))
        rock = given.get("reference_vs30_value", None if "site_model" in given["inputs"] else "760")
        self.job = edited(
            job,
            "own.ini",
            reference_vs30_value=rock,
            mean="true",
            mean_hazard_curves=None,
            vs30_tolerance="-1",
        )
        self.parameters = readinput.get_oqparam(str(self.job))
        sites, folder = readinput.get_site_collection(self.parameters), job.parent
        by_region = Counter(each.decode() if isinstance(each, bytes) else each for each in self._regions())
        self.region, self.bundle, self.tree = (
            by_region.most_common(1)[0][0],
            folder / "m.h5",
            folder / "ours.xml",
        )
        middle = len(sites) // 2
        moved_model(sites.lons[middle], sites.lats[middle], list(self.parameters.imtls)).save(self.bundle)
        if (own := given["inputs"].get("gsim_logic_tree")) is None:
            regions = sorted({*by_region, *self.parameters.maximum_distance} - {"default"})
            ET.ElementTree(plain_tree(dict.fromkeys(regions, given["gsim"]), folder).root).write(
                own := self.tree
            )
        # The engine would sample our branches, so a sampled job is compared on one.
        self.branches = 1 if self.parameters.number_of_logic_tree_samples else 2
        write_logic_tree(self.bundle, self.tree, self.branches, trt=self.region, into=own)

    def _regions(self) -> list[Any]:
        """Of each source."""
        tree = readinput.get_source_model_lt(self.parameters)
        return list(tree.source_data["trt"]) if len(tree.source_data) else sorted(tree.tectonic_region_types)

    def job_of(self, variant: str) -> Path:
        """For the engine."""
        mixed = variant == "mixed" and with_ergodic(self.tree, self.region, self.tree.with_stem("mixed"), 0.5)
        return with_tree(self.job, mixed or self.tree)

    def expected(self, variant: str) -> dict[str, Floats]:
        """The engine's statistics. It would sample a mixed region too, so each half is then run apart."""
        if variant == "alone" or self.branches > 1:
            return engine(self.job_of(variant))
        trees = self.tree, with_ergodic(self.tree, self.region, self.tree.with_stem("ergodic"), 1)
        halves = [
            as_averaged(engine(with_tree(self.job, each))["mean"], self.parameters.use_rates)
            for each in trees
        ]
        return {"mean": as_poes(np.mean(halves, axis=0), self.parameters.use_rates)}

    def found(self, variant: str, cache: Path | None = None) -> dict[str, Floats]:
        """Ours."""
        job, bundles = (
            (self.job, {self.region: self.bundle}) if variant == "alone" else (self.job_of(variant), None)
        )
        result = site_hazard(job, job.parent / "out", self.branches, bundle=bundles, cache=cache)
        return dict(zip(result.statistics, result.stacked("curves").swapaxes(0, 1), strict=True))

    def written(self) -> dict[str, bytes]:
        """Every array of the last run's hazard.h5, and its tables."""
        folder = self.job.parent / "out"
        with h5py.File(folder / "hazard.h5") as file:
            arrays = {name: file[name][()].tobytes() for name in file}
        return arrays | {path.name: path.read_bytes() for path in folder.glob("*.csv")}

    def with_cache(self, variant: str) -> Outcome:
        """Whether a cold and a warm cache give the last run's results, bit for bit, and the warm one is used."""
        fresh = self.written()
        same = True
        entries = []
        with tempfile.TemporaryDirectory() as cache, mock.patch("oq_ngmm.study.write_hazard_report"):
            for _ in ("cold", "warm"):
                self.found(variant, Path(cache))
                same &= self.written() == fresh
                entries.append({path.name: path.stat().st_mtime_ns for path in Path(cache).iterdir()})
        return {
            "same with a cache": same,
            "all from the cache": bool(entries[0]) and entries[0] == entries[1],
        }


def outcome_of(job: Path, variant: str, seconds: float) -> Outcome:
    """What became of one job."""
    try:
        case = within(seconds, lambda: Case(job))
        expected = within(seconds, lambda: case.expected(variant))
    except TooSlow:
        return {"fate": "engine too slow", "seconds": seconds}
    except Exception as error:
        return {"fate": "engine fails", "why": f"{type(error).__name__}: {error}"}
    start = time.process_time()
    try:
        found = within(PATIENCE * seconds, lambda: case.found(variant))
        took = time.process_time() - start
        cached = within(2 * PATIENCE * seconds, lambda: case.with_cache(variant))
    except TooSlow:
        return {"fate": "too slow", "seconds": seconds}
    except InputError as error:
        return {"fate": "refused", "why": str(error)}
    except Exception as error:
        return {"fate": "crashed", "why": f"{type(error).__name__}: {error}"}
    ours, theirs = (
        np.array([each[name] for name in expected if name in found]) for each in (found, expected)
    )
    gaps = (np.abs(ours - theirs) - SINGLE_PRECISION) / np.maximum(theirs, LEAST_POE)
    return {"fate": "ran", "gap": max(float(gaps.max()), 0.0), "took": took, **cached}


def keep(job: Path, variant: str, outcome: Outcome) -> None:
    """A job that is too slow for the engine under our GSIM alone is not tried beside another."""
    for each in VARIANTS if outcome["fate"] == "engine too slow" and variant == "alone" else [variant]:
        job.with_name(f"{each}.json").write_text(json.dumps(outcome))


def record(tasks: list[tuple[Path, str]], seconds: float) -> None:
    """In a process that ends at the first job that is stopped, which leaves the engine in no known state."""
    for job, variant in tasks:
        os.dup2(os.open(job.with_name("log.txt"), os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
        with warnings.catch_warnings(action="ignore"):
            keep(job, variant, outcome := outcome_of(job, variant, seconds))
        if "seconds" in outcome:
            return


def kept(job: Path, variant: str) -> Outcome:
    """The outcome of an earlier call, if there is one."""
    path = job.with_name(f"{variant}.json")
    return dict(json.loads(path.read_text())) if path.exists() else {"fate": "not tried", "seconds": 0}


def print_tables(jobs: list[Path]) -> None:
    """The counts, and each job that the engine ran and `hazard` did not match."""
    of_cache = ("same with a cache", "all from the cache")
    counts = ("jobs", "the engine finishes", "`hazard` runs", "refuses", "crashes")
    print_header("", *counts, "largest difference", *of_cache)
    for variant, words in VARIANTS.items():
        outcomes = [kept(job, variant) for job in jobs]
        fates = Counter(each["fate"] for each in outcomes)
        finished = sum(fates[fate] for fate in ("ran", "refused", "crashed", "too slow"))
        gap = f"{100 * max(each.get('gap', 0) for each in outcomes):.3f} %"
        cached = [sum(each.get(name, False) for each in outcomes) for name in of_cache]
        print_row(words, len(jobs), finished, fates["ran"], fates["refused"], fates["crashed"], gap, *cached)
    for job, variant in itertools.product(jobs, VARIANTS):
        outcome = kept(job, variant)
        failed = outcome["fate"] in ("refused", "crashed", "too slow") or outcome.get("gap", 0) > 0.006
        if failed or not all(outcome.get(name, True) for name in of_cache):
            print(f"{job.parent.parent.name}/{job.parent.name}, {variant}: {outcome}")


def main(folder: Path, seconds: float, cases: list[str]) -> None:
    """Run what is left, and print the tables. `cases`, like classical/case_01, are run anew and alone."""
    for kind in (kind for kind in KINDS if not (folder / kind).exists()):
        source = Path(openquake.qa_tests_data.__file__).with_name(kind)
        shutil.copytree(
            source, folder / kind, ignore=shutil.ignore_patterns("expected"), copy_function=shutil.copyfile
        )
    jobs = sorted(folder.glob("*/*/job.ini"))
    hazard_page.MOST_SITES = 1  # the page of one site shows whether it can be drawn
    simulated()
    for case, variant in itertools.product(cases, VARIANTS):
        (folder / case / f"{variant}.json").unlink(missing_ok=True)
    tasks = list(itertools.product([folder / case / "job.ini" for case in cases] or jobs, VARIANTS))
    while left := [task for task in tasks if kept(*task).get("seconds", seconds) < seconds]:
        process = multiprocessing.get_context("fork").Process(target=record, args=(left, seconds))
        process.start()
        process.join()
        if process.exitcode:
            task = next(task for task in left if kept(*task).get("seconds", seconds) < seconds)
            keep(*task, {"fate": "crashed", "why": f"exit code {process.exitcode}"})
    print_tables(jobs)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), float(sys.argv[2]) if sys.argv[2:] else 60, sys.argv[3:])
