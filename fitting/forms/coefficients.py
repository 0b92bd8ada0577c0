"""The constant part of each term's coefficient, and whether the records can determine it."""

from collections.abc import Mapping

import numpy as np

from oq_ngmm.model.kernels import Constant
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.system import Factor

Coefficients = dict[str, dict[str, float]]
"""`value` and `sd` by term."""

_WIDE = 3.0  # in ln motion: a prior so wide that it must not show in predictions
_UNDETERMINED = 0.3  # of the prior's sd


def constant_coefficients(factor: Factor) -> Coefficients:
    """The posterior of the part of each coefficient that is the same everywhere."""
    found = {}
    for block in factor.system.blocks:
        if block.term is None or not block.term.has(Constant):
            continue
        prior, ones = block.term.variance(factor.values, Constant), np.zeros(factor.system.size)
        ones[block.span] = 1
        variance = prior - prior**2 * (ones @ factor.solve(factor.gram @ ones))
        value = block.term.mean + prior * (ones @ factor.weights)
        found[block.term.name] = {"value": float(value), "sd": float(np.sqrt(np.maximum(variance, 0)))}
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
