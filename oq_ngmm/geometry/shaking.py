"""How hard a scenario works its soil, from its magnitude, distance and Vs30 alone.

Bundles depend on these numbers, so they never change. Another formula needs another name.
"""

import numpy as np
from numpy.typing import ArrayLike

from oq_ngmm.base.arrays import Floats

STRONG = 0.6
"""The index above which shaking counts as strong: a PGA on rock of 0.08 g at 200 m/s, or of 0.25 g at 400."""

_ROCK_VS30 = 760.0
_SOFT_VS30 = 200.0
_YIELDING_PGA = 0.1  # g


def rock_pga(mag: ArrayLike, distance_km: ArrayLike) -> Floats:
    """A rough median PGA at 760 m/s. It rises with magnitude, falls with distance, and stays under 0.5 g.

    The coefficients are a least-squares fit to the mean ln PGA of four NGA-West2 models (ASK14, BSSA14, CB14 and
    CY14), for vertical strike-slip ruptures of M 4 to 8 at 1 to 200 km. The rms misfit is 0.09.

    Args:
        mag: moment magnitude.
        distance_km: Rrup.

    Returns:
        PGA in g.
    """
    mag = np.asarray(mag, float)
    distance_km = np.asarray(distance_km, float)
    below_hinge = 0.17 * np.log1p(np.exp((5.2 - mag) / 0.17))  # max(5.2 − M, 0), with its corner rounded
    near_field_km = 15.3 * np.exp(0.6 * (mag - 6))
    spreading = np.log1p(distance_km / near_field_km)
    ln_pga = -0.705 - 1.08 * below_hinge - 1.91 * spreading - 0.00064 * distance_km
    return np.asarray(np.exp(ln_pga))


def softness(vs30: ArrayLike) -> Floats:
    """How soft a site is: linear in ln Vs30, from 0 at 760 m/s and above to 1 at 200 m/s and below.

    Args:
        vs30: in m/s.

    Returns:
        A number from 0 to 1.
    """
    below_rock = np.log(_ROCK_VS30 / np.asarray(vs30, float))
    return np.asarray(np.clip(below_rock / np.log(_ROCK_VS30 / _SOFT_VS30), 0, 1))


def shaking_index(mag: ArrayLike, distance_km: ArrayLike, vs30: ArrayLike) -> Floats:
    """s = softness × ln(1 + PGA / 0.1 g), where PGA is `rock_pga`.

    Args:
        mag: moment magnitude.
        distance_km: Rrup.
        vs30: in m/s.

    Returns:
        The index, without a unit: from 0 on rock or in weak shaking, to under 1.8. NaN where an argument is.
    """
    return np.asarray(softness(vs30) * np.log1p(rock_pga(mag, distance_km) / _YIELDING_PGA))
