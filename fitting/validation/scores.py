"""Scores of held-out predictions, and whether one model's gain on another is more than chance."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from oq_ngmm.base.arrays import Floats

RESAMPLES = 2000
CONFIDENCE = 0.95


class Gain(TypedDict):
    """How much better a model is than a baseline, in ln motion and log density. Positive is better."""

    rmse: float
    rmse_se: float
    log_score: float
    log_score_se: float
    verdict: str
    sentence: NotRequired[str]


class Scores(TypedDict, total=False):
    """Of one contender. A baseline also has the model's gain over it, and the model the counts."""

    rmse: float
    log_score: float
    coverage90: float
    bias: float
    model_gain: Gain
    records: int
    events: int
    stations: int


def log_densities(errors: Floats, sds: Floats) -> Floats:
    """Of each held-out record, under its normal predictive distribution."""
    return np.asarray(stats.norm.logpdf(errors, scale=sds))


def scores(errors: Floats, sds: Floats) -> Scores:
    """`rmse`, `log_score`, `coverage90` and `bias`, pooled over the records."""
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "log_score": float(log_densities(errors, sds).mean()),
        "coverage90": float(np.mean(np.abs(errors) <= stats.norm.ppf(0.95) * sds)),
        "bias": float(errors.mean()),
    }


def _gains(sums: Floats) -> Floats:
    """In rmse and in log score, from sums of 1, the two squared errors, and the gain in log density."""
    count, ours, theirs, density = sums
    return np.array([np.sqrt(theirs / count) - np.sqrt(ours / count), density / count])


def _standard_errors(by_record: Floats, ids: pd.Series) -> Floats:
    """By resampling whole groups, since the records of one event share most of their error."""
    group = pd.factorize(ids, sort=True)[0]
    sums = np.array([np.bincount(group, weights=row) for row in by_record])
    groups, random = sums.shape[1], np.random.default_rng(42)
    resampled = [_gains(sums[:, random.integers(groups, size=groups)].sum(axis=1)) for _ in range(RESAMPLES)]
    return np.asarray(np.std(resampled, axis=0, ddof=1) * np.sqrt(groups / max(groups - 1, 1)))


def gain(
    model: tuple[Floats, Floats], baseline: tuple[Floats, Floats], groupings: Sequence[pd.Series]
) -> Gain:
    """How much better a model's (errors, sds) are than a baseline's. Positive is better in both scores.

    The standard errors are the largest that any of the groupings gives. `verdict` is "gain" if one score is
    better beyond its 95 % interval and the other is no worse, "loss" in the mirror case, and else "none".
    """
    density = log_densities(*model) - log_densities(*baseline)
    by_record = np.array([np.ones(len(density)), model[0] ** 2, baseline[0] ** 2, density])
    gains = _gains(by_record.sum(axis=1))
    errors = np.max([_standard_errors(by_record, ids) for ids in groupings], axis=0)
    freedom = max(min(ids.nunique() for ids in groupings) - 1, 1)
    beyond_chance = np.abs(gains) > stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * errors + 1e-9
    verdict = "none"
    if beyond_chance.any() and gains[0] * gains[1] > 0:
        verdict = "gain" if gains[0] > 0 else "loss"
    return {
        "rmse": float(gains[0]),
        "rmse_se": float(errors[0]),
        "log_score": float(gains[1]),
        "log_score_se": float(errors[1]),
        "verdict": verdict,
    }


def sentence(model: str, baseline: str, by: str, found: Gain) -> str:
    """A `gain` in plain words."""
    if model == baseline and not found["rmse"] and not found["log_score"]:
        return f"The model is the {baseline} baseline itself."
    claim = {
        "gain": f"{model} predicts new {by}s better than {baseline}, and the gain is real",
        "loss": f"{model} predicts new {by}s worse than {baseline}, and the loss is real",
        "none": f"{model} shows no real gain over {baseline} on new {by}s",
    }[found["verdict"]]
    rmse = f"{abs(found['rmse']):.4f} ± {found['rmse_se']:.4f} {'lower' if found['rmse'] > 0 else 'higher'}"
    score = f"{abs(found['log_score']):.4f} ± {found['log_score_se']:.4f}"
    score += " better" if found["log_score"] > 0 else " worse"
    return f"{claim}: its rmse is {rmse}, and its log score {score}."
