"""Rows of delimited text, in any common encoding and with any common delimiter."""

import codecs
import csv
import io
import re
import shlex
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice

from oq_ngmm.base.errors import InputError
from oq_ngmm.tables import limits
from oq_ngmm.tables.header import SAMPLE_ROWS, Row, find_header, is_blank, known_names
from oq_ngmm.tables.notation import looks_numeric

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|", " ")
_BLOCK = 1 << 22


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark states, if the content starts with one."""
    return next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)


def _decodes(content: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(content), _BLOCK):
            decoder.decode(content[start : start + _BLOCK], final=start + _BLOCK >= len(content))
    except UnicodeError:
        return False
    return True


def _refuse_damaged_utf8(name: str, content: bytes) -> None:
    """Read as a code page, a name with a stray byte, or in a second encoding, would become another name."""
    text = content[:_BLOCK].decode(errors="replace")
    invalid = text.count("\ufffd")
    accents = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if accents >= max(invalid, 1):
        try:
            content.decode()
        except UnicodeDecodeError as error:
            line = len(content[: error.start + 1].splitlines())
            raise InputError(
                f"{name}, line {line}: a byte that is not UTF-8, in a file that otherwise is. "
                "Correct the line, or give the file's code page with --encoding."
            ) from None


def find_encoding(name: str, content: bytes, given: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is a guess: nothing in a file tells one code page from another."""
    stated = marked_encoding(content) or given
    start = content[:2000]
    if stated is None and start.count(0) > len(start) / 4:
        stated = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if stated is None:
        if _decodes(content, "utf-8"):
            return "utf-8", False
        _refuse_damaged_utf8(name, content)
        return "cp1252" if _decodes(content, "cp1252") else "latin-1", True
    try:
        "".encode(stated)
    except (LookupError, ValueError) as error:
        raise InputError(f"{stated!r} is not an encoding. Give one like utf-8, cp1252 or cp1254.") from error
    if not _decodes(content, stated):
        raise InputError(
            f"{name} is not valid {stated}: it is damaged, cut short or no text. Save it again as UTF-8 CSV."
        )
    return stated, False


def _lines(name: str, content: bytes, encoding: str) -> Iterator[str]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), encoding, newline=None), 1):
        if "\0" in line:
            raise InputError(f"{name}, line {number}: binary data, not text. Give the table as CSV or .xlsx.")
        yield line.lstrip("\ufeff")


def _split_at_spaces(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.commenters, lexer.escape = True, '"', "", ""
    try:
        return list(lexer)
    except ValueError:
        return line.split()


def _rows(name: str, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from (row for row in enumerate(map(_split_at_spaces, lines), 1) if not is_blank(row[1]))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A stray quote swallows the rows after it into one cell, where nobody would miss them.
            if reader.line_num > line and any(
                "\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 2) for cell in cells
            ):
                raise csv.Error("a quoted cell runs on over the next rows")
            if not is_blank(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f'{name}, line {line}: {error}. Look for a " that is not closed.') from error


def _fitness(name: str, lines: list[str], delimiter: str, expected: Collection[str]) -> tuple[float, ...]:
    """How well a delimiter splits the first lines into a header and rows of the same width."""
    rows: list[Row] = []
    with suppress(InputError):  # judged on the rows before the fault, which the real pass reports
        rows.extend(islice(_rows(name, lines, delimiter), SAMPLE_ROWS))
    if not rows:
        return (-1,)
    (_, header), *body = rows[find_header(rows, expected) :]
    if len(header) < 2:
        return (0,)
    even = sum(len(cells) == len(header) for _, cells in body) / len(body) if body else 0
    worded = sum(map(looks_numeric, header)) <= len(header) / 2
    # Spaces come last: they also stand beside other delimiters, and in names.
    return (
        1,
        delimiter != " " and even > 0.5 and worded,
        known_names(header, expected),
        worded,
        round(even, 1),
    )


def delimited_rows(
    name: str, content: bytes, encoding: str, expected: Collection[str]
) -> tuple[Iterator[Row], str]:
    """The rows that are not blank, and their delimiter."""
    if max(content.count(b"\n"), content.count(b"\r")) > limits.MAX_ROWS + SAMPLE_ROWS:
        filled = (1 for line in _lines(name, content, encoding) if line.strip(",;| \t\n"))
        limits.check_shape(name, sum(islice(filled, limits.MAX_ROWS + 2 * SAMPLE_ROWS)) - SAMPLE_ROWS, 1)
    first = list(islice((line for line in _lines(name, content, encoding) if line.strip()), 2 * SAMPLE_ROWS))
    if first and first[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", '{"', "[{")):
        raise InputError(f"{name} is a web page, XML or JSON, not a table. Did a download fail?")
    if first and (stated := re.fullmatch(r'"?sep=([,;|\t])"?\n', first[0], re.IGNORECASE)):
        return islice(_rows(name, _lines(name, content, encoding), stated[1]), 1, None), stated[1]
    scores = {delimiter: _fitness(name, first, delimiter, expected) for delimiter in _DELIMITERS}
    delimiter = max(scores, key=lambda delimiter: scores[delimiter])
    if scores[delimiter] <= (0,):
        delimiter = "\t"
    return _rows(name, _lines(name, content, encoding), delimiter), delimiter
