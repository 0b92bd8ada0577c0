"""The parts of the records' covariance that are one small block for each event, or for each station."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats, Ints, rows_of_each, vectorised
from oq_ngmm.solver.iterative.threads import in_parallel, parts_of
from oq_ngmm.solver.records.addends import (
    Derivatives,
    OnAxis,
    RecordAddend,
    by_amplitudes,
    named_slopes,
    times_slopes,
    with_slopes,
)


def _axis_among(axis: OnAxis, rows: Ints) -> list[Floats]:
    place = axis.places.index[rows]
    if axis.tables:
        entries = place[:, None] * len(axis.places.nodes) + place
        return [table.take(entries) for table in axis.tables]
    points = axis.places.nodes.points[place]
    return axis.at(cdist(points, points))


def patterns_among(addend: RecordAddend, rows: Ints) -> Iterator[tuple[str, Floats]]:
    """An addend's covariance among some records, then its derivative by each length that has a slope."""
    sd = addend.sd.value[rows]
    sds = sd[:, None] * sd
    if addend.group is not None and np.ptp(group := addend.group[rows]):
        sds *= group[:, None] == group
    for name, factors in with_slopes(addend.lengths, [_axis_among(axis, rows) for axis in addend.axes]):
        yield name, math.prod(factors, start=sds)


def covariance_among(addends: Sequence[RecordAddend], rows: Ints) -> Floats:
    """The sum of some addends."""
    return np.asarray(sum(next(patterns_among(addend, rows))[1] for addend in addends))


def for_each_group(work: Callable[[int, Ints], None], groups: Sequence[Ints]) -> None:
    """Do some work with each group's number and rows, on all the cores."""

    def in_turn(part: slice) -> None:
        for number in range(part.start, part.stop):
            work(number, groups[number])

    in_parallel(in_turn, parts_of(len(groups)), sum(len(rows) ** 2 for rows in groups))


class Blocks:
    """A symmetric matrix that is zero but among the records of one group. It starts empty."""

    def __init__(self, group: Ints) -> None:
        self.groups = rows_of_each(group)
        sizes = np.bincount(group)
        self._rows = np.concatenate(self.groups)
        self._first_row = np.append(0, np.cumsum(sizes))
        self._first_value = np.append(0, np.cumsum(sizes**2))
        self._values = np.empty(self._first_value[-1])

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        """Each group's rows with its block."""
        return ((rows, self[number]) for number, rows in enumerate(self.groups))

    @classmethod
    def of(cls, addends: Sequence[RecordAddend], group: Ints) -> "Blocks":
        """The sum of some addends that tie no records of different groups."""
        blocks = cls(group)
        blocks.fill(lambda number, rows: covariance_among(addends, rows))
        return blocks

    def __getitem__(self, number: int) -> Floats:
        """One group's block."""
        size = len(self.groups[number])
        return self._values[self._first_value[number] : self._first_value[number + 1]].reshape(size, size)

    def fill(self, make: Callable[[int, Ints], Floats]) -> None:
        """Set each block, from its group's number and rows."""

        def work(number: int, rows: Ints) -> None:
            self[number][:] = make(number, rows)

        for_each_group(work, self.groups)

    def diagonal(self) -> Floats:
        """By record."""
        diagonal = np.empty(len(self._rows))
        for rows, block in self:
            diagonal[rows] = block.diagonal()
        return diagonal

    def add_product(self, vectors: Floats, out: Floats) -> None:
        """out += itself @ vectors, for C-ordered (records, columns)."""

        def work(part: slice) -> None:
            first_row = self._first_row[part.start : part.stop + 1]
            _add_products(self._rows, first_row, self._values, self._first_value[part], vectors, out)

        in_parallel(work, parts_of(len(self.groups)), out.size)


@vectorised
def _add_products(
    rows: Ints, first_row: Ints, values: Floats, first_value: Ints, vectors: Floats, out: Floats
) -> None:
    width = vectors.shape[1]
    for group in range(len(first_value)):
        own = rows[first_row[group] : first_row[group + 1]]
        size = len(own)
        gathered = np.empty((size, width))
        for row in range(size):
            source = vectors[own[row]]
            for column in range(width):
                gathered[row, column] = source[column]
        product = values[first_value[group] : first_value[group] + size * size].reshape(size, size) @ gathered
        for row in range(size):
            target = out[own[row]]
            for column in range(width):
                target[column] += product[row, column]


def block_derivatives(
    addends: Sequence[RecordAddend],
    group: Ints,
    inverse: tuple[Floats, Floats],
    vector: Floats,
    names: Collection[str],
) -> Derivatives:
    """Those of some addends that tie no records of different groups.

    `inverse` is two arrays as (records, probes), whose product U W' estimates C⁻¹. `vector` is v.
    """
    log_slopes = [named_slopes(addend.sd, names) for addend in addends]
    vectors = [times_slopes(slopes, vector) for slopes in log_slopes]
    products = [np.zeros_like(each) for each in vectors]
    by_row = np.zeros((len(addends), len(vector)))
    lengths = [length for addend in addends for length in addend.lengths if length in names]
    groups = rows_of_each(group)
    traces = {length: np.zeros(len(groups)) for length in lengths}
    changes = {length: np.zeros(len(vector)) for length in lengths}

    def of_group(group_number: int, rows: Ints) -> None:
        lopsided = inverse[0][rows] @ inverse[1][rows].T
        precision = (lopsided + lopsided.T) / 2
        for number, addend in enumerate(addends):
            patterns = patterns_among(addend, rows)
            _, covariance = next(patterns)
            by_row[number, rows] = np.einsum("ij,ij->i", covariance, precision)
            products[number][:, rows] = vectors[number][:, rows] @ covariance
            for length, slope in patterns:
                traces[length][group_number] += np.vdot(slope, precision)
                changes[length][rows] += slope @ vector[rows]

    for_each_group(of_group, groups)
    for length, trace in traces.items():
        yield length, float(trace.sum()), changes[length]
    for slopes, own_rows, own_products in zip(log_slopes, by_row, products, strict=True):
        yield from by_amplitudes(slopes, own_rows, own_products)
