"""The part of a study's report on the ruptures that control one site's motions: their sigma, and their records."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from oq_ngmm.base.wording import in_a_sentence
from oq_ngmm.hazard.inputs import StudyInputs
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.controlling_figures import plot_near_records
from oq_ngmm.report.hazard_maps import plot_adjustments
from oq_ngmm.report.hazard_motions import at_site, motion_name, same_motion, years
from oq_ngmm.report.page import PageTable, fixed, percent


def _sentence(row: pd.Series) -> str:
    ergodic = "" if pd.isna(row["ergodic_sigma"]) else f", against the backbone's {row['ergodic_sigma']:.2f}"
    return (
        f"{motion_name(row)} is controlled by M {row['mag']:.1f} at {row['Rrup']:.0f} km, in the source "
        f"“{row['source']}”. Its aleatory sigma is {row['sigma']:.2f}{ergodic}. With the epistemic sd of "
        f"{row['epistemic_sd']:.2f}, it is {row['total_sigma']:.2f} in all."
    )


def _notes(result: HazardResult, inputs: StudyInputs, rows: pd.DataFrame) -> Iterator[str]:
    yield (
        "The scenario is one of the job's ruptures, from the bin of magnitude and distance that gives the most of the "
        "rate. Of the greatest source in that bin, it is the rupture that exceeds the motion most often. Sigmas are in "
        "ln units, and the epistemic sd is over the branches."
    )
    if inputs.has_ergodic_gsims and result.settings.bins is None:
        yield "Only the bundles' ruptures were candidates. With --disaggregate, those of the ergodic GSIMs are too."
    if others := list(rows["imt"][rows["mag"].isna() & rows["motion"].notna()]):
        yield f"Ergodic GSIMs control {in_a_sentence(others)}, which the table leaves out."
    if any(entry.options.sigma_scale != 1 for entry in inputs.entries):
        yield "Both the backbone's sigma and the aleatory one include sigma_scale."
    regions_by_bundle = [[entry.region for entry in bundle.entries] for bundle in inputs.bundles.values()]
    if any(len(set(regions)) < len(regions) for regions in regions_by_bundle):
        yield "Sigmas are the mean over the tree's entries of a bundle, and the sd holds their medians' differences."


def _table(rows: pd.DataFrame, names_bundle: bool) -> PageTable:
    cells = []
    for _, row in rows.dropna(subset="mag").iterrows():
        sigmas = row[["ergodic_sigma", "sigma", "epistemic_sd", "total_sigma"]]
        cells.append(
            [
                row["imt"],
                f"{row['source']} ({row['bundle']})" if names_bundle else row["source"],
                fixed(row["mag"], 1),
                fixed(row["Rrup"], 0),
                percent(row["bin_share"]),
                None if pd.isna(row["near_events"]) else int(row["near_events"]),
                *(None if pd.isna(sigma) else fixed(sigma, 2) for sigma in sigmas),
            ]
        )
    scenario = ["source", "M", "Rrup, km", "its bin's share", "earthquakes near it"]
    return PageTable(
        ["motion", *scenario, "backbone's sigma", "aleatory sigma", "epistemic sd", "both"], cells
    )


def scenarios_part(
    result: HazardResult, inputs: StudyInputs, site: int, telling: Sequence[pd.Series]
) -> dict[str, Any] | None:
    """For the template, or None if the site has no design motion. `telling` are the motions to draw."""
    if not telling:
        return None
    poe = telling[0]["poe"]
    table = at_site(result, result.controlling, site)
    listed = table[table["poe"] == poe]
    rows = [same_motion(table, each).iloc[0] for each in telling]
    rows = [row for row in rows if pd.notna(row["mag"])]
    is_mapped = bool(rows) and result.breakdowns[site].adjustments is not None
    return {
        "sentences": [_sentence(row) for row in rows],
        "years": years(telling[0]["return_period"]),
        "table": _table(listed, names_bundle=len(inputs.bundles) > 1),
        "notes": " ".join(_notes(result, inputs, listed)),
        "records": rows and plot_near_records(result, [row["imt"] for row in rows], poe, site),
        "map": is_mapped and plot_adjustments(result, rows[0]["imt"], poe, site),
        "mapped": rows and motion_name(rows[0]),
    }
