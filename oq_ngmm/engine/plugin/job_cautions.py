"""What to tell the user about a job as a whole, once, before its workers start."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from openquake.hazardlib import const
from openquake.hazardlib.gsim_lt import GsimLogicTree

from oq_ngmm.base.columns import column_of
from oq_ngmm.engine.backbone.check_values import check_backbone, tolerated_drift
from oq_ngmm.engine.backbone.job_depths import unknown_depths
from oq_ngmm.engine.plugin.evaluation import Evaluator
from oq_ngmm.engine.plugin.job_reach import beyond_records, magnitudes_of, old_bundles, wider_than_backbone
from oq_ngmm.engine.plugin.our_gsims import ours
from oq_ngmm.engine.trees.tree_cautions import crossed_regions, scaled_copies
from oq_ngmm.geometry.basin_depths import BACKBONE, described
from oq_ngmm.prediction.adjustment import site_file_cautions, without_site
from oq_ngmm.prediction.batch import scenarios_under
from oq_ngmm.prediction.cautions import cautions, half_known_depths

_OF_THE_SITE = ("vs30", "vs30measured", "z1pt0", "z2pt5")  # these may rightly differ from the fit's
_OF_FIELDS = ("scenario", "event_based", "ebrisk")

ByRegion = Mapping[str, Sequence[Evaluator]]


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


def _of_sites(evaluators: Sequence[Evaluator], job: Any, sites: Any) -> Iterator[str]:
    """All that there is to say about a job's sites. The workers then stay silent."""
    for payload, options in dict.fromkeys((each.payload, each.options.of_sites) for each in evaluators):
        model, used = payload.model, payload.parameters["REQUIRES_SITES_PARAMETERS"]
        columns = {"staLon": sites.lons, "staLat": sites.lats}
        names = ("vs30", "z1pt0", "z2pt5", *model.spec.site_parameters)
        columns |= {column_of(name): sites.array[name] for name in names if name in used}
        left_out = without_site(model, columns, options)
        scenarios = scenarios_under(model, columns, options.station_radius, left_out)
        yield from cautions(model, scenarios, again=True)
        yield from half_known_depths(model, scenarios, payload.depth_rules_under(options))
        all_sites = {"staLon": sites.complete.lons, "staLat": sites.complete.lats}  # of every label
        yield from site_file_cautions(model, all_sites, options)
        yield from _other_settings(payload, sites)
        payload.sites_checked = True
        has_terms = any(term.of_place for term in model.spec.terms) and (
            left_out is None or not left_out.all()
        )
        if "amplification" in job.inputs and has_terms:
            yield (
                "The job has an amplification function, and the model has fitted site terms: the site is counted "
                "twice. Set site_term = \"none\" (--site-term none), and the job's Vs30 to the rock's."
            )


def _of_the_backbones(evaluators: Sequence[Evaluator], job: Any, sites: Any) -> Iterator[str]:
    """Stop if a backbone has changed since its fit. Say what takes the place of unknown basin depths."""
    unknown = unknown_depths(sites.array)
    for payload, options in dict.fromkeys((each.payload, each.options) for each in evaluators):
        rules = {name: rule for name, rule in payload.depth_rules_under(options).items() if name in unknown}
        check_backbone(payload.model, list(job.imtls), options, bool(rules))
        yield from tolerated_drift(payload.model, list(job.imtls), options, bool(rules))
        for name, rule in rules.items():
            if rule != BACKBONE:
                yield (
                    f"{unknown[name].sum():,} of the job's sites have no basin depth. Like the fit's records, they "
                    f"get {name} {described(rule, name)}."
                )


def _of_the_component(evaluators: Sequence[Evaluator], job: Any) -> Iterator[str]:
    for payload in dict.fromkeys(each.payload for each in evaluators) if job.horiz_comp_to_geom_mean else ():
        declared = getattr(payload.declarations.get("DEFINED_FOR_INTENSITY_MEASURE_COMPONENT"), "name", None)
        if payload.model.component is None:
            taken = f"as its backbone's, {declared}" if payload.backbone and declared else "not at all"
            yield (
                "The bundle does not say which component it was fitted to, so horiz_comp_to_geom_mean converts it "
                f"{taken}. That is wrong if the records had another: fit again, with --component if need be."
            )
        elif declared not in ("GEOMETRIC_MEAN", *const.OK_COMPONENTS):
            yield (
                f"The model predicts {payload.model.component}, which the engine cannot convert: "
                "horiz_comp_to_geom_mean leaves it as it is."
            )


def _of_the_averages(evaluators: Sequence[Evaluator], job: Any) -> Iterator[str]:
    """The ways in which a job's AvgSA is not the mean of one set of its SA."""
    if job.horiz_comp_to_geom_mean and any(imt.startswith("AvgSA") for imt in job.imtls):
        yield (
            "horiz_comp_to_geom_mean has no rule for AvgSA. Engine 3.23 converts it as if it were SA, and later ones "
            "leave it in the model's own component."
        )
    averagings = {each.options.averaging for each in evaluators}
    for imt in job.imtls:
        if imt.startswith("AvgSA") and len({tuple(averaging.ordinates(imt)) for averaging in averagings}) > 1:
            yield (
                f"The job's NonErgodicGMPE branches differ in the periods of {imt}, so its results mix unlike "
                "quantities. Give them all the same t_low, t_high, n_per and avg_periods."
            )


def model_cautions(
    by_region: Mapping[str, Sequence[Any]], job: Any, sites: Any, source_groups: Sequence[Any] | None
) -> list[str]:
    """What bears on any use of each region's NonErgodicGMPE in this job."""
    evaluators = [gsim.evaluator for gsims in by_region.values() for gsim in gsims]
    messages = [
        *_of_the_backbones(evaluators, job, sites),
        *_of_sites(evaluators, job, sites),
        *_of_the_component(evaluators, job),
        *_of_the_averages(evaluators, job),
    ]
    for region, gsims in by_region.items():
        messages += scaled_copies({gsim.evaluator.name: gsim.evaluator.payload.model for gsim in gsims})
        messages += old_bundles([gsim.evaluator for gsim in gsims], job, region, sites, source_groups)
        distinct = {(g.evaluator.payload, g.evaluator.options.sigma): g for g in gsims}
        for gsim in distinct.values():
            messages += wider_than_backbone(gsim, job, sites, magnitudes_of(job, region))
    return list(dict.fromkeys(messages))


def _of_the_mean_branch(evaluators: Sequence[Evaluator], job: Any) -> Iterator[str]:
    choices = {each.options.epistemic for each in evaluators if each.branch is None}
    if "none" in choices:
        yield 'epistemic = "none" leaves the epistemic variance out, which understates hazard.'
    if "sigma" in choices and job.calculation_mode.startswith(_OF_FIELDS):
        yield "The mean-hazard branch is right at each site but not between sites. Fields need numbered branches."
    elif "sigma" in choices and job.truncation_level < 5:
        yield (
            f"With truncation_level = {job.truncation_level:g}, the mean-hazard branch is lower in the tail than "
            "the mean of numbered branches. Raise the level, or use branches."
        )


def _of_the_run(by_region: ByRegion, job: Any, sites: Any) -> Iterator[str]:
    """What bears on the engine's own calculators alone."""
    evaluators = [each for listed in by_region.values() for each in listed]
    yield from _of_the_mean_branch(evaluators, job)
    yield from crossed_regions(
        region for region in by_region if any(each.branch for each in by_region[region])
    )
    independent = job.ground_motion_fields and not job.ground_motion_correlation_model and len(sites) > 1
    correlated = any(each.payload.model.spec.within_event for each in evaluators)
    if job.calculation_mode.startswith(_OF_FIELDS) and independent and correlated:
        yield (
            "Most of this model's phi is correlated between sites, and the job has no "
            "ground_motion_correlation_model. Its fields are right at each site, but understate joint shaking and "
            "large losses. Set ground_motion_correlation_model = NonErgodic and cross_correlation = NonErgodic, "
            "which take the bundle's own."
        )
    is_own = job.ground_motion_correlation_model == "NonErgodic" and job.calculation_mode.startswith(
        _OF_FIELDS
    )
    if is_own and len(job.imtls) > 1 and job.cross_correl is None:
        yield (
            "The fields' within-event residuals are correlated between IMTs, but their event terms are not. Set "
            "cross_correlation = NonErgodic too."
        )
    if "gsim_logic_tree" not in job.inputs:
        yield (
            "NonErgodicGMPE is given as `gsim`, so the job's checksum, `oq zip` and --hc do not know its bundle. "
            "Write a tree with `oq-ngmm logic-tree`, and name it as gsim_logic_tree_file."
        )


def gsim_trees(job: Any) -> list[Any]:
    """A job's GSIM logic tree, or one for each site label. None is built for a single GSIM that is not ours."""
    if "gsim_logic_tree" in job.inputs:
        path = job.inputs["gsim_logic_tree"]
        labelled = getattr(job, "site_labels", None)
        return list(GsimLogicTree.read_dict(path).values()) if labelled else [GsimLogicTree(path)]
    if "NonErgodicGMPE" in str(job.gsim):
        return [GsimLogicTree.from_(job.gsim, job.inputs["job_ini"])]
    return []


def log_cautions(job: Any, sites: Any, source_groups: Sequence[Any] | None) -> None:
    """Write to a job's log whatever bears on its NonErgodicGMPE branches, if it has any."""
    if logging.root.manager.disable >= logging.WARNING:
        return
    trees = gsim_trees(job)
    used = None if source_groups is None else {"*", *(group.trt for group in source_groups)}
    gsims: dict[str, list[Any]] = {}
    for region, listed in (item for tree in trees for item in tree.values.items()):
        if ours(listed) and (used is None or region in used):
            gsims.setdefault(region, []).extend(ours(listed))
    evaluators = {region: [gsim.evaluator for gsim in listed] for region, listed in gsims.items()}
    for message in (
        (
            *model_cautions(gsims, job, sites, source_groups),
            *beyond_records(evaluators, job, sites, source_groups),
            *_of_the_run(evaluators, job, sites),
        )
        if gsims
        else ()
    ):
        logging.warning("oq-ngmm: %s", message)
