"""Country borders, from the geoBoundaries file that ships with the engine. Does not import hazardlib."""

import importlib.util
from functools import lru_cache
from pathlib import Path

import fiona
import numpy as np
import shapely
from shapely.geometry import shape

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import warn


def _borders_file() -> Path | None:
    spec = importlib.util.find_spec("openquake.qa_tests_data")
    folders = [Path(folder, "global_risk") for folder in (spec and spec.submodule_search_locations) or ()]
    names = ("geoBoundariesCGAZ_ADM0.gpkg", "geoBoundariesCGAZ_ADM0.shp")
    return next((folder / name for folder in folders for name in names if (folder / name).exists()), None)


@lru_cache(maxsize=8)
def borders_within(west: float, south: float, east: float, north: float) -> list[Floats]:
    """Coasts and borders as lines of (longitude, latitude). `west` and `east` may pass ±180."""
    if (path := _borders_file()) is None:
        warn("This engine ships no country borders, so the maps have none.")
        return []
    lines = []
    with fiona.open(path) as countries:
        for turn in (-360, 0, 360):
            box = west + turn, south, east + turn, north
            for country in countries.filter(bbox=box) if box[0] < 180 and box[2] > -180 else ():
                clipped = shapely.clip_by_rect(shape(country.geometry).boundary, *box)
                lines += [
                    shapely.get_coordinates(part) - np.array([turn, 0]) for part in shapely.get_parts(clipped)
                ]
    return lines
