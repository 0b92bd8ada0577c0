"""What to tell the user about a job as a whole, once, before its workers start."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

from openquake.hazardlib.gsim_lt import GsimLogicTree

from oq_ngmm.engine.plugin.workarounds import ours
from oq_ngmm.prediction.batch import scenarios_under
from oq_ngmm.prediction.cautions import cautions

_OF_THE_SITE = ("vs30", "vs30measured", "z1pt0", "z2pt5")  # these may rightly differ from the fit's


def _other_settings(payload: Any, sites: Any) -> Iterator[str]:
    """A regional switch that differs from the fit's gives the terms another backbone than their own."""
    settings = payload.model.backbone.settings if payload.model.backbone else {}
    for name in sorted(payload.parameters["REQUIRES_SITES_PARAMETERS"].intersection(settings)):
        given, fitted = sites.array[name], settings[name]
        if name not in _OF_THE_SITE and (given != given.dtype.type(fitted)).any():
            yield (
                f"The model was fitted with {name} = {fitted}, and some of the job's sites have another. The terms "
                f"are relative to the backbone at that value: set {name} to it, or fit with the records' own."
            )


def site_cautions(evaluators: Iterable[Any], sites: Any) -> list[str]:
    """All that there is to say about a job's sites. The workers then stay silent."""
    messages: list[str] = []
    for payload, radius in dict.fromkeys((each.payload, each.options.station_radius) for each in evaluators):
        columns = {"staLon": sites.lons, "staLat": sites.lats}
        if "vs30" in payload.parameters["REQUIRES_SITES_PARAMETERS"]:
            columns["Vs30"] = sites.vs30
        messages += cautions(payload.model, scenarios_under(payload.model, columns, radius), again=True)
        messages += _other_settings(payload, sites)
        payload.sites_checked = True
    return list(dict.fromkeys(messages))


def _of_the_mean_branch(evaluators: list[Any], job: Any) -> Iterator[str]:
    choices = {each.options.epistemic for each in evaluators if each.branch is None}
    if "none" in choices:
        yield 'epistemic = "none" leaves the epistemic variance out, which understates hazard.'
    if "sigma" in choices and job.calculation_mode.startswith(("scenario", "event_based", "ebrisk")):
        yield "The mean-hazard branch is right at each site but not between sites. Fields need numbered branches."
    elif "sigma" in choices and job.truncation_level < 5:
        yield (
            f"With truncation_level = {job.truncation_level:g}, the mean-hazard branch is lower in the tail than "
            "the mean of numbered branches. Raise the level, or use branches."
        )


def log_cautions(job: Any, sites: Any) -> None:
    """Write to a job's log whatever bears on its NonErgodicGMPE branches, if it has any."""
    if "gsim_logic_tree" in job.inputs:
        tree = GsimLogicTree(job.inputs["gsim_logic_tree"])
    elif "NonErgodicGMPE" in str(job.gsim):
        tree = GsimLogicTree.from_(job.gsim, job.inputs["job_ini"])
    else:
        return
    evaluators = [gsim.evaluator for gsims in tree.values.values() for gsim in ours(gsims)]
    for message in (*site_cautions(evaluators, sites), *_of_the_mean_branch(evaluators, job)):
        logging.warning("oq-ngmm: %s", message)
