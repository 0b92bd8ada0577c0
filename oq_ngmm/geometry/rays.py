"""Exact tracing of straight rays through a grid of unit squares, optionally in layers."""

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, compiled
from oq_ngmm.base.errors import InputError

_SLIVER = 1e-12  # a share this small is rounding at a corner, not a crossing
_MOST_ENTRIES = 2**31 - 1
_MOST_CELLS = 200_000_000


def trace(start: Floats, end: Floats, layer_tops: Floats) -> tuple[Ints, Ints, Floats, Ints]:
    """The share of each ray in each cell, as CSR pointers, columns and values, and each column's cell.

    `start` and `end` are (rays, 3): two coordinates in units of cells, and a depth in the units of
    `layer_tops`. The last layer has no bottom. A cell is (i, j, layer). A ray of no length lies whole
    in its cell.
    """
    low, high, entries = _extent(start, end)
    shape = np.array([*(high - low + 1), len(layer_tops)])
    entries += len(start) * len(layer_tops)
    if entries > _MOST_ENTRIES or shape.prod(dtype=float) > _MOST_CELLS:
        raise InputError(
            f"The paths span {shape[0]:,} by {shape[1]:,} cells, which is too many. Check their coordinates, "
            "or choose larger cells."
        )
    return _walk(start, end, layer_tops, low, shape, entries)


@compiled
def _extent(start: Floats, end: Floats) -> tuple[Ints, Ints, int]:
    low, high, crossings = np.zeros(2, np.int64), np.zeros(2, np.int64), 0
    for ray in range(len(start)):
        for axis in range(2):
            a, b = int(np.floor(start[ray, axis])), int(np.floor(end[ray, axis]))
            low[axis] = min(a, b, low[axis]) if ray else min(a, b)
            high[axis] = max(a, b, high[axis]) if ray else max(a, b)
            crossings += abs(a - b)
    return low, high, crossings


@compiled
def _walk(
    start: Floats, end: Floats, tops: Floats, low: Ints, shape: Ints, entries: int
) -> tuple[Ints, Ints, Floats, Ints]:
    pointers, columns, shares = (
        np.zeros(len(start) + 1, np.int32),
        np.empty(entries, np.int32),
        np.empty(entries),
    )
    column_of = np.zeros((shape[0], shape[1], shape[2]), np.int32)  # 0 until a ray enters, then column + 1
    cells = np.empty((min(entries, column_of.size), 3), np.int64)
    used = found = 0
    for ray in range(len(start)):
        x, y, z = start[ray, 0], start[ray, 1], start[ray, 2]
        dx, dy, dz = end[ray, 0] - x, end[ray, 1] - y, end[ray, 2] - z
        i, j = int(np.floor(x)), int(np.floor(y))
        last_i, last_j = int(np.floor(end[ray, 0])), int(np.floor(end[ray, 1]))
        k = last_k = 0
        for layer in range(1, len(tops)):
            k += z >= tops[layer]
            last_k += end[ray, 2] >= tops[layer]
        done = 0.0
        while True:
            # Where, from 0 to 1 along the ray, it leaves this cell through each kind of wall.
            tx = (i + (dx > 0) - x) / dx if i != last_i else 2.0
            ty = (j + (dy > 0) - y) / dy if j != last_j else 2.0
            tz = (tops[k + (dz > 0)] - z) / dz if k != last_k else 2.0
            leave = min(tx, ty, tz)
            if min(leave, 1.0) - done > _SLIVER:
                column = column_of[i - low[0], j - low[1], k]
                if column == 0:
                    cells[found, 0], cells[found, 1], cells[found, 2] = i, j, k
                    found += 1
                    column = column_of[i - low[0], j - low[1], k] = found
                columns[used], shares[used] = column - 1, min(leave, 1.0) - done
                used += 1
                done = leave
            if leave == 2.0:
                break
            if leave == tx:
                i += 1 if dx > 0 else -1
            elif leave == ty:
                j += 1 if dy > 0 else -1
            else:
                k += 1 if dz > 0 else -1
        pointers[ray + 1] = used
    return pointers, columns[:used], shares[:used], cells[:found]
