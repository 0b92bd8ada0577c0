"""How large a table may be. Each limit is far above any published flatfile."""

from oq_ngmm.base.errors import InputError

MAX_BYTES = 2 * 1024**3
"""Of the file, and of its content once unpacked."""
MAX_ROWS = 2_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 500_000_000


def check_bytes(name: str, size: int, unpacked: bool = False) -> None:
    """Refuse a file, or its unpacked content, of more than MAX_BYTES."""
    if size > MAX_BYTES:
        raise InputError(
            f"{name} {'unpacks to' if unpacked else 'holds'} more than the limit of "
            f"{MAX_BYTES / 1024**2:,.0f} MB. Remove the columns that you do not need, or split it by region."
        )


def _check(name: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"{name} has more than the limit of {limit:,} {what}. "
            "Split it by region, or remove the rows and columns that you do not need."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    _check(name, rows, MAX_ROWS, "rows")
    _check(name, columns, MAX_COLUMNS, "columns")
    _check(name, rows * columns, MAX_CELLS, "cells")


class Meter:
    """Refuses content that is too large while it streams past, before it can fill the memory."""

    def __init__(self, name: str, unpacked: bool = False) -> None:
        self._name, self._unpacked, self._size = name, unpacked, 0
        self._delimiters = dict.fromkeys((b",", b";", b"\t", b"|"), 0)
        self._lines = 0

    def add(self, block: bytes) -> None:
        """Count the next bytes, and the cells that their commonest delimiter makes."""
        self._size += len(block)
        check_bytes(self._name, self._size, self._unpacked)
        self._lines += block.count(b"\n")
        for delimiter in self._delimiters:
            self._delimiters[delimiter] += block.count(delimiter)
        _check(self._name, max(self._delimiters.values()) + self._lines, MAX_CELLS, "cells")
