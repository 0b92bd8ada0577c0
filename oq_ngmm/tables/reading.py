"""The one reader of users' tables."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.tables.delimited import delimited_rows, find_encoding
from oq_ngmm.tables.header import SAMPLE_ROWS, Row, find_header, header_key
from oq_ngmm.tables.limits import check_shape
from oq_ngmm.tables.notation import Notation, find_notation, looks_numeric
from oq_ngmm.tables.table import Table
from oq_ngmm.tables.unpacking import ZIP, read_bytes, unpack
from oq_ngmm.tables.workbook import workbook_rows

_CELLS_A_BATCH = 20_000


def _even_rows(name: str, header: list[str], rows: Iterable[Row], delimiter: str) -> Iterator[Row]:
    """Rows of the header's width. In text, a row of another width may have slipped, so it is refused."""
    width = len(header)
    for line, cells in rows:
        if len(cells) != width:
            if delimiter and cells[0].startswith("#"):
                continue
            if "".join(cells[width:]).strip() or (delimiter and len(cells) < width):
                cause = (
                    "Is the file cut short, or is this a note below the table?"
                    if len(cells) < width
                    else "Does a column lack its header, or does a cell hold the delimiter without quotes?"
                )
                raise InputError(f"{name}, line {line}: {len(cells)} cells under {width} headers. {cause}")
            cells = cells[:width] + [""] * (width - len(cells))
        if cells != header:  # files that were joined end to end repeat it
            yield line, cells


def _columns(name: str, width: int, rows: Iterator[Row]) -> tuple[list[str], Ints]:
    pieces: list[list[str]] = [[] for _ in range(width)]
    lines: list[Ints] = []
    count = 0
    while batch := list(islice(rows, max(_CELLS_A_BATCH // width, 50))):
        count += len(batch)
        check_shape(name, count, width)
        lines.append(np.array([line for line, _ in batch]))
        for piece, cells in zip(pieces, zip(*(cells for _, cells in batch), strict=True), strict=True):
            piece.append("\0".join(cells))
    if not count:
        raise InputError(f"{name} has a header but no rows. Is it cut short?")
    return ["\0".join(pieces.pop(0)) for _ in range(width)], np.concatenate(lines)


def read_table(
    path: PathLike,
    *,
    expect: Iterable[str] = (),
    default_header: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read delimited text or .xlsx, plain or packed, as it was saved.

    Args:
        path: the file.
        expect: names that the header may hold. They tell it from a title, and its sheet from others.
        default_header: the columns of a file that starts with numbers. Without it, that is refused.
        encoding: the code page of a file that is not Unicode. Western European is assumed, with a warning.
        decimal: "." or ",", for a file in which 1,234 could be either number.
        sheet: the sheet of a workbook, or the file in a zip, where there are several.

    Raises:
        InputError: naming the file, the line and the mend.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}. Give '.' or ','.")
    name, expected = str(path), {header_key(alias) for alias in expect}
    content = read_bytes(path)
    sha256 = hashlib.sha256(content).hexdigest()
    content = unpack(name, content, sheet)
    guessed = False
    if content.startswith(ZIP):
        rows, delimiter = workbook_rows(name, content, sheet, expected), ""
    else:
        encoding, guessed = find_encoding(name, content, encoding)
        rows, delimiter = delimited_rows(name, content, encoding, expected)
    del content
    first = list(islice(rows, SAMPLE_ROWS))
    if not first:
        raise InputError(f"{name} is empty. Give a table with a header and rows.")
    (line, header), *body = first[find_header(first, expected) :]
    if all(looks_numeric(cell) for cell in header if cell.strip()):
        if default_header is None or len(default_header) < len(header):
            raise InputError(f"{name}, line {line}: numbers where the header should be. Add a row of names.")
        header, body = list(default_header[: len(header)]), [(line, header), *body]
    if not delimiter:
        header += [""] * (max((len(cells) for _, cells in body), default=0) - len(header))
    while not header[-1].strip() and all(len(cells) < len(header) for _, cells in body):
        header.pop()
    check_shape(name, 0, len(header))
    joined, lines = _columns(name, len(header), _even_rows(name, header, chain(body, rows), delimiter))
    sample = islice((cell for _, cells in body for cell in cells), 5000)
    notation = Notation(decimal, grouped=True) if decimal else find_notation(sample, delimiter)
    return Table(name, header, joined, lines, notation, sha256, encoding if guessed else None)
