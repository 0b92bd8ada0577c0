"""Figures of a fit's hyperparameters, chains and cross-validation."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.priors import Prior
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.report.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, legend_below, log_axis, panels, styled

TRACE = "trace/"


def estimated_priors(model: FittedModel, imt: str) -> dict[str, Prior]:
    """The prior of each hyperparameter that the fit estimated."""
    hypers, sds = model.spec.hyperparameters, model.fits[imt].sds
    return {name: prior for name, sd in sds.items() if sd and isinstance(prior := hypers.get(name), Prior)}


def _named_panels(names: list[str], height: float, most_across: int = 4) -> tuple[Figure, list[Any]]:
    figure, axes = panels(len(names), most_across if len(names) > 6 else 3, height)
    for panel, name in zip(axes, names, strict=True):
        panel.set_title(name.replace(".", ".\n") if len(name) > 29 else name, fontsize=9)
        panel.tick_params(labelsize=8.5)
    return figure, axes


@styled
def plot_hyperparameters(model: FittedModel, imt: str) -> Figure:
    """Each hyperparameter's posterior against its prior: Stan's draws, or else a log-normal of its sd.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure with a panel for each, in its own unit: km for a length.

    Raises:
        InputError: if none was estimated under a prior.
    """
    imt = fitted_imt(model, imt)
    fit, priors = model.fits[imt], estimated_priors(model, imt)
    if not priors:
        raise InputError("This model estimated no hyperparameter under a prior.")
    figure, axes = _named_panels(list(priors), 1.7)
    for panel, (name, prior) in zip(axes, priors.items(), strict=True):
        centre, mode = np.log(fit.values[name]), np.log(prior.mode())
        width = min(fit.sds[name] / fit.values[name], 2.0)
        prior_width = min(max(-prior.of_log(mode)[2], 1e-9) ** -0.5, 2.0)
        x = np.linspace(
            min(centre - 3.5 * width, mode - 2.5 * prior_width),
            max(centre + 3.5 * width, mode + 2 * prior_width),
            1500,
        )
        allowed = (np.exp(x) >= prior.lower) & (np.exp(x) <= prior.upper)
        density = np.array([prior.of_log(each)[0] for each in x])
        panel.fill_between(
            np.exp(x), np.exp(density - density.max()) * allowed, color=GREY, alpha=0.35, lw=0, label="prior"
        )
        if TRACE + name in fit.arrays:
            counts, edges = np.histogram(np.log(fit.arrays[TRACE + name]), 15)
            panel.stairs(counts / counts.max(), np.exp(edges), color=BLUE, lw=1.5, label="posterior")
        else:
            panel.plot(
                np.exp(x), np.exp(-(((x - centre) / width) ** 2) / 2) * allowed, color=BLUE, label="posterior"
            )
        panel.set(yticks=[], ylim=(0, 1.05))
        panel.spines["left"].set_visible(False)
        log_axis(panel, "x", 4)
    legend_below(figure, axes[0])
    return figure


@styled
def plot_against_period(model: FittedModel) -> Figure:
    """Each estimated hyperparameter over the fitted periods, and the ergodic sigmas beside τ0 and φ0.

    Args:
        model: from `fit` or `load`.

    Returns:
        A Matplotlib figure with a panel for each against the period in s, in a band of one sd.

    Raises:
        InputError: if the model has fewer than two periods.
    """
    fits = {period: fit for imt, fit in model.fits.items() if (period := period_of(imt))}
    if len(fits) < 2:
        raise InputError("This model has fewer than two periods.")
    names = list(dict.fromkeys(["tau0", "phi0", *(name for fit in fits.values() for name in fit.sds)]))
    figure, axes = _named_panels(names, 1.9)
    for panel, name in zip(axes, names, strict=True):
        values = np.array(
            [
                {**fit.values, **model.spec.aleatory.headline(fit.values)}.get(name, np.nan)
                for fit in fits.values()
            ]
        )
        sds = np.array([fit.sds.get(name, 0) for fit in fits.values()])
        factor = np.exp(np.minimum(sds / np.maximum(values, 1e-300), 2))
        panel.fill_between(list(fits), values / factor, values * factor, color=BLUE, alpha=0.2, lw=0)
        panel.plot(list(fits), values, ".-", color=BLUE, label="non-ergodic")
        if name in ("tau0", "phi0"):
            ergodic = [getattr(fit, f"{name[:3]}_ergodic") for fit in fits.values()]
            panel.plot(list(fits), ergodic, "--", color=INK, label="ergodic")
        panel.set_ylim(bottom=0)
        panel.set_xlabel("period, s", fontsize=8.5)
        log_axis(panel, "x", 4)
    legend_below(figure, axes[0])
    return figure


@styled
def plot_traces(model: FittedModel, imt: str) -> Figure:
    """Stan's chains of each hyperparameter.

    Args:
        model: fitted with `method="stan"`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure with a panel for each against the iteration, and a line for each chain.

    Raises:
        InputError: if the model has no chains.
    """
    arrays = model.fits[fitted_imt(model, imt)].arrays
    traces = {name.removeprefix(TRACE): chains for name, chains in arrays.items() if name.startswith(TRACE)}
    if not traces:
        raise InputError("This model was not fitted by Stan, so it has no chains.")
    figure, axes = _named_panels(list(traces), 1.6, most_across=3)
    for panel, chains in zip(axes, traces.values(), strict=True):
        panel.set_prop_cycle(color=[BLUE, ORANGE, GREEN, PINK])
        panel.plot(chains.T, lw=0.6, alpha=0.8)
    figure.supxlabel("iteration", fontsize=10)
    return figure


@styled
def plot_validation(validation: Mapping[str, object]) -> Figure:
    """The model's gain in rmse over each baseline at each IMT.

    Args:
        validation: from `Validation.summary()`.

    Returns:
        A Matplotlib figure with a panel for each baseline, in ln units, with bars of two standard errors.
    """
    imts: Any = validation["imts"]
    figure, axes = panels(2, 2, 2.8)
    for panel, baseline in zip(axes, ("station", "ergodic"), strict=True):
        gains = [each[baseline]["model_gain"] for each in imts.values()]
        errors = [2 * gain["rmse_se"] for gain in gains]
        panel.errorbar(list(imts), [gain["rmse"] for gain in gains], errors, fmt="o", color=BLUE, capsize=3)
        panel.axhline(0, color=INK, lw=0.8)
        panel.set(title=f"against the {baseline} model", ylabel="gain in rmse", xlim=(-0.7, len(imts) - 0.3))
        panel.tick_params("x", rotation=90 if len(imts) > 4 else 0, labelsize=8.5)
    return figure


@styled
def plot_validation_bins(validation: Mapping[str, object], imt: str) -> Figure:
    """Held-out scores by magnitude and by distance.

    Args:
        validation: from `Validation.summary()`.
        imt: one of those that were validated.

    Returns:
        A Matplotlib figure of the rmse, in ln units, and the log score of the model and each baseline. A bin
        of fewer than three events has an open marker, and one of fewer than ten records is left out.
    """
    imts: Any = validation["imts"]
    if "bins" not in imts.get(imt, ()):
        raise InputError(f"The validation has no scores of {imt} by magnitude. Validate that IMT again.")
    figure, axes = panels(4, 2, 2.5, sharex="col", sharey="row")
    colours = {"backbone": GREY, "ergodic": GREEN, "station": ORANGE, "model": BLUE}
    for panel, (score, column) in zip(axes, product(("rmse", "log_score"), ("mag", "distance")), strict=True):
        every = imts[imt]["bins"][column]
        bins = [each for each in every if each["records"] >= 10] or every
        middles = np.array(
            [max(each["mean"], 1.0) if column == "distance" else each["mean"] for each in bins]
        )
        few = np.array([each["events"] < 3 for each in bins])
        for who, colour in colours.items():
            if who in bins[0]["scores"]:
                values = np.array([each["scores"][who][score] for each in bins], float)
                label = validation["model"] if who == "model" else f"{who} (baseline)"
                panel.plot(
                    middles, values, "o-", color=colour, ms=5, lw=2 if who == "model" else 1.2, label=label
                )
                panel.plot(middles[few], values[few], "o", color=colour, mfc="white", ms=5)
        panel.grid(axis="y")
    axes[0].set_ylabel("rmse (lower is better)")
    axes[2].set(xlabel="magnitude", ylabel="log score (higher is better)")
    axes[3].set_xlabel("distance, km")
    log_axis(axes[3], "x")
    legend_below(figure, axes[0])
    return figure
