"""Rows of an .xlsx workbook, as the text that its cells show."""

import io
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from oq_ngmm.base.errors import InputError
from oq_ngmm.tables.header import SAMPLE_ROWS, Row, find_header, is_blank, known_names
from oq_ngmm.tables.notation import looks_numeric

_SHEET_ROWS = 1_048_576


@contextmanager
def _damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{name} is a damaged workbook ({type(error).__name__}: {error}). Save it again, or as CSV."
        ) from error


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        shown = cell.number_format or ""  # an id with leading zeros is often a number shown as 0000
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return str(value).replace("\0", "")


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    with _damage_explained(name):
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
        for number, row in enumerate(islice(sheet.iter_rows(), _SHEET_ROWS), 1):
            cells = [_text(cell) for cell in row]
            if not is_blank(cells):
                yield number, cells


def _promise(name: str, sheet: Any, expected: Collection[str]) -> int:
    """0 for an empty sheet, 1 for notes, 2 for a table, 3 for a table with the expected names."""
    rows = list(islice(_rows(name, sheet), SAMPLE_ROWS))
    if not rows:
        return 0
    if known_names(rows[find_header(rows, expected)][1], expected) >= 2:
        return 3
    return 1 + any(len(cells) > 1 and any(map(looks_numeric, cells)) for _, cells in rows)


def workbook_rows(name: str, content: bytes, sheet: str | None, expected: Collection[str]) -> Iterator[Row]:
    """The rows that are not blank, of the named sheet or of the only one that holds a table."""
    import openpyxl

    with _damage_explained(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = {each.title: each for each in book.worksheets}
    if sheet is None:
        promise = {title: _promise(name, each, expected) for title, each in sheets.items()}
        best = [title for title in sheets if promise[title] == max(promise.values())]
        if not any(promise.values()):
            return iter(())
        if len(best) > 1:
            raise InputError(
                f"{name} has tables on several sheets ({', '.join(best)}). "
                "Name one with --sheet, or save it as a file of its own."
            )
        [sheet] = best
    if sheet not in sheets:
        raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {', '.join(sheets)}.")
    return _rows(name, sheets[sheet])
