"""The records and events that the rest of the data make wildly unlikely.

Let u mark one record, or those of one event, and P be the inverse of the records' covariance. The shift that the other
records would need to explain those is u' P y / u' P u, with the variance 1 / u' P u. For one record, that is its
leave-one-out residual. The worst is set aside before the next is judged, so that it cannot drag its neighbours along.
"""

import numpy as np
from scipy import sparse, special

from oq_ngmm.base.arrays import Bools, Floats, spans
from oq_ngmm.fitting.method import Shift
from oq_ngmm.solver.interface import Factor

CHANCE = 1e-4
"""That a normal distribution gives any of the records, or any of the events, so large a shift."""
RECORD_FACTOR = 25.0
EVENT_FACTOR = 8.0
"""An outlier is also off by these, since real motions have longer tails than a normal distribution."""
MOST_NAMED = 500
_SOLVED_AT_ONCE = 64
_TOLERANCE = 1e-3
_SD_OVER_MAD = 1.4826
_PRIOR_COUNT = 5
"""The fitted sd counts as much as this many residuals, against the one that their bulk shows."""


def _bulk_sd(scores: Floats) -> float:
    """The sd of most of some scores. It is 1 under the model, and less where outliers have widened the fitted sigma."""
    typical = _SD_OVER_MAD * np.median(np.abs(scores)) if scores.size else 1.0
    return float(np.sqrt((scores.size * typical**2 + _PRIOR_COUNT) / (scores.size + _PRIOR_COUNT)))


def _precisions(factor: Factor, marks: sparse.csr_array) -> Floats:
    """u' P u for each mark, by a solve."""
    precisions = np.zeros(marks.shape[0])
    used = np.flatnonzero(np.diff(marks.indptr))
    for some in (used[span] for span in spans(len(used), _SOLVED_AT_ONCE)):
        columns = marks[some].toarray().T
        precisions[some] = factor.products_under_inverse(columns, _TOLERANCE).diagonal()
    return precisions


def outliers_of(factor: Factor, among: Bools | None = None) -> list[Shift]:
    """Those of a system's records, or `among` some of them, at the factor's hyperparameters."""
    event = factor.system.event_of_row
    n_records = len(event)
    of_events = sparse.csr_array((np.ones(n_records), (event, np.arange(n_records))))
    marks = sparse.csr_array(sparse.vstack([sparse.identity(n_records), of_events]))
    if among is not None:
        marks = sparse.csr_array(marks @ sparse.diags(among.astype(float)))
        marks.eliminate_zeros()
    if among is None or among.all():
        precisions = np.concatenate(factor.precision_sums())
        margins = np.full(len(precisions), factor.precision_margin)
    else:
        precisions = _precisions(factor, marks)
        margins = np.ones(len(precisions))
    is_event = np.arange(marks.shape[0]) >= n_records
    n_left = np.asarray(marks.sum(axis=1))
    n_judged = np.where(is_event, np.count_nonzero(n_left[is_event]), np.count_nonzero(n_left[~is_event]))
    least_scores = -special.ndtri(CHANCE / 2 / n_judged)
    least_shifts = np.log(np.where(is_event, EVENT_FACTOR, RECORD_FACTOR))
    sums = marks @ factor.solved_response
    least_precisions = 1e-6 * precisions
    set_aside: list[Floats] = []
    found: list[Shift] = []
    while len(found) < MOST_NAMED:
        is_open = (precisions > least_precisions) & (n_left > 0)
        variances = 1 / np.where(is_open, precisions, np.inf)
        scores = sums * np.sqrt(variances)
        for kind in (is_event, ~is_event):
            scores[kind] /= _bulk_sd(scores[kind & is_open])
        is_wild = np.abs(scores) * np.sqrt(margins) > least_scores
        is_wild &= np.abs(sums * variances) * margins > least_shifts
        is_wild &= ~is_event | (n_left > 1)  # an event of one record is named as that record
        if not is_wild.any():
            break
        if len(doubtful := np.flatnonzero(is_wild & (margins > 1))):  # none is named on an estimate
            explained = sum((marks[doubtful] @ earlier) ** 2 for earlier in set_aside)
            precisions[doubtful] = _precisions(factor, marks[doubtful]) - explained
            margins[doubtful] = 1.0
            continue
        worst = int(np.argmax(sums**2 * variances * is_wild))
        mark = marks[[worst]].toarray()[0]
        shift = float(sums[worst] * variances[worst])
        found.append(Shift(factor.system.rows[mark > 0], bool(is_event[worst]), shift, float(scores[worst])))
        # A free shift along u turns P into P - P u u' P / u' P u.
        solved_mark = factor.solve(mark)
        for earlier in set_aside:
            solved_mark = solved_mark - earlier * (earlier @ mark)
        set_aside.append(solved_mark * np.sqrt(variances[worst]))
        sums = sums - shift * (marks @ solved_mark)
        precisions = precisions - (marks @ set_aside[-1]) ** 2
        n_left = n_left - marks @ (mark * (n_left[:n_records] > 0))
    return found
