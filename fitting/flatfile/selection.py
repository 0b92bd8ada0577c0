"""Which rows are kept."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.counting import commonest_first
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import listed_imts, sorted_imts, why_unsupported
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.likely import question
from oq_ngmm.fitting.flatfile.options import FlatfileOptions
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.geometry.estimates import estimate_columns
from oq_ngmm.geometry.projection import MAX_DISTORTION, Projection

NO_MOTION = "no usable motion"
NOT_POSITIVE = "zero or negative"


def without_motion(records: Records) -> Bools:
    """The records that no IMT can use."""
    unused = np.full(len(records), bool(records.imts))
    for imt in records.imts:
        unused &= ~records.usable(imt)
    return unused


def refuse_doubts(records: Records, imts: Iterable[str]) -> None:
    """Raise the open questions about IMTs that are going to be used."""
    if doubts := dict.fromkeys(records.doubts[imt] for imt in imts if imt in records.doubts):
        raise InputError(" ".join(doubts))


def with_imts(records: Records, imts: str | Iterable[str] | None) -> Records:
    """Keep some IMTs alone.

    Args:
        records: from `read_flatfile`.
        imts: those to keep. None means all.

    Returns:
        The records, less the other IMTs' columns and the rows that none of these can use.

    Raises:
        InputError: if the file lacks one, or its unit or usable periods are in doubt.
    """
    records = only_imts(records, imts)
    refuse_doubts(records, records.imts)
    return records


def only_imts(records: Records, imts: str | Iterable[str] | None) -> Records:
    """`with_imts`, leaving their doubts for later."""
    chosen = sorted_imts(listed_imts(imts) or records.imts)
    if not records.imts:
        unsupported = "".join(f"{why} " for why in filter(None, map(why_unsupported, records.ignored)))
        raise InputError(
            f"{records.source} has no motions or residuals. {unsupported}Name their columns like PGA, SA(0.2) "
            'or res_PGA, or give --column "SA(0.2)=NAME".'
        )
    if lacking := [imt for imt in chosen if imt not in records.imts]:
        raise InputError(
            f"{records.source} has no usable {', '.join(lacking)}. It has {', '.join(records.imts)}."
        )
    others = [name for imt in records.imts if imt not in chosen for name in (imt, f"res_{imt}")]
    records = replace(records, imts=tuple(chosen), table=records.table.drop(columns=others, errors="ignore"))
    return records.without({NO_MOTION: without_motion(records)})


def distances_km(table: pd.DataFrame) -> Floats:
    """Rrup, else Rjb, else the epicentral distance."""
    table = estimate_columns(table, ["repi"])[0]
    rrup, rjb, repi = table.reindex(columns=["Rrup", "Rjb", "repi"]).to_numpy(float).T
    return np.asarray(np.where(np.isnan(rrup), np.where(np.isnan(rjb), repi, rjb), rrup))


def _outside_region(table: pd.DataFrame, region: tuple[float, float, float, float]) -> Bools:
    west, south, east, north = region
    span = (east - west) % 360 or 360
    inside = [
        ((table[f"{place}Lon"] - west) % 360 <= span) & table[f"{place}Lat"].between(south, north)
        for place in ("eq", "sta")
    ]
    return np.asarray(~(inside[0] & inside[1]))


def _same(text: str) -> str | float:
    """What a cell is compared by: its number if it is a plain one, else its text in any case."""
    is_number = re.fullmatch(r"[-+]?(?:0|[1-9]\d{0,14})(?:[.,]\d+)?", text := text.strip())
    return float(text.replace(",", ".")) if is_number else text.casefold()


def unselected(source: Source) -> dict[str, Bools]:
    """For each `--where`, the reason and the rows that it leaves out."""
    reasons = {}
    for name, given in source.options.where.items():
        own = source.column(name) if name in ALIASES and not source.table.find(name) else None
        column = own or source.table.require(name)
        codes, texts = pd.factorize(source.table.texts(column))
        present = list(map(_same, texts))
        if isinstance(given, str):
            values = [given] if given.strip() in texts else [part.strip() for part in given.split(",")]
        else:
            values = list(map(str, given if isinstance(given, Iterable) else [given]))
        wanted = set(map(_same, values))
        if absent := [value for value in values if _same(value) not in present]:
            listed = first_few([repr(text) for text in texts], most=12)
            message = f"{source.name}: {column} is never {absent[0]!r}, as --where asks. It has {listed}."
            if len(absent) == len(values):
                raise InputError(message)
            warn(message)
        source.note(f"where {column}", column)
        reasons[f"{column} is not {' or '.join(values)}"] = ~np.array([each in wanted for each in present])[
            codes
        ]
    return reasons


def reasons_to_drop(records: Records, options: FlatfileOptions) -> dict[str, Bools]:
    """Each reason with its rows: first what a record lacks, then what the user did not select."""
    table = records.table
    reasons = {NO_MOTION: without_motion(records)}
    by_magnitude = options.min_mag is not None or options.max_mag is not None
    if by_magnitude and "mag" not in table:
        raise InputError(
            f"{records.source} has no magnitudes to select by. Name them with --column mag=NAME."
        )
    if "mag" in table and (by_magnitude or any(f"res_{imt}" not in table for imt in records.imts)):
        if table["mag"].isna().all():
            mend = "Give --ml-as-mw to let ML stand for Mw, or name the column to use with --column mag=NAME."
            if "mag" in records.likely:
                mend = f"{question({'mag': records.likely['mag']})} Failing that, --ml-as-mw lets ML stand for Mw."
            by_type = f", by {records.columns['mag_type']['header']}" if "mag_type" in records.columns else ""
            raise InputError(f"{records.source} has no moment magnitudes{by_type}. {mend}")
        reasons["no moment magnitude"] = table["mag"].isna()
    reasons["no event id"] = table["eqid"] == ""
    reasons["no station id"] = table["ssn"] == ""
    for place, what in (("eq", "epicentre"), ("sta", "station coordinates")):
        lon, lat = table[f"{place}Lon"], table[f"{place}Lat"]
        reasons[f"no {what}"] = lon.isna() | lat.isna()
    if options.min_mag is not None:
        reasons[f"magnitude below {options.min_mag:g}"] = table["mag"] < options.min_mag
    if options.max_mag is not None:
        reasons[f"magnitude above {options.max_mag:g}"] = table["mag"] > options.max_mag
    if options.min_distance is not None:
        reasons[f"nearer than {options.min_distance:g} km"] = distances_km(table) < options.min_distance
    if options.max_distance is not None:
        reasons[f"farther than {options.max_distance:g} km"] = distances_km(table) > options.max_distance
    if options.region is not None:
        reasons["outside the region"] = _outside_region(table, options.region)
    return {reason: np.asarray(rows, bool) for reason, rows in reasons.items()}


def without_copies(records: Records) -> Records:
    """Count once the rows that differ in nothing that was read, but for the record's own id."""
    table = records.table.drop(columns=["rsn", "origin_time"], errors="ignore")
    copies = table.duplicated(["eqid", "ssn"], keep=False).to_numpy(copy=True)
    copies[copies] = table[copies].duplicated()
    if not records.imts or not copies.any():
        return records
    warn(
        f"{records.source}: {copies.sum():,} rows are exact copies of earlier ones, such as line "
        f"{records.lines[copies.argmax()]}. Each record counts once."
    )
    return records.without({"copy of an earlier row": copies})


def check_extent(records: Records) -> None:
    """Refuse records that one map projection cannot serve."""
    table = records.table
    points = np.concatenate([table[[f"{place}Lon", f"{place}Lat"]].to_numpy() for place in ("eq", "sta")])
    lon, lat = pd.DataFrame(points.round(1)).drop_duplicates().to_numpy().T
    lon, lat = np.tile(lon, 2), np.tile(lat, 2)  # pyproj takes an array of one for a scalar
    if Projection.centred_on(lon, lat).distortion(lon, lat) > MAX_DISTORTION:
        [(west, south), *_] = commonest_first(table[["eqLon", "eqLat"]] // 10 * 10)
        raise InputError(
            f"{records.source} spans more than one map projection can serve: longitudes {lon.min():g} to "
            f"{lon.max():g}, latitudes {lat.min():g} to {lat.max():g}. If no coordinates are wrong, select "
            "a region with --region WEST,SOUTH,EAST,NORTH. The most records are around "
            f"--region={west - 5:g},{max(south - 5, -90):g},{west + 15:g},{min(south + 15, 90):g}."
        )
    if records.crs and Projection(records.crs).distortion(lon, lat) > MAX_DISTORTION:
        raise InputError(
            f"{records.source}: {records.crs} distorts distances between these places by more than "
            f"{MAX_DISTORTION:.0%}. Give another --crs, or select with --region WEST,SOUTH,EAST,NORTH."
        )
