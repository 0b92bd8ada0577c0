"""Figures of how far a site's motions have changed, and by which steps."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of, sorted_imts
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.hazard.steps import STEPS
from oq_ngmm.report.hazard_motions import at_site, motion_name, rows_of_motions, with_unit, years
from oq_ngmm.report.page import change_in_percent
from oq_ngmm.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    WIDTH,
    panels,
    styled,
    unit_of,
)

STEP_NAMES = {
    "backbone": "backbone as fitted",
    "constant": "constant",
    "scaling": "scaling",
    "source": "source",
    "path": "path",
    "site": "site",
    "oscillator": "oscillator",
    "sigma": "aleatory sigma",
    "spread": "epistemic spread",
}

_LEAST_STEP = 1e-6  # below it, a step is a rounding error of the engine's single precision
_MOST_LEVEL_LABELS = 9


def steps_of(result: HazardResult, site: int) -> pd.DataFrame:
    """One site's rows of `steps`."""
    if result.steps is None:
        raise InputError(
            "A model of this study has no backbone, so there is no ergodic motion to start from."
        )
    return at_site(result, result.steps, site)


def steps_taken(rows: pd.DataFrame) -> list[str]:
    """Those of `STEPS` that move some motion, or may have."""
    reached = rows.dropna(subset="total")
    return [step for step in STEPS if not (reached[step].abs() < _LEAST_STEP).all()]


@styled
def plot_change(result: HazardResult, site: int = 0) -> Figure:
    """The change from the ergodic motion to that of the mean hazard, at each IMT and return period.

    Args:
        result: from `site_hazard`.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure of the change in per cent, with a line for each return period.

    Raises:
        InputError: if a model has no backbone.
    """
    table = steps_of(result, site)
    imts = sorted_imts(result.settings.imts)
    on_spectrum = np.array([imt == "PGA" or bool(period_of(imt)) for imt in imts])
    places = np.arange(len(imts))
    figure = Figure(figsize=(WIDTH, 2.9), layout="constrained")
    axes = figure.subplots()
    styles = zip(cycle((SKY, BLUE, INK, ORANGE, GREEN, PINK)), cycle("os^Dv"))
    for (period, rows), (colour, marker) in zip(table.groupby("return_period"), styles, strict=False):
        change = np.expm1(rows.set_index("imt")["total"].reindex(imts).to_numpy())
        axes.plot(places[on_spectrum], change[on_spectrum], color=colour, lw=1.3)
        axes.plot(places, change, marker, color=colour, ms=5, label=f"{years(period)} years")
    axes.axhline(0, color=INK, lw=0.9)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(imts) > _MOST_LEVEL_LABELS else {}
    axes.set_xticks(places, imts, **slant)
    axes.set(xlim=(-0.5, len(imts) - 0.5), ylabel="change from the ergodic motion")
    axes.yaxis.set_major_formatter(
        ticker.FuncFormatter(lambda change, _: f"{round(100 * change, 6):g}\u202f%".replace("-", "−"))
    )
    axes.grid(axis="y")
    figure.legend(loc="outside right center")
    return figure


def _waterfall(axes: Any, row: pd.Series, steps: Sequence[str]) -> None:
    """The ergodic motion, a floating bar for each step, and the mean."""
    motions = row["ergodic"] * np.exp(np.cumsum([0, *row[list(steps)]]))
    places = np.arange(1, len(steps) + 1)
    last = len(steps) + 1
    axes.barh([0, last], [row["ergodic"], row["mean"]], 0.65, color=[GREY, INK])
    colours = [RED if row[step] > 0 else BLUE for step in steps]
    axes.barh(places, np.diff(motions), 0.65, left=motions[:-1], color=colours)
    axes.vlines(motions, np.arange(last) - 0.325, np.arange(last) + 1.325, color=INK, lw=0.6)
    labels = [
        with_unit(row["ergodic"], row["imt"]),
        *(change_in_percent(row[step]) for step in steps),
        with_unit(row["mean"], row["imt"]),
    ]
    ends = [row["ergodic"], *np.maximum(motions[:-1], motions[1:]), row["mean"]]
    for place, (end, label) in enumerate(zip(ends, labels, strict=True)):
        axes.annotate(label, (end, place), (4, 0), textcoords="offset points", va="center", fontsize=9)
    axes.set(xlim=(0, 1.2 * motions.max()), xlabel=f"{row['imt']}, {unit_of(row['imt'])}")
    axes.set_title(f"{motion_name(row)}: {change_in_percent(row['total'])}")
    axes.grid(axis="x")


@styled
def plot_steps(result: HazardResult, imts: str | Sequence[str], poe: float, site: int = 0) -> Figure:
    """From the ergodic motion to that of the mean hazard, step by step, in the order of `result.steps`.

    Args:
        result: from `site_hazard`.
        imts: one or more of the job's.
        poe: one of the job's probabilities of exceedance.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure with a panel for each IMT, in g (cm/s for PGV). Steps that change nothing are left out.

    Raises:
        InputError: if a model has no backbone, or the curve of a step does not reach the probability.
    """
    table = steps_of(result, site)
    steps = steps_taken(table)
    rows = rows_of_motions(result, table, imts, poe)
    if short := [row["imt"] for row in rows if row[list(STEPS)].isna().any()]:
        raise InputError(
            f"A curve of {short[0]} does not reach {poe:g} after every step. Widen the job's levels."
        )
    figure, axes = panels(len(rows), 2, 0.75 + 0.27 * (len(steps) + 2), sharey=True)
    for panel, row in zip(axes, rows, strict=True):
        _waterfall(panel, row, steps)
    names = [f"{number}. {STEP_NAMES[step]}" for number, step in enumerate(steps, 1)]
    axes[0].set_yticks(np.arange(len(steps) + 2), ["ergodic", *names, "non-ergodic mean"])
    axes[0].invert_yaxis()
    return figure
