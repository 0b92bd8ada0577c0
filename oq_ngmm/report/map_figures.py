"""Maps of a model's data and terms."""

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice
from oq_ngmm.exchange.coefficients import coefficient_at, layers_of
from oq_ngmm.exchange.maps import Grid, grid_over
from oq_ngmm.geometry.projection import KM_A_DEGREE
from oq_ngmm.geometry.rays import trace
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.locations import Epicentre, Station
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.report.borders import borders_within
from oq_ngmm.report.style import BLUE, INK, ORANGE, log_axis, panels, styled

_LIGHT_PURPLES = ListedColormap(colormaps["Purples"](np.linspace(0, 0.72, 128)))  # borders show on all of it


def _edges(grid: Grid) -> tuple[float, float, float, float]:
    half = grid.spacing_degrees / 2
    return grid.lons[0] - half, grid.lats[0] - half, grid.lons[-1] + half, grid.lats[-1] + half


def onto(grid: Grid, lon: Any) -> Floats:
    """Longitudes on the grid's side of 180°."""
    middle = grid.lons.mean()
    return np.asarray(middle + (np.asarray(lon, float) - middle + 180) % 360 - 180)


def two_maps(grid: Grid) -> tuple[Figure, list[Any]]:
    """Axes with borders, true proportions at the middle latitude, and a scale bar."""
    west, south, east, north = _edges(grid)
    squeeze = np.cos(np.radians((south + north) / 2))
    figure, both = panels(
        2, 2, float(np.clip(4.0 * (north - south) / (east - west) / squeeze, 1.5, 5.5)) + 1.2, sharey=True
    )
    figure.set_layout_engine("compressed")
    across_km = (east - west) * squeeze * KM_A_DEGREE
    bar_km = max(km for km in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if km <= max(across_km / 4, 1))
    borders = list(borders_within(west, south, east, north))
    for axes in both:
        axes.add_collection(LineCollection(borders, colors=INK, linewidths=0.6, zorder=3))
        axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / squeeze)
        axes.spines[:].set_visible(True)
        for axis, sides in ((axes.xaxis, "WE"), (axes.yaxis, "SN")):
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(
                lambda x, _, sides=sides: (
                    f"{abs(round((x + 180) % 360 - 180, 6)):g}°{sides[int((x + 180) % 360 >= 180)]}"
                )
            )
        axes.plot(
            [0.05, 0.05 + bar_km / across_km],
            [0.04] * 2,
            transform=axes.transAxes,
            color=INK,
            lw=2.5,
            zorder=5,
        )
        backing = {"facecolor": "white", "alpha": 0.8, "pad": 1.5, "edgecolor": "none"}
        axes.text(0.05, 0.065, f"{bar_km} km", transform=axes.transAxes, fontsize=9, bbox=backing, zorder=5)
    return figure, both


def _paint(figure: Figure, axes: Any, grid: Grid, values: Floats, label: str, **colours: Any) -> Any:
    west, south, east, north = _edges(grid)
    pixels = values.reshape(len(grid.lats), len(grid.lons))
    image = axes.imshow(
        pixels, extent=(west, east, south, north), origin="lower", aspect=axes.get_aspect(), **colours
    )
    bar = figure.colorbar(image, ax=axes, location="bottom", label=label, shrink=0.85, pad=0.02)
    if "norm" not in colours:
        bar.locator = ticker.MaxNLocator(5)
    return bar


def mean_and_sd_maps(
    grid: Grid, mean: Floats, sd: Floats, unit: str, centre: float = 0.0
) -> tuple[Figure, list[Any]]:
    """Two maps side by side, with the mean's colours centred on `centre`."""
    figure, (left, right) = two_maps(grid)
    reach = max(float(np.abs(mean - centre).max()), 1e-9)
    label = f"{unit}, from the median of {centre:.3g}" if abs(centre) > 0.02 * reach else unit
    _paint(figure, left, grid, mean - centre, label, cmap="RdBu_r", vmin=-reach, vmax=reach)
    _paint(figure, right, grid, sd, unit, cmap=_LIGHT_PURPLES)
    left.set_title("mean")
    right.set_title("epistemic sd")
    return figure, [left, right]


@styled
def plot_data(model: FittedModel, imt: str) -> Figure:
    """The epicentres and stations of an IMT's records, and how many paths cross each place.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".

    Returns:
        A Matplotlib figure of two maps in degrees.
    """
    records, grid = model.records[~np.isnan(model.fits[fitted_imt(model, imt)].response)], grid_over(model)
    figure, (places, paths) = two_maps(grid)
    events = records.drop_duplicates("eqid").sort_values("mag", kind="stable")
    stations = records.drop_duplicates("ssn")
    size = 9 if len(stations) > 300 else 22
    places.scatter(
        onto(grid, stations.staLon), stations.staLat, size, BLUE, marker="^", lw=0, label="station"
    )
    areas = 6 * 1.9 ** (events.mag - 3).clip(0, 5)
    places.scatter(
        onto(grid, events.eqLon),
        events.eqLat,
        areas,
        ORANGE,
        edgecolors=INK,
        lw=0.4,
        alpha=0.75,
        label="epicentre",
    )
    places.set_title(f"{len(events):,} events, {len(stations):,} stations")
    places.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2, fontsize=9).set_in_layout(False)
    west, south, *_ = _edges(grid)
    start, end = (
        np.column_stack(
            [onto(grid, records[f"{end}Lon"]) - west, records[f"{end}Lat"] - south, 0 * records.mag]
        )
        / grid.spacing_degrees
        for end in ("eq", "sta")
    )
    _, columns, _, cells = trace(start, end, np.zeros(1))
    counts = np.full((len(grid.lats), len(grid.lons)), np.nan)
    counts[cells[:, 1].clip(0, len(counts) - 1), cells[:, 0].clip(0, counts.shape[1] - 1)] = np.bincount(
        columns
    )
    label = f"paths through a pixel of {grid.spacing_degrees:g}°"
    bar = _paint(
        figure, paths, grid, counts, label, cmap="cividis_r", norm=LogNorm(1, max(np.nanmax(counts), 10))
    )
    log_axis(bar.ax, "x")
    paths.set_title(f"{len(records):,} paths")
    return figure


@styled
def plot_term(model: FittedModel, imt: str, term: str, layer: int = 0) -> Figure:
    """A term's coefficient: its posterior mean, with colours centred on zero, and its sd.

    Without a backbone a coefficient is far from zero, and its difference from the map's median is shown.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".
        term: its name, like "source", "site" or "attenuation".
        layer: of cells in layers, from 0 at the top.

    Returns:
        A Matplotlib figure of two maps, in ln units for each unit of the term's predictor.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> figure = plot_term(model, "PGA", "site")
        >>> [axes.get_title() for axes in figure.axes[:2]]
        ['mean', 'epistemic sd']
    """
    terms, grid = {each.name: each for each in model.spec.terms}, grid_over(model)
    chosen = terms[choice(term, "The term", terms)]
    mean, sd = coefficient_at(model, chosen, imt, *grid.points(), layer)
    unit = (
        "ln motion"
        if chosen.predictor.kind == "one"
        else "per km"
        if chosen.predictor.per_km
        else "coefficient"
    )
    centre = float(np.median(mean)) if model.backbone is None else 0.0
    figure, (left, _) = mean_and_sd_maps(grid, mean, sd, unit, centre)
    if layers_of(chosen):
        left.set_title(f"mean from {layers_of(chosen)[layer]:g} km down")
    if isinstance(chosen.location, Epicentre | Station):
        end = "eq" if isinstance(chosen.location, Epicentre) else "sta"
        places = model.records[[f"{end}Lon", f"{end}Lat"]].drop_duplicates().to_numpy()
        left.scatter(
            onto(grid, places[:, 0]), places[:, 1], 1.2 if len(places) > 400 else 4, INK, lw=0, alpha=0.7
        )
    return figure
