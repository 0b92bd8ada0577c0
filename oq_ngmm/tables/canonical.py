"""A table's columns, held to the table of columns. Files and DataFrames both come this way."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import COLUMNS, PARAMETERS, TRUTH, UNKNOWN_NUMBERS, Column
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.tables.hemispheres import hemisphere_of, letters_name_places
from oq_ngmm.tables.notation import UNKNOWN_WORDS
from oq_ngmm.tables.table import Table

UNKNOWN_TEXTS = UNKNOWN_WORDS | {text for mark in UNKNOWN_NUMBERS for text in (f"{mark:g}", str(mark))}
_LEAST_IN_M = {"Z1pt0": 3.0, "Z2pt5": 15.0, "Zhyp": 700.0, "Ztor": 200.0, "width": 300.0}
"""Lengths of which three quarters lie below these are in km, whatever the header says."""
_MOST_IN_KM = {"Z1pt0": 10.0, "Z2pt5": 15.0, "Zhyp": 700.0, "Ztor": 700.0, "width": 400.0}
"""Those of which half lie above these are in m."""


def _refuse_other_unit(table: Table, header: str, role: str, unit: str, values: Floats) -> None:
    """By the bulk of the values, so that no single one decides."""
    name, known = role.split("_")[0], values[values > 0]
    if name not in _LEAST_IN_M or known.size < 3:
        return
    too_small = unit == "m" and np.quantile(known, 0.75) < _LEAST_IN_M[name]
    if too_small or (unit == "km" and np.median(known) > _MOST_IN_KM[name]):
        other = "km" if too_small else "m"
        raise InputError(
            f"{table.name}: {header} is typically {np.median(known):g}, so it looks like {other}, but is taken to be "
            f"in {unit}. Convert it, or read the table with --column-units {name}={other}, or with "
            f"--column-units {name}={unit} if that is right."
        )


def _from_north_and_east(table: Table, header: str, role: str, values: Floats) -> Floats:
    """Degrees that a header counts to the south or west, with their signs turned."""
    side = {"Lat": "s", "Lon": "w"}.get(role[-3:])
    if side is None or hemisphere_of(header) != side:
        return values
    if side == "s" and letters_name_places(table.columns):
        return values
    if (values < 0).any() and not (values > 0).any():
        where = "south" if side == "s" else "west"
        warn(f"{table.name}: {header} counts to the {where}, and is negative too. It is taken as {where}.")
        return values
    return -values


def read_numbers(
    table: Table, header: str, role: str = "", unit: str | None = None, settled: bool = False
) -> Floats:
    """A column's numbers, in the unit and within the range of its role, and NaN where marked unknown.

    `unit` is the column's, if not the role's own. Unless it is `settled`, the values must bear it out.
    """
    column, values = COLUMNS.get(role, Column()), table.numbers(header)
    values, unit = np.where(np.isin(values, column.unknown), np.nan, values), unit or column.unit
    if not settled:
        _refuse_other_unit(table, header, role, unit, values)
    values = _from_north_and_east(table, header, role, column.converted(values, unit))
    table.refuse((values < column.low) | (values > column.high), header, column.outside)
    return column.wrapped(values)


def read_parameter(table: Table, header: str, name: str) -> NDArray[np.generic]:
    """A parameter of any kind. Few backbones read one that has no range, so its text is left to them."""
    column = PARAMETERS.get(name, Column())
    if column.kind in ("number", "whole"):
        try:
            return read_numbers(table, header, name)
        except InputError:
            if np.isfinite(column.high) and name != "length":  # a model that reads it checks it then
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
