"""What new records taught a model: a site's term against period, and the records' residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import central_period
from oq_ngmm.report.style import BLUE, GREY, INK, ORANGE, legend_below, panels, styled

Z_90 = 1.645
_MOST_TICKS = 8
_GAP = 0.9  # in ln period, between the spectrum and an IMT that has no period


def _positions(imts: Sequence[str]) -> dict[str, float]:
    """Along ln period, with PGA at the short end and the others that have no period beyond the long one."""
    periods = {imt: float(np.log(period)) for imt in imts if (period := central_period(imt))}
    positions = {"PGA": min(periods.values(), default=0.0) - _GAP} if "PGA" in imts else {}
    positions |= dict(sorted(periods.items(), key=lambda item: item[1]))
    for imt in (imt for imt in imts if imt not in positions):
        positions[imt] = max(positions.values(), default=0.0) + _GAP
    return positions


def _label_periods(axes: Any, positions: dict[str, float]) -> None:
    least_gap = (max(positions.values()) - min(positions.values())) / (_MOST_TICKS + 2)
    ticks: dict[float, str] = {}
    for imt, x in positions.items():
        period = central_period(imt)
        if not period or not ticks or x - max(ticks) >= least_gap:
            ticks[x] = f"{period:.3g}" if period else imt
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set(xlabel="period, s", xlim=(min(positions.values()) - 0.4, max(positions.values()) + 0.4))
    axes.axhline(0, color=INK, lw=0.8)


def _band(
    axes: Any, positions: dict[str, float], mean: pd.Series, sd: pd.Series, colour: str, label: str
) -> None:
    """A line in its 90 % band along the spectrum, and a bar for an IMT that stands alone."""
    spectrum = [imt for imt in positions if imt in mean and (imt == "PGA" or central_period(imt))]
    spectrum = spectrum if len(spectrum) > 1 else []
    x = [positions[imt] for imt in spectrum]
    low = mean - Z_90 * sd
    high = mean + Z_90 * sd
    axes.fill_between(x, low[spectrum], high[spectrum], color=colour, alpha=0.2, lw=0, label=label)
    axes.plot(x, mean[spectrum], ".-", color=colour)
    for imt in mean.index.difference(spectrum):
        axes.fill_between(
            [positions[imt] - 0.2, positions[imt] + 0.2], low[imt], high[imt], color=colour, alpha=0.2, lw=0
        )
        axes.plot(positions[imt], mean[imt], ".", color=colour)


def _dots(axes: Any, positions: dict[str, float], imts: pd.Series, values: Floats, label: str) -> None:
    """Spread sideways a little, so that they do not hide each other."""
    number = imts.groupby(imts.to_numpy()).cumcount().to_numpy()
    x = imts.map(positions).to_numpy(float) + 0.12 * ((number * 0.618 + 0.5) % 1 - 0.5)
    axes.scatter(x, values, 9, ORANGE, lw=0, alpha=0.8, zorder=3, label=label)


@styled
def draw_site_term(terms: pd.DataFrame, records: pd.DataFrame) -> Figure:
    """`terms` has `scenario`, `when`, `imt`, `mean` and `sd`. The first scenario gets the records' `at_site`."""
    positions = _positions(list(terms["imt"].unique()))
    scenarios = terms["scenario"].unique()
    figure, axes = panels(len(scenarios), 2, 3.0, sharey=True)
    for panel, scenario in zip(axes, scenarios, strict=True):
        for when, colour in (("before", GREY), ("after", BLUE)):
            rows = terms[(terms["scenario"] == scenario) & (terms["when"] == when)].set_index("imt")
            _band(panel, positions, rows["mean"], rows["sd"], colour, when)
        panel.set_title(scenario)
        _label_periods(panel, positions)
    _dots(axes[0], positions, records["imt"], records["at_site"].to_numpy(), "new records")
    axes[0].set_ylabel("the site's term, ln motion")
    legend_below(figure, axes[0])
    return figure


@styled
def draw_new_residuals(records: pd.DataFrame) -> Figure:
    """`records` has `imt`, and for `before` and `after` the residual, and its sd under `<when>_sd`."""
    positions = _positions(list(records["imt"].unique()))
    figure, axes = panels(2, 2, 3.0, sharey=True)
    for panel, when, colour in zip(axes, ("before", "after"), (GREY, BLUE), strict=True):
        by_imt = records.groupby("imt")
        sd = by_imt[f"{when}_sd"].agg(lambda each: np.sqrt(np.mean(each**2)))
        _band(panel, positions, 0 * sd, sd, colour, "where the model expects 90 %")
        _dots(panel, positions, records["imt"], records[when].to_numpy(), "new records")
        bias = by_imt[when].mean()
        panel.plot(
            bias.index.map(positions), bias, "_", color=INK, ms=14, mew=2, zorder=4, label="their mean"
        )
        panel.set_title(when)
        _label_periods(panel, positions)
    axes[0].set_ylabel("ln (recorded ÷ median)")
    legend_below(figure, axes[1])
    return figure
