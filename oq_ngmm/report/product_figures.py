"""Figures of the terms that are products over axes: the paths to one site, and the corrections of scaling."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import number
from oq_ngmm.base.counting import commonest_first
from oq_ngmm.base.errors import InputError
from oq_ngmm.exchange.maps import grid_over
from oq_ngmm.geometry.projection import KM_A_DEGREE
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.report.map_figures import mean_and_sd_maps, onto
from oq_ngmm.report.style import BLUE, GREEN, GREY, INK, ORANGE, log_axis, panels, styled

MAP_MAGNITUDE = 6.5
_MAP_RADIUS_KM = 150.0
_MAGNITUDES, _DISTANCES_KM = (4.0, 5.5, 7.0), (10.0, 40.0, 150.0)
_SHAKINGS = (("weak", 4.0, 100.0, BLUE), ("strong", 7.5, 3.0, ORANGE))


def products_of(model: FittedModel, origin: str) -> list[Term]:
    """The products over axes that describe the "path" or the "scaling"."""
    return [term for term in model.spec.terms if term.is_product and term.origin == origin]


def rupture_scaling_of(model: FittedModel) -> list[Term]:
    """The corrections of scaling with magnitude, distance and depth."""
    return [term for term in products_of(model, "scaling") if not term.of_site]


def vs30_scaling_of(model: FittedModel) -> list[Term]:
    """The corrections of scaling with Vs30, and what replaces them in strong shaking."""
    return [term for term in products_of(model, "scaling") if term.of_site and "Vs30" in term.columns]


def _sum_of(
    model: FittedModel, imt: str, terms: Sequence[Term], given: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    """The mean and sd of some terms together. What is not given is as in the median record.

    No record's rupture is taken, but only the depth of its middle: a rupture's length follows its magnitude.
    """
    middle = model.records[list(model.spec.columns)].median().to_dict()
    if "Zmid" in model.records:
        middle["Zmid"] = model.records["Zmid"].median()
    return Batch(model, pd.DataFrame(middle | dict(given)), quiet=True).moments_of(imt, terms)


@styled
def plot_paths(model: FittedModel, imt: str, site: tuple[float, float] | None = None) -> Figure:
    """The path terms at one site, for an earthquake of M 6.5 at each place within 150 km.

    Args:
        model: one with path terms that are products over axes, like `full`.
        imt: one that was fitted, like "SA(0.2)".
        site: longitude and latitude in degrees. By default, the station with the most records.

    Returns:
        A Matplotlib figure of two maps in ln units: the mean and the epistemic sd. Cells are not included.
        A model that is averaged along the rupture gives the mean over its strikes.

    Raises:
        InputError: if the model has no such term.
    """
    imt, terms = fitted_imt(model, imt), products_of(model, "path")
    if not terms:
        raise InputError(f"{model.spec.name} has no term of the paths to a site. Fit --model full.")
    records = model.records[~np.isnan(model.fits[imt].response)]
    lon, lat = site or commonest_first(records[["staLon", "staLat"]])[0]
    lon, lat = number(lon, "The site's longitude"), number(lat, "The site's latitude")
    if abs(lon) > 360 or abs(lat) > 85:
        raise InputError(f"The site {lon:g},{lat:g} is not on the map. Give LON,LAT in degrees.")
    tall = _MAP_RADIUS_KM / KM_A_DEGREE
    wide, middle = tall / np.cos(np.radians(lat)), (lon + 180) % 360 - 180
    grid = grid_over(model, 0.05, (middle - wide, lat - tall, middle + wide, lat + tall))
    places = dict(zip(("eqLon", "eqLat"), grid.points(), strict=True))
    km = np.hypot(
        *(model.projection.to_km(*grid.points()) - model.projection.to_km(np.array([lon]), np.array([lat]))).T
    )
    given = places | {"staLon": lon, "staLat": lat, "mag": MAP_MAGNITUDE, "Rrup": km, "Rjb": km}
    figure, both = mean_and_sd_maps(grid, *_sum_of(model, imt, terms, given), "ln motion")
    epicentres = records.drop_duplicates("eqid")
    for axes in both:
        axes.scatter(onto(grid, epicentres.eqLon), epicentres.eqLat, 4, INK, lw=0, alpha=0.7)
        axes.scatter(onto(grid, lon), lat, 90, ORANGE, marker="^", edgecolors=INK, zorder=4)
    both[0].set_title(f"mean, for a site at {lon:.3f}, {lat:.3f}")
    return figure


@styled
def plot_scaling(model: FittedModel, imt: str) -> Figure:
    """The corrections of the backbone's scaling against magnitude and distance, at the records' median depth.

    Args:
        model: one with such terms, like `full`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure in ln units, with bands of one epistemic sd. It is grey beyond the records.

    Raises:
        InputError: if the model has no such term.
    """
    imt = fitted_imt(model, imt)
    terms = rupture_scaling_of(model)
    if not terms:
        raise InputError(f"{model.spec.name} has no correction of scaling. Fit --model full.")
    records = model.records[~np.isnan(model.fits[imt].response)]
    distance = next((name for name in model.spec.columns if name in ("Rrup", "Rjb")), "Rrup")
    figure, (left, right) = panels(2, 2, 3.0, sharey=True)
    sweeps = (
        (left, "mag", np.linspace(3, 8, 51), distance, _DISTANCES_KM, "{:g} km"),
        (right, distance, np.geomspace(1, 300, 51), "mag", _MAGNITUDES, "M {:g}"),
    )
    for axes, along, x, held, levels, label in sweeps:
        for level, colour in zip(levels, (BLUE, GREEN, ORANGE), strict=True):
            mean, sd = _sum_of(model, imt, terms, {along: x, held: level})
            axes.fill_between(x, mean - sd, mean + sd, color=colour, alpha=0.15, lw=0)
            axes.plot(x, mean, color=colour, label=label.format(level))
        if along in records:
            for start, end in ((x[0], records[along].min()), (records[along].max(), x[-1])):
                axes.axvspan(start, max(start, end), color=GREY, alpha=0.15, lw=0)
        axes.axhline(0, color=INK, lw=0.8)
        axes.set(xlim=(x[0], x[-1]), xlabel="magnitude" if along == "mag" else f"{distance}, km")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=9)
    left.set_ylabel("correction of ln motion")
    log_axis(right, "x")
    return figure


@styled
def plot_vs30_scaling(model: FittedModel, imt: str) -> Figure:
    """The correction of the backbone's scaling with Vs30, under weak and under strong shaking.

    Args:
        model: one with such a term, like `full`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure in ln units against Vs30 in m/s, with bands of one epistemic sd: for M 4 at 100 km, and
        for M 7.5 at 3 km. If the model's site terms do not fade, it has the first curve alone. Ticks mark the stations.

    Raises:
        InputError: if the model has no such term.
    """
    imt = fitted_imt(model, imt)
    terms = vs30_scaling_of(model)
    if not terms:
        raise InputError(f"{model.spec.name} has no correction of the scaling with Vs30. Fit --model full.")
    recorded = np.unique(model.records["Vs30"][~np.isnan(model.fits[imt].response)])
    vs30 = np.geomspace(min(recorded[0], 150) / 1.1, max(recorded[-1], 1500) * 1.1, 61)
    figure, [axes] = panels(1, 1, 3.0)
    for shaking, mag, km, colour in _SHAKINGS if model.spec.nonlinear else _SHAKINGS[:1]:
        mean, sd = _sum_of(model, imt, terms, {"Vs30": vs30, "mag": mag, "Rrup": km, "Rjb": km})
        axes.fill_between(vs30, mean - sd, mean + sd, color=colour, alpha=0.15, lw=0)
        axes.plot(vs30, mean, color=colour, label=f"{shaking}: M {mag:g} at {km:g} km")
    for start, end in ((vs30[0], recorded[0]), (recorded[-1], vs30[-1])):
        axes.axvspan(start, end, color=GREY, alpha=0.15, lw=0)
    axes.vlines(recorded, 0, 0.04, transform=axes.get_xaxis_transform(), color=INK, lw=0.5)
    axes.axhline(0, color=INK, lw=0.8)
    axes.set(xlim=(vs30[0], vs30[-1]), xlabel="Vs30, m/s", ylabel="correction of ln motion")
    if model.spec.nonlinear:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=9)
    log_axis(axes, "x")
    return figure
