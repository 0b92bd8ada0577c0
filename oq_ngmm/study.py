"""A site study from a job.ini to its folder of results."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import h5py
import numpy as np
import pandas as pd

from oq_ngmm.base.checks import flag, known_keywords, whole
from oq_ngmm.base.errors import InputError, noting_warnings, warn
from oq_ngmm.base.files import PathLike, atomic_path
from oq_ngmm.base.folders import OutputFolder
from oq_ngmm.engine.jobs.engine_version import check_engine
from oq_ngmm.engine.jobs.job import Job, original_parts, read_job
from oq_ngmm.engine.jobs.job_tree import Bundles, listed_bundles
from oq_ngmm.engine.runtime.parallel import scratch_folder, workers_kept
from oq_ngmm.engine.trees.tree_folder import files_of, files_of_other_trees, noting_copies
from oq_ngmm.hazard.command_line import command_line
from oq_ngmm.hazard.folder import REDUCED_TREE, names_written, study_folder
from oq_ngmm.hazard.outputs import fill_hdf5, write_tables
from oq_ngmm.hazard.reduced_tree import check_reduction, reduction_of
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.hazard.runner import Runner, mean_curves
from oq_ngmm.hazard.summary import SiteSummary
from oq_ngmm.prediction.future_records import waits_of
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import MAX_BRANCHES
from oq_ngmm.report.hazard_page import write_hazard_report
from oq_ngmm.report.validation_part import GivenValidation
from oq_ngmm.solver.iterative.shelf import weights_shelved
from oq_ngmm.study_inputs import inputs_of, listed_validations

_COORDINATES = ["eqLon", "eqLat", "staLon", "staLat"]


def _warn_of_short_curves(result: HazardResult) -> None:
    short = result.uhs[result.uhs[result.statistics].isna().any(axis=1)]
    if len(short):
        first = short.iloc[0]
        warn(
            f"{len(short):,} of {len(result.uhs):,} rows of uhs.csv have gaps, because a curve does not reach the "
            f"probability within the job's levels (first: {first.imt} at {first.poe:g}, site {first.site_id}). "
            "Widen intensity_measure_types_and_levels."
        )


def _warn_of_unknown_thin_share(result: HazardResult) -> None:
    coverage = result.coverage
    if (coverage["thin_share"].isna() & coverage["outside_share"].notna()).any():
        warn(
            "thin_share is left empty, so nothing here says how well the ruptures were recorded. It needs a Vs30 "
            "for the job's sites, and a bundle whose records have a magnitude and a Vs30."
        )


def _with_original(
    job: Job, summaries: list[SiteSummary], scratch: Path, distribute: bool
) -> list[SiteSummary]:
    """The summaries with the mean of the job's own tree, if bundles replaced part of it."""
    if not job.tree.replaced:
        return summaries
    original = np.array([summary.ergodic for summary in summaries])
    try:
        for part in () if job.tree.replaces_backbones_alone else original_parts(job, scratch):
            original[part.rows] = mean_curves(part, distribute)
    except Exception as error:  # a GSIM may raise anything at an IMT or a site that it does not cover
        warn(f"There is no `original`, since the engine cannot run the job's own GSIMs: {error}")
        original[:] = np.nan
    return [replace(summary, original=each) for summary, each in zip(summaries, original, strict=True)]


def _study(
    job: Job, branches: int, reduce: int | None, scratch: Path, distribute: bool, file: Any
) -> HazardResult:
    runners, sites = [Runner(part, branches, distribute) for part in job.parts], job.site_table()
    poes = file.create_dataset("poes", (len(sites), branches, *job.settings.levels.shape), "f4")
    by_row: dict[int, SiteSummary] = {}
    for part, runner in zip(job.parts, runners, strict=True):
        by_row |= zip(part.rows.tolist(), runner.run(poes, for_reduction=reduce is not None), strict=True)
    summaries = _with_original(job, [by_row[row] for row in range(len(sites))], scratch, distribute)
    reduced = None if reduce is None else reduction_of(job, runners, summaries, reduce)
    records = pd.concat([family.payload.model.records[_COORDINATES] for family in job.tree.families])
    return HazardResult(
        job.settings,
        sites,
        branches,
        summaries,
        job.about(),
        reduced,
        records=records.drop_duplicates(),
        waits=waits_of(job.tree.families[0].payload.model),
    )


def _files_in_use(job: Job) -> list[Path]:
    """Those of a job's inputs that an earlier study may have written."""
    tree = job.given["inputs"].get("gsim_logic_tree")
    return [] if tree is None else [Path(tree), *files_of(Path(tree))]


def _publish(output: OutputFolder, stage: Path, job: Job, result: HazardResult) -> None:
    """Replace the earlier study. The tree is written in place, since it names its files from where it stands."""
    tree = output.path / REDUCED_TREE
    output.spare(*files_of_other_trees(tree))
    with output.replacing(stage, [] if result.reduced is None else [REDUCED_TREE]) as made:
        if result.reduced is not None:
            pairs = zip(result.reduced.branches.tolist(), result.reduced.weights.tolist(), strict=True)
            with noting_copies(tree, made):
                job.tree.write(tree, list(pairs))


def site_hazard(
    job_ini: PathLike,
    folder: PathLike,
    branches: int,
    *,
    bundle: Bundles | None = None,
    trt: str | None = None,
    reduce: int | None = None,
    disaggregate: bool = False,
    validation: GivenValidation | Sequence[GivenValidation] = (),
    cache: PathLike | None = None,
    distribute: bool = False,
    untested_engine: bool = False,
    **options: Unpack[ModelKeywords],
) -> HazardResult:
    """Compute the hazard curves of branches 1 to `branches` for an ordinary job, and write the results.

    Args:
        job_ini: a classical job.
        folder: where hazard.h5, the CSV files and report.html go. They replace an earlier study's, and no
            other file there is touched.
        branches: how many. Branch b here is branch b of the GSIM.
        bundle: replaces the GSIMs of its tectonic region. Several come as a list, or by region as a
            dictionary. Without any, the job's tree must name NonErgodicGMPE.
        trt: the region that a single `bundle` replaces, if not its backbone's.
        reduce: also choose this many weighted branches, and write them as a logic tree.
        disaggregate: also divide the mean hazard by magnitude, distance and epsilon, and by source.
        validation: one or more `Validation.summary()`, or files of `validate -o`, whose scores the report is to show.
            Each must be of one of the bundles' models.
        cache: a folder that keeps the job's rupture and site pairs, for later studies of the same job.
        distribute: use the engine's workers. A script then needs the usual `if __name__ == "__main__"`.
        untested_engine: run, with a warning, on an engine newer than any that this release was compared with.
        options: the GSIM's, like `seed`, `sigma` and `median_shift`, which `ModelKeywords` lists. They
            overrule the tree's.

    Returns:
        The curves, spectra and shares of the spread, as tables.

    Raises:
        InputError: naming whatever of the job cannot be honoured, or a file in `folder` that is in the way.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)")
        >>> import importlib.resources, shutil, tempfile
        >>> from oq_ngmm import write_logic_tree
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     job = shutil.copytree(importlib.resources.files("oq_ngmm.demo_jobs") / "site_study", f"{folder}/job")
        ...     model.save(f"{job}/model.h5")
        ...     write_logic_tree(f"{job}/model.h5", f"{job}/gmpe_logic_tree.xml", branches=0)
        ...     result = site_hazard(f"{job}/job.ini", f"{folder}/results", branches=64)
        >>> result.uhs.query("imt == 'PGA'").return_period.round(-1).tolist()
        [470.0, 2470.0, 10000.0]
    """
    known_keywords("site_hazard", options, ModelKeywords.__annotations__)
    disaggregate = flag(disaggregate, "disaggregate")
    branches = whole(branches, "branches", 1, MAX_BRANCHES)
    if reduce is not None and whole(reduce, "reduce", 1) > branches:
        raise InputError(f"--reduce {reduce} is more than the {branches} branches to choose from.")
    output = study_folder(folder)
    output.spare(job_ini, options.get("site_term_file"), *(path for _, path in listed_bundles(bundle)))
    validations = listed_validations(validation)
    validation_files = [each for each in validations if not isinstance(each, Mapping)]
    output.spare(*validation_files)
    arguments = {
        "trt": trt,
        "branches": branches,
        "reduce": reduce,
        "disaggregate": disaggregate,
        "validation": validation_files,
        "untested_engine": untested_engine,
    }
    names = names_written(disaggregate, reduce is not None)
    kept = None if cache is None else Path(cache)
    with contextlib.ExitStack() as until_published:
        until_published.enter_context(weights_shelved())
        with noting_warnings() as noted, scratch_folder(distribute) as scratch, workers_kept():
            check_engine(flag(untested_engine, "untested_engine"))
            output.check(names)
            job = read_job(job_ini, scratch, bundle, trt, options, disaggregate, kept)
            output.spare(*_files_in_use(job))
            output.check(names)
            if reduce is not None:
                check_reduction(job, reduce)
            command = command_line(job_ini, listed_bundles(bundle), arguments, options)
            inputs = inputs_of(job, scratch, command, validations)
            stage = until_published.enter_context(output.staging())
            with (
                atomic_path(stage / "hazard.h5") as path,
                path.open("w+b") as raw,
                h5py.File(raw, "w") as file,
            ):
                result = _study(job, branches, reduce, scratch, distribute, file)
                fill_hdf5(file, result)
            _warn_of_short_curves(result)
            _warn_of_unknown_thin_share(result)
        result = replace(result, warnings=tuple(dict.fromkeys(noted)), inputs=inputs)
        write_tables(stage, result)
        write_hazard_report(result, stage / "report.html")
        _publish(output, stage, job, result)
    return result
