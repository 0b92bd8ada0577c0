"""An ordinary job.ini, read by the engine's own code up to its sites, sources and realizations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.engine.jobs.job_tree import JobTree, job_tree
from oq_ngmm.engine.jobs.tiles import JobSettings, Provenance
from oq_ngmm.engine.plugin.job_cautions import site_cautions
from oq_ngmm.engine.plugin.workarounds import ours
from oq_ngmm.engine.runtime.parallel import quiet_engine
from oq_ngmm.engine.runtime.sandbox import private_engine
from oq_ngmm.engine.trees.tree_xml import Tree, plain_tree, read_tree

DEFAULT_QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
DEFAULT_RETURN_PERIODS = (475, 2475, 10_000)

_MODES = ("classical", "disaggregation", "preclassical")
_REFUSED_INPUTS = {"amplification": "site amplification", "delta_rates": "delta_rates_file"}
_REFUSED_PARAMETERS = ("hazard_calculation_id", "site_labels", "collapse_gsim_logic_tree")


@dataclass(frozen=True)
class Job:
    """A job with its sources split and filtered, as the engine's classical calculator would get them."""

    settings: JobSettings
    tree: JobTree
    sites: Any
    groups: list[tuple[Any, str, dict[Any, Any]]]
    """Each source group, its tectonic region, and the realizations of each of its GSIMs."""
    parameters: Any

    @property
    def few_sites(self) -> bool:
        """Whether the engine treats the sites together, which changes how it collapses far point sources."""
        return bool(len(self.sites.complete) <= self.parameters.max_sites_disagg)

    def site_table(self) -> pd.DataFrame:
        """The sites as the engine's exports list them."""
        table = pd.DataFrame({name: self.sites.array[name] for name in ("lon", "lat", "depth")})
        if "custom_site_id" in self.sites.array.dtype.names:
            table.insert(0, "custom_site_id", np.char.decode(self.sites.array["custom_site_id"], "utf-8"))
        return table

    def about(self) -> Provenance:
        """What the results were made with."""
        models: list[dict[str, object]] = [
            {
                "bundle": family.name,
                "sha256": family.payload.sha256,
                "model": family.payload.model.spec.name,
                "backbone": family.payload.model.backbone and family.payload.model.backbone.text,
                "weight": family.weight,
                "options": family.options.arguments(),
            }
            for family in self.tree.families
        ]
        return {"engine": version("openquake.engine"), "tectonic_region": self.tree.region, "models": models}


def _refuse_what_cannot_be_honoured(given: Mapping[str, Any]) -> None:
    if (mode := given.get("calculation_mode")) not in _MODES:
        raise InputError(
            f"`hazard` computes classical hazard curves, and cannot honour calculation_mode = {mode}."
        )
    if mode == "disaggregation":
        warn("`hazard` gives the curves of this job, not its disaggregation. For that, run a --reduce tree.")
    named = [words for key, words in _REFUSED_INPUTS.items() if key in given["inputs"]]
    for name in named + [name for name in _REFUSED_PARAMETERS if given.get(name)]:
        raise InputError(f"`hazard` cannot honour {name}. Take it out of the job, or use `oq run`.")


def _tree_of(given: dict[str, Any], label: str) -> Tree:
    from openquake.commonlib import readinput

    if "gsim_logic_tree" in given["inputs"]:
        return read_tree(given["inputs"]["gsim_logic_tree"])
    bare = readinput.get_oqparam({**given, "gsim": "[FromFile]"}, validate=False)
    regions = sorted(readinput.get_source_model_lt(bare).tectonic_region_types)
    return plain_tree(dict.fromkeys(regions, given.pop("gsim", None)), Path(given["base_path"]), label)


def _preclassical(given: dict[str, Any]) -> Any:
    from openquake.calculators.base import calculators
    from openquake.commonlib import logs

    log = logs.init(given | {"calculation_mode": "preclassical"})
    calculator = calculators(log.get_oqparam(), log.calc_id)
    try:
        calculator.save_params()
        calculator.pre_execute()
        calculator.execute()
    finally:
        calculator.datastore.close()
    return calculator


def _job_of(calculator: Any, tree: JobTree) -> Job:
    job, logic_tree = calculator.oqparam, calculator.csm.full_lt
    if any(len(branch.weight.dic) > 1 for branch in logic_tree.gsim_lt.branches):
        raise InputError("`hazard` cannot honour logic-tree weights that depend on the IMT. Use `oq run`.")
    groups = []
    for group in calculator.csm.src_groups:
        by_gsim = logic_tree.get_rlzs_by_gsim(group.sources[0].trt_smrs) if len(group.sources) else {}
        by_gsim = {gsim: realizations for gsim, realizations in by_gsim.items() if len(realizations)}
        groups += [(group, group.trt, by_gsim)] if by_gsim else []
    evaluators = [gsim.evaluator for _, _, by_gsim in groups for gsim in ours(by_gsim)]
    if not evaluators:
        raise InputError(f"No source of {tree.region} is within reach, so the model would never be used.")
    for caution in site_cautions(evaluators, calculator.sitecol):
        warn(caution)
    levels = np.array([job.imtls[imt] for imt in job.imtls], float)
    if levels.shape[1] < 2:
        raise InputError("`hazard` needs intensity_measure_types_and_levels, with two levels or more.")
    weights = np.array([realization.weight[-1] for realization in logic_tree.get_realizations()], float)
    settings = JobSettings(
        job.description,
        tuple(job.imtls),
        levels,
        float(job.investigation_time),
        float(job.truncation_level),
        tuple(job.quantiles or DEFAULT_QUANTILES),
        tuple(job.poes or [-math.expm1(-job.investigation_time / years) for years in DEFAULT_RETURN_PERIODS]),
        bool(job.use_rates),
        weights / weights.sum(),
    )
    return Job(settings, tree, calculator.sitecol, groups, job)


def read_job(
    job_ini: PathLike, scratch: Path, bundle: PathLike | None, trt: str | None, options: Mapping[str, Any]
) -> Job:
    """Read a job, with each family standing in its tree as one GSIM. `scratch` must outlive the result."""
    from openquake.commonlib import readinput

    if not Path(job_ini).is_file():
        raise InputError(f"{job_ini} is not a file. Give the job's job.ini.")
    try:
        with quiet_engine(), private_engine(scratch):
            given = readinput.get_params(str(Path(job_ini).resolve()))
            _refuse_what_cannot_be_honoured(given)
            tree = job_tree(_tree_of(given, str(job_ini)), bundle, trt, options)
            for family in tree.families:
                family.options.check(family.payload.model, has_branch=True)
            given["inputs"]["gsim_logic_tree"] = str(scratch / "families.xml")
            tree.write(scratch / "families.xml", [(1, 1.0)])
            return _job_of(_preclassical(given), tree)
    except InputError:
        raise
    except Exception as error:  # the engine reports a bad job with many types of error
        raise InputError(
            f"{job_ini}: the engine cannot read this job ({type(error).__name__}: {error})"
        ) from error
