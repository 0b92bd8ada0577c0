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
    """How much better a model is than a baseline, in ln motion and log density. Positive is better.

    A baseline without a sigma has no log score, and one event gives no standard error.
    """

    rmse: float
    rmse_se: float | None
    log_score: float | None
    log_score_se: float | None
    verdict: str
    sentence: NotRequired[str]


class Scores(TypedDict, total=False):
    """Of one contender. A baseline also has the model's gain over it, and the model the counts."""

    rmse: float
    log_score: float | None
    coverage90: float | None
    bias: float
    model_gain: Gain
    records: int
    events: int
    stations: int


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def log_densities(errors: Floats, sds: Floats) -> Floats:
    """Of each held-out record, under its normal predictive distribution."""
    return np.asarray(stats.norm.logpdf(errors, scale=sds))


def scores(errors: Floats, sds: Floats) -> Scores:
    """`rmse`, `log_score`, `coverage90` and `bias`, pooled over the records."""
    inside = np.where(np.isnan(sds), np.nan, np.abs(errors) <= stats.norm.ppf(0.95) * sds)
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "log_score": _number(log_densities(errors, sds).mean()),
        "coverage90": _number(inside.mean()),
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
    if groups < 2:
        return np.full(2, np.nan)
    resampled = [_gains(sums[:, random.integers(groups, size=groups)].sum(axis=1)) for _ in range(RESAMPLES)]
    return np.asarray(np.std(resampled, axis=0, ddof=1) * np.sqrt(groups / (groups - 1)))


def errors_by_chance(groups: int) -> float:
    """How many standard errors make the 95 % interval of an estimate from so many independent groups."""
    return float(stats.t.ppf((1 + CONFIDENCE) / 2, max(groups - 1, 1)))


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
    beyond_chance = np.abs(gains) > errors_by_chance(min(ids.nunique() for ids in groupings)) * errors + 1e-9
    verdict = "none"
    if beyond_chance.any() and (np.isnan(gains[1]) or gains[0] * gains[1] > 0):
        verdict = "gain" if gains[0] > 0 else "loss"
    return {
        "rmse": float(gains[0]),
        "rmse_se": _number(errors[0]),
        "log_score": _number(gains[1]),
        "log_score_se": _number(errors[1]),
        "verdict": verdict,
    }


def slope(predicted: Floats, observed: Floats, rows: pd.DataFrame) -> tuple[float | None, float | None]:
    """The slope of observed on predicted within events, and its standard error. None if nothing varies.

    Records share their errors by event and by station, so the error is the larger of those two clusterings'.
    """
    event = pd.factorize(rows["eqid"])[0]
    x, y = (each - (np.bincount(event, each) / np.bincount(event))[event] for each in (predicted, observed))
    if x @ x < 1e-12 * len(x):
        return None, None
    value = (x @ y) / (x @ x)
    variances: list[float] = []
    for column in "eqid", "ssn":
        sums = np.bincount(pd.factorize(rows[column])[0], x * (y - value * x))
        variances.append(float(sums @ sums) * len(sums) / (len(sums) - 1) if len(sums) > 1 else np.nan)
    return float(value), _number(np.sqrt(np.max(variances)) / (x @ x))
