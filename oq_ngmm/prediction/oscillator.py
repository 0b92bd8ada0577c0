"""Random vibration theory: how an oscillator weighs the terms at each frequency. It belongs to branch scheme 3.

An oscillator's power is the integral of (A H)² over frequency, with A the Fourier spectrum and H its transfer function.
Terms δ(f) multiply A by exp δ(f). The duration is the same with and without them, and the peak factor nearly so. The
response spectrum then changes by

    ½ ln Σ w(f) exp(2 δ(f))

where w is each fitted frequency's share of the power. Beyond the band, the terms are taken to stay the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import period_of
from oq_ngmm.model.fourier import ReferenceSpectra

DAMPING = 0.05
MOST_BEYOND_BAND = 0.25
"""The share of an oscillator's power beyond the fitted frequencies, above which a user is told."""

_STEP = 0.0125  # in ln frequency: a quarter of the resonance's half-width
_LEAST_SHARE = 1e-12


def _squared_transfer(frequencies_hz: Floats, imt: str) -> Floats:
    """From the ground's acceleration to the pseudo-acceleration. For PGA it is 1."""
    ratio = frequencies_hz * (period_of(imt) or 0.0)
    return np.asarray(1 / ((1 - ratio**2) ** 2 + (2 * DAMPING * ratio) ** 2))


def _hats(x: Floats, knots: Floats) -> Floats:
    """(x, knots): the weights of linear interpolation, which beyond the ends takes the nearer one."""
    return np.column_stack([np.interp(x, knots, row) for row in np.eye(len(knots))])


@dataclass(frozen=True, eq=False)
class Oscillator:
    """Of PGA or of one period of SA, on the grid of some reference spectra."""

    reference: ReferenceSpectra
    ln_shares: Floats
    """(fitted frequencies, magnitudes, distances, Vs30s)"""
    beyond_band: Floats
    """(magnitudes, distances, Vs30s): the share of its power that lies below or above the fitted frequencies."""

    @classmethod
    def of(cls, imt: str, reference: ReferenceSpectra, fitted_hz: Sequence[float]) -> "Oscillator":
        """For terms at some rising frequencies."""
        ln_knots = np.log(reference.frequencies_hz)
        ln_fitted = np.log(fitted_hz)
        ln_hz = np.arange(ln_knots[0], ln_knots[-1], _STEP)
        ln_amplitudes = reference.ln_amplitudes @ _hats(ln_hz, ln_knots).T
        hz = np.exp(ln_hz)
        power = np.exp(2 * ln_amplitudes) * _squared_transfer(hz, imt) * hz  # since df = f d ln f
        power /= power.sum(axis=-1, keepdims=True)
        shares = np.moveaxis(power @ _hats(ln_hz, ln_fitted), -1, 0)
        is_beyond = (ln_hz < ln_fitted[0]) | (ln_hz > ln_fitted[-1])
        return cls(reference, np.log(np.maximum(shares, _LEAST_SHARE)), power[..., is_beyond].sum(axis=-1))

    def shares(self, mag: Floats, rrup_km: Floats, vs30: Floats) -> Floats:
        """w, as (scenarios, fitted frequencies)."""
        at = self.reference.coordinates(mag, rrup_km, vs30)
        shares = np.exp(
            [ndimage.map_coordinates(each, at, order=1, mode="nearest") for each in self.ln_shares]
        ).T
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def share_beyond_band(self, mag: Floats, rrup_km: Floats, vs30: Floats) -> Floats:
        """For each scenario."""
        at = self.reference.coordinates(mag, rrup_km, vs30)
        return np.asarray(ndimage.map_coordinates(self.beyond_band, at, order=1, mode="nearest"))


def through_oscillators(shares: Floats, terms: Floats) -> Floats:
    """From (scenarios, oscillators, frequencies) and (scenarios, frequencies, branches) to the adjustments.

    They are (scenarios, oscillators, branches), in ln units.
    """
    return np.asarray(np.log(shares @ np.exp(2 * terms)) / 2)


def sensitivities(shares: Floats, terms: Floats) -> Floats:
    """The adjustment's derivative by the term at each frequency, which is last. They sum to 1."""
    power = shares * np.exp(2 * terms)
    return np.asarray(power / power.sum(axis=-1, keepdims=True))
