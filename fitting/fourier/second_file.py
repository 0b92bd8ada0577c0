"""Bringing Fourier spectra from a file of their own to the records of a flatfile."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import parse_imt, sorted_imts
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.geometry.estimates import great_circle_km

_STATION_KM = 1.5
_EPICENTRE_KM = 25.0
_MAGNITUDE = 0.02
"""How far two files' accounts of one record may differ."""


def _keys(records: Records, columns: list[str]) -> pd.MultiIndex:
    """A record that repeats another's ids is told apart by its turn. A spreadsheet's 28.0 is 28."""
    ids = records.table[columns].replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return pd.MultiIndex.from_frame(ids.assign(turn=ids.groupby(columns).cumcount()))


def _agree(records: Records, other: Records, rows: Ints) -> np.ndarray:
    """Whether each record and the row of the other file that it was given lie at the same places."""
    ours = records.table
    theirs = other.table.iloc[rows]
    agree = rows >= 0
    for place, most_km in (("sta", _STATION_KM), ("eq", _EPICENTRE_KM)):
        ends = (
            table[f"{place}{axis}"].to_numpy(float) for table in (ours, theirs) for axis in ("Lon", "Lat")
        )
        agree &= great_circle_km(*ends) <= most_km
    return agree


def _rows_in(other: Records, records: Records) -> tuple[Ints, str]:
    """For each record, its row in the other file or -1; and what they were joined by."""
    ways = [["rsn"], ["eqid", "ssn"]]
    found = []
    for columns in (way for way in ways if set(way) <= set(records.table) & set(other.table)):
        rows = _keys(other, columns).get_indexer(_keys(records, columns))
        rows[(records.table[columns] == "").any(axis=1).to_numpy()] = -1
        found.append((np.where(_agree(records, other, rows), rows, -1), " and ".join(columns)))
    rows, way = max(found, key=lambda each: int((each[0] >= 0).sum()))
    if (rows < 0).all():
        raise InputError(
            f"No record of {other.source} joins one of {records.source}. They must have the same rsn, or the same "
            "eqid and ssn, and lie at the same places. Give those columns the same names in both."
        )
    return rows, way


def _account(records: Records, other: Records, rows: Ints, way: str) -> dict[str, Any]:
    unjoined = np.delete(other.lines, rows[rows >= 0])
    n_without = int((rows < 0).sum())
    if len(unjoined):
        warn(
            f"{len(unjoined):,} records of {other.source} join none of {records.source} by {way}, or lie elsewhere, "
            f"and are not used: lines {first_few([str(line) for line in unjoined])}."
        )
    if n_without:
        warn(
            f"{n_without:,} records of {records.source} have no Fourier spectrum in {other.source}. They count for "
            "the constants and sigmas, and not for the terms."
        )
    return {
        "flatfile": other.source,
        "sha256": other.sha256,
        "joined_by": way,
        "joined": int((rows >= 0).sum()),
        "without_fourier_spectrum": n_without,
        "unjoined_lines": unjoined.tolist(),
        "dropped": dict(other.dropped),
    }


def _warn_of_magnitudes(records: Records, theirs: pd.DataFrame, source: str) -> None:
    gaps = theirs.filter(["mag"]) - records.table.filter(["mag"])
    if n_other := int((gaps.abs() > _MAGNITUDE).to_numpy().sum()):
        warn(
            f"{n_other:,} records have another magnitude in {source}, whose residuals may be made with that. "
            f"The model takes those of {records.source}."
        )


def with_fourier_file(records: Records, other: Records) -> Records:
    """The records with the other file's Fourier spectra. Magnitudes, distances and sites stay the first file's.

    Raises:
        InputError: if both files have Fourier spectra, the other has none, or no record joins.
    """
    imts = [imt for imt in other.imts if parse_imt(imt).is_fourier]
    if not imts:
        raise InputError(
            f"{other.source} has no Fourier spectra. Name their columns like EAS(5) or res_EAS(5)."
        )
    if any(parse_imt(imt).is_fourier for imt in records.imts):
        raise InputError(
            f"{records.source} has Fourier spectra of its own. Leave out --fourier-file, or those."
        )
    rows, way = _rows_in(other, records)
    columns = [name for imt in imts for name in (imt, f"res_{imt}") if name in other.table]
    theirs = other.table.reindex(rows).set_index(records.table.index)
    if any(name.startswith("res_") for name in columns):
        _warn_of_magnitudes(records, theirs, other.source)

    def of_imts(by_imt: Any) -> dict[str, Any]:
        return {imt: value for imt, value in by_imt.items() if imt in imts}

    return replace(
        records,
        table=pd.concat([records.table, theirs[columns]], axis=1),
        imts=tuple(sorted_imts([*records.imts, *imts])),
        columns={
            **records.columns,
            **{name: other.columns[name] for name in columns if name in other.columns},
        },
        components={**records.components, **of_imts(other.components)},
        doubts={**records.doubts, **of_imts(other.doubts)},
        units_from={**records.units_from, **of_imts(other.units_from)},
        fourier_file=_account(records, other, rows, way),
    )
