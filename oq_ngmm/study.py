"""A site study from a job.ini to its folder of results."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import h5py

from oq_ngmm.base.checks import known_keywords, whole
from oq_ngmm.base.errors import InputError, NgmmWarning, warn
from oq_ngmm.base.files import PathLike, atomic_path, check_writable
from oq_ngmm.engine.jobs.job import Job, read_job
from oq_ngmm.engine.runtime.parallel import scratch_folder, workers_kept
from oq_ngmm.engine.trees.tree_limit import MAX_TREE_BRANCHES, too_many_branches
from oq_ngmm.hazard.outputs import ENGINE_FOLDER, fill_hdf5, write_tables
from oq_ngmm.hazard.reduction import choose_branches
from oq_ngmm.hazard.result import HazardResult, Reduction
from oq_ngmm.hazard.runner import Runner
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import MAX_BRANCHES
from oq_ngmm.report.hazard_page import write_hazard_report

REDUCED_TREE = "reduced_logic_tree.xml"

MAX_CURVE_BYTES = 4 * 2**30
"""For the curves of all branches at the sites that are computed together."""


@contextlib.contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Let our warnings through as usual, and keep their text for the report."""
    noted: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            if issubclass(category, NgmmWarning):
                noted.append(str(message))
            show(message, category, *rest, **more)

        warnings.showwarning = note
        yield noted


def _warn_of_short_curves(result: HazardResult) -> None:
    short = result.uhs[result.uhs[result.statistics].isna().any(axis=1)]
    if len(short):
        first = short.iloc[0]
        warn(
            f"{len(short):,} of {len(result.uhs):,} rows of uhs.csv have gaps, because a curve does not reach the "
            f"probability within the job's levels (first: {first.imt} at {first.poe:g}, site {first.site_id}). "
            "Widen intensity_measure_types_and_levels."
        )


def _clear_stale(folder: Path, reduced: bool) -> None:
    """Remove what an earlier study left that this one will not replace, so that no two are mixed."""
    stale = [
        *folder.glob(f"{ENGINE_FOLDER}/hazard_*_0.csv"),
        *folder.glob(f"{ENGINE_FOLDER}/quantile_*_0.csv"),
    ]
    for path in stale + ([] if reduced else [folder / "reduction.csv"]):
        path.unlink(missing_ok=True)
    if not reduced and (folder / REDUCED_TREE).exists():
        warn(f"{folder / REDUCED_TREE} is from an earlier run, and is left as it is.")


def _study(job: Job, branches: int, reduce: int | None, distribute: bool, file: Any) -> HazardResult:
    runner, settings = Runner(job, branches, distribute), job.settings
    if (needed := 4 * runner.tile_size * branches * settings.levels.size) > MAX_CURVE_BYTES:
        raise InputError(
            f"The curves would take {needed / 2**30:.0f} GB at once. Ask for fewer branches or IMTs."
        )
    poes = file.create_dataset("poes", (len(job.sites), branches, *settings.levels.shape), "f4")
    summaries = runner.run(poes, for_reduction=reduce is not None)
    result = HazardResult(settings, job.site_table(), branches, summaries, job.about())
    if reduce is None:
        return result
    chosen, weights = choose_branches(settings, summaries, reduce)
    return replace(result, reduced=Reduction(chosen, weights, *runner.reduced_curves(chosen, weights)))


def site_hazard(
    job_ini: PathLike,
    folder: PathLike,
    branches: int,
    *,
    bundle: PathLike | None = None,
    trt: str | None = None,
    reduce: int | None = None,
    distribute: bool = False,
    **options: Unpack[ModelKeywords],
) -> HazardResult:
    """Compute the hazard curves of branches 1 to `branches` for an ordinary job, and write the results.

    Args:
        job_ini: a classical job.
        folder: where hazard.h5, the CSV files and report.html go.
        branches: how many. Branch b here is branch b of the GSIM.
        bundle: replaces the GSIMs of its tectonic region. Without it, the job's tree must name NonErgodicGMPE.
        trt: the region that `bundle` replaces, if not its backbone's.
        reduce: also choose this many weighted branches, and write them as a logic tree.
        distribute: use the engine's workers. A script then needs the usual `if __name__ == "__main__"`.
        options: the GSIM's `seed`, `sigma`, `station_radius` in km and `bound_attenuation`. They overrule
            the tree's.

    Returns:
        The curves, spectra and shares of the spread, as tables.

    Raises:
        InputError: naming whatever of the job cannot be honoured.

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
    folder, branches = Path(folder), whole(branches, "branches", 1, MAX_BRANCHES)
    if reduce is not None and whole(reduce, "reduce", 1) > MAX_TREE_BRANCHES:
        raise too_many_branches(reduce)
    if reduce is not None and reduce > branches:
        raise InputError(f"--reduce {reduce} is more than the {branches} branches to choose from.")
    for name in ("hazard.h5", "curves.csv", "uhs.csv", "shares.csv", "report.html"):
        check_writable(folder / name, job_ini, bundle)
    with _noting_warnings() as noted, scratch_folder(distribute) as scratch, workers_kept():
        job = read_job(job_ini, scratch, bundle, trt, options)
        if reduce is not None:
            job.tree.write(scratch / REDUCED_TREE, [(branch, 1 / reduce) for branch in range(1, reduce + 1)])
        with atomic_path(folder / "hazard.h5") as path, path.open("w+b") as raw, h5py.File(raw, "w") as file:
            result = _study(job, branches, reduce, distribute, file)
            fill_hdf5(file, result)
        _warn_of_short_curves(result)
        _clear_stale(folder, reduce is not None)
        if result.reduced is not None:
            pairs = zip(result.reduced.branches.tolist(), result.reduced.weights.tolist(), strict=True)
            job.tree.write(folder / REDUCED_TREE, list(pairs))
    result = replace(result, warnings=tuple(dict.fromkeys(noted)))
    write_tables(folder, result)
    write_hazard_report(result, folder / "report.html")
    return result
