"""The peak of a random vibration over its root mean square, and how it follows the spectrum's shape.

It belongs to branch scheme 3.
"""

import numpy as np

from oq_ngmm.base.arrays import Floats

_STEP = 0.1
_PEAKS = np.arange(_STEP / 2, 8, _STEP)  # in root mean squares
_RATIO = 1.01


def peak_factor(crossings: Floats, bandwidth: Floats) -> Floats:
    """The mean of Vanmarcke's (1975) distribution of the peak.

    Args:
        crossings: how often the vibration crosses zero while it lasts.
        bandwidth: √(1 - m1² / (m0 m2)) of its spectral moments, from 0 for a sine towards 1.
    """
    half_square = _PEAKS**2 / 2
    starts_below = -np.expm1(-half_square)
    # Of a narrow band, the peaks come in clumps, and only the first of each is a new chance to exceed.
    unclumped = -np.expm1(-np.sqrt(np.pi / 2) * bandwidth[..., None] ** 1.2 * _PEAKS)
    stays_below = np.exp(-crossings[..., None] * unclumped / np.expm1(half_square))
    return np.asarray(_STEP * (1 - starts_below * stays_below).sum(axis=-1))


def peak_exponents(crossings: Floats, bandwidth: Floats) -> tuple[Floats, Floats]:
    """a and b, such that nearby the peak factor goes as crossings^a · bandwidth^b."""
    by_crossings = peak_factor(crossings * _RATIO, bandwidth) / peak_factor(crossings / _RATIO, bandwidth)
    by_bandwidth = peak_factor(crossings, bandwidth * _RATIO) / peak_factor(crossings, bandwidth / _RATIO)
    ln_span = 2 * np.log(_RATIO)
    return np.log(by_crossings) / ln_span, np.log(by_bandwidth) / ln_span
