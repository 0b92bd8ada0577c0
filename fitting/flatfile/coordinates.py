"""Epicentres, stations, closest points and middles in degrees, from degrees or from projected kilometres."""

import os
import re

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import unpack_bundle
from oq_ngmm.fitting.flatfile.likely import candidates
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.geometry.estimates import great_circle_km
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.tables.canonical import read_numbers
from oq_ngmm.tables.table import Table, Texts

_ZONE = re.compile(r"(\d{1,2})(?:\.0)?\s*(north|south|[c-hj-np-x])?")
_BAND_S_KM = (3000, 4700)
"""Northings of band S, 32° to 40° north, with a margin. South of the equator they are open sea."""


def zone_crs(table: Table, column: str, latitude_column: str | None, northing_column: str | None) -> Texts:
    """Each row's UTM zone as an EPSG code, or "". ngmm_tools writes the latitude band: 11S is California."""
    zones = table.texts(column)
    latitudes, northings = (
        read_numbers(table, name) if name else np.full(len(table), np.nan)
        for name in (latitude_column, northing_column)
    )
    codes = np.full(len(table), "", dtype=object)
    for zone in filter(None, pd.unique(zones)):
        rows = zones == zone
        row, match = int(rows.argmax()), _ZONE.fullmatch(zone.lower())
        if match is None or not 1 <= int(match[1]) <= 60:
            raise table.error(row, column, "not a zone like 33N. Or give --crs.")
        letter = match[2] or ""
        latitude, northing = (pd.Series(each[rows]).dropna().median() for each in (latitudes, northings))
        if letter not in ("", "s"):
            north = letter != "south" and letter >= "n"
        elif not np.isnan(latitude):
            north = latitude > 0
        elif letter:
            north = _BAND_S_KM[0] < northing < _BAND_S_KM[1]
        else:
            raise table.error(row, column, "with no hemisphere. Write it like 33N, or give --crs.")
        codes[rows] = f"EPSG:{(32600 if north else 32700) + int(match[1])}"
    return codes


def _unprojected(source: Source, place: str, codes: Texts) -> tuple[Floats, Floats]:
    points = np.column_stack([source.numbers(place + axis) for axis in "XY"])
    lon, lat = np.full((2, len(source)), np.nan)
    for code in filter(None, pd.unique(codes)):
        rows = (codes == code) & ~np.isnan(points).any(axis=1)
        if rows.any():
            lon[rows], lat[rows] = Projection(code).to_degrees(points[rows])
            lost = rows & ~np.isfinite(lon + lat)
            source.table.refuse(lost, source.column(f"{place}X") or "", f"which has no place in {code}.")
    return lon, lat


def _compare(source: Source, place: str, apart_km: Floats) -> None:
    far = apart_km > 5
    if far.any():
        row = int(np.nanargmax(apart_km))
        message = (
            f"{source.table.where(row)}: {place}X and {place}Y lie {apart_km[row]:,.0f} km from the latitude "
            f"and longitude; {far.sum():,} rows differ by more than 5 km."
        )
        if far.sum() > np.isfinite(apart_km).sum() / 2:
            raise InputError(f"{message} Is {source.options.crs} their projection, and are they in km?")
        warn(f"{message} X and Y are used.")


def _of_bundle(crs: str | None) -> str | None:
    """The projection of the bundle that `--crs` names, if it names one. It says nothing of the file's own km."""
    if crs and (crs.lower().endswith((".h5", ".hdf5")) or os.path.isfile(crs)):
        return unpack_bundle(read_file(crs), crs, FittedModel).projection.crs
    return None


def read_coordinates(source: Source, for_records: bool = False) -> tuple[dict[str, Floats], str | None]:
    """The columns of degrees that the file gives, and the projection that it or the user names.

    With `for_records`, half a place is left out, so that the caller can name all that is missing at once.
    """
    borrowed = _of_bundle(source.options.crs)
    crs = given = None if borrowed else source.options.crs
    codes = None
    if crs:
        Projection(crs)
        codes = np.full(len(source), crs, dtype=object)
    elif column := source.column("UTMzone"):
        source.note("UTMzone", column)
        codes = zone_crs(source.table, column, source.column("eqLat"), source.column("eqY"))
        if len(distinct := set(codes) - {""}) == 1:
            [crs] = distinct
    columns: dict[str, Floats] = {}
    for place in ("eq", "sta", "cp", "rup"):
        names = f"{place}Lon", f"{place}Lat"
        if source.has(names[0]) != source.has(names[1]):
            if for_records and place in ("eq", "sta"):
                continue
            lacking = names[source.has(names[0])]
            maybe = "".join(f" Is it {column!r}?" for column in candidates(source, lacking)[:1])
            raise source.lacks(lacking, f"Name it with --column {lacking}=NAME.{maybe}")
        lon, lat = map(source.numbers, names)
        projected = place in ("eq", "sta") and source.has(f"{place}X", f"{place}Y")
        if projected and codes is not None:
            from_km = _unprojected(source, place, codes)
            if given:
                _compare(source, place, great_circle_km(lon, lat, *from_km))
            use = ~np.isnan(from_km[0]) if given else np.isnan(lon + lat)
            lon, lat = np.where(use, from_km[0], lon), np.where(use, from_km[1], lat)
        elif not source.has(*names):
            if projected:
                raise InputError(
                    f"{source.name} has {place}X and {place}Y, but no projection. "
                    "Give it, as in --crs EPSG:32633."
                )
            continue
        columns[names[1]], columns[names[0]] = lat, lon
    return columns, borrowed or crs
