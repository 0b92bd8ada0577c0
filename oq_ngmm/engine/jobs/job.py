"""An ordinary job.ini, read by the engine's own code up to its sites, sources and realizations."""

import contextlib
import copy
import os
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openquake.hazardlib import valid

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.engine.backbone.changes import check_options
from oq_ngmm.engine.jobs.context_cache import ContextCache
from oq_ngmm.engine.jobs.job_tree import Bundles, JobTree, job_tree
from oq_ngmm.engine.jobs.parameters import check_parameters
from oq_ngmm.engine.jobs.realizations import Realizations
from oq_ngmm.engine.jobs.settings import settings_of
from oq_ngmm.engine.jobs.tiles import JobSettings, Provenance
from oq_ngmm.engine.plugin.job_cautions import model_cautions
from oq_ngmm.engine.plugin.our_gsims import ours
from oq_ngmm.engine.runtime.parallel import quiet_engine
from oq_ngmm.engine.runtime.sandbox import private_engine
from oq_ngmm.engine.trees.tree_xml import Tree, plain_tree, read_tree

Given = dict[str, Any]
"""A job's raw parameters, as the engine reads them from job.ini."""


@dataclass(frozen=True)
class JobPart:
    """The sites of one label, or all, with the sources as the engine's classical calculator would get them."""

    settings: JobSettings
    sites: Any
    """All the job's."""
    rows: Ints
    """Those of `sites` that are this part's."""
    groups: list[tuple[Any, str, dict[Any, Ints]]]
    """Each source group, its tectonic region, and the realizations of each of its GSIMs."""
    entries: Mapping[str, Mapping[Any, Ints]]
    """For each region that holds our models, the realizations of each of these."""
    parameters: Any
    cache: ContextCache | None = None

    @property
    def few_sites(self) -> bool:
        """Whether the engine treats the sites together, which changes how it collapses far point sources."""
        return bool(len(self.sites.complete) <= self.parameters.max_sites_disagg)


@dataclass(frozen=True)
class Job:
    """A job under our models: one part, or one for each site label."""

    tree: JobTree
    parts: list[JobPart]
    realizations: list[Realizations]
    """Of each part."""
    given: Given

    @property
    def settings(self) -> JobSettings:
        """The parts' differ in their weights alone."""
        return self.parts[0].settings

    def site_table(self) -> pd.DataFrame:
        """The sites as the engine's exports list them."""
        sites = self.parts[0].sites.array
        table = pd.DataFrame({name: sites[name] for name in ("lon", "lat", "depth")})
        if "custom_site_id" in sites.dtype.names:
            table.insert(0, "custom_site_id", np.char.decode(sites["custom_site_id"], "utf-8"))
        return table

    def about(self) -> Provenance:
        """What the results were made with."""
        models: list[dict[str, object]] = []
        for family in self.tree.families:
            model = family.payload.model
            entry: dict[str, object] = {
                "bundle": family.name,
                "sha256": family.payload.sha256,
                "model": model.spec.name,
                "backbone": model.backbone and model.backbone.text,
                "tectonic_region": family.region,
                "weight": family.weight,
                "options": family.options.arguments(),
            }
            models += [entry] * (entry not in models)
        return {
            "engine": version("openquake.engine"),
            "tectonic_region": ", ".join(dict.fromkeys(family.region for family in self.tree.families)),
            "models": models,
            "replaced": self.tree.replaced,
        }


def _tree_of(given: Given, label: str) -> Tree:
    from openquake.commonlib import readinput

    if "gsim_logic_tree" in given["inputs"]:
        return read_tree(given["inputs"]["gsim_logic_tree"])
    bare = readinput.get_oqparam(copy.deepcopy(given) | {"gsim": "[FromFile]"}, validate=False)
    regions = {
        *readinput.get_source_model_lt(bare).tectonic_region_types,
        *getattr(bare, "maximum_distance", ()),
    }
    return plain_tree(
        dict.fromkeys(sorted(regions - {"default"}), given.get("gsim")), Path(given["base_path"]), label
    )


def _preclassical(given: Given, tree: Path | None) -> Any:
    """A calculator that has read the job, with another GSIM tree if one is given, and split its sources."""
    from openquake.calculators.base import calculators
    from openquake.commonlib import logs

    changed: Given = copy.deepcopy(given) | {"calculation_mode": "preclassical", "oversampling": "tolerate"}
    changed.pop("site_labels", None)
    if given["calculation_mode"] == "disaggregation" and not given.get("poes") and given.get("poes_disagg"):
        changed["poes"] = given["poes_disagg"]
    if tree is not None:
        if "gsim_logic_tree" not in given["inputs"]:
            changed.pop("gsim", None)
        changed["inputs"]["gsim_logic_tree"] = str(tree)
    log = logs.init(changed)
    job = log.get_oqparam()
    if "gsim_logic_tree" not in given["inputs"]:  # under one `gsim`, the engine takes the default distances
        for by_region in (job.maximum_distance, job.pointsource_distance):
            by_region.update({region: by_region["default"] for region in by_region if "default" in by_region})
    calculator = calculators(job, log.calc_id)
    try:
        calculator.save_params()
        calculator.pre_execute()
        if calculator.sitecol is None:
            raise InputError("The job has no sites. Give it sites, a site_model_file or a region.")
        calculator.execute()
    finally:
        calculator.datastore.close()
    return calculator


def _trees_by_label(given: Given, path: Path | None, scratch: Path) -> dict[int | None, Path | None]:
    """A tree of its own for each `ilabel`, or the one tree for all sites."""
    labels = valid.dictionary(given.get("site_labels") or "{}")
    if not labels or path is None:
        return {None: path}
    if list(labels.values()) != list(range(1, len(labels) + 1)):
        raise InputError(
            "site_labels must count 1, 2, ... in order: the engine takes them by their position."
        )
    tree, paths = read_tree(path), dict[int | None, Path | None]()
    for number, label in enumerate(["Default", *labels]):
        root = tree.moved_to(scratch)
        root[:] = [each for each in root if each.get("logicTreeID") == label]
        if len(root) != 1:
            raise InputError(
                f"site_labels needs one logicTree whose logicTreeID is {label!r} in the job's GSIM tree."
            )
        paths[number] = own = scratch / f"label{number}.xml"
        ET.ElementTree(root).write(own, encoding="utf-8")
    return paths


def _part_of(
    calculator: Any, given: Given, label: int | None, realizations: Realizations, disaggregate: bool
) -> JobPart:
    sites = calculator.sitecol
    if label is not None and "ilabel" not in sites.array.dtype.names:
        raise InputError("site_labels needs a column ilabel in the site model.")
    rows = np.arange(len(sites)) if label is None else np.flatnonzero(sites.array["ilabel"] == label)
    groups = [
        (group, *realizations.of_group(group)) for group in calculator.csm.src_groups if len(group.sources)
    ]
    entries = {
        region: {gsim: realizations.of_entry(region, gsim) for gsim in ours(each.gsim for each in listed)}
        for region, listed in realizations.entries.items()
    }
    settings = settings_of(calculator, given, realizations, disaggregate)
    return JobPart(settings, sites, rows, [each for each in groups if each[2]], entries, calculator.oqparam)


def _parts(
    given: Given,
    path: Path | None,
    scratch: Path,
    cache: Path | None,
    *,
    expand: bool,
    disaggregate: bool = False,
) -> list[tuple[JobPart, Realizations]]:
    """With `expand`, each NonErgodicGMPE in the tree stands for a family."""
    found = []
    for label, tree in _trees_by_label(given, path, scratch).items():
        calculator = _preclassical(given, tree)
        realizations = Realizations(calculator.csm.full_lt, list(calculator.oqparam.imtls), expand)
        part = _part_of(calculator, given, label, realizations, disaggregate)
        found.append(
            (replace(part, cache=ContextCache.of(cache, calculator) if cache else None), realizations)
        )
    if sum(len(part.rows) for part, _ in found) != len(found[0][0].sites):
        raise InputError("Some sites have an ilabel that is neither 0 nor in site_labels. Give it a label.")
    return [each for each in found if len(each[0].rows)]


def _check_use(job: Job) -> None:
    """Say what bears on the models that have sources, and which have none."""
    used, cautions = set[str](), []
    for part in job.parts:
        by_region = {
            region: list(part.entries[region]) for _, region, _ in part.groups if region in part.entries
        }
        chosen = np.isin(np.arange(len(part.sites)), part.rows)
        groups = [group for group, _, _ in part.groups]
        cautions += model_cautions(by_region, part.parameters, part.sites.filter(chosen), groups)
        used |= by_region.keys()
    unused = " or ".join(
        dict.fromkeys(family.region for family in job.tree.families if family.region not in used)
    )
    if not used:
        raise InputError(f"No source of {unused} is within reach, so the model would never be used.")
    if unused:
        cautions.append(f"No source of {unused} is within reach, so its model is never used.")
    for caution in dict.fromkeys(cautions):
        warn(caution)


def _check_tree(tree: JobTree, given: Given) -> None:
    for family in tree.families:
        check_options(family.payload.model, family.options, has_branch=True)
    collapsed = given.get("collapse_gsim_logic_tree", "").replace(",", " ").split()
    for name in {tree.tree.sets[number].get("branchSetID") for number in tree.by_set}.intersection(collapsed):
        raise InputError(
            f"`hazard` cannot honour collapse_gsim_logic_tree for {name}, whose branches it computes. Take that out."
        )


@contextlib.contextmanager
def _reading(job_ini: PathLike, scratch: Path) -> Iterator[None]:
    try:
        with quiet_engine(), private_engine(scratch):
            yield
    except InputError:
        raise
    except Exception as error:  # the engine reports a bad job with many types of error
        cause = f"{type(error).__name__}: {error}".replace(
            str(scratch / "families.xml"), "the job's GSIM tree"
        )
        raise InputError(f"{job_ini}: the engine cannot read this job ({cause})") from error


def _forget_tables() -> None:
    """The engine keeps a GSIM's table by its file's name, so a Python session would not see the file change."""
    from openquake.hazardlib.gsim import gmpe_table

    for function in vars(gmpe_table).values():
        if hasattr(function, "cache_clear"):
            function.cache_clear()


def read_job(
    job_ini: PathLike,
    scratch: Path,
    bundles: Bundles | None,
    trt: str | None,
    options: Mapping[str, Any],
    disaggregate: bool = False,
    cache: Path | None = None,
) -> Job:
    """Read a job, with each family standing in its tree as one GSIM. `scratch` must outlive the result."""
    from openquake.commonlib import readinput

    if not Path(job_ini).is_file():
        raise InputError(f"{job_ini} is not a file. Give the job's job.ini.")
    _forget_tables()
    with _reading(job_ini, scratch):
        given = readinput.get_params(
            os.path.abspath(job_ini)
        )  # as in the engine, a link's files lie beside it
        check_parameters(given, disaggregate)
        tree = job_tree(_tree_of(given, str(job_ini)), bundles, trt, options)
        _check_tree(tree, given)
        tree.write(scratch / "families.xml", [(1, 1.0)])
        parts = _parts(
            given, scratch / "families.xml", scratch, cache, expand=True, disaggregate=disaggregate
        )
        job = Job(tree, [part for part, _ in parts], [each for _, each in parts], given)
        _check_use(job)
    return job


def original_parts(job: Job, scratch: Path) -> list[JobPart]:
    """The job with its own GSIM tree, as `oq run` would take it."""
    tree = job.given["inputs"].get("gsim_logic_tree")
    with _reading(job.given["inputs"]["job_ini"], scratch):
        return [part for part, _ in _parts(job.given, tree and Path(tree), scratch, None, expand=False)]
