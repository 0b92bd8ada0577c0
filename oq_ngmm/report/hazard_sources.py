"""The figure of one site's disaggregation."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.jobs.tiles import Bins
from oq_ngmm.hazard.breakdown import Breakdown
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.hazard_motions import place_of_motion
from oq_ngmm.report.style import WIDTH, styled, unit_of

SHOWN = 0.995
"""The share of the hazard that the axes must hold."""
_LEAST_BAR = 5e-4


def breakdown_pair(
    result: HazardResult, site: int, imt: str, poe: float
) -> tuple[dict[str, Breakdown], tuple[int, int]]:
    """The non-ergodic breakdown and the ergodic one under their titles, and the motion's place in their arrays."""
    if result.settings.bins is None:
        raise InputError("The study was not disaggregated. Run it with --disaggregate.")
    at = place_of_motion(result, imt, poe)
    summary = result.summaries[whole(site, "site", 0, len(result.sites) - 1)]
    both = {"non-ergodic mean": summary.breakdown, "ergodic": summary.ergodic_breakdown}
    titled = {
        f"{name}: {each.motion[at]:#.3g} {unit_of(result.settings.imts[at[0]])}": each
        for name, each in both.items()
        if each is not None and np.isfinite(each.by_bin[at]).all()
    }
    if not titled:
        raise InputError(f"The mean curve of {imt} does not reach {poe:g}. Widen the job's levels.")
    return titled, at


def _epsilon_names(bins: Bins) -> list[str]:
    inner = [f"{edge:.3g}".replace("-", "−") for edge in bins.epsilon[1:-1].round(9) + 0.0]
    between = [f"{low} to {high}" for low, high in pairwise(inner)]
    return [f"below {inner[0]}", *between, f"above {inner[-1]}"] if inner else ["any"]


def _bars(axes: Any, bins: Bins, percent: Floats, colours: Any) -> None:
    """Stacked from the lowest epsilon up, and drawn from the back so that nearer bars hide farther ones."""
    below, widths = np.cumsum(percent, axis=2) - percent, (np.diff(bins.mag), np.diff(bins.distance))
    cells = np.argwhere(percent.sum(axis=2) > 100 * _LEAST_BAR)
    for order, (mag, km) in enumerate(sorted(cells.tolist(), key=lambda cell: (-cell[0], cell[1]))):
        x, y = bins.distance[km] + 0.15 * widths[1][km], bins.mag[mag] + 0.25 * widths[0][mag]
        for at in np.flatnonzero(percent[mag, km] > 0):
            size = 0.7 * widths[1][km], 0.5 * widths[0][mag], percent[mag, km, at]
            axes.bar3d(
                x,
                y,
                below[mag, km, at],
                *size,
                color=colours[at],
                edgecolor="#444444",
                lw=0.2,
                shade=False,
                zorder=10 + order,
            )


@styled
def plot_disaggregation(result: HazardResult, imt: str, poe: float, site: int = 0) -> Figure:
    """The mean hazard by magnitude, distance and epsilon, beside that of the ergodic backbone.

    Args:
        result: from `site_hazard` with `disaggregate=True`.
        imt: one of the job's.
        poe: one of the job's probabilities of exceedance.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure of bars in per cent over magnitude and Rrup in km, each for its own curve's motion.
    """
    (titled, at), bins = breakdown_pair(result, site, imt, poe), result.settings.bins
    assert bins is not None
    shares = np.array([each.by_bin[at] for each in titled.values()])
    last = int((np.cumsum(shares.sum(axis=(1, 3)), axis=1) >= SHOWN).argmax(axis=1).max())
    last = min(max(last, 4), shares.shape[2] - 1)
    colours = colormaps["RdYlBu_r"](np.linspace(0.08, 0.92, shares.shape[3]))
    figure = Figure(figsize=(WIDTH if len(titled) > 1 else 0.7 * WIDTH, 4.6))
    figure.subplots_adjust(0, 0.14, 0.95, 0.97, 0.08)
    for column, (title, each) in enumerate(zip(titled, shares, strict=True), 1):
        axes: Any = figure.add_subplot(1, len(titled), column, projection="3d", computed_zorder=False)
        _bars(axes, bins, 100 * each[:, : last + 1], colours)
        axes.view_init(28, -62)
        axes.set_box_aspect((1.25, 1, 0.8), zoom=0.95)
        axes.set(xlim=(bins.distance[0], bins.distance[last + 1]), ylim=bins.mag[[0, -1]])
        axes.set(xlabel="Rrup, km", ylabel="magnitude", zlim=(0, 105 * shares.sum(axis=3).max()), title=title)
        axes.zaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g} %"))
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.pane.set_facecolor("white")
    used = np.flatnonzero(shares.sum(axis=(0, 1, 2)) > _LEAST_BAR)
    patches = [
        Patch(facecolor=colours[e], edgecolor="#444444", lw=0.3, label=_epsilon_names(bins)[e]) for e in used
    ]
    figure.legend(handles=patches, loc="lower center", ncols=min(len(used), 7), title="epsilon")
    return figure
