"""Freedman and Lane's permutation tests for MS-GWR: section 3.4 of Caramenti and others (2020)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.progress import progress
from oq_ngmm.model.predictors import One
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.local_regression import Estimator
from oq_ngmm.posterior.msgwr import Bandwidths, Regression

LEVEL = 0.1
"""Coefficients with a larger p-value of being zero are then tested together, as in the paper."""

_VALUES_AT_ONCE = 2**21

Letters = Mapping[str, str]


def _statistic(null: Estimator, alternative: Estimator, responses: Floats) -> Floats:
    """Equation 31, for each column."""
    simple, rich = ((estimator.residuals(responses) ** 2).sum(axis=0) for estimator in (null, alternative))
    return np.asarray((simple - rich) / rich)


def p_value(null: Estimator, alternative: Estimator, response: Floats, permutations: int) -> float:
    """The share of data sets, made by shuffling the null's residuals, that the alternative improves as much.

    The real data set counts as one of them, so the result is never zero.
    """
    residuals, random = null.residuals(response[:, None])[:, 0], np.random.default_rng(42)
    observed, as_large = _statistic(null, alternative, response[:, None])[0], 1
    step = max(_VALUES_AT_ONCE // len(response), 1)
    for start in range(0, permutations, step):
        shuffled = random.permuted(np.tile(residuals, (min(step, permutations - start), 1)), axis=1)
        made = np.ascontiguousarray((response - residuals + shuffled).T)
        as_large += int((_statistic(null, alternative, made) >= observed).sum())
    return as_large / (permutations + 1)


def _all_varying(terms: tuple[Term, ...], letters: Letters) -> dict[str, str]:
    """Every coefficient but the intercept. As in the authors' analysis, the constant ones go with the station.

    With the event, a coefficient of magnitude would take up the event terms, and always seem to vary.
    """
    freed = [term.name for term in terms if letters.get(term.name) == "C" and term.predictor != One()]
    return {**letters, **dict.fromkeys(freed, "S")}


def permutation_tests(
    terms: tuple[Term, ...],
    regression: Regression,
    response: Floats,
    order: str,
    bandwidths: Bandwidths,
    count: int,
) -> dict[str, Any]:
    """The p-values of our test of each varying coefficient and of the paper's, each of `count` permutations.

    docs/other-models.md lists them. `negative` names those whose alternative fits worse than their null.
    """
    model, varying = regression.letters, _all_varying(terms, regression.letters)
    constant = dict.fromkeys(model, "C")
    constants = [name for name, letter in model.items() if letter == "C" and len(model) > 1]
    stationary = {name: varying | {name: "C"} for name, letter in varying.items() if letter != "C"}
    varies = {name: {**model, name: "C"} for name, letter in model.items() if letter != "C"}
    negative: list[str] = []
    joint = {
        "constant_against_all_varying": (constant, varying),
        "constant_against_model": (constant, model),
        "model_against_all_varying": (model, varying),
    }
    with progress("Permuting", len(varies) + len(stationary) + len(constants) + len(joint)) as advance:

        def test(kind: str, name: str, null: Letters, alternative: Letters) -> float:
            estimators = [regression.estimator(order, bandwidths, letters) for letters in (null, alternative)]
            result = p_value(estimators[0], estimators[1], response, count)
            if _statistic(estimators[0], estimators[1], response[:, None])[0] < 0:
                negative.append(f"{kind}.{name}")
            advance()
            return result

        def without(names: list[str]) -> Letters:
            return {name: letter for name, letter in model.items() if name not in names}

        found: dict[str, Any] = {
            "permutations": count,
            "varies": {name: test("varies", name, null, model) for name, null in varies.items()},
            "joint": {name: test("joint", name, *pair) for name, pair in joint.items() if pair[0] != pair[1]},
            "stationary": {
                name: test("stationary", name, null, varying) for name, null in stationary.items()
            },
            "zero": {name: test("zero", name, without([name]), model) for name in constants},
        }
        weak = [name for name, p in found["zero"].items() if p > LEVEL]
        if 1 < len(weak) < len(model):
            together = " and ".join(weak)
            found["zero"][together] = test("zero", together, without(weak), model)
    return found | {"negative": negative}
