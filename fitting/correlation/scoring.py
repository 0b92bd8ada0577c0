"""The log posterior predictive density: equations 9 and 10 of Bodenmann, Baker and Stojadinović (2023)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice
from oq_ngmm.base.errors import InputError
from oq_ngmm.correlation.parameters import PUBLISHED, ParameterSet
from oq_ngmm.correlation.patterns import NON_ERGODIC
from oq_ngmm.fitting.correlation.likelihood import (
    independent_log_likelihoods,
    log_likelihoods,
    own_log_likelihoods,
)
from oq_ngmm.fitting.correlation.residuals import Residuals


@dataclass(frozen=True)
class Score:
    """How well a model predicts residuals. Higher is better.

    Attributes:
        lppd: the log posterior predictive density, in natural logarithms.
        lppd_baseline: that of the baseline.
        lppd_independent: that with no correlation.
        relative_difference: the gain over the baseline, as a share of the size of the baseline's LPPD.
        events: `eqid`, `records` and the four figures above, for each event alone.
    """

    lppd: float
    lppd_baseline: float
    lppd_independent: float
    relative_difference: float
    events: pd.DataFrame


def _lppd(data: Residuals, parameters: ParameterSet | str) -> tuple[float, Floats]:
    """In total and by event. Pooled parameters tie the events together, so the total is not their sum."""
    if isinstance(parameters, str):
        choice(parameters, "A correlation that is given by name", [NON_ERGODIC])
        own = own_log_likelihoods(data)
        return float(own.sum()), own
    if parameters.by_event:
        each = np.array([_lppd(data.only([e.eqid]), parameters.of_event(e.eqid))[0] for e in data.events])
        return float(each.sum()), each
    weights: Floats
    if parameters.residuals == PUBLISHED:  # the table has no joint posterior to average over
        values = parameters.at(data.imt).values
        names, draws, weights = tuple(values), np.array([list(values.values())]), np.ones(1)
    else:
        posterior = parameters.posterior_at(data.imt)
        names, draws, weights = posterior.names, posterior.draws, posterior.weights
    table = log_likelihoods(data, parameters.model, names, draws)
    total = float(logsumexp(table.sum(axis=1), b=weights))
    if not np.isfinite(total):
        raise InputError(
            f"{parameters.source} gives these residuals no likelihood: it is too smooth for them."
        )
    return total, logsumexp(table, axis=0, b=weights[:, None])


def score(
    data: Residuals, parameters: ParameterSet | str, baseline: ParameterSet | str | None = None
) -> Score:
    """Score fitted or published parameters on residuals, or a bundle's own correlation on the bundle's.

    Args:
        data: one IMT's residuals, from `read_residuals`.
        parameters: those to score, or "NonErgodic" for the bundle's own correlation.
        baseline: likewise, those to compare with. By default, no correlation at all.

    Returns:
        The scores, in total and by event.

    Examples:
        >>> from oq_ngmm.correlation import published
        >>> from oq_ngmm.fitting.correlation import residuals_from_frame
        >>> columns = dict(eqid=7, residual=[0.9, 1.0, -1.1], epi_dist=[10, 11, 90], epi_azimuth=0.5)
        >>> data = residuals_from_frame(pd.DataFrame(columns), "E", imt="SA(1.0)")
        >>> score(data, published("E")).relative_difference > 0
        True
    """
    independent = independent_log_likelihoods(data)
    total, each = _lppd(data, parameters)
    base, base_each = (float(independent.sum()), independent) if baseline is None else _lppd(data, baseline)
    events = pd.DataFrame(
        {
            "eqid": [event.eqid for event in data.events],
            "records": [len(event.sites) for event in data.events],
            "lppd": each,
            "lppd_baseline": base_each,
            "lppd_independent": independent,
            "relative_difference": (each - base_each) / np.abs(base_each),
        }
    )
    return Score(total, base, float(independent.sum()), (total - base) / abs(base), events)
