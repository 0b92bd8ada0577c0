"""One site's section of a study's report."""

from typing import Any

import pandas as pd

from oq_ngmm.base.imts import period_of
from oq_ngmm.base.wording import in_a_sentence
from oq_ngmm.hazard.inputs import StudyInputs
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.hazard_figures import plot_curves, plot_shares, plot_spectra
from oq_ngmm.report.hazard_findings import baselines, findings
from oq_ngmm.report.hazard_ground import ground_sentences, stations_table
from oq_ngmm.report.hazard_maps import plot_hazard_map
from oq_ngmm.report.hazard_motions import (
    at_site,
    motion_cells,
    motion_name,
    same_motion,
    site_name,
    telling_motions,
)
from oq_ngmm.report.hazard_scenarios import scenarios_part
from oq_ngmm.report.hazard_sources import plot_disaggregation
from oq_ngmm.report.hazard_spread import spread_sentence
from oq_ngmm.report.hazard_steps import steps_part
from oq_ngmm.report.page import PageTable, fixed, percent

_MOST_SOURCES = 5


def statistic_names(result: HazardResult) -> list[str]:
    """The mean and each fractile, for a table's header."""
    return ["mean", *(f"{100 * quantile:g}\u202f%" for quantile in result.settings.quantiles)]


def _motions(result: HazardResult, site: int) -> PageTable:
    uhs, coverage = (table[table["site_id"] == site] for table in (result.uhs, result.coverage))
    errors = (
        uhs[[f"{name}_error" for name in result.statistics]].to_numpy() / uhs[result.statistics].to_numpy()
    )
    others = list(baselines(result))
    shares = coverage[["thin_share", "outside_share"]].to_numpy()
    by_row = zip(uhs.iterrows(), pd.DataFrame(errors).max(axis=1), shares, strict=True)
    rows = [
        [*motion_cells(row), *row[[*others, *result.statistics]], percent(error, 1), *map(percent, share)]
        for (_, row), error, share in by_row
    ]
    names = [name.replace("original", "job's own") for name in others]
    doubts = ["sampling error", "thinly recorded", "beyond records"]
    return PageTable(["motion", "years", *names, *statistic_names(result), *doubts], rows)


def _regions(result: HazardResult, site: int) -> PageTable | None:
    by_region, uhs = result.breakdowns[site].by_region, result.uhs[result.uhs["site_id"] == site]
    if len(by_region) < 2:
        return None
    shares = zip(*(each.ravel() for each in by_region.values()), strict=True)
    rows = [
        [*motion_cells(row), *map(percent, each)]
        for (_, row), each in zip(uhs.iterrows(), shares, strict=True)
    ]
    return PageTable(["motion", "years", *by_region], rows)


def _disaggregation(result: HazardResult, motion: pd.Series) -> dict[str, Any] | None:
    if result.scenarios is None or result.sources is None:
        return None
    site = motion["site_id"]
    scenarios = at_site(result, result.scenarios, site)
    row = same_motion(scenarios, motion).iloc[0]
    if pd.isna(row["mean_mag"]):
        return None
    rows = []
    for _, each in scenarios.dropna(subset="mean_mag").iterrows():
        source = same_motion(result.sources, each).iloc[0]
        typical = [
            fixed(each[f"{kind}_{axis}"], decimals)
            for kind in ("mean", "modal")
            for axis, decimals in (("mag", 2), ("distance", 0), ("epsilon", 1))
        ]
        rows.append([*motion_cells(each), *typical, f"{source['source']}, {percent(source['share'])}"])
    header = [f"{kind} {axis}" for kind in ("mean", "modal") for axis in ("M", "km", "ε")]
    sources = same_motion(result.sources, row).head(_MOST_SOURCES)
    named = [
        f"{name} ({percent(share)})"
        for name, share in sources[["source", "share"]].to_numpy()
        if share >= 0.005
    ]
    drawn = result, row["imt"], row["poe"], site
    return {
        "motion": motion_name(row),
        "sentence": f"For {motion_name(row)}, the mean earthquake has magnitude {row['mean_mag']:.1f} at "
        f"{row['mean_distance']:.0f} km, with an epsilon of {row['mean_epsilon']:.1f}."
        + f" The sources that give the most are {in_a_sentence(named)}."
        * bool(named),
        "bars": plot_disaggregation(*drawn),
        "map": result.breakdowns[site].places.size and plot_hazard_map(*drawn),
        "scenarios": PageTable(["motion", "years", *header, "greatest source"], rows),
    }


def site_part(result: HazardResult, inputs: StudyInputs, site: int) -> dict[str, Any]:
    """For the template."""
    place = result.sites.iloc[site]
    uhs = at_site(result, result.uhs, site)
    telling = telling_motions(uhs)
    spread = spread_sentence(result, telling[0]) if telling else None
    is_spectrum = sum(imt == "PGA" or bool(period_of(imt)) for imt in result.settings.imts) > 1
    return {
        "name": f"Site {site_name(result, site)}: longitude {place['lon']:.4f}, latitude {place['lat']:.4f}",
        "ground": " ".join(ground_sentences(result, inputs, site)),
        "stations": stations_table(result, inputs, site),
        "findings": findings(result, uhs) if len(result.sites) > 1 else [],
        "steps": steps_part(result, inputs, site, telling),
        "curves": plot_curves(result, site),
        "spectra": is_spectrum and telling and plot_spectra(result, site),
        "motions": _motions(result, site),
        "scenarios": scenarios_part(result, inputs, site, telling),
        "sentence": spread,
        "shares": spread and plot_shares(result, site),
        "regions": _regions(result, site),
        "disaggregation": telling and _disaggregation(result, telling[0]),
    }
