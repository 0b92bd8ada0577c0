"""Gathering what went into a study, before its long work starts."""

import os
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import oq_ngmm
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import component_of
from oq_ngmm.engine.jobs.job import Job
from oq_ngmm.engine.jobs.job_inputs import file_checksums, site_parameters
from oq_ngmm.engine.jobs.job_tree import BranchFamily
from oq_ngmm.engine.plugin.our_gsims import ours
from oq_ngmm.hazard.inputs import StudiedBundle, StudyInputs, TreeEntry
from oq_ngmm.report.validation_part import GivenValidation, is_of, label_of, read_validation

_LIBRARIES = ("openquake.engine", "numpy", "scipy", "numba")


def listed_validations(given: GivenValidation | Sequence[GivenValidation] | None) -> list[GivenValidation]:
    """One, several or none, as a list."""
    return [given] if isinstance(given, str | os.PathLike | Mapping) else list(given or ())


def _read_validations(job: Job, validations: Sequence[GivenValidation]) -> list[dict[str, Any]]:
    summaries = []
    for given in validations:
        summary = read_validation(given)
        if not any(is_of(family.payload.model, summary) for family in job.tree.families):
            raise InputError(
                f"{label_of(given)} is of another model, backbone or flatfile than any bundle of this study. "
                "Validate one of those."
            )
        summaries.append(summary)
    return summaries


def _bundle(families: Sequence[BranchFamily], validations: Sequence[Mapping[str, Any]]) -> StudiedBundle:
    """From all the families of one bundle."""
    payload = families[0].payload
    backbone = payload.model.backbone
    entries = dict.fromkeys(TreeEntry(each.region, each.weight, each.options) for each in families)
    return StudiedBundle(
        families[0].name,
        payload.sha256,
        payload.model,
        list(entries),
        None if backbone is None else component_of(backbone),
        [each for each in validations if is_of(payload.model, each)],
    )


def inputs_of(job: Job, scratch: Path, command: str, validations: Sequence[GivenValidation]) -> StudyInputs:
    """Of a job that has just been read. A validation that is of none of its bundles is refused."""
    summaries = _read_validations(job, validations)
    by_bundle: dict[str, list[BranchFamily]] = {}
    files = file_checksums(job, scratch)
    for family in job.tree.families:
        by_bundle.setdefault(family.payload.sha256, []).append(family)
    bundles = {sha256: _bundle(families, summaries) for sha256, families in by_bundle.items()}
    others = {(bundle.name, bundle.sha256) for bundle in bundles.values()}
    others |= {(own.name, own.sha256) for each in job.tree.families if (own := each.options.own_sites)}
    gsims = [gsim for part in job.parts for _, _, by_gsim in part.groups for gsim in by_gsim]
    return StudyInputs(
        bundles,
        site_parameters(job),
        converts_component=bool(job.parts[0].parameters.horiz_comp_to_geom_mean),
        has_ergodic_gsims=len(ours(gsims)) < len(gsims),
        command=command,
        files=[*files.items(), *sorted(others)],
        versions={
            "oq-ngmm": oq_ngmm.__version__,
            **{name: version(name) for name in _LIBRARIES},
            "Python": platform.python_version(),
        },
    )
