"""The posterior's tails towards a scale of zero, which a grid about the mode would miss.

As one part of a term vanishes, another takes its place: a station's own scale gives way to a spatial one with a short
length. So the posterior has a long, curved ridge that way. It is followed by holding the scale at a few fractions of
its value, and finding the best of the other hyperparameters at each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oq_ngmm.fitting.integration.surface import Surface
from oq_ngmm.fitting.mcmc.importance import Ellipsoid, Outpost

_FRACTIONS = (0.6, 0.3, 0.1)
_NEAR_SDS = 2.0  # the grid covers these well
_FAR_SDS = 8.0  # if the first fraction is so far, the records have pinned the scale down
_LEAST_PROBABILITY = 1e-4
_LEAST_EXCESS = 2.0  # of the log density over Laplace's approximation
_MOST_SHARE = 0.3  # of the grid's points
_MOST_STRETCHES = 16  # each takes at least one point of a round


def _log_mass(surface: Surface, shape: Ellipsoid) -> float:
    """By Laplace's approximation, up to a constant."""
    return float(surface(shape.centre[None])[0] + np.linalg.slogdet(shape.covariance)[1] / 2)


def _ridge(surface: Surface, index: int) -> Iterator[Ellipsoid]:
    """Stretches of the posterior, as one scale falls to each fraction of its value at the mode."""
    laplace = surface.laplace
    sd = np.sqrt(laplace.covariance[index, index])
    ln_values = surface.warp(laplace.centre)[0] + np.log(_FRACTIONS)[:, None]
    stops = surface.warp.inverse(ln_values)[:, index]
    stops = stops[ln_values[:, index] > surface.objective.lower[index]]
    sds_away = (laplace.centre[index] - stops) / sd
    if (sds_away > _FAR_SDS).all():
        return
    last = laplace.centre
    for stop in stops[sds_away > _NEAR_SDS]:
        start = last.copy()
        start[index] = stop
        across = surface.peak(start, held=index)
        along = (across.centre - last) / 2
        yield Ellipsoid(across.centre, across.covariance + np.outer(along, along))
        last = across.centre


def _is_missed(surface: Surface, stretch: Ellipsoid) -> bool:
    """Whether the posterior is much denser there than Laplace's approximation says."""
    laplace = surface.laplace
    at_mode, at_stretch = surface(np.array([laplace.centre, stretch.centre]))
    shift = stretch.centre - laplace.centre
    expected_fall = shift @ np.linalg.solve(laplace.covariance, shift) / 2
    return bool(at_mode - at_stretch < expected_fall - _LEAST_EXCESS)


class Tail(NamedTuple):
    """A stretch of the posterior that Laplace's approximation misses."""

    scale: str
    """The hyperparameter that nears zero there."""
    shape: Ellipsoid
    log_probability: float
    """Over that of the part about the mode."""


def missed_tails(surface: Surface) -> Iterator[Tail]:
    """Those of every scale that may be zero."""
    objective = surface.objective
    at_mode = _log_mass(surface, surface.laplace)
    for index, name in enumerate(objective.names):
        if not objective.system.spec.sort_of(name).may_be_zero:
            continue
        for stretch in _ridge(surface, index):
            log_probability = _log_mass(surface, stretch) - at_mode
            if log_probability < np.log(_LEAST_PROBABILITY):
                break
            if _is_missed(surface, stretch):
                yield Tail(name, stretch, log_probability)


def outposts_in_tails(surface: Surface) -> list[Outpost]:
    """Where the grid needs points besides those about the mode. Their shares go as the roots of their probabilities."""
    tails = list(missed_tails(surface))
    shares = [np.exp(min(tail.log_probability, 0) / 2) for tail in tails]
    kept = np.argsort(shares, kind="stable")[-_MOST_STRETCHES:]
    scale = _MOST_SHARE / max(sum(shares), _MOST_SHARE)
    return [Outpost(tails[each].shape, float(scale * shares[each])) for each in kept]
