"""The engine's GSIM trees, and ruptures and sites with every parameter that its GSIMs read, also as a flatfile."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openquake.qa_tests_data
import pandas as pd
from openquake.hazardlib import contexts, site
from openquake.hazardlib.geo import PlanarSurface, Point
from openquake.hazardlib.imt import from_string
from openquake.hazardlib.source.rupture import BaseRupture

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.engine.backbone.contexts import contexts_of
from oq_ngmm.fitting.flatfile import Records

_EARTHQUAKES = ((0.0, 0, 90), (0.5, -90, 50), (0.9, 90, 40), (1.3, 180, 90), (1.6, 90, 30), (1.9, 0, 80))
"""Magnitude above the least, rake and dip."""
_SITES = 12
_LARGEST_TREE = 2**20
_CLASSES = {"siteclass": "B", "ec8": "B", "ec8_p18": "B1", "geology": "CENOZOIC", "soiltype": 2, "region": 1}
_NUMBERS = {"slope": 0.05, "xvf": 60, "f0": 2.5, "kappa0": 0.03, "z1pt4": 300, "z_sed": 1, "h800": 40}
_NUMBERS |= {"THV": 0.4, "PHV": 3, "amplfactor": 1}
_IMTS = (
    "SA(1.0)",
    "SA(0.2)",
    "SA(3.0)",
    "PGA",
    "PGV",
    "EAS(1.0)",
    "FAS(1.0)",
    "AvgSA(1.0)",
    "CAV",
    "IA",
    "RSD595",
    "RSD575",
)


class Setting(NamedTuple):
    """The least magnitude, and the sites' Vs30 in m/s."""

    least_mag: float
    vs30: tuple[float, ...]


_SETTINGS = (
    Setting(5.5, (220, 310, 450, 620, 800)),
    Setting(7.0, (220, 310, 450, 620, 800)),  # for the tables of subduction interfaces
    Setting(5.5, (400, 600, 800)),  # for GSIMs that take only some Vs30
    Setting(5.5, (600,)),
)


class Flatfile(NamedTuple):
    """Records with the motions of some IMTs, and the setting that they were made in."""

    table: pd.DataFrame
    imts: list[str]
    setting: Setting

    def records(self) -> Records:
        """Past the reader, which refuses what some GSIMs give so far beyond their range."""
        ids = self.table[["eqid", "ssn"]].astype(str)
        return Records(table=self.table.assign(**ids), imts=tuple(self.imts))


def shipped_trees() -> Iterator[tuple[str, Path]]:
    """A short name and the path of each GSIM logic tree among the engine's test jobs and demos."""
    for folder in (Path(openquake.qa_tests_data.__file__).parent, Path(sys.prefix, "demos")):
        for path in sorted(folder.rglob("*.xml")):
            if path.stat().st_size < _LARGEST_TREE and b"gmpeModel" in path.read_bytes():
                yield str(path.relative_to(folder)), path


class _Rupture(BaseRupture):  # type: ignore[misc]
    """With a directivity parameter, for which the engine needs a fault source with a slip direction."""

    def get_cdppvalue(self, mesh: Any) -> Floats:
        return np.asarray(0.5 * np.sin(40 * mesh.lons))


def _ruptures(least_mag: float) -> list[Any]:
    """Six planes under central Italy."""
    made = []
    for number, (above_least, rake, dip) in enumerate(_EARTHQUAKES):
        mag = round(least_mag + above_least, 1)
        hypocentre = Point(13 + 0.08 * number, 42.3 + 0.05 * (number % 3), 14.0)
        half_length = 10 ** (0.59 * mag - 2.44) / 2
        middle_of_top = hypocentre.point_at(8 / np.tan(np.radians(dip)), -8, 270)
        top = [middle_of_top.point_at(half_length, 0, azimuth) for azimuth in (180, 0)]
        bottom = [corner.point_at(12 / np.tan(np.radians(dip)), 12, 90) for corner in top]
        surface = PlanarSurface.from_corner_points(top[0], top[1], bottom[1], bottom[0])
        made.append(_Rupture(mag, rake, "*", hypocentre, surface))
    return made


def _sites(vs30: tuple[float, ...], depths_unknown: bool) -> Any:
    """Twelve sites from 10 to 110 km away. Every second one may have the engine's mark for its basin depths."""
    angles = np.arange(_SITES) * 2.4
    degrees = np.linspace(0.15, 0.9, _SITES)
    names = [name for name in site.site_param_dt if name not in ("sids", "lon", "lat", "depth")]
    lon = (13.2 + degrees * np.sin(angles)).round(4)
    lat = (42.3 + degrees * np.cos(angles)).round(4)
    collection = site.SiteCollection.from_points(lon, lat, np.zeros(_SITES), None, names)
    array = collection.array
    for name, value in (_CLASSES | _NUMBERS).items():
        if name in array.dtype.names:
            array[name] = value
    array["vs30"] = np.resize(vs30, _SITES)
    array["vs30measured"] = np.resize([1, 1, 0], _SITES)
    array["backarc"] = np.resize([0, 0, 0, 1], _SITES)
    array["z1pt0"] = np.resize([500, 40, 150], _SITES)
    array["z2pt5"] = np.resize([4.0, 0.5, 1.5], _SITES)
    if depths_unknown:
        array["z1pt0"][::2] = array["z2pt5"][::2] = -999
    return collection


def in_the_engine(
    gsim: Any, imts: list[str], setting: Setting, depths_unknown: bool = False
) -> tuple[pd.DataFrame, Floats]:
    """The engine's contexts of all the ruptures as a flatfile, and its ln medians as (IMTs, rows)."""
    ruptures = _ruptures(setting.least_mag)
    collection = _sites(setting.vs30, depths_unknown)
    mags = [f"{rupture.mag:.2f}" for rupture in ruptures]
    maker = contexts.ContextMaker("*", [gsim], {"imtls": {imt: [0] for imt in imts}, "mags": mags})
    maker.maximum_distance = lambda magnitude: 1000 + 0 * magnitude
    read = maker.REQUIRES_DISTANCES | maker.REQUIRES_RUPTURE_PARAMETERS | maker.REQUIRES_SITES_PARAMETERS
    order = [list(maker.imts).index(from_string(imt)) for imt in imts]
    tables, medians = [], []
    for number, rupture in enumerate(ruptures):
        [ctx] = contexts_of(maker, [rupture], collection)
        columns = {column_of(name): np.array(ctx[name]) for name in {*read, *gsim.REQUIRES_DISTANCES, "rrup"}}
        columns |= {name: each.astype(str) for name, each in columns.items() if each.dtype.kind == "S"}
        columns |= {"staLon": collection.lons, "staLat": collection.lats, "Vs30": collection.vs30}
        hypocentre = rupture.hypocenter
        event = {"mag": rupture.mag, "eqLon": hypocentre.x, "eqLat": hypocentre.y, "Zhyp": hypocentre.z}
        tables.append(pd.DataFrame(columns).assign(eqid=number, ssn=range(_SITES), **event))
        medians.append(maker.get_mean_stds([ctx])[0, 0, order])
    return pd.concat(tables, ignore_index=True), np.hstack(medians)


def _flatfile(gsim: Any, most_imts: int, setting: Setting) -> Flatfile:
    kinds = {kind.__name__ for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
    table, motions = pd.DataFrame(), dict[str, Floats]()
    for imt in (each for each in _IMTS if each.partition("(")[0] in kinds):
        try:
            with np.errstate(all="ignore"):
                table, [medians] = in_the_engine(gsim, [imt], setting)
        except Exception:  # a GSIM may raise anything at an IMT or a magnitude that it does not have
            continue
        if np.isfinite(medians).all():
            motions[canonical_imt(imt)] = np.exp(
                medians + np.random.default_rng(1).normal(0, 0.2, len(medians))
            )
        if len(motions) == most_imts:
            break
    return Flatfile(table.assign(**motions), list(motions), setting)


def flatfile(gsim: Any, most_imts: int = 3) -> Flatfile | None:
    """Motions that scatter about a GSIM's medians at the first IMTs that it has, or None if it gives none."""
    tried = (_flatfile(gsim, most_imts, setting) for setting in _SETTINGS)
    return next((each for each in tried if each.imts), None)
