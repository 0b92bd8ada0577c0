"""A table's columns, held to the table of columns. Files and DataFrames both come this way."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import COLUMNS, PARAMETERS, TRUTH, UNKNOWN_NUMBERS, Column
from oq_ngmm.base.errors import InputError
from oq_ngmm.tables.notation import UNKNOWN_WORDS
from oq_ngmm.tables.table import Table

UNKNOWN_TEXTS = UNKNOWN_WORDS | {text for mark in UNKNOWN_NUMBERS for text in (f"{mark:g}", str(mark))}


def read_numbers(table: Table, header: str, role: str = "") -> Floats:
    """A column's numbers, within the range of its role, and NaN where they are marked unknown."""
    column, values = COLUMNS.get(role, Column()), table.numbers(header)
    values = np.where(np.isin(values, column.unknown), np.nan, values)
    table.refuse((values < column.low) | (values > column.high), header, column.outside)
    if role == "Z1pt0" and (known := values[values > 0]).size > 2 and known.max() < 3:
        raise InputError(
            f"{table.name}: {header} is never above {known.max():g}, so it looks like km, but OpenQuake's "
            f"Z1.0 is in m. Multiply it by 1000, or read the table with --column Z1pt0_km={header}."
        )
    return column.wrapped(values)


def read_parameter(table: Table, header: str, name: str) -> NDArray[np.generic]:
    """A parameter of any kind. Few backbones read one that has no range, so its text is left to them."""
    column = PARAMETERS.get(name, Column())
    if column.kind in ("number", "whole"):
        try:
            return read_numbers(table, header, name)
        except InputError:
            if np.isfinite(column.high):
                raise
    codes, texts = pd.factorize(table.texts(header))
    truth = TRUTH if column.kind == "flag" or name == "backarc" else {}
    values = [np.nan if text.lower() in UNKNOWN_TEXTS else truth.get(text.lower(), text) for text in texts]
    kind = object if any(isinstance(value, str) for value in values) else float
    return np.asarray(np.array(values, kind)[codes])


def checked_scenarios(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame in the canonical columns, with each of them read as a file's would be."""
    if not isinstance(frame, pd.DataFrame | dict):
        raise InputError(f"The scenarios must be a DataFrame, not a {type(frame).__name__}.")
    table = Table.from_frame(frame := pd.DataFrame(frame))
    read = {name: read_parameter(table, table.require(name), name) for name in PARAMETERS if name in frame}
    return frame.loc[:, ~frame.columns.duplicated()].assign(**read)
