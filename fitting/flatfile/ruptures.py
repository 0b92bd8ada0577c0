"""Each event's rupture: from the file's columns, else from its records' distances, else about its epicentre."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.columns import parameter_of
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.rupture_fit import Evidence, Fit, Segment, fit_rupture
from oq_ngmm.geometry.estimates import estimate_columns, great_circle_km, rupture_length_km
from oq_ngmm.geometry.ruptures import POINT_KM, depth_of_middle

FROM_COLUMNS = "rupture from the file's columns"
FITTED = "rupture fitted to its records' distances"
FITTED_ANEW = "rupture fitted to its records' distances, which the file's strike or length does not give"
CENTRED = "rupture centred on the epicentre, along the file's strike"
SPREAD = "rupture spread about the epicentre"
SPREAD_ABOUT_MIDDLE = "rupture spread about the file's middle"
LENGTH_FROM_MAGNITUDE = "length from magnitude (Wells and Coppersmith 1994)"
_WAYS = (FROM_COLUMNS, FITTED, FITTED_ANEW, CENTRED, SPREAD, SPREAD_ABOUT_MIDDLE)

_SEGMENT = ("rupLon", "rupLat", "strike", "length")
_TOLERANCES = (0.02, 0.02, 2.0, 1.0)
"""How far the rows of one event may differ in each of them, in degrees or km."""
_PLACES = ("mag", "eqLon", "eqLat", "staLon", "staLat")
_PLANE = ("Ztor", "width", "dip")
_GEOMETRY = (*_SEGMENT, "Rjb", "Rrup", "cpLon", "cpLat", "Zhyp", "rake", *_PLANE)
_MOST_LENGTH_RATIO = 5.0
_DECISIVE_COST = 10.0
_DECISIVE_COST_A_STATION = 0.5
"""The gain in log-likelihood for which the distances overrule the file's strike or length."""


def _own_values(records: Records, name: str) -> Floats:
    """A column where the file gave it, and NaN where it was estimated, filled or set."""
    if name not in records.table or parameter_of(name) in records.settings:
        return np.full(len(records), np.nan)
    column = records.table[name]
    values = np.array(pd.to_numeric(column, errors="coerce"), float)
    wrong = (np.isnan(values) & column.notna().to_numpy()) | ((name == "strike") & (np.abs(values) > 360))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{records.source}, line {records.lines[row]}: {name} cannot be '{column.iloc[row]}'. Correct it, or "
            f"leave it empty, or decline the column with --column {name}=."
        )
    for how in records.estimated:
        if how.split()[0] == name:
            values[records.rows_estimated(how)] = np.nan
    return values


def _own_table(records: Records) -> pd.DataFrame:
    """The geometry that the file had. What the user says of the four columns of a rupture counts as the file's."""
    table = records.table.reindex(columns=list(_PLACES)).astype(float).reset_index(drop=True)
    as_given = Records(records.table, source=records.source, origins=records.origins)
    for name in _GEOMETRY:
        table[name] = _own_values(as_given if name in _SEGMENT else records, name)
    if (halved := table["rupLon"].isna() != table["rupLat"].isna()).any():
        raise InputError(
            f"{records.source}, line {records.lines[halved.argmax()]}: a rupture's middle needs both rupLon and "
            "rupLat. Give both, or leave both empty."
        )
    return table


def _one_value_an_event(records: Records, table: pd.DataFrame) -> pd.DataFrame:
    """The table with each event's first values in all its rows, or none where its rows disagree."""
    table = table.copy()
    events = records.table["eqid"].to_numpy()
    for name, tolerance in zip(_SEGMENT, _TOLERANCES, strict=True):
        first = table[name].groupby(events).transform("first")
        difference = table[name] - first
        if name != "length":
            difference = (difference + 180) % 360 - 180
        differs = (difference.abs() > tolerance).groupby(events).transform("any").to_numpy()
        if differs.any():
            warn(
                f"{records.source}: {name} differs among the records of one event, such as {events[differs][0]!r} "
                f"({len(set(events[differs])):,} in all). It is taken as unknown for them."
            )
        table[name] = first.mask(differs)
    table.loc[table["rupLon"].isna() | table["rupLat"].isna(), ["rupLon", "rupLat"]] = np.nan
    return table


def _refuse_misreading(records: Records, table: pd.DataFrame) -> None:
    """Lengths that are no ruptures', and middles that no rupture could reach from its epicentre."""
    usual_km = rupture_length_km(table["mag"].to_numpy())
    ratios = (table["length"] / usual_km).groupby(records.table["eqid"].to_numpy()).first().dropna()
    if len(ratios) and not 1 / _MOST_LENGTH_RATIO < ratios.median() < _MOST_LENGTH_RATIO:
        raise InputError(
            f"{records.source}: length is typically {ratios.median():.2g} times that of a rupture of its magnitude. "
            "Give its unit with --column-units length=UNIT, or decline it with --column length= if it is no rupture's."
        )
    apart_km = great_circle_km(*(table[name].to_numpy() for name in ("eqLon", "eqLat", "rupLon", "rupLat")))
    if (far := apart_km > 50 + 2 * np.fmax(usual_km, table["length"].to_numpy())).any():
        row = int(far.argmax())
        raise InputError(
            f"{records.source}, line {records.lines[row]}: rupLon and rupLat lie {apart_km[row]:,.0f} km from the "
            "epicentre. Are they swapped? Correct them, or leave them empty."
        )


def _evidence(event: pd.DataFrame, length_km: float) -> Iterator[Evidence]:
    """What each kind of distance says, best first."""
    known = event[["mag", "Zhyp", "Ztor", "width", "dip", "rake"]].median().to_frame().T
    plane = estimate_columns(known, ["Ztor", "width", "dip"])[0].iloc[0]
    # Only what the fit starts from and is loosely held to. A deep event has no estimates.
    width_km = np.nan_to_num(plane["width"], nan=length_km / 2)
    dip = np.radians(np.nan_to_num(plane["dip"], nan=45))
    top_km = np.nan_to_num(plane["Ztor"], nan=plane["Zhyp"])
    to_closest = great_circle_km(*(event[name].to_numpy() for name in ("staLon", "staLat", "cpLon", "cpLat")))
    event = event.assign(to_closest=to_closest)
    for name in ("Rjb", "Rrup", "to_closest"):
        stations = event.groupby(["staLon", "staLat"])[name].median().dropna().reset_index()
        if len(stations):
            yield Evidence(
                epicentre=(event["eqLon"].median(), event["eqLat"].median()),
                lon=stations["staLon"].to_numpy(),
                lat=stations["staLat"].to_numpy(),
                distance_km=stations[name].to_numpy(),
                in_depth=name == "Rrup",
                length_km=length_km,
                breadth_km=width_km * np.cos(dip),
                top_km=max(top_km, 0.0),
                height_km=width_km * np.sin(dip),
            )


def _fitted(event: pd.DataFrame, given: Segment, length_km: float) -> tuple[Fit, str] | None:
    """The fit that holds what the file gives, unless one without its length, or its strike too, is far better."""
    evidence = max(_evidence(event, length_km), key=lambda each: len(each.lon), default=None)
    if evidence is None:
        return None
    attempts = [(given, FITTED)]
    if not np.isnan(given.length_km):
        attempts.append((given._replace(length_km=np.nan), FITTED_ANEW))
    if not np.isnan(given.strike):
        attempts.append((given._replace(length_km=np.nan, strike=np.nan), FITTED_ANEW))
    # A file may give the first plane of a rupture of many, or the auxiliary plane of a mechanism.
    margin = max(_DECISIVE_COST, _DECISIVE_COST_A_STATION * len(evidence.lon))
    best: tuple[Fit, str] | None = None
    for known, way in attempts:
        if best is not None and best[0].cost < margin:
            break
        fit = fit_rupture(evidence, known)
        if fit is None:
            continue
        if best is None or (fit.cost < best[0].cost - margin and not np.isnan(fit.segment.length_km)):
            best = fit, way
    return best


def _rupture(event: pd.DataFrame, length_km: float) -> tuple[Segment, str]:
    """One long event's rupture, and the way in which it was found."""
    given = Segment(*event[list(_SEGMENT)].iloc[0])
    has_middle = not np.isnan(given.lon)
    has_strike = not np.isnan(given.strike)
    if has_middle and has_strike:
        return given, FROM_COLUMNS
    if found := _fitted(event, given, length_km):
        return found[0].segment, found[1]
    if has_middle:
        return given, SPREAD_ABOUT_MIDDLE
    return given, CENTRED if has_strike else SPREAD


def _middle_depths(records: Records) -> Floats:
    """`Zmid`, else from the file's own plane, else the hypocentre's depth, be that an estimate."""
    stated, hypocentre = records.table.reindex(columns=["Zmid", "Zhyp"]).to_numpy(float).T
    of_plane = depth_of_middle(*(_own_values(records, name) for name in _PLANE))
    depth = np.where(np.isnan(stated), of_plane, stated)
    return np.where(np.isnan(depth), hypocentre, depth)


def table_to_write(records: Records) -> pd.DataFrame:
    """The records' table, with `Zmid` if it holds an estimated plane, which a reader would take for a known one."""
    planes = records.table.reindex(columns=list(_PLANE))
    own = np.column_stack([_own_values(records, name) for name in _PLANE])
    has_estimate = planes.notna().all(axis=1).to_numpy() & np.isnan(own).any(axis=1)
    return records.table.assign(Zmid=_middle_depths(records)) if has_estimate.any() else records.table


def with_ruptures(records: Records) -> Records:
    """Say where each event's rupture lies. Only the geometry that the file itself had is used.

    Args:
        records: with `mag` and the coordinates in every row, and `Zhyp` if it is to be estimated, as
            `with_columns` leaves them.

    Returns:
        The records with one `rupLon`, `rupLat`, `strike` (degrees) and `length` (km) an event, which are NaN
        where the epicentre, all strikes or the magnitude must stand for them, and with `Zmid`, the depth of the
        middle in km. `estimated` counts the records of ruptures over 6 km long by the way that each was found.

    Raises:
        InputError: if those columns hold what no rupture can have.
    """
    if any(way in records.estimated for way in _WAYS):
        return records
    table = _one_value_an_event(records, _own_table(records))
    _refuse_misreading(records, table)
    lengths_km = table["length"].fillna(pd.Series(rupture_length_km(table["mag"].to_numpy())))
    segments = np.array(table[list(_SEGMENT)], float)
    marks: dict[str, Bools] = {way: np.zeros(len(table), bool) for way in (*_WAYS, LENGTH_FROM_MAGNITUDE)}
    for rows in table.groupby(records.table["eqid"].to_numpy()).indices.values():
        length_km = float(np.median(lengths_km.to_numpy()[rows]))
        if length_km > POINT_KM:
            segment, way = _rupture(table.iloc[rows], length_km)
            segments[rows] = segment
            marks[way][rows] = True
            marks[LENGTH_FROM_MAGNITUDE][rows] = np.isnan(segment.length_km)
    columns = dict(zip(_SEGMENT, segments.T, strict=True))
    columns["Zmid"] = _middle_depths(records)
    return records.with_table(records.table.assign(**columns), marks)
