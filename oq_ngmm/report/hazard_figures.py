"""Figures of one site of a site study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of
from oq_ngmm.hazard.families import ORIGINS
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.hazard_motions import at_site, years
from oq_ngmm.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    legend_below,
    log_axis,
    panels,
    styled,
    unit_of,
)

_MOST_IMTS = 6


def shown_imts(result: HazardResult) -> list[str]:
    """The job's IMTs, thinned evenly if they are too many for a page."""
    imts = result.settings.imts
    return [imts[index] for index in np.unique(np.linspace(0, len(imts) - 1, _MOST_IMTS).round().astype(int))]


def _bands(axes: Any, x: Any, rows: pd.DataFrame, quantiles: tuple[float, ...], marker: str = "") -> None:
    """Fractiles as nested bands from the outside in, then the mean and the ergodic curve."""
    left = sorted(quantiles)
    for depth in range(len(left) // 2):
        low, high = left.pop(0), left.pop()
        band = rows[f"quantile-{low}"], rows[f"quantile-{high}"]
        label = f"{100 * low:g} to {100 * high:g} %"
        axes.fill_between(x, *band, color=SKY, alpha=min(0.25 + 0.2 * depth, 0.8), lw=0, label=label)
    for middle in left:
        label = "median" if middle == 0.5 else f"{100 * middle:g} %"
        axes.plot(x, rows[f"quantile-{middle}"], color=BLUE, lw=1.2, label=label)
    axes.plot(x, rows["mean"], color=RED, lw=2, marker=marker, label="non-ergodic mean")
    if rows["ergodic"].notna().any():
        axes.plot(x, rows["ergodic"], "--", color=INK, lw=1.5, marker=marker, label="ergodic")
    if "original" in rows and rows["original"].notna().any() and not rows["original"].equals(rows["ergodic"]):
        axes.plot(x, rows["original"], "-.", color=GREEN, lw=1.5, marker=marker, label="job's own GSIMs")
    axes.grid()


@styled
def plot_curves(result: HazardResult, site: int = 0, imts: list[str] | None = None) -> Figure:
    """Hazard curves with fractile bands, against the ergodic curve.

    Args:
        result: from `site_hazard`.
        site: its `site_id`, which counts from 0.
        imts: those to show. By default, up to six that span the job's.

    Returns:
        A Matplotlib figure with a panel for each IMT: the probability of exceedance in the
        investigation time, against the level in g (cm/s for PGV).
    """
    curves, settings, imts = at_site(result, result.curves, site), result.settings, imts or shown_imts(result)
    figure, axes = panels(len(imts), 2 if len(imts) in (2, 4) else 3, 3.1, sharey=True)
    floor = min(settings.poes) / 30
    for panel, imt in zip(axes, imts, strict=True):
        rows = curves[curves["imt"] == imt]
        if rows.empty:
            raise InputError(f"The job has no {imt}. It has {', '.join(settings.imts)}.")
        _bands(panel, rows["level"], rows, settings.quantiles, "o" * (len(rows) == 1))
        for poe in settings.poes:
            panel.axhline(poe, color=GREY, lw=0.8, ls=":")
        top = min(max(2 * curves[result.statistics].max().max(), 10 * max(settings.poes)), 1.2)
        margin = 1.0 if len(rows) > 1 else 2.0
        panel.set(
            xlabel=f"{imt}, {unit_of(imt)}",
            ylim=(floor, top),
            xlim=(rows["level"].min() / margin, rows["level"].max() * margin),
        )
        log_axis(panel, "x")
        log_axis(panel, "y", 8)
    span = settings.investigation_time
    figure.supylabel(f"probability of exceedance in {span:g} year{'s' * (span != 1)}", fontsize=10)
    legend_below(figure, axes[0], 6 if len(imts) > 1 else 3)
    return figure


@styled
def plot_spectra(result: HazardResult, site: int = 0) -> Figure:
    """Uniform hazard spectra at each of the job's probabilities. PGA stands at 0.01 s.

    Args:
        result: from `site_hazard`.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure with a panel for each return period: acceleration in g against period in s.

    Raises:
        InputError: if the job has fewer than two periods.
    """
    table = at_site(result, result.uhs, site)
    table = table.assign(period=[0.01 if imt == "PGA" else period_of(imt) for imt in table["imt"]]).dropna(
        subset="period"
    )
    if table["imt"].nunique() < 2:
        raise InputError("A spectrum needs two periods or more.")
    by_poe = table.sort_values("period", kind="stable").groupby("return_period")
    figure, axes = panels(by_poe.ngroups, 3, 2.9, sharey=True)
    for panel, (period, rows) in zip(axes, by_poe, strict=True):
        _bands(panel, rows["period"], rows, result.settings.quantiles, ".")
        panel.set(title=f"{years(period)} years", xlabel="period, s")
        panel.set_xlim(rows["period"].min() / 1.15, rows["period"].max() * 1.15)
        log_axis(panel, "x")
    axes[0].set(ylabel="spectral acceleration, g", ylim=(0, None))
    legend_below(figure, axes[0], 6 if len(axes) > 1 else 3)
    return figure


@styled
def plot_shares(result: HazardResult, site: int = 0) -> Figure:
    """Each kind of term's share of the spread, and the range of motion before and after measuring the site.

    Args:
        result: from `site_hazard`.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure of `result.shares`, with a row for each IMT and return period.
    """
    table = at_site(result, result.shares, site).dropna(subset="range")
    table = table[table["imt"].isin(shown_imts(result))]
    figure, (left, right) = panels(2, 2, 0.9 + 0.25 * max(len(table), 1), sharey=True)
    rows, above, below = np.arange(len(table)), np.zeros(len(table)), np.zeros(len(table))
    for origin, colour in zip(ORIGINS, (ORANGE, BLUE, GREEN, GREY, PINK, RED), strict=True):
        if not table[f"{origin}_share"].fillna(0).any():
            continue
        share = table[f"{origin}_share"].fillna(0).to_numpy()
        left.barh(
            rows, share, left=np.where(share >= 0, above, below), color=colour, label=origin, height=0.7
        )
        above, below = above + share.clip(min=0), below + share.clip(max=0)
    left.set_yticks(rows, [f"{row.imt}, {years(row.return_period)} years" for row in table.itertuples()])
    left.xaxis.set_major_formatter(ticker.PercentFormatter(1, symbol="\u202f%"))
    left.set_xlabel("share of the spread")
    left.invert_yaxis()
    right.hlines(rows, table["range_if_site_measured"], table["range"], color=GREY)
    right.plot(table["range"], rows, "o", color=INK, label="now")
    right.plot(table["range_if_site_measured"], rows, "o", color=INK, mfc="white", label="site measured")
    if table["range_after_20"].notna().any():
        right.plot(table["range_after_20"], rows, "D", color=SKY, ms=5, label="after 20 records")
    right.set(xlabel="95th over 5th fractile of motion", xlim=(1, None))
    right.grid(axis="x")
    figure.legend(loc="outside lower center", ncols=5)
    return figure
