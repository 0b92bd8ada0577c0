"""The report of a site study."""

import datetime
from collections.abc import Iterator
from typing import Any

from oq_ngmm.base.files import PathLike
from oq_ngmm.base.wording import counted_as, in_a_sentence
from oq_ngmm.hazard.inputs import StudyInputs
from oq_ngmm.hazard.result import HazardResult, largest_errors
from oq_ngmm.report.hazard_findings import baselines, findings
from oq_ngmm.report.hazard_ground import parameters_in_words, stations_in_brief
from oq_ngmm.report.hazard_models import bundle_cautions, bundle_part, component_sentences
from oq_ngmm.report.hazard_motions import at_design_period, at_site, changes, extremes, motion_name, site_name
from oq_ngmm.report.hazard_site import site_part, statistic_names
from oq_ngmm.report.page import PageTable, change_in_percent, percent, write_page

MOST_SITES = 10
_ENOUGH_BRANCHES = 1000
_IN_BOTH = ("median_shift", "sigma_scale", "backbone_arguments")
"""The options that the ergodic curve takes too."""
_ON_TOP = (*_IN_BOTH, "median_sd", "sigma_cv")


def _given(inputs: StudyInputs, names: tuple[str, ...]) -> list[str]:
    """Those of some options that are set anywhere in the tree, with their values."""
    arguments = [entry.options.arguments() for entry in inputs.entries]
    return list(
        dict.fromkeys(f"{name} = {each[name]}" for name in names for each in arguments if name in each)
    )


def _what_was_run(result: HazardResult, inputs: StudyInputs) -> Iterator[str]:
    settings = result.settings
    models = in_a_sentence([f"{each.name} ({each.model.spec.name})" for each in inputs.bundles.values()])
    seeds = in_a_sentence(list(dict.fromkeys(str(entry.options.seed) for entry in inputs.entries)))
    rest = ""
    if len(settings.weights) > 1:
        rest = f", each in {len(settings.weights):,} realizations of the rest of the logic tree"
    yield (
        f"Hazard at {counted_as(len(result.sites), 'site')} from {result.branches:,} branches of {models}, with seed "
        f"{seeds}{rest}. Each branch is one possible set of source, path and site effects."
    )
    yield from result.replacements
    yield from component_sentences(inputs)
    if on_top := _given(inputs, _ON_TOP):
        yield f"The study puts {in_a_sentence(on_top)} on top of the fit."
    else:
        yield "No branches on the median or on sigma were put on top of the fit."
    if result.has_ergodic and (shared := [name for name in _IN_BOTH if _given(inputs, (name,))]):
        yield f"The ergodic backbone takes {in_a_sentence(shared)} too, so the change from it does not show that."
    yield f"The mean hazard averages the {settings.mean_of} of exceedance."
    if settings.amplification:
        yield (
            "Motions and their steps are on soil. The shares of the hazard and the controlling scenarios are those of "
            "the motion on rock."
        )


def _cautions(result: HazardResult, inputs: StudyInputs) -> Iterator[str]:
    yield from result.warnings
    for bundle in inputs.bundles.values():
        yield from bundle_cautions(bundle, result.settings.imts)
    if result.branches < _ENOUGH_BRANCHES:
        yield f"{result.branches:,} branches are few for the outer fractiles. See the sampling errors in the table."
    if len(result.sites) > MOST_SITES:
        yield f"This page shows the first {MOST_SITES} sites. The CSV files beside it hold them all."
    yield (
        "The fractiles hold the uncertainty within the job's models, not that of choosing them. Terms and sigmas "
        "learned from small earthquakes may not carry over to large ones."
    )


def _overview(result: HazardResult, inputs: StudyInputs, sites: range) -> dict[str, Any]:
    """A row for each site, with its change either way."""
    against, words = next(iter(baselines(result).items()), (None, ""))
    rows = []
    for site in sites:
        place = "{lon:.4f}, {lat:.4f}".format(**result.sites.iloc[site])
        row = [
            site_name(result, site),
            place,
            parameters_in_words(inputs, site),
            stations_in_brief(result, site),
        ]
        if against:
            ends = extremes(at_design_period(changes(at_site(result, result.uhs, site), against), "change"))
            ends.sort(key=lambda end: end["change"])
            cells = [f"{change_in_percent(end['change'])}, {motion_name(end)}" for end in ends] or [""]
            row += [cells[0], cells[-1]]
        rows.append(row)
    header = [
        "site",
        "longitude, latitude",
        "parameters",
        "station",
        *(["lowest change", "highest change"] if against else []),
    ]
    return {"table": PageTable(header, rows), "against": words}


def _left_out(result: HazardResult, inputs: StudyInputs) -> Iterator[str]:
    """What a review asks for, and this page lacks."""
    if forms := [each.name for each in inputs.bundles.values() if each.model.backbone is None]:
        yield f"The steps from an ergodic motion, and its sigma: there is no backbone in {in_a_sentence(forms)}."
    if unscored := [each.name for each in inputs.bundles.values() if not each.validations]:
        yield (
            f"The cross-validation of {in_a_sentence(unscored)}. Nothing here shows that the model predicts new "
            "earthquakes better. Run `oq-ngmm validate` with `-o`, and give that file to `hazard` as `--validation`."
        )
    if result.settings.bins is None:
        yield "The disaggregation, which `--disaggregate` adds."
    if all(each.adjustments is None for each in result.breakdowns):
        yield "The maps about each site: the engine gives no closest points for more sites than max_sites_disagg."
    yield "Each term's own map, the priors and the hyperparameters. The model's own report has them."
    yield (
        "The text of any FIT.toml, and the warnings that were printed as the flatfile was read. A bundle keeps the "
        "model that resulted, and the account of the rows."
    )
    yield "What was done about each warning, which only the analyst can say."


def _reduction(result: HazardResult) -> PageTable | None:
    if result.reduced is None:
        return None
    count = len(result.reduced.branches)
    by_name = zip((f"{count} chosen", f"the first {count}"), largest_errors(result), strict=True)
    rows = [[name, *(percent(error, 1) for error in each.values())] for name, each in by_name]
    return PageTable(["branches", *statistic_names(result)], rows)


def _run_facts(result: HazardResult, inputs: StudyInputs) -> PageTable:
    settings = result.settings
    rows = [
        ["run at", datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")],
        ["software", ", ".join(f"{name} {version}" for name, version in inputs.versions.items())],
        ["investigation time, years", f"{settings.investigation_time:g}"],
        ["truncation level", f"{settings.truncation_level:g}"],
        *([f"replaced in {region}", "; ".join(gsims)] for region, gsims in result.about["replaced"].items()),
    ]
    return PageTable([], rows)


def write_hazard_report(result: HazardResult, path: PathLike) -> None:
    """Write a site study's report as one HTML page that works offline."""
    inputs = result.inputs
    assert inputs is not None
    sites = range(min(len(result.sites), MOST_SITES))
    first_site = result.sites["lon"].iloc[0], result.sites["lat"].iloc[0]
    write_page(
        "hazard.html",
        path,
        title=f"Non-ergodic hazard: {result.settings.description}",
        opening=findings(result, result.uhs),
        what_was_run=" ".join(_what_was_run(result, inputs)),
        cautions=list(_cautions(result, inputs)),
        has_ergodic=result.has_ergodic,
        overview=len(result.sites) > 1 and _overview(result, inputs, sites),
        sites=[site_part(result, inputs, site) for site in sites],
        bundles=[bundle_part(each, result.settings.imts, first_site) for each in inputs.bundles.values()],
        reduction=_reduction(result),
        how_to_run=result.reduced and result.reduced.how_to_run,
        command=inputs.command,
        run=_run_facts(result, inputs),
        files=PageTable(["file", "SHA-256"], [list(each) for each in inputs.files]),
        left_out=list(_left_out(result, inputs)),
    )
