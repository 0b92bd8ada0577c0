"""How hyperparameters vary along a spectrum, before the records are seen.

The logarithm of each is a smooth random curve over log period. Its level is free, and its slope is an
Ornstein-Uhlenbeck process. So it may rise or fall steadily over a decade of periods, but it cannot zigzag.
"""

import math
from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import parse_imt

SLOPE_SD = 0.3
"""Of ln hyperparameter against ln period: a factor of 2 over a decade."""
SLOPE_MEMORY = 3.0
"""In ln period: how far a slope persists."""
ANCHOR_SPACING = 0.55
"""In ln period, so a factor of 1.7. The records of closer periods say much the same about the hyperparameters."""

_RIGID_SECONDS = 0.03
_OWN_VARIANCE = (
    1e-8  # of each anchor apart from the curve, so that two at one place leave the equations solvable
)


def position_of(imt: str) -> float:
    """Where an IMT lies along its spectrum: ln period, but for the short end of a response spectrum.

    A stiff oscillator departs from the ground's motion as its period squared. So the scale closes up there, and PGA
    has a place on it.
    """
    parsed = parse_imt(imt)
    period = parsed.period or 0.0
    return math.log(period if parsed.is_fourier else math.hypot(period, _RIGID_SECONDS))


def anchors_among(spectrum: Sequence[str]) -> list[str]:
    """The IMTs whose records decide the curves: both ends, and those between that are well apart.

    Args:
        spectrum: two IMTs or more, by rising period.
    """
    anchors = [spectrum[0]]
    end = position_of(spectrum[-1])
    for imt in spectrum[1:-1]:
        position = position_of(imt)
        if position - position_of(anchors[-1]) >= ANCHOR_SPACING and end - position >= ANCHOR_SPACING / 2:
            anchors.append(imt)
    return [*anchors, spectrum[-1]]


def _semivariances(first: Sequence[str], second: Sequence[str]) -> Floats:
    """Half the variance of the change of a curve between two IMTs."""
    gaps = np.subtract.outer([position_of(imt) for imt in first], [position_of(imt) for imt in second])
    lags = np.abs(gaps) / SLOPE_MEMORY
    return np.asarray((SLOPE_SD * SLOPE_MEMORY) ** 2 * (lags + np.expm1(-lags)))


def _kriging_inverse(anchors: Sequence[str]) -> Floats:
    """That of the matrix of ordinary kriging, whose last row and column stand for the free level."""
    matrix = np.ones((len(anchors) + 1, len(anchors) + 1))
    matrix[:-1, :-1] = _OWN_VARIANCE * np.eye(len(anchors)) - _semivariances(anchors, anchors)
    matrix[-1, -1] = 0
    return np.asarray(np.linalg.inv(matrix))


def roughness(anchors: Sequence[str]) -> Floats:
    """Q, such that a curve with the values x at the anchors has the log prior density −x' Q x / 2."""
    precision = _kriging_inverse(anchors)[:-1, :-1]
    return np.asarray((precision + precision.T) / 2)


def curve_weights(imts: Sequence[str], anchors: Sequence[str]) -> Floats:
    """What gives a curve's expected value at some IMTs from its values at the anchors, as (IMTs, anchors)."""
    to_anchors = np.column_stack([-_semivariances(imts, anchors), np.ones(len(imts))])
    return np.asarray(to_anchors @ _kriging_inverse(anchors)[:, :-1])


def linear_weights(imts: Sequence[str], anchors: Sequence[str]) -> Floats:
    """The same for straight lines between the anchors. None is negative."""
    wanted = [position_of(imt) for imt in imts]
    known = [position_of(imt) for imt in anchors]
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(anchors))])
