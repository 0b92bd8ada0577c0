"""A model's median and branches against magnitude and distance near the source, beside its backbone's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import Setting
from oq_ngmm.engine.backbone.check_values import check_backbone
from oq_ngmm.engine.backbone.invented import invented_medians
from oq_ngmm.geometry.sweeps import LARGEST_MAGNITUDE, longest_paths, scenarios_along
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.adjustment import Adjustment, batch_under
from oq_ngmm.prediction.branches import branch_values
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.prediction.nearness import FEWEST_EVENTS, near_counts
from oq_ngmm.prediction.options import Options
from oq_ngmm.report.style import BLUE, GREY, INK, ORANGE, WIDTH, log_axis, styled, unit_of

BRANCHES = 10

_GROUNDS = {"rock": 760.0, "soft soil": 250.0}
_HELD_KM = (3.0, 30.0)
_HELD_MAGNITUDES = (7.5, 5.5)
_LEAST_MAGNITUDE = 4.0
_DISTANCES_KM = np.geomspace(1, 100, 21)
_COLOURS = (ORANGE, BLUE)
_AXIS_LABELS = {"mag": "magnitude", "Rjb": "Rjb, km"}


@dataclass(frozen=True)
class MedianCurves:
    """What `plot_medians` draws."""

    imt: str
    scenarios: pd.DataFrame
    """With the `ground` of each one's panel, the column `along` which it runs, and the name of its `curve`."""
    ln_median: Floats
    ln_branches: Floats
    """(scenarios, branches)"""
    ln_backbone: Floats | None
    near_events: Floats
    assumed: dict[str, Setting]
    """What the backbone reads besides the rupture, the distances and Vs30."""


def _scenarios(records: pd.DataFrame) -> pd.DataFrame:
    """Along the longest recorded path of the largest earthquake, at the earthquakes' median depth."""
    greatest = max(records["mag"].max(), LARGEST_MAGNITUDE)
    mags = np.arange(_LEAST_MAGNITUDE, greatest + 0.01, 0.25)
    curves = []
    for ground, vs30 in _GROUNDS.items():
        shared = {"ground": ground, "vs30": vs30}
        for km in _HELD_KM:
            curves.append({**shared, "along": "mag", "curve": f"{km:g} km", "mag": mags, "km": km})
        for mag in _HELD_MAGNITUDES:
            curves.append({**shared, "along": "Rjb", "curve": f"M {mag:g}", "mag": mag, "km": _DISTANCES_KM})
    wanted = pd.concat(map(pd.DataFrame, curves), ignore_index=True)
    paths = longest_paths(records)
    path = paths.iloc[np.full(len(wanted), paths["mag"].argmax())]
    if "Zhyp" in paths:
        path = path.assign(Zhyp=paths["Zhyp"].median())
    table = scenarios_along(path, wanted["mag"], wanted["km"], wanted["vs30"])
    return table.join(wanted[["ground", "along", "curve"]])


def median_curves(model: FittedModel, imt: str) -> MedianCurves:
    """The numbers of `plot_medians`, which has the arguments and the errors."""
    imt = fitted_imt(model, imt)
    scenarios = _scenarios(model.records[~np.isnan(model.fits[imt].response)])
    options = Options(site_term="none")
    ln_backbone = None
    assumed: dict[str, Setting] = {}
    if model.backbone is not None:
        check_backbone(model, [imt], options, depths_unknown=True)
        [ln_backbone], assumed = invented_medians(model.backbone, scenarios, [imt])
    base = np.zeros(len(scenarios)) if ln_backbone is None else ln_backbone
    adjustment = Adjustment(batch_under(model, scenarios, options, quiet=True), options)
    return MedianCurves(
        imt,
        scenarios,
        base + adjustment.mean(imt),
        base[:, None] + branch_values(adjustment, [imt], BRANCHES)[0],
        ln_backbone,
        near_counts(model, [imt], scenarios).events[0],
        assumed,
    )


def _draw_panel(axes: Any, strip: Any, curves: MedianCurves, ground: str, along: str) -> None:
    """The motions, and beneath them the count of near earthquakes."""
    table = curves.scenarios
    panel = table[(table["ground"] == ground) & (table["along"] == along)]
    for (label, curve), colour in zip(panel.groupby("curve", sort=False), _COLOURS, strict=True):
        rows = curve.index.to_numpy()
        x = curve[along].to_numpy()
        axes.plot(x, np.exp(curves.ln_branches[rows]), color=colour, lw=0.6, alpha=0.45)
        axes.plot(x, np.exp(curves.ln_median[rows]), color=colour, lw=2.4, label=label)
        if curves.ln_backbone is not None:
            axes.plot(x, np.exp(curves.ln_backbone[rows]), "--", color=INK, lw=1.2)
        strip.step(x, curves.near_events[rows], where="mid", color=colour, lw=1.4)
    axes.set_title(f"{ground}, {_GROUNDS[ground]:g} m/s")
    axes.legend(loc="lower right" if along == "mag" else "lower left", fontsize=9)
    axes.tick_params(labelbottom=False)
    axes.grid(axis="y")
    strip.axhspan(-0.5, FEWEST_EVENTS - 0.5, color=GREY, alpha=0.2, lw=0)
    strip.set_yscale("symlog", linthresh=FEWEST_EVENTS, linscale=0.7)
    strip.set_yticks([0, FEWEST_EVENTS, 30], ["0", str(FEWEST_EVENTS), "30"])
    most_events = np.nan_to_num(curves.near_events).max()
    strip.set(ylim=(-0.5, 1.3 * max(most_events, 30)), xlim=(x[0], x[-1]), xlabel=_AXIS_LABELS[along])
    if np.isnan(curves.near_events).all():
        strip.text(0.5, 0.6, "unknown: the records have no Vs30", ha="center", transform=strip.transAxes)
    if along == "Rjb":
        log_axis(strip, "x")


@styled
def draw_medians(curves: MedianCurves) -> Figure:
    """The figure of `plot_medians`."""
    figure = Figure(figsize=(WIDTH, 8.6), layout="constrained")
    grid = figure.subplots(4, 2, sharey="row", height_ratios=(4, 1, 4, 1))
    for row, along in zip((0, 2), _AXIS_LABELS, strict=True):
        for column, ground in enumerate(_GROUNDS):
            grid[row, column].sharex(grid[row + 1, column])
            _draw_panel(grid[row, column], grid[row + 1, column], curves, ground, along)
        grid[row, 0].set(yscale="log", ylabel=f"{curves.imt}, {unit_of(curves.imt)}")
        log_axis(grid[row, 0], "y", 8)
        grid[row + 1, 0].set_ylabel("near\nevents")
    keys = [
        Line2D([], [], color=GREY, lw=2.4, label="median"),
        Line2D([], [], color=GREY, lw=0.6, label=f"{BRANCHES} branches"),
    ]
    if curves.ln_backbone is not None:
        keys.append(Line2D([], [], color=INK, lw=1.2, ls="--", label="backbone"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def plot_medians(model: FittedModel, imt: str) -> Figure:
    """The median and ten branches against magnitude and distance, on rock and on soft soil, beside the backbone's.

    A vertical strike-slip rupture grows about the epicentre of the largest recorded earthquake, from the median
    depth of all. The site lies opposite its middle, towards that earthquake's farthest station. It takes no site terms
    of its place, as under `site_term="none"`, so the branches lack their spread. A form is drawn alone.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure of motions in g, or cm/s, to M 8 and from 1 to 100 km. A strip under each panel counts
        the recorded earthquakes that are near each scenario, as `near_events` does.

    Raises:
        InputError: if the backbone cannot be evaluated, or has changed since the fit.
    """
    return draw_medians(median_curves(model, imt))
