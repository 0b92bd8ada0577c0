"""The part of a study's report that explains one site's change."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from oq_ngmm.base.wording import in_a_sentence
from oq_ngmm.hazard.inputs import StudyInputs
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.hazard.steps import STEPS
from oq_ngmm.report.hazard_motions import at_design_period, motion_cells, motion_name, same_motion, years
from oq_ngmm.report.page import PageTable, change_in_percent
from oq_ngmm.report.step_figures import STEP_NAMES, plot_change, plot_steps, steps_of, steps_taken

_MEANINGS = {
    "backbone": "the backbone as the fit ran it, which fills an unknown basin depth or converts a component otherwise",
    "constant": "the region's constant",
    "scaling": "the corrections of scaling with magnitude, distance, depth and Vs30",
    "source": "the source terms",
    "path": "the path terms",
    "site": "the site's terms",
    "oscillator": "what the oscillator adds to a weighted sum of the Fourier terms",
    "sigma": "the aleatory sigma in place of the ergodic one",
    "spread": "the branches' spread about their mean",
}
_MOST_CAUSES = 3
_LEAST_CAUSE = 0.005


def _causes(row: pd.Series) -> str:
    """One motion's largest steps."""
    largest = sorted(STEPS, key=lambda step: -abs(row[step]))[:_MOST_CAUSES]
    named = [
        f"{STEP_NAMES[step]} ({change_in_percent(row[step])})"
        for step in largest
        if abs(row[step]) >= _LEAST_CAUSE
    ]
    if not named:
        return f"No step changes {motion_name(row)} by as much as 1\u202f%."
    return f"For {motion_name(row)}, the change comes most from these steps: {in_a_sentence(named)}."


def _order(inputs: StudyInputs, steps: Sequence[str]) -> Iterator[str]:
    listed = "; ".join(f"({number}) {_MEANINGS[step]}" for number, step in enumerate(steps, 1))
    yield f"Each step is a whole hazard calculation that keeps the steps before it. They come in this order: {listed}."
    yield "Another order would share the same change out differently. The percentages multiply to the whole."
    yield "The last step holds the sampling error of the mean too."
    if any(entry.options.bound_attenuation for entry in inputs.entries):
        yield "It also holds the effect of bound_attenuation, which only branches have."


def _table(rows: pd.DataFrame, steps: Sequence[str]) -> PageTable:
    cells = [
        [
            motion_cells(row)[0],
            row["ergodic"],
            *(change_in_percent(row[step]) for step in steps),
            row["mean"],
            change_in_percent(row["total"]),
        ]
        for _, row in rows.iterrows()
    ]
    return PageTable(["motion", "ergodic", *(STEP_NAMES[step] for step in steps), "mean", "in all"], cells)


def steps_part(
    result: HazardResult, inputs: StudyInputs, site: int, telling: Sequence[pd.Series]
) -> dict[str, Any] | None:
    """For the template, or None if the site has no ergodic motion. `telling` are the motions to chart."""
    if result.steps is None or (table := steps_of(result, site))["total"].isna().all():
        return None
    steps = steps_taken(table)
    rows = [same_motion(table, each).iloc[0] for each in telling]
    whole = [row for row in rows if row[list(STEPS)].notna().all()]
    listed = at_design_period(table, "total")
    sentences = [_causes(row) for row in whole]
    if short := [motion_name(row) for _, row in listed.iterrows() if row[list(STEPS)].isna().any()]:
        sentences.append(
            f"Steps are missing for {in_a_sentence(short)}, since a curve on the way does not reach the probability. "
            "Widen the job's levels."
        )
    return {
        "change": plot_change(result, site),
        "sentence": " ".join(sentences),
        "chart": whole and plot_steps(result, [row["imt"] for row in whole], whole[0]["poe"], site),
        "order": " ".join(_order(inputs, steps)),
        "years": years(listed["return_period"].iloc[0]),
        "table": _table(listed, steps),
    }
