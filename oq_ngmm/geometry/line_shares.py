"""The mean along straight lines of a field that is bilinear between the corners of unit squares."""

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, compiled
from oq_ngmm.base.errors import InputError

_MOST_ENTRIES = 2**31 - 1
_MOST_CORNERS = 16_000_000
_CODE_BASE = 2**31
"""A corner (i, j) has the code i * _CODE_BASE + j."""


def corner_shares(start: Floats, end: Floats, weight: Floats, first_line: Ints) -> tuple[Ints, Ints, Floats]:
    """Each corner's share in the weighted sum of the means along a row's lines. The integrals are exact.

    Args:
        start: (lines, 2), in units of the squares' side.
        end: likewise.
        weight: of each line.
        first_line: row r has the lines from `first_line[r]` up to `first_line[r + 1]`, which may be none.

    Returns:
        CSR pointers, each entry's corner as a code for `corners_of`, and its share.
    """
    low, shape, entries = _boxes(start, end, first_line)
    largest_box = shape.prod(axis=1, dtype=float).max(initial=1)
    if largest_box > _MOST_CORNERS:
        raise InputError("A rupture lies where the model's projection breaks down. Is this another region?")
    if entries > _MOST_ENTRIES:
        raise InputError("There are too many long ruptures for one batch. Give fewer at a time.")
    return _deposit(start, end, weight, first_line, low, shape, entries, int(largest_box))


def corners_of(codes: Ints) -> Ints:
    """The corners (i, j) that have these codes, as (corners, 2)."""
    i = (codes + _CODE_BASE // 2) // _CODE_BASE
    return np.column_stack([i, codes - i * _CODE_BASE])


@compiled
def _boxes(start: Floats, end: Floats, first_line: Ints) -> tuple[Ints, Ints, int]:
    """The lowest corner and the shape of a box round each row's lines, and the most entries of all rows."""
    n_rows = len(first_line) - 1
    low = np.zeros((n_rows, 2), np.int64)
    shape = np.zeros((n_rows, 2), np.int64)
    entries = 0
    for row in range(n_rows):
        touched = 0
        for axis in range(2):
            high = 0
            for line in range(first_line[row], first_line[row + 1]):
                least = int(np.floor(min(start[line, axis], end[line, axis])))
                most = int(np.floor(max(start[line, axis], end[line, axis])))
                is_first = line == first_line[row]
                low[row, axis] = least if is_first else min(least, low[row, axis])
                high = most if is_first else max(most, high)
                touched += 2 * (most - least + 1)
            shape[row, axis] = high - low[row, axis] + 2
        entries += min(touched, shape[row, 0] * shape[row, 1])
    return low, shape, entries


@compiled
def _deposit(
    start: Floats,
    end: Floats,
    weight: Floats,
    first_line: Ints,
    low: Ints,
    shape: Ints,
    entries: int,
    largest_box: int,
) -> tuple[Ints, Ints, Floats]:
    pointers = np.zeros(len(first_line), np.int64)
    codes = np.empty(entries, np.int64)
    shares = np.empty(entries)
    entry_of = np.full(largest_box, -1, np.int64)  # an entry before this row's first is an earlier row's
    used = 0
    for row in range(len(first_line) - 1):
        for line in range(first_line[row], first_line[row + 1]):
            x = start[line, 0]
            y = start[line, 1]
            dx = end[line, 0] - x
            dy = end[line, 1] - y
            i = int(np.floor(x))
            j = int(np.floor(y))
            last_i = int(np.floor(end[line, 0]))
            last_j = int(np.floor(end[line, 1]))
            entered = 0.0
            while True:
                # Where, from 0 to 1 along the line, it leaves this square through each kind of side.
                leaves_x = (i + (dx > 0) - x) / dx if i != last_i else 2.0
                leaves_y = (j + (dy > 0) - y) / dy if j != last_j else 2.0
                left = min(leaves_x, leaves_y, 1.0)
                span = left - entered
                mean_x = x + dx * (entered + span / 2) - i
                mean_y = y + dy * (entered + span / 2) - j
                covariance = dx * dy * span * span / 12
                for east in range(2):
                    for north in range(2):
                        product = (mean_x if east else 1 - mean_x) * (mean_y if north else 1 - mean_y)
                        share = (
                            weight[line] * span * (product + (covariance if east == north else -covariance))
                        )
                        if share <= 0:
                            continue
                        in_box = (i + east - low[row, 0]) * shape[row, 1] + j + north - low[row, 1]
                        if entry_of[in_box] < pointers[row]:
                            entry_of[in_box] = used
                            codes[used] = (i + east) * _CODE_BASE + j + north
                            shares[used] = 0.0
                            used += 1
                        shares[entry_of[in_box]] += share
                if i == last_i and j == last_j:
                    break
                entered = left
                if leaves_x <= leaves_y:
                    i += 1 if dx > 0 else -1
                else:
                    j += 1 if dy > 0 else -1
        pointers[row + 1] = used
    return pointers, codes[:used], shares[:used]
