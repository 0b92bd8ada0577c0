"""From a file or a DataFrame to records, or to scenarios."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import sorted_imts
from oq_ngmm.fitting.flatfile.consistency import warn_of_contradictions
from oq_ngmm.fitting.flatfile.coordinates import read_coordinates
from oq_ngmm.fitting.flatfile.ids import read_ids
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.metadata import read_metadata
from oq_ngmm.fitting.flatfile.motions import read_motions
from oq_ngmm.fitting.flatfile.options import FlatfileOptions
from oq_ngmm.fitting.flatfile.records import Records, Scenarios
from oq_ngmm.fitting.flatfile.selection import check_extent, reasons_to_drop, with_imts
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.total_residuals import read_tot
from oq_ngmm.tables import Table, read_table
from oq_ngmm.tables.limits import check_shape


def _open(path: PathLike, options: FlatfileOptions) -> Source:
    names = [*options.columns.values(), *(name for names in ALIASES.values() for name in names)]
    table = read_table(
        path, expect=names, encoding=options.encoding, decimal=options.decimal, sheet=options.sheet
    )
    return Source(table, options)


def _from_frame(frame: pd.DataFrame, options: FlatfileOptions) -> Source:
    if frame.empty:
        raise InputError("The table is empty. Give one with columns and rows.")
    check_shape("The table", *frame.shape)
    return Source(Table.from_frame(frame), options)


def _every_row(source: Source) -> Records:
    places, crs = read_coordinates(source)
    for place, what in (("eq", "the epicentre"), ("sta", "the station's place")):
        if f"{place}Lat" not in places:
            raise source.lacks(what, f"Name them with --column {place}Lat=NAME --column {place}Lon=NAME.")
    columns = read_ids(source, places) | read_metadata(source, places)
    columns |= {name: source.numbers(name) for name in ("x_2", "x_3") if source.has(name)}
    motions = read_motions(source)
    measures = motions.columns | read_tot(source, has_motions=bool(motions.columns))
    filled = {name: values for name, values in measures.items() if not np.isnan(values).all()}
    if measures and not filled:
        raise InputError(
            f"{source.name} has no usable value in {', '.join(list(measures)[:5])}. Fill them in."
        )
    table = pd.DataFrame(columns | filled)
    records = Records(
        table,
        layout="ngmm_tools" if source.options.tot_omits is not None else source.layout.name,
        imts=tuple(sorted_imts(name.removeprefix("res_") for name in filled)),
        settings=source.settings,
        crs=crs,
        source=Path(source.name).name,
        sha256=source.table.sha256,
        units=motions.units,
        unusable=motions.unusable,
        min_records=source.options.min_records,
        origins=pd.DataFrame({"line": source.table.lines}),
    )
    return records.with_table(table, source.marks)


def _selected(records: Records, options: FlatfileOptions) -> Records:
    records = records.without(reasons_to_drop(records, options))
    if records.imts:
        records = with_imts(records, [imt for imt in records.imts if records.usable(imt).any()])
    check_extent(records)
    warn_of_contradictions(records)
    return records


def _scenarios(source: Source) -> pd.DataFrame:
    columns = read_metadata(source, read_coordinates(source)[0])
    if not columns:
        raise source.lacks(
            "any part of a scenario", "Name them like mag, eqLat, eqLon, staLat, staLon and Rrup."
        )
    for how, rows in source.marks.items():
        if rows.any():
            warn(f"Estimated in {rows.sum():,} of {len(source):,} rows: {how}.")
    return pd.DataFrame(columns)


def read_flatfile(path: PathLike, **options: Any) -> Records:
    """Read a flatfile of motions, of residuals, or of geometry alone, in any known layout.

    The options are the fields of `FlatfileOptions`, as in `read_flatfile("esm.csv", min_mag=4.5)`.

    Raises:
        InputError: naming the file, the line or column, and the mend.
    """
    chosen = FlatfileOptions(**options)
    return _selected(_every_row(_open(path, chosen)), chosen)


def records_from_frame(frame: pd.DataFrame, **options: Any) -> Records:
    """As `read_flatfile`, for a DataFrame in any known layout."""
    chosen = FlatfileOptions(**options)
    return _selected(_every_row(_from_frame(frame, chosen)), chosen)


def read_scenarios(path: PathLike, **options: Any) -> Scenarios:
    """Read a table that needs neither ids nor motions. No row is dropped, and what is unknown is NaN."""
    source = _open(path, FlatfileOptions(**options))
    return Scenarios(source.table.to_frame(), _scenarios(source))


def scenarios_from_frame(frame: pd.DataFrame, **options: Any) -> Scenarios:
    """As `read_scenarios`, for a DataFrame."""
    return Scenarios(frame.reset_index(drop=True), _scenarios(_from_frame(frame, FlatfileOptions(**options))))
