"""The records and events that the rest of the data make wildly unlikely.

Let u mark one record, or those of one event, and P be the inverse of the records' covariance. The shift that the other
records would need to explain those is u' P y / u' P u, with the variance 1 / u' P u. For one record, that is its
leave-one-out residual. The worst is set aside before the next is judged, so that it cannot drag its neighbours along.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.keys import distinct
from oq_ngmm.fitting.marginal.comparison import fitted_variances
from oq_ngmm.fitting.marginal.objective import Point
from oq_ngmm.solver.records import RecordFactor
from oq_ngmm.solver.system import Factor

CHANCE = 1e-4
"""That a normal distribution gives any of the records, or any of the events, so large a shift."""
RECORD_FACTOR = 25.0
EVENT_FACTOR = 8.0
"""An outlier is also off by these, since real motions have longer tails than a normal distribution."""
MOST_NAMED = 500
_SD_OVER_MAD = 1.4826
_PRIOR_COUNT = 5
"""The fitted sd counts as much as this many residuals, against the one that their bulk shows."""


class Shift(NamedTuple):
    """An outlier, as rows of the geometry's records."""

    rows: Ints
    is_event: bool
    ln_factor: float
    sds: float


def _bulk_sd(scores: Floats) -> float:
    """The sd of most of some scores. It is 1 under the model, and less where outliers have widened the fitted sigma."""
    typical = _SD_OVER_MAD * np.median(np.abs(scores)) if scores.size else 1.0
    return float(np.sqrt((scores.size * typical**2 + _PRIOR_COUNT) / (scores.size + _PRIOR_COUNT)))


def _shifts(factor: Factor | RecordFactor, event: Ints, precisions: Floats) -> list[Shift]:
    """`precisions` are u' P u of each record, then of each event."""
    n_records = len(event)
    of_events = sparse.csr_array((np.ones(n_records), (event, np.arange(n_records))))
    marks = sparse.csr_array(sparse.vstack([sparse.identity(n_records), of_events]))
    is_event = np.arange(marks.shape[0]) >= n_records
    least_scores = -special.ndtri(CHANCE / 2 / np.where(is_event, is_event.sum(), n_records))
    least_shifts = np.log(np.where(is_event, EVENT_FACTOR, RECORD_FACTOR))
    sums = marks @ factor.precision_times(factor.system.y)
    least_precisions = 1e-6 * precisions
    n_left = np.asarray(marks.sum(axis=1))
    set_aside: list[Floats] = []
    found: list[Shift] = []
    while len(found) < MOST_NAMED:
        is_open = (precisions > least_precisions) & (n_left > 0)
        variances = 1 / np.where(is_open, precisions, np.inf)
        scores = sums * np.sqrt(variances)
        for kind in (is_event, ~is_event):
            scores[kind] /= _bulk_sd(scores[kind & is_open])
        is_wild = (np.abs(scores) > least_scores) & (np.abs(sums * variances) > least_shifts)
        is_wild &= ~is_event | (n_left > 1)  # an event of one record is named as that record
        if not is_wild.any():
            break
        worst = int(np.argmax(sums**2 * variances * is_wild))
        mark = marks[[worst]].toarray()[0]
        shift = float(sums[worst] * variances[worst])
        found.append(Shift(factor.system.rows[mark > 0], bool(is_event[worst]), shift, float(scores[worst])))
        # A free shift along u turns P into P - P u u' P / u' P u.
        pulled = factor.precision_times(mark)
        for earlier in set_aside:
            pulled = pulled - earlier * (earlier @ mark)
        set_aside.append(pulled * np.sqrt(variances[worst]))
        sums = sums - shift * (marks @ pulled)
        precisions = precisions - (marks @ set_aside[-1]) ** 2
        n_left = n_left - marks @ (mark * (n_left[:n_records] > 0))
    return found


def outliers_on_nodes(point: Point) -> list[Shift]:
    """Of a model that is solved on its nodes, at its mode."""
    factor = point.factor
    system = factor.system
    noise = factor.noise.variance
    of_records = (noise - fitted_variances(factor, point.information)) / noise**2
    event_of_node = distinct(system.event_keys)[0]
    among_nodes = point.information[system.event_block.span, system.event_block.span]
    by_node = (among_nodes * (event_of_node[:, None] == event_of_node)).sum(axis=1)
    of_events = np.bincount(event_of_node, by_node)
    return _shifts(factor, event_of_node[system.event_of_row], np.concatenate([of_records, of_events]))


def outliers_on_records(factor: RecordFactor) -> list[Shift]:
    """Of a model that is solved on its records."""
    event = factor.system.event_of_row
    of_records = np.empty(len(event))
    of_events = []
    for rows in np.split(np.argsort(event, kind="stable"), np.cumsum(np.bincount(event))[:-1]):
        block = factor.precision_among(rows)
        of_records[rows] = block.diagonal()
        of_events.append(block.sum())
    return _shifts(factor, event, np.concatenate([of_records, of_events]))
