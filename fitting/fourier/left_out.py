"""The terms in each record of a model, as it would have predicted them had it never seen that record's earthquake.

With P = C⁻¹ and e the earthquake's usable records, leaving them out is a free shift of those, whose estimate is
P_ee⁻¹ (P y)_e with the covariance P_ee⁻¹. A prediction W' y loses W_e' times that estimate, and its covariance gains
W_e' P_ee⁻¹ W_e. That holds for the earthquake's records that are not usable at this IMT too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, rows_of_each
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.solver.interface import Factor, Pieces

_MOST_VALUES = 20_000_000  # of records by scenarios


@dataclass(frozen=True)
class LeftOut:
    """Each has an entry for every record of the model, usable or not."""

    means: Floats
    variances: Floats
    of_events: Floats
    """The mean covariance between two records of its earthquake. For a lone record it is zero."""


def _batches(events: list[Ints], most_rows: int) -> Iterator[list[int]]:
    """The events' numbers, in runs of about so many rows."""
    run_of_event = np.cumsum([len(rows) for rows in events]) // most_rows
    for run in np.unique(run_of_event):
        yield np.flatnonzero(run_of_event == run).tolist()


def _pieces(model: FittedModel, factor: Factor, rows: Ints) -> Pieces:
    geometry = factor.system.geometry
    scenarios = Scenarios(model.records.iloc[rows], model.projection)
    pieces = []
    for term in factor.system.terms:
        amplitude = model.spec.amplitude(term, factor.values, geometry.mag[rows], scenarios)
        pieces.append((term, geometry.exact_designs[term.name].take(rows)[0].scaled(amplitude)))
    return pieces


def _prior(factor: Factor, pieces: Pieces, rows: slice) -> tuple[Floats, Floats]:
    """The mean and covariance of the pieces' sum in some of their rows."""
    designs = [(term, design.take(rows)[0]) for term, design in pieces]
    mean = sum(term.mean * design.matrix.sum(axis=1) for term, design in designs)
    covariance = sum(
        design.matrix @ (design.matrix @ term.covariance(factor.values, design.nodes, design.nodes)).T
        for term, design in designs
    )
    return np.asarray(mean), np.asarray(covariance)


def left_out(model: FittedModel, factor: Factor) -> LeftOut:
    """At the factor's IMT and hyperparameters."""
    system = factor.system
    events = rows_of_each(system.geometry.event_of_row)
    usable = rows_of_each(np.append(system.geometry.event_of_row[system.rows], len(events) - 1))
    usable[-1] = usable[-1][:-1]
    precisions = list(factor.precision_blocks([rows for rows in usable if len(rows)]))[::-1]
    found = LeftOut(*np.zeros((3, system.geometry.n_records)))
    for numbers in _batches(events, max(_MOST_VALUES // system.n_records, 1)):
        pieces = _pieces(model, factor, np.concatenate([events[number] for number in numbers]))
        with_records = factor.with_records(pieces)
        weights = factor.solve(with_records.T)
        start = 0
        for number in numbers:
            rows = events[number]
            own = slice(start, start + len(rows))
            start = own.stop
            mean, covariance = _prior(factor, pieces, own)
            mean = mean + with_records[own] @ factor.solved_response
            covariance -= with_records[own] @ weights[:, own]
            if len(usable[number]):
                of_event = weights[usable[number], own]
                gain = np.linalg.solve(precisions.pop(), of_event).T
                mean -= gain @ factor.solved_response[usable[number]]
                covariance += gain @ of_event
            found.means[rows] = mean
            found.variances[rows] = covariance.diagonal()
            found.of_events[rows] = (covariance.sum() - covariance.trace()) / max(
                len(rows) * (len(rows) - 1), 1
            )
    return found
