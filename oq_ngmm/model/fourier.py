"""The reference Fourier spectra through which a model's Fourier terms become those of a response spectrum."""

from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import number

NEAR_KM = 6.0
"""Distances count as ln √(Rrup² + this²)."""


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

    def coordinates(self, mag: Floats, rrup_km: Floats, vs30: Floats) -> list[Floats]:
        """Where some scenarios lie in the grid, as fractional indices. Beyond it they lie on its edge."""
        given = mag, np.log(np.hypot(rrup_km, NEAR_KM)), np.log(vs30)
        knots = self.magnitudes, np.log(np.hypot(self.distances_km, NEAR_KM)), np.log(self.vs30s)
        return [np.interp(x, at, np.arange(len(at))) for x, at in zip(given, knots, strict=True)]
