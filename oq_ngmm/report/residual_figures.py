"""Figures of a model's residuals and its variance budget."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.report.residuals import residuals_of, variance_budget
from oq_ngmm.report.style import BLUE, INK, ORANGE, RED, SKY, WIDTH, legend_below, log_axis, panels, styled

_BINS = 9


@styled
def plot_variance_budget(model: FittedModel, imt: str) -> Figure:
    """The ergodic variance beside the non-ergodic model's aleatory and epistemic ones.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure of stacked bars, in squared ln units.
    """
    budget = variance_budget(model, fitted_imt(model, imt))
    figure, [axes] = panels(1, 1, 2.1)
    figure.set_figwidth(WIDTH)
    cases, parts, left = list(budget), np.array(list(budget.values())).T, np.zeros(len(budget))
    labels = "between events (τ²)", "within events (φ²)", "epistemic"
    for values, label, colour in zip(parts, labels, (BLUE, SKY, ORANGE), strict=True):
        bars = axes.barh(cases, values, left=left, color=colour, label=label, height=0.62)
        shown = [f"{value:.2f}" if value > 0.06 * parts.sum(axis=0).max() else "" for value in values]
        axes.bar_label(bars, shown, label_type="center", color="white" if colour == BLUE else INK, fontsize=9)
        left += values
    for row, total in enumerate(left):
        axes.text(total, row, f"  sd {total**0.5:.2f}", va="center")
    axes.set(xlabel="variance of ln motion", xlim=(0, 1.14 * left.max()))
    axes.invert_yaxis()
    legend_below(figure, axes)
    return figure


def _against(axes: Any, x: pd.Series, y: pd.Series, names: tuple[str, str], logarithmic: bool) -> None:
    known = x.notna()
    x, y = (x[known].clip(lower=0.1) if logarithmic else x[known]), y[known]
    many = len(x) > 1500
    axes.scatter(x, y, 3 if many else 10, BLUE, alpha=0.2 if many else 0.5, lw=0, rasterized=True)
    bins = pd.cut(np.log(x) if logarithmic else x, _BINS)
    binned = (
        y.groupby(bins, observed=True)
        .agg(["mean", "sem", "size"])
        .assign(x=x.groupby(bins, observed=True).median())
    )
    binned = binned[binned["size"] >= 3]
    axes.errorbar(binned["x"], binned["mean"], 2 * binned["sem"], fmt="s", color=RED, ms=4, capsize=2)
    axes.axhline(0, color=INK, lw=0.8)
    reach = 1.05 * max(float(y.abs().quantile(0.999)), 0.01)
    axes.set(xlabel=names[0], ylabel=names[1], ylim=(-reach, reach))
    if logarithmic:
        log_axis(axes, "x")


@styled
def plot_residuals(model: FittedModel, imt: str) -> Figure:
    """Residuals against magnitude, distance and Vs30, and the stations' terms against Vs30.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure in ln units, with binned means and bars of two standard errors.
    """
    records = residuals_of(model, fitted_imt(model, imt))
    events, stations = records.drop_duplicates("eqid"), records.groupby("ssn").mean(numeric_only=True)
    known = {name for name in records if records[name].notna().any()}
    within = "total residual" if model.total_sigma_only else "within-event residual"
    plots = [(records.mag, records.within, ("magnitude", within), False)]
    if not model.total_sigma_only:
        plots.insert(0, (events.mag, events.between, ("magnitude", "between-event residual"), False))
    distances = [name for name in (*model.spec.columns, "Rrup", "Rjb") if name in {"Rrup", "Rjb"} & known]
    plots += [(records[name], records.within, (f"{name}, km", within), True) for name in distances[:1]]
    if "Vs30" in known:
        plots.append((records.Vs30, records.within, ("Vs30, m/s", within), True))
        if "site_term" in known:
            plots.append((stations.Vs30, stations.site_term, ("Vs30, m/s", "station's site terms"), True))
    figure, axes = panels(len(plots), 3 if len(plots) != 4 else 2, 2.6)
    for panel, plot in zip(axes, plots, strict=True):
        _against(panel, *plot)
    return figure
