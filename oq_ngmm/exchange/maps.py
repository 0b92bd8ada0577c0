"""Each term's mean and sd on a grid of degrees, as a table and as GeoJSON."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import number
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.exchange.coefficients import coefficient_at, layers_of
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import fitted_imt

Region = tuple[float, float, float, float]
"""West, south, east and north in degrees. It crosses 180° if the west is the greater."""

MAX_POINTS = 2_000_000

_MARGIN_DEGREES = 0.5
_SPACINGS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0)
_MOST_ACROSS = 160


@dataclass(frozen=True, eq=False)
class Grid:
    """The centres of square pixels. `lons` rise without a jump, and so pass 180 where the region does."""

    lons: Floats
    lats: Floats
    spacing_degrees: float

    def points(self) -> tuple[Floats, Floats]:
        """Longitudes from -180 to 180 and latitudes of every pixel, row by row from the south-west."""
        lon, lat = np.meshgrid(self.lons, self.lats)
        return np.round((lon.ravel() + 180) % 360 - 180, 9), np.round(lat.ravel(), 9)


def extent(model: FittedModel, region: Region | None = None) -> Region:
    """A region with its east made the greater. By default, the records' with a margin of half a degree."""
    if region is None:
        lon, lat = (
            model.records[[f"eq{axis}", f"sta{axis}"]].to_numpy(float).ravel() for axis in ("Lon", "Lat")
        )
        lon = lon[0] + (lon - lon[0] + 180) % 360 - 180
        south, north = max(lat.min() - _MARGIN_DEGREES, -90.0), min(lat.max() + _MARGIN_DEGREES, 90.0)
        return lon.min() - _MARGIN_DEGREES, south, lon.max() + _MARGIN_DEGREES, north
    west, south, east, north = (number(edge, "An edge of the region") for edge in region)
    if not -90 <= south < north <= 90 or west == east or max(abs(west), abs(east)) > 360:
        raise InputError(
            f"The region {region} is no box. Give WEST,SOUTH,EAST,NORTH in degrees, as in 6,36,19,48."
        )
    return west, south, east if east > west else east + 360, north


def grid_over(model: FittedModel, spacing_degrees: float | None = None, region: Region | None = None) -> Grid:
    """A grid of square pixels over a model's region, for `term_maps`.

    Args:
        model: from `fit` or `load`.
        spacing_degrees: a pixel's side. By default, a round one that gives up to 160 pixels across.
        region: west, south, east and north in degrees. By default, the records' with half a degree's margin.

    Returns:
        The pixels' centres as `lons` and `lats` in degrees, and `spacing_degrees`.

    Raises:
        InputError: if the region is no box, or the grid would have over 2 million points.
    """
    west, south, east, north = extent(model, region)
    if spacing_degrees is None:
        across = max(east - west, north - south)
        spacing_degrees = next((each for each in _SPACINGS if across / each <= _MOST_ACROSS), _SPACINGS[-1])
    step = number(spacing_degrees, "The spacing", above=0)
    if (points := (east - west) * (north - south) / step / step) > MAX_POINTS:
        raise InputError(
            f"That grid has {points:,.0f} points, and the limit is {MAX_POINTS:,}. "
            "Widen --spacing, or narrow --region."
        )
    lons, lats = (
        (np.arange(np.floor(low / step + 1e-9), np.ceil(high / step - 1e-9)) + 0.5) * step
        for low, high in ((west, east), (south, north))
    )
    return Grid(lons, lats.clip(-90, 90), step)


def term_maps(model: FittedModel, imt: str, grid: Grid | None = None) -> pd.DataFrame:
    """Each term's coefficient on a grid, in ln units for each unit of its predictor.

    Args:
        model: from `fit` or `load`.
        imt: one that was fitted, like "SA(0.2)".
        grid: from `grid_over`. By default, one over the records.

    Returns:
        A row for each pixel: `lon` and `lat` in degrees, then `<term>_mean` and `<term>_sd`. Cells in layers
        have a pair for each, like `attenuation_5km_mean`, named by the layer's top. A site's terms are those of
        weak motions. What replaces them in strong shaking, like `site_strong`, has no map.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> maps = term_maps(model, "PGA", grid_over(model, 0.5, region=(-119, 33, -117, 35)))
        >>> len(maps), list(maps)[-4:]
        (16, ['source_mean', 'source_sd', 'site_mean', 'site_sd'])
    """
    imt = fitted_imt(model, imt)
    lon, lat = (grid or grid_over(model)).points()
    columns = {"lon": lon, "lat": lat}
    unmapped = [term.name for term in model.spec.terms if term.is_product or term.stands_for]
    if unmapped:
        warn(
            f"The maps lack {', '.join(unmapped)}, which one place does not fix. `predict` gives every term."
        )
    if fading := [term.name for term in model.spec.terms if term.yields and term.name not in unmapped]:
        warn(
            f"The maps of {', '.join(fading)} are those of weak motions, and fade as soft soil is shaken harder."
        )
    for term in (term for term in model.spec.terms_at(imt) if term.name not in unmapped):
        names = [f"{term.name}_{top:g}km" for top in layers_of(term)] or [term.name]
        for layer, name in enumerate(names):
            columns[f"{name}_mean"], columns[f"{name}_sd"] = coefficient_at(model, term, imt, lon, lat, layer)
    return pd.DataFrame(columns)


def geojson(maps: pd.DataFrame, spacing_degrees: float) -> str:
    """`term_maps` as RFC 7946 text: a square polygon for each pixel, with the columns as its properties."""
    ring = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * spacing_degrees / 2
    corners = (maps[["lon", "lat"]].to_numpy()[:, None] + ring).clip((-180, -90), (180, 90)).round(7)
    features = (
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [polygon]},
            "properties": {
                name: float(f"{value:.8g}") for name, value in zip(maps.columns, row, strict=True)
            },
        }
        for polygon, row in zip(corners.tolist(), maps.to_numpy().tolist(), strict=True)
    )
    lines = (json.dumps(feature, separators=(",", ":"), allow_nan=False) for feature in features)
    return '{"type":"FeatureCollection","features":[\n' + ",\n".join(lines) + "\n]}\n"
