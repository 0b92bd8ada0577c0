"""Random vibration theory: how an oscillator weighs the terms at each frequency. It belongs to branch scheme 3.

An oscillator's spectral moments are m_k = ∫ f^k (A H)² df, with A the Fourier spectrum and H its transfer function.
Terms δ(f) multiply A by exp δ(f), and leave the duration as it is. The response is the root of the power m0, times a
peak factor that follows the number of zero crossings N ∝ √(m2 / m0) and the bandwidth q = √(1 - m1² / (m0 m2)). So
ln SA changes by

    ½ Δ ln m0 + a Δ ln N + b Δ ln q

where a and b are the peak factor's exponents without the terms. Between fitted frequencies δ is linear in ln f, and
beyond them it stays the same. The moments are sums over knots: the fitted frequencies, and one between every two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import period_of
from oq_ngmm.model.fourier import BeyondBand, ReferenceSpectra, corner_hz
from oq_ngmm.prediction.peak_factor import peak_exponents

if TYPE_CHECKING:
    from scipy import sparse

DAMPING = 0.05
MOST_BEYOND_BAND = 0.25
"""The share of an oscillator's power beyond the fitted frequencies, above which a user is told."""

_STEP = 0.0125  # in ln frequency: a quarter of the resonance's half-width
_PATH_SECONDS_PER_KM = 0.05


def _squared_transfer(frequencies_hz: Floats, imt: str) -> Floats:
    """From the ground's acceleration to the pseudo-acceleration. For PGA it is 1."""
    ratio = frequencies_hz * (period_of(imt) or 0.0)
    return np.asarray(1 / ((1 - ratio**2) ** 2 + (2 * DAMPING * ratio) ** 2))


def _hats(x: Floats, knots: Floats) -> Floats:
    """(x, knots): the weights of linear interpolation, which beyond the ends takes the nearer one."""
    return np.column_stack([np.interp(x, knots, row) for row in np.eye(len(knots))])


def _to_knots(n_fitted: int) -> Floats:
    """(knots, fitted frequencies): what takes values at the fitted frequencies to the knots."""
    return _hats(np.arange(2 * n_fitted - 1) / 2, np.arange(float(n_fitted)))


def _gains(terms: Floats) -> Floats:
    """exp(2 δ) as (scenarios, knots, branches), from δ as (scenarios, fitted frequencies, branches)."""
    factors = np.exp(terms)
    n_rows, n_fitted, n_branches = terms.shape
    gains = np.empty((n_rows, 2 * n_fitted - 1, n_branches))
    np.multiply(factors, factors, out=gains[:, ::2])
    np.multiply(factors[:, :-1], factors[:, 1:], out=gains[:, 1::2])
    return gains


def _squared_bandwidth(m0: Floats, m1: Floats, m2: Floats) -> Floats:
    return np.asarray(1 - m1 * m1 / (m0 * m2))


def _durations_s(reference: ReferenceSpectra) -> Floats:
    """The source's and the path's (Boore 2003), in each reference scenario. Only a and b depend on it, and weakly."""
    mag, km, _ = np.meshgrid(reference.magnitudes, reference.distances_km, reference.vs30s, indexing="ij")
    return np.ravel(1 / corner_hz(mag, BeyondBand().stress_drop_bar) + _PATH_SECONDS_PER_KM * km)


@dataclass(frozen=True, eq=False)
class Oscillator:
    """Of PGA or of one period of SA. Each array has a row for each scenario of some reference spectra."""

    reference: ReferenceSpectra
    moments: Floats
    """(scenarios, 3, knots): each knot's part of m0, m1 and m2, where m0 is 1."""
    exponents: Floats
    """(scenarios, 2): a and b."""
    beyond_band: Floats
    """The share of its power that lies below or above the fitted frequencies."""

    @classmethod
    def of(cls, imt: str, reference: ReferenceSpectra, fitted_hz: Sequence[float]) -> "Oscillator":
        """For terms at some rising frequencies."""
        ln_tabulated = np.log(reference.frequencies_hz)
        ln_fitted = np.log(fitted_hz)
        ln_hz = np.arange(ln_tabulated[0], ln_tabulated[-1], _STEP)
        hz = np.exp(ln_hz)
        ln_amplitudes = reference.ln_amplitudes.reshape(-1, len(ln_tabulated)) @ _hats(ln_hz, ln_tabulated).T
        power = np.exp(2 * ln_amplitudes) * _squared_transfer(hz, imt) * hz  # since df = f d ln f
        power /= power.sum(axis=1, keepdims=True)
        hats = _hats(ln_hz, _to_knots(len(ln_fitted)) @ ln_fitted)
        moments = np.stack([power * hz**order @ hats for order in range(3)], axis=1)
        m0, m1, m2 = moments.sum(axis=2).T
        crossings = 2 * _durations_s(reference) * np.sqrt(m2 / m0)
        exponents = np.column_stack(peak_exponents(crossings, np.sqrt(_squared_bandwidth(m0, m1, m2))))
        is_beyond = (ln_hz < ln_fitted[0]) | (ln_hz > ln_fitted[-1])
        return cls(reference, moments, exponents, power[:, is_beyond].sum(axis=1))

    @cached_property
    def _shares(self) -> Floats:
        """Of the power, as (reference scenarios, fitted frequencies)."""
        return np.asarray(self.moments[:, 0] @ _to_knots((self.moments.shape[2] + 1) // 2))

    @property
    def leading(self) -> int:
        """The index of the fitted frequency that has the most power, over all the reference scenarios."""
        return int(self._shares.sum(axis=0).argmax())

    def shares(self, mag: Floats, rrup_km: Floats, vs30: Floats) -> Floats:
        """Of the power, as (scenarios, fitted frequencies)."""
        return np.asarray(self.reference.interpolation(mag, rrup_km, vs30) @ self._shares)

    def share_beyond_band(self, mag: Floats, rrup_km: Floats, vs30: Floats) -> Floats:
        """For each scenario."""
        return np.asarray(self.reference.interpolation(mag, rrup_km, vs30) @ self.beyond_band)


@dataclass(frozen=True, eq=False)
class Vibrations:
    """Some oscillators in some scenarios."""

    moments: Floats
    """(scenarios, oscillators, 3, knots)"""
    exponents: Floats
    """(scenarios, oscillators, 2)"""

    @classmethod
    def of(cls, oscillators: Sequence[Oscillator], interpolation: "sparse.csr_array") -> "Vibrations":
        """In the scenarios that `ReferenceSpectra.interpolation` was given."""
        n_reference, *of_moments = oscillators[0].moments.shape
        moments = [interpolation @ each.moments.reshape(n_reference, -1) for each in oscillators]
        exponents = [interpolation @ each.exponents for each in oscillators]
        shape = interpolation.shape[0], len(oscillators), *of_moments
        return cls(np.stack(moments, axis=1).reshape(shape), np.stack(exponents, axis=1))

    def _ln_response(self, moments: Floats) -> Floats:
        """Up to a constant, as (scenarios, oscillators, branches), from (scenarios, oscillators, 3, branches)."""
        m0, m1, m2 = np.moveaxis(moments, 2, 0)
        a, b = np.moveaxis(self.exponents, 2, 0)[..., None]
        ln_response = (1 - a) / 2 * np.log(m0)
        ln_response += a / 2 * np.log(m2)
        ln_response += b / 2 * np.log(_squared_bandwidth(m0, m1, m2))
        return np.asarray(ln_response)

    def adjustments(self, terms: Floats) -> Floats:
        """Of ln SA as (scenarios, oscillators, branches), by terms as (scenarios, fitted frequencies, branches)."""
        n_rows, n_oscillators, n_moments, n_knots = self.moments.shape
        moments = self.moments.reshape(n_rows, n_oscillators * n_moments, n_knots) @ _gains(terms)
        found = self._ln_response(moments.reshape(n_rows, n_oscillators, n_moments, terms.shape[2]))
        found -= self._ln_response(self.moments.sum(axis=3, keepdims=True))
        return found

    def sensitivities(self, terms: Floats) -> Floats:
        """The adjustments' derivatives at some terms, which are (scenarios, fitted frequencies).

        They are (scenarios, oscillators, fitted frequencies). They are positive, and sum to 1 over the frequencies.
        """
        parts = self.moments * _gains(terms[:, :, None])[:, None, None, :, 0]
        moments = parts.sum(axis=3, keepdims=True)
        # These are half the derivatives of ln m0, ln m1 and ln m2.
        of_m0, of_m1, of_m2 = np.moveaxis(parts / moments, 2, 0)
        a, b = np.moveaxis(self.exponents, 2, 0)[..., None]
        of_crossings = of_m2 - of_m0
        of_bandwidth = (1 / _squared_bandwidth(*np.moveaxis(moments, 2, 0)) - 1) * (of_m0 + of_m2 - 2 * of_m1)
        return np.asarray((of_m0 + a * of_crossings + b * of_bandwidth) @ _to_knots(terms.shape[1]))
