"""Writing a CSV whose text a spreadsheet will not run."""

import re
from typing import Any

import pandas as pd

from oq_ngmm.base.files import PathLike, atomic_path

_FORMULA = re.compile(r"\s*'*[-=+@]")
_NUMBER = re.compile(r"[-+](\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def _guarded(value: Any) -> Any:
    """Text that would start a formula, behind the apostrophe that `read_table` takes off again."""
    if not isinstance(value, str):
        return value
    value = value.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + value.lstrip() if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value


def write_csv(frame: pd.DataFrame, path: PathLike, *, float_format: str | None = None) -> None:
    """Write a frame without its index, whole or not at all. Numbers keep every digit by default.

    A file with accents gets a byte-order mark, without which spreadsheets misread UTF-8.
    """
    safe = frame.copy(deep=False)
    safe.columns = range(frame.shape[1])
    headers = [_guarded(str(name)) for name in frame.columns]
    ascii_only = all(header.isascii() for header in headers)
    for place in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[place]):
            cells = [_guarded(cell) for cell in safe[place].tolist()]
            ascii_only &= all(cell.isascii() for cell in cells if isinstance(cell, str))
            safe[place] = pd.Series(cells, index=safe.index, dtype=object)
    with atomic_path(path) as scratch:
        safe.to_csv(
            scratch,
            header=headers,
            index=False,
            float_format=float_format,
            lineterminator="\n",
            encoding="utf-8" if ascii_only else "utf-8-sig",
            compression="gzip" if scratch.suffix == ".gz" else None,
        )
