"""The figure of one scenario's spectra."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import spectra_among
from oq_ngmm.report.style import BLUE, INK, ORANGE, RED, legend_below, log_axis, panels, styled

_PGA_SECONDS = 0.01
_MOTIONS = {"PGA": "spectral acceleration, g", "SA": "spectral acceleration, g", "AvgSA": "AvgSA, g"}


def drawn_spectra(imts: pd.Series) -> list[list[str]]:
    """Those among some IMTs that have two ordinates or more."""
    return [spectrum for spectrum in spectra_among(imts.unique()) if len(spectrum) > 1]


def _draw(axes: Any, x: pd.Series, rows: pd.DataFrame, level: str) -> None:
    """`level` is "median" or "p84"."""
    band = rows[f"{level}_q05"], rows[f"{level}_q95"]
    axes.fill_between(x, *band, color=BLUE, alpha=0.18, linewidth=0, label="5th to 95th fractile")
    axes.plot(x, rows[level], color=BLUE, linewidth=2, label="non-ergodic")
    if level == "p84":
        axes.plot(x, rows["p84_total"], color=BLUE, linestyle=":", label="with epistemic variance")
    if rows[f"ergodic_{level}"].notna().any():
        axes.plot(x, rows[f"ergodic_{level}"], color=INK, linestyle="--", linewidth=1.2, label="backbone")
    thin = rows["thin"].fillna(False).astype(bool)
    outside = rows["outside"].fillna("") != ""
    if thin.any():
        axes.plot(x[thin], rows[level][thin], "o", color=ORANGE, mfc="white", ms=5, label="thinly recorded")
    if outside.any():
        axes.plot(x[outside], rows[level][outside], "x", color=RED, ms=5, label="beyond records")
    log_axis(axes, "x")
    axes.grid(axis="y")


@styled
def plot_scenario_spectra(spectra: pd.DataFrame, scenario: int = 1) -> Figure:
    """One scenario's median and 84th-percentile spectra, with their fractiles and the backbone's.

    Args:
        spectra: from `Model.spectrum`.
        scenario: its number in the column `scenario`, which counts from 1.

    Returns:
        A Matplotlib figure with two panels for each kind of spectrum, against period in s or frequency in Hz. PGA
        stands at 0.01 s.

    Raises:
        InputError: if there is no such scenario, or it has fewer than two periods.
    """
    own = spectra[spectra["scenario"] == scenario]
    if own.empty:
        raise InputError(f"There is no scenario {scenario}. They count from 1.")
    if not (kinds := drawn_spectra(own["imt"])):
        raise InputError("A spectrum needs two periods or more.")
    figure, axes = panels(2 * len(kinds), 2, 3.2, sharey="row")
    for imts, left, right in zip(kinds, axes[::2], axes[1::2], strict=True):
        rows = own.set_index("imt").loc[imts]
        kind = imts[0].partition("(")[0]
        if kind in _MOTIONS:
            shortest = min(_PGA_SECONDS, rows["period"][rows["period"] > 0].min())
            x = rows["period"].clip(lower=shortest)
        else:
            x = 1 / rows["period"]
        for panel, level, title in ((left, "median", "Median"), (right, "p84", "84th percentile")):
            _draw(panel, x, rows, level)
            panel.set(title=title, xlabel="period, s" if kind in _MOTIONS else "frequency, Hz")
        left.set_ylabel(_MOTIONS.get(kind, f"{kind}, in the backbone's unit"))
        if kind in _MOTIONS:
            left.set_ylim(0, None)
        else:
            log_axis(left, "y")
    legend_below(figure, axes[1], 3)
    return figure
