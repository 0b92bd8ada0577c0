"""From a file or a DataFrame to records, or to scenarios."""

from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from oq_ngmm.base.checks import known_keywords
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import sorted_imts
from oq_ngmm.fitting.flatfile.consistency import warn_of_contradictions
from oq_ngmm.fitting.flatfile.coordinates import read_coordinates
from oq_ngmm.fitting.flatfile.ids import read_ids
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.metadata import read_metadata
from oq_ngmm.fitting.flatfile.motions import read_motions
from oq_ngmm.fitting.flatfile.options import FlatfileKeywords, FlatfileOptions
from oq_ngmm.fitting.flatfile.records import Records, ScenarioTable
from oq_ngmm.fitting.flatfile.selection import check_extent, reasons_to_drop, with_imts
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.total_residuals import read_tot
from oq_ngmm.tables import Table, read_table
from oq_ngmm.tables.limits import check_shape


def _source(function: str, given: PathLike | pd.DataFrame, keywords: FlatfileKeywords) -> Source:
    known_keywords(function, keywords, FlatfileKeywords.__annotations__)
    options = FlatfileOptions(**keywords)
    if isinstance(given, pd.DataFrame):
        if given.empty:
            raise InputError("The table is empty. Give one with columns and rows.")
        check_shape("The table", *given.shape)
        return Source(Table.from_frame(given), options)
    names = [*options.columns.values(), *(name for names in ALIASES.values() for name in names)]
    table = read_table(
        given, expect=names, encoding=options.encoding, decimal=options.decimal, sheet=options.sheet
    )
    return Source(table, options)


def _records(source: Source) -> Records:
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
    records = records.with_table(table, source.marks)
    records = records.without(reasons_to_drop(records, source.options))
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


def read_flatfile(path: PathLike, **options: Unpack[FlatfileKeywords]) -> Records:
    """Read a flatfile of motions, of residuals, or of geometry alone, in any known layout.

    Args:
        path: delimited text or .xlsx, plain or packed.
        **options: the fields of `FlatfileOptions`, such as `min_mag`, or `max_distance` in km.

    Returns:
        The kept records in the canonical columns and units, with an account of the other rows.

    Raises:
        InputError: naming the file, the line or column, and the mend.

    Examples:
        >>> import tempfile
        >>> lines = ["eqid,ssn,mag,eqLat,eqLon,staLat,staLon,PGA (gal)", "1,A,6,42,13,42.1,13,196.133"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "records.csv")
        ...     _ = path.write_text("\\n".join([*lines, "2,A,3.5,42,13,42.1,13,5"]))
        ...     records = read_flatfile(path, min_mag=4)
        >>> records.table["PGA"].round(3).tolist(), records.dropped
        ([0.2], {'magnitude below 4': 1})
    """
    return _records(_source("read_flatfile", path, options))


def records_from_frame(frame: pd.DataFrame, **options: Unpack[FlatfileKeywords]) -> Records:
    """As `read_flatfile`, for a DataFrame.

    Args:
        frame: a row for each record, in any known layout. Messages count its rows from 0.
        **options: the fields of `FlatfileOptions`.

    Returns:
        The kept records in the canonical columns and units, with an account of the other rows.
    """
    return _records(_source("records_from_frame", frame, options))


def read_scenarios(path: PathLike, **options: Unpack[FlatfileKeywords]) -> ScenarioTable:
    """Read a table that needs neither ids nor motions. No row is dropped, and what is unknown is NaN.

    Args:
        path: delimited text or .xlsx, with a row for each earthquake and site.
        **options: the fields of `FlatfileOptions` that say how to read a table, such as `columns`.

    Returns:
        The file's own columns, and the canonical ones that `Model.predict` takes.
    """
    source = _source("read_scenarios", path, options)
    return ScenarioTable(source.table.to_frame(), _scenarios(source))


def scenarios_from_frame(frame: pd.DataFrame, **options: Unpack[FlatfileKeywords]) -> ScenarioTable:
    """As `read_scenarios`, for a DataFrame.

    Args:
        frame: a row for each earthquake and site, under any known headers.
        **options: the fields of `FlatfileOptions` that say how to read a table, such as `columns`.

    Returns:
        The frame's own columns, and the canonical ones that `Model.predict` takes.

    Examples:
        >>> frame = pd.DataFrame({"magnitude": [6.5], "Z2.5 (m)": [2000], "hypo_depth": [-999]})
        >>> scenarios_from_frame(frame).table.to_dict("records")
        [{'mag': 6.5, 'Zhyp': nan, 'Z2pt5': 2.0}]
    """
    table = _scenarios(_source("scenarios_from_frame", frame, options))
    return ScenarioTable(frame.reset_index(drop=True), table)
