"""Maps about one site: where its hazard comes from, and what the terms do there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.exchange.maps import Grid
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.hazard_motions import place_of_motion
from oq_ngmm.report.hazard_sources import SHOWN, breakdown_pair
from oq_ngmm.report.map_figures import onto, two_maps
from oq_ngmm.report.style import GREEN, GREY, INK, RED, styled

_MOST_PATHS = 6000
_LARGEST_CIRCLE = 260.0
_SMALLEST_CIRCLE = 14.0
_LEAST_SHOWN = 0.003  # of the largest circle
_PALER = 1.3  # the colours at the very end of a scale are hard to tell apart
_NO_PLACES = "The engine gives no closest points for so many sites. Raise max_sites_disagg."


def _grid_around(lon: float, lat: float, shares_by_place: Sequence[tuple[Floats, Floats]]) -> Grid:
    """A square about the site that holds nearly all the hazard. Each pair is some places and their shares."""
    squeeze = max(np.cos(np.radians(lat)), 0.1)
    reach = 0.4
    for places, shares in shares_by_place:
        apart = np.maximum(np.abs((places[0] - lon + 180) % 360 - 180) * squeeze, np.abs(places[1] - lat))
        order = np.argsort(apart)
        reach = max(reach, 0.15 + apart[order][(np.cumsum(shares[order]) >= SHOWN).argmax()])
    sides = np.array([-reach, reach])
    return Grid(lon + sides / squeeze, (lat + sides).clip(-89, 89), 0.01)


def _draw_site_and_paths(
    axes: Any, grid: Grid, records: pd.DataFrame, lon: float, lat: float
) -> list[Line2D]:
    """Returns the legend's entries."""
    records = records.iloc[:: -(-len(records) // _MOST_PATHS)]
    ends = [
        np.column_stack([onto(grid, records[f"{end}Lon"]), records[f"{end}Lat"]]) for end in ("eq", "sta")
    ]
    faint = float(np.clip(12 / np.sqrt(len(records)), 0.2, 0.5))
    axes.add_collection(
        LineCollection(list(np.stack(ends, axis=1)), colors=GREY, linewidths=0.4, alpha=faint)
    )
    axes.plot(onto(grid, lon), lat, "^", color=INK, mec="white", ms=9, zorder=6)
    return [
        Line2D([], [], marker="^", color=INK, ls="", label="site"),
        Line2D([], [], color=GREY, lw=1, label="path of a record"),
    ]


@styled
def plot_hazard_map(result: HazardResult, imt: str, poe: float, site: int = 0) -> Figure:
    """Where the ruptures that make the mean hazard come closest to the site, over the paths of the records.

    Args:
        result: from `site_hazard` with `disaggregate=True`, for no more sites than the job's `max_sites_disagg`.
        imt: one of the job's.
        poe: one of the job's probabilities of exceedance.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure of maps in degrees: the non-ergodic hazard's and the ergodic one's.
    """
    titled, at = breakdown_pair(result, site, imt, poe)
    if not all(each.places.size for each in titled.values()) or result.records is None:
        raise InputError(_NO_PLACES)
    lon, lat = result.sites.iloc[site][["lon", "lat"]]
    grid = _grid_around(lon, lat, [(each.places, each.by_place[at]) for each in titled.values()])
    figure, both = two_maps(grid)
    largest = max(each.by_place[at].max() for each in titled.values())
    circle = {"color": RED, "alpha": 0.75, "edgecolors": "white", "linewidths": 0.4, "zorder": 4}
    for axes, (title, each) in zip(both, titled.items(), strict=False):
        handles = _draw_site_and_paths(axes, grid, result.records, lon, lat)
        shown = each.by_place[at] > _LEAST_SHOWN * largest
        areas = _LARGEST_CIRCLE * each.by_place[at][shown] / largest
        axes.scatter(onto(grid, each.places[0, shown]), each.places[1, shown], areas, **circle)
        axes.set_title(title)
    for unused in both[len(titled) :]:
        unused.remove()
    sizes = [share for share in (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002) if share <= largest][:4:2]
    for share in sizes:
        size = np.sqrt(_LARGEST_CIRCLE * share / largest)
        label = f"{100 * share:g} % of the hazard"
        handles.append(Line2D([], [], marker="o", ms=size, color=RED, alpha=0.75, mew=0, ls="", label=label))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


@styled
def plot_adjustments(result: HazardResult, imt: str, poe: float, site: int = 0) -> Figure:
    """What all the terms add to the ruptures that make a design motion, with its uncertainty, over the records' paths.

    Args:
        result: from `site_hazard`, for no more sites than the job's `max_sites_disagg`.
        imt: one of the job's.
        poe: one of the job's probabilities of exceedance.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure of two maps in degrees: the mean adjustment in ln units and its epistemic sd, by where the
        ruptures come closest to the site.

    Raises:
        InputError: if there are no closest points, or no bundle's rupture exceeds the motion.
    """
    at = place_of_motion(result, imt, poe)
    found = result.breakdowns[whole(site, "site", 0, len(result.sites) - 1)].adjustments
    if found is None or result.records is None:
        raise InputError(f"{_NO_PLACES} Or no bundle's rupture reaches this site.")
    weight = np.nan_to_num(found.weight[at])
    if not weight.any():
        raise InputError(
            f"The mean curve of {imt} does not reach {poe:g}, or no bundle's rupture exceeds that motion."
        )
    lon, lat = result.sites.iloc[site][["lon", "lat"]]
    grid = _grid_around(lon, lat, [(found.places, weight)])
    figure, both = two_maps(grid)
    shown = np.flatnonzero(weight > _LEAST_SHOWN * weight.max())
    shown = shown[np.argsort(-weight[shown], kind="stable")]
    areas = _SMALLEST_CIRCLE + _LARGEST_CIRCLE * weight[shown] / weight.max()
    mean = found.mean[at][shown]
    sd = found.sd[at][shown]
    reach = _PALER * max(float(np.abs(mean).max()), 0.05)
    maps = (
        ("mean of all the terms", mean, {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}),
        ("epistemic sd", sd, {"cmap": "Purples", "vmin": 0, "vmax": _PALER * max(float(sd.max()), 0.05)}),
    )
    stations = result.records[["staLon", "staLat"]].drop_duplicates()
    for axes, (title, values, colours) in zip(both, maps, strict=True):
        handles = _draw_site_and_paths(axes, grid, result.records, lon, lat)
        dots = axes.plot(
            onto(grid, stations["staLon"]), stations["staLat"], ".", color=GREEN, ms=4, label="station"
        )
        east = onto(grid, found.places[0, shown])
        circles = axes.scatter(
            east, found.places[1, shown], areas, values, edgecolors=INK, lw=0.4, zorder=4, **colours
        )
        bar = figure.colorbar(circles, ax=axes, location="bottom", label="ln motion", shrink=0.85, pad=0.02)
        bar.locator = ticker.MaxNLocator(5)
        axes.set_title(title)
    figure.legend(handles=[*handles, *dots], loc="outside lower center", ncols=3)
    return figure
