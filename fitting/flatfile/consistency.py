"""Warnings about records that contradict each other or themselves. None is dropped for it."""

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.errors import warn
from oq_ngmm.base.imts import period_of
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.selection import distances_km
from oq_ngmm.fitting.flatfile.units import rough_ln_pga, warn_if_unusual
from oq_ngmm.geometry.estimates import great_circle_km, rupture_length_km

EVENT_TOLERANCE_KM = 1.0
STATION_TOLERANCE_KM = 0.2
DISTANCE_TOLERANCE_KM = 10.0
_DEEPEST_KM = 150.0
"""Allowed for where the file gives no depth."""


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
        warn(
            f"{records.source}: repeated records of one event at one station, such as lines "
            f"{records.lines[pairs[row]]} and {records.lines[row]} ({repeated.sum():,} in all). "
            "All are kept: remove any that are copies."
        )


def _check_distances(records: Records) -> None:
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
        if (excess > 0).any():
            row = int(excess.argmax())
            deep = f", at a depth of {depth[row]:g} km" if high is deepest and depth[row] >= 0 else ""
            warn(
                f"{records.source}: {name} disagrees with the coordinates in {(excess > 0).sum():,} of "
                f"{len(records):,} records. On line {records.lines[row]} it is {distance[row]:g} km, and the "
                f"epicentre is {apart[row]:.1f} km away{deep}. The file's distances are used."
            )


def _check_amplitudes(records: Records) -> None:
    """A model fitted from scratch has no backbone to show a wrong unit, so a rough one stands in."""
    imt = next((imt for imt in records.imts if imt == "PGA" or 0 < (period_of(imt) or 0) <= 0.3), None)
    if imt is None or imt not in records.table:
        return
    distance_km = distances_km(records.table)
    ratios = np.log(_column(records, imt)) - rough_ln_pga(_column(records, "mag"), distance_km)
    ratios = ratios[np.isfinite(ratios) & (distance_km < 250)]
    if ratios.size:
        offset = float(np.median(ratios)) - (0 if imt == "PGA" else np.log(2))
        warn_if_unusual(records.source, records.units["acceleration"], offset)


def warn_of_contradictions(records: Records) -> None:
    """Warn of ids in two places, repeated records, and distances or amplitudes that cannot be right."""
    _check_ids(records)
    _check_distances(records)
    _check_amplitudes(records)
