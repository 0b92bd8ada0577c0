"""The constant part of each term's coefficient, and whether the records can determine it."""

from collections.abc import Mapping

import numpy as np

from oq_ngmm.model.kernels import Constant
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.interface import Factor

Coefficients = dict[str, dict[str, float]]
"""`value` and `sd` by term."""

_WIDE = 3.0  # in ln motion: a prior so wide that it must not show in predictions
_UNDETERMINED = 0.3  # of the prior's sd


def constant_coefficients(factor: Factor) -> Coefficients:
    """The posterior of the part of each coefficient that is the same everywhere."""
    found = {}
    for term in factor.system.terms:
        if term.has(Constant):
            prior = term.variance(factor.values, Constant)
            pull, information = factor.along_constant(term)
            variance = max(prior - prior**2 * information, 0)
            found[term.name] = {"value": term.mean + prior * pull, "sd": float(np.sqrt(variance))}
    return found


def undetermined(
    terms: tuple[Term, ...], values: Values, coefficients: Mapping[str, Mapping[str, float]]
) -> list[str]:
    """A note if a wide prior is still wide after the fit, as when all the events have one mechanism."""
    names = []
    for term in terms:
        prior_sd = term.variance(values, Constant) ** 0.5
        if (
            prior_sd * term.predictor.size >= _WIDE
            and coefficients[term.name]["sd"] > _UNDETERMINED * prior_sd
        ):
            names.append(term.name)
    if not names:
        return []
    return [
        f"the records do not determine the coefficient of {' or of '.join(names)}, so scenarios unlike the "
        f'records get wild medians and sds. Fix one, or leave it out: without = ["{names[-1]}"] in FIT.toml.'
    ]
