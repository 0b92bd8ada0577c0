"""The backbone at IMTs that are means of others, as the engine's GmpeIndirectAvgSA gives it."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import period_of
from oq_ngmm.prediction.imt_functions import ImtFunction


@cache
def _ergodic_correlation(ordinates: tuple[str, ...]) -> Floats:
    """Between the periods, by Baker and Jayaram (2008)."""
    from openquake.hazardlib.gsim.mgmpe.generic_gmpe_avgsa import BakerJayaramCorrelationModel

    return np.asarray(BakerJayaramCorrelationModel([period_of(imt) for imt in ordinates]).rho)


def sd_of_mean(sds: Floats, ordinates: Sequence[str]) -> Floats:
    """An ergodic sd of the mean of ln SA, from those at its ordinates as (..., ordinates, rows)."""
    correlated = _ergodic_correlation(tuple(ordinates)) @ sds
    return np.asarray(np.sqrt((sds * correlated).sum(axis=-2)) / len(ordinates))


def backbone_at(functions: Sequence[ImtFunction], evaluate: Callable[[list[str]], Floats]) -> Floats:
    """A backbone's ln median, sigma, tau and phi, as (4, functions, rows).

    Args:
        functions: of the IMTs that are asked for.
        evaluate: gives the same at IMTs that the backbone has itself.
    """
    needed = list(dict.fromkeys(ordinate for function in functions for ordinate in function.ordinates))
    values = evaluate(needed)
    if needed == [function.imt for function in functions]:
        return values
    found = np.empty((4, len(functions), values.shape[-1]))
    for index, function in enumerate(functions):
        own = values[:, [needed.index(ordinate) for ordinate in function.ordinates]]
        found[0, index] = own[0].mean(axis=0)
        found[1:, index] = own[1:, 0] if own.shape[1] == 1 else sd_of_mean(own[1:], function.ordinates)
    return found
