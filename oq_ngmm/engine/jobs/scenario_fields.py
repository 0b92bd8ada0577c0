"""Fields of one NRML rupture from a bundle: its GSIM's medians and sigmas, and its own correlation."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.correlation.bundle_fields import BundleSimulation
from oq_ngmm.correlation.deviates import refusal
from oq_ngmm.correlation.scenario import SiteTable
from oq_ngmm.engine.backbone.scenario_motions import RuptureAtSites
from oq_ngmm.engine.plugin.our_gsims import ours
from oq_ngmm.engine.runtime.startup import import_engine


def gsim_of_bundle(bundle: PathLike, branch: int | None) -> Any:
    """NonErgodicGMPE as `logic-tree` writes it by default."""
    import_engine()
    from oq_ngmm.engine.plugin.gsim import NonErgodicGMPE

    return NonErgodicGMPE(bundle_file=os.path.abspath(bundle), branch=branch)


def own_simulation(
    gsim: Any,
    rupture: Any,
    sites: SiteTable,
    imts: Sequence[str],
    settings: Mapping[str, str],
    fields: int,
    seed: int = 42,
    neighbours: int | None = None,
) -> BundleSimulation:
    """Fields with the correlation of a NonErgodicGMPE's bundle. `settings` are site parameters for all sites."""
    from oq_ngmm.engine.plugin.event_columns import aleatory_parameters, event_columns

    if not ours([gsim]):
        raise InputError(
            f"--model NonErgodic is a bundle's own correlation, and {type(gsim).__name__} has no bundle. Give "
            "--bundle MODEL.h5, or choose E, EA or EAS."
        )
    evaluator = gsim.evaluator
    model = evaluator.payload.model
    if reason := refusal(model, across_sites=True):
        raise InputError(
            f"{evaluator.name} {reason}. Fit a correlation to it with `oq-ngmm correlation fit --fix-sigmas`, and give "
            "that file as --model."
        )
    if evaluator.branch is None:
        warn(
            "Without a branch, the fields do not hold how the terms' errors go together between sites. Give --branch."
        )
    scenario = RuptureAtSites(gsim, rupture, sites, imts, settings, aleatory_parameters(model))
    motions = scenario.motions()
    columns = event_columns(gsim, np.concatenate(scenario.contexts), rupture, scenario.collection)
    return BundleSimulation(
        model, pd.DataFrame(columns), motions, fields, seed, neighbours, evaluator.options.averaging
    )
