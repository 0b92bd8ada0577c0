"""The reference Fourier spectra through which a model's Fourier terms become those of a response spectrum."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import number

if TYPE_CHECKING:
    from scipy import sparse

NEAR_KM = 6.0
"""Distances count as ln √(Rrup² + this²)."""

_SHEAR_KM_S = 3.5


def corner_hz(mag: Floats, stress_drop_bar: float) -> Floats:
    """The corner frequency of an omega-square source (Brune 1970)."""
    moment_dyne_cm = 10 ** (1.5 * mag + 16.05)
    return np.asarray(4.906e6 * _SHEAR_KM_S * (stress_drop_bar / moment_dyne_cm) ** (1 / 3))


@dataclass(frozen=True)
class BeyondBand:
    """What carries a Fourier backbone's spectrum beyond the fitted frequencies. FIT.toml's [fourier] sets it."""

    stress_drop_bar: float = 100.0
    """Of the omega-square source."""
    kappa_s: float | None = None
    """Of the decay at high frequencies. By default it follows Vs30, and is 0.03 s at 760 m/s."""

    def __post_init__(self) -> None:
        number(self.stress_drop_bar, "stress_drop_bar of [fourier]", above=0)
        if self.kappa_s is not None:
            number(self.kappa_s, "kappa_s of [fourier]", above=0)


@dataclass(frozen=True, eq=False)
class ReferenceSpectra:
    """Fourier spectra of acceleration on a grid of scenarios. Only their shapes count."""

    magnitudes: Floats
    distances_km: Floats
    """Rrup."""
    vs30s: Floats
    frequencies_hz: Floats
    ln_amplitudes: Floats
    """(magnitudes, distances, Vs30s, frequencies)"""

    def interpolation(self, mag: Floats, rrup_km: Floats, vs30: Floats) -> "sparse.csr_array":
        """The weights of linear interpolation, as (scenarios, the flattened grid's). Beyond it, its edge counts."""
        from scipy import sparse  # here, so that `info` need not load it

        given = mag, np.log(np.hypot(rrup_km, NEAR_KM)), np.log(vs30)
        axes = self.magnitudes, np.log(np.hypot(self.distances_km, NEAR_KM)), np.log(self.vs30s)
        corners = np.zeros((len(mag), 1), int)
        weights = np.ones((len(mag), 1))
        for x, axis in zip(given, axes, strict=True):
            below = np.searchsorted(axis[1:-1], x)[:, None]
            share = np.interp(x, axis, np.arange(len(axis)))[:, None] - below
            corners = corners * len(axis) + below
            corners = np.hstack([corners, corners + 1])
            weights = np.hstack([weights * (1 - share), weights * share])
        starts = corners.shape[1] * np.arange(len(mag) + 1)
        shape = len(mag), self.ln_amplitudes[..., 0].size
        return sparse.csr_array((weights.ravel(), corners.ravel(), starts), shape)
