"""Choosing MS-GWR's bandwidths, by cross-validation over events or by GCV."""

from collections.abc import Callable
from functools import cache

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.fitting.msgwr.settings import MsgwrSettings
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.msgwr import Bandwidths, Regression, Surfaces

CANDIDATES_KM = (5.0, 10.0, 15.0, 25.0, 35.0, 50.0, 75.0, 100.0, 150.0, 250.0, 500.0, 1000.0)
FOLDS = 5

Criterion = Callable[[Bandwidths], float]


def _squared_error(surfaces: Surfaces, held_out: Regression, response: Floats) -> float:
    errors = response - held_out.offset
    for index, family in enumerate(surfaces.estimator.families):
        node, points = held_out.places[held_out.letters[family.names[0]]]
        values = surfaces.values(index, surfaces.local(index, points), surfaces.data)[node, :, 0]
        errors = errors - (
            values * np.column_stack([held_out.predictors[name] for name in family.names])
        ).sum(axis=1)
    return float(errors @ errors)


def _cross_validation(
    terms: tuple[Term, ...], scenarios: Scenarios, rows: Ints, response: Floats, settings: MsgwrSettings
) -> Criterion:
    """The sum of squared errors on held-out events, since hazard predicts new earthquakes."""
    fold = np.unique(np.asarray(scenarios.columns["eqid"], str)[rows], return_inverse=True)[1] % FOLDS
    splits = [(rows[fold != each], rows[fold == each]) for each in np.unique(fold)]
    regressions = [[Regression(terms, scenarios, part) for part in split] for split in splits]

    def criterion(bandwidths: Bandwidths) -> float:
        total = 0.0
        for (kept, held), (training, held_out) in zip(splits, regressions, strict=True):
            estimator = training.estimator(settings.order, bandwidths)
            surfaces = Surfaces(estimator, response[kept] - training.offset, settings.fallback)
            total += _squared_error(surfaces, held_out, response[held])
        return total

    return criterion


def _minimum(criterion: Criterion, searched: tuple[bool, bool]) -> Bandwidths:
    """Scan the candidates for events, then for stations, until neither moves."""
    score = cache(lambda bandwidths: np.nan_to_num(criterion(bandwidths), nan=np.inf, posinf=np.inf))
    best, before = (100.0, 100.0), None
    while best != before:
        before = best
        if searched[0]:
            best = min([best, *((km, best[1]) for km in CANDIDATES_KM)], key=score)
        if searched[1]:
            best = min([best, *((best[0], km) for km in CANDIDATES_KM)], key=score)
    return best


def choose_bandwidths(
    terms: tuple[Term, ...], scenarios: Scenarios, rows: Ints, response: Floats, settings: MsgwrSettings
) -> Bandwidths:
    """Those of the settings, or the best of the candidates on these rows of the scenarios and response."""
    if not isinstance(settings.bandwidths, str):
        return settings.bandwidths
    whole = Regression(terms, scenarios, rows)
    searched = "E" in whole.letters.values(), "S" in whole.letters.values()
    if settings.bandwidths == "cv":
        return _minimum(_cross_validation(terms, scenarios, rows, response, settings), searched)
    return _minimum(
        lambda each: whole.estimator(settings.order, each).gcv(response[rows] - whole.offset), searched
    )
