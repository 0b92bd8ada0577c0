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


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {what}. "
                "Split it by region, or remove the rows and columns that you do not need."
            )
