"""Records that contradict each other or themselves. None is dropped for it."""

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.units import how_far, median_ln_ratio
from oq_ngmm.geometry.estimates import great_circle_km, rupture_length_km

EVENT_TOLERANCE_KM = 1.0
STATION_TOLERANCE_KM = 0.2
DISTANCE_TOLERANCE_KM = 10.0
_DEEPEST_KM = 150.0
"""Allowed for where the file gives no depth."""
_SHALLOWEST_KM = 0.1


def _first_rows(ids: pd.Series) -> Ints:
    """For each row, the first row with its id."""
    codes = pd.factorize(ids)[0]
    return np.asarray(np.unique(codes, return_index=True)[1][codes])


def _column(records: Records, name: str) -> Floats:
    return np.asarray(records.table[name], float) if name in records.table else np.full(len(records), np.nan)


def _check_ids(records: Records) -> None:
    def report(column: str, wrong: Bools, first: Ints, finding: str, mend: str) -> None:
        if wrong.any():
            row, ids = int(wrong.argmax()), records.table[column]
            warn(
                f"{records.source}: {finding}, such as {ids.iloc[row]!r} on lines "
                f"{records.lines[first[row]]} and {records.lines[row]} ({ids[wrong].nunique():,} in all). {mend}"
            )

    events, stations = _first_rows(records.table["eqid"]), _first_rows(records.table["ssn"])
    for column, first, place, tolerance_km, finding in (
        ("eqid", events, "eq", EVENT_TOLERANCE_KM, "one event id has two epicentres"),
        ("ssn", stations, "sta", STATION_TOLERANCE_KM, "one station id is in two places"),
    ):
        lon, lat = _column(records, f"{place}Lon"), _column(records, f"{place}Lat")
        moved = (lon != lon[first]) | (lat != lat[first])
        moved[moved] = great_circle_km(*(x[moved] for x in (lon, lat, lon[first], lat[first]))) > tolerance_km
        report(column, moved, first, finding, "Correct the coordinates, or give each its own id.")
    mag = _column(records, "mag")
    differs = np.abs(mag - mag[events]) > 0.051
    report("eqid", differs, events, "one event id has two magnitudes", "Each row keeps its own.")
    pairs = _first_rows(pd.Series(events * len(records) + stations))
    if (repeated := pairs != np.arange(len(records))).any():
        row = int(repeated.argmax())
        traces = (
            " If they are single traces, name the column of their directions with --column component=NAME."
        )
        warn(
            f"{records.source}: repeated records of one event at one station, such as lines "
            f"{records.lines[pairs[row]]} and {records.lines[row]} ({repeated.sum():,} in all). "
            f"They differ, so all are kept.{traces if repeated.mean() >= 0.5 else ''}"
        )


def _named(records: Records, role: str) -> str:
    return records.columns[role]["header"] if role in records.columns else role


def _refuse_misreading(records: Records, source: Source, name: str, apart: Floats) -> None:
    """For a distance that most records contradict."""
    distance = _column(records, name)
    offset = median_ln_ratio(distance[distance > 0], np.hypot(apart, 10)[distance > 0])
    if abs(offset) > np.log(200) and name in records.columns and name not in source.given_units:
        raise InputError(
            f"{records.source}: {_named(records, name)} is {how_far(offset)} what the coordinates give. "
            f"Give its unit, as in --column-units {name}={'m' if offset > 0 else 'km'}."
        )
    roles = ("eqLat", "eqLon", "staLat", "staLon", name, *["Zhyp"] * (name == "rhypo"))
    guessed = {role: source.guessed[role] for role in roles if role in source.guessed}
    if guessed and not source.layout.published:
        taken = ", ".join(f"{column!r} for {role}" for role, column in guessed.items())
        raise InputError(
            f"{records.source}: with {taken}, {_named(records, name)} disagrees with the place of the source in "
            f"most records. Name the right columns, or these if they are right: "
            f"{' '.join(f'--column {role}=NAME' for role in guessed)}."
        )


def _check_distances(records: Records, source: Source) -> None:
    apart = great_circle_km(*(_column(records, name) for name in ("eqLon", "eqLat", "staLon", "staLat")))
    slack = DISTANCE_TOLERANCE_KM + 0.02 * apart
    # The rupture may reach this far from the epicentre: twice its median length.
    reach = 2 * rupture_length_km(np.nan_to_num(_column(records, "mag"), nan=8.0))
    depth = _column(records, "Zhyp")
    deepest = np.hypot(apart, np.nan_to_num(depth, nan=_DEEPEST_KM))
    bounds = {
        "Rjb": (apart - reach, apart),
        "Rrup": (apart - reach, deepest),
        "repi": (apart, apart),
        "rhypo": (np.hypot(apart, np.nan_to_num(depth)), deepest),
    }
    for name, (low, high) in bounds.items():
        distance = _column(records, name)
        excess = np.nan_to_num(np.maximum(low - distance, distance - high) - slack)
        if (excess > 0).sum() > np.isfinite(distance + apart).sum() / 2:
            _refuse_misreading(records, source, name, apart)
        if (excess > 0).any():
            row = int(excess.argmax())
            deep = f", at a depth of {depth[row]:g} km" if high is deepest and depth[row] >= 0 else ""
            warn(
                f"{records.source}: {_named(records, name)} disagrees with the coordinates in "
                f"{(excess > 0).sum():,} of {len(records):,} records. On line {records.lines[row]} it is "
                f"{distance[row]:g} km, and the epicentre is {apart[row]:.1f} km away{deep}. The file's "
                "distances are used."
            )


def _check_top(records: Records, source: Source) -> None:
    top, depth = _column(records, "Ztor"), _column(records, "Zhyp")
    offset = median_ln_ratio(top[(rows := (top > 0) & (depth > 1))], depth[rows])
    if offset > np.log(10) and "Ztor" in records.columns and "Ztor" not in source.given_units:
        raise InputError(
            f"{records.source}: {_named(records, 'Ztor')} is {how_far(offset)} {_named(records, 'Zhyp')}. "
            "Give its unit, as in --column-units Ztor=m."
        )


def _check_depths(records: Records, source: Source) -> None:
    depths = _column(records, "Zhyp")
    if "Zhyp" not in source.read or "Zhyp" in source.given_units or not (depths > 0).any():
        return
    if (typical := np.median(depths[depths > 0])) < _SHALLOWEST_KM:
        warn(
            f"{records.source}: {_named(records, 'Zhyp')} is typically {typical:g} km, which is hardly below the "
            "ground. Were km divided by 1000? Correct it, or decline it with --column Zhyp= if so."
        )


def check_consistency(records: Records, source: Source) -> None:
    """Warn of ids in two places, repeated records, and distances that cannot be right.

    Where most records contradict a column that was taken for its words alone, or its unit, that is refused.
    """
    _check_ids(records)
    _check_distances(records, source)
    _check_top(records, source)
    _check_depths(records, source)
