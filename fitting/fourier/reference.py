"""The reference spectra of a Fourier model: its Fourier backbone's, carried on beyond the fitted frequencies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import Imt, parse_imt
from oq_ngmm.engine.backbone.building import backbone_inputs, build_gsim, is_subduction
from oq_ngmm.engine.backbone.probes import Probe, probe_table, tried_values, with_defaults
from oq_ngmm.geometry.basin_depths import DEPTHS
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fourier import BeyondBand, ReferenceSpectra, corner_hz

_MAGNITUDES = np.arange(3.0, 8.6, 0.5)
_DISTANCES_KM = np.array([0.0, 8, 16, 30, 55, 100, 170, 280, 450])
_VS30S = np.array([150.0, 220, 320, 470, 760, 1100, 1600])
_LOWEST_HZ = 0.005
_HIGHEST_HZ = 200.0
_STEP = 0.15  # in ln frequency


def _source(mag: Floats, hz: Floats, stress_drop_bar: float) -> Floats:
    """ln of the omega-square spectrum of acceleration (Brune 1970), up to a constant."""
    return np.asarray(np.log(hz**2 / (1 + (hz / corner_hz(mag, stress_drop_bar)) ** 2)))


def _kappa_s(vs30: Floats, beyond: BeyondBand) -> Floats:
    """By default as Bayless and Abrahamson (2019) carry on their own model."""
    if beyond.kappa_s is not None:
        return np.full(vs30.shape, beyond.kappa_s)
    return np.asarray(np.exp(-3.5) * (vs30 / 760) ** -0.4)


def _grid(backbone: Backbone, records: pd.DataFrame) -> pd.DataFrame:
    """Vertical strike-slip ruptures, with the basin depths that go with Vs30. All else is as in one record."""
    probes = [Probe(mag, km, vs30) for mag in _MAGNITUDES for km in _DISTANCES_KM for vs30 in _VS30S]
    usual = records.drop(columns=list(DEPTHS), errors="ignore").iloc[[len(records) // 2]]
    table = probe_table(probes, usual, is_subduction(backbone))
    table["Rrup"] = np.repeat(np.tile(_DISTANCES_KM, len(_MAGNITUDES)), len(_VS30S))
    gsim = build_gsim(backbone)
    depths = dict.fromkeys(DEPTHS, np.nan)
    return backbone_inputs(backbone, with_defaults(gsim, table).assign(**depths)).table


def _within_band(backbone: Backbone, table: pd.DataFrame, kind: str, hz: Floats) -> Floats:
    """The backbone's ln medians as (scenarios, frequencies). Where it has none, its nearest stand in."""
    imts = [str(Imt(kind, each)) for each in hz.round(6)]
    ln_medians = pd.DataFrame(tried_values(build_gsim(backbone), table, imts)[0].T)
    if ln_medians.isna().all(axis=None):
        raise InputError(
            f"{backbone.text} gives no {kind} from {hz[0]:g} to {hz[-1]:g} Hz, so it cannot be the reference "
            "spectrum. Give --fourier a GSIM of Fourier spectra, like BaylessAbrahamson2018."
        )
    # A frequency at which it has no median at all is a gap or lies beyond its band.
    known = ln_medians.dropna(axis=1, how="all").ffill().bfill()
    return np.asarray(known.reindex(columns=ln_medians.columns).interpolate(axis=1, limit_area="inside"))


def reference_spectra(
    backbone: Backbone, fitted: Sequence[str], records: pd.DataFrame, beyond: BeyondBand
) -> ReferenceSpectra:
    """Those of a backbone, for terms at some frequencies.

    Below the fitted band, a spectrum follows an omega-square source. Above it, it also decays as exp(-π kappa f).

    Args:
        backbone: of Fourier spectra.
        fitted: the IMTs of the terms, by rising frequency.
        records: of which one lends whatever the backbone reads besides the rupture, the distances and Vs30.
        beyond: the source's stress drop, and kappa.
    """
    first = parse_imt(fitted[0])
    ln_lowest = np.log(first.number)
    ln_highest = np.log(parse_imt(fitted[-1]).number)
    band_hz = np.exp(np.linspace(ln_lowest, ln_highest, int((ln_highest - ln_lowest) / _STEP) + 2))
    table = _grid(backbone, records)
    within = _within_band(backbone, table, first.kind, band_hz)
    has_median = ~np.isnan(within[0])
    band_hz = band_hz[has_median]
    within = within[:, has_median]
    below_hz = np.exp(np.arange(np.log(band_hz[0]) - _STEP, np.log(_LOWEST_HZ), -_STEP))[::-1]
    above_hz = np.exp(np.arange(np.log(band_hz[-1]) + _STEP, np.log(_HIGHEST_HZ), _STEP))
    mag = table[["mag"]].to_numpy(float)
    kappa_s = _kappa_s(table[["Vs30"]].to_numpy(float), beyond)

    def source_against(hz: Floats, end: int) -> Floats:
        return _source(mag, hz, beyond.stress_drop_bar) - _source(mag, band_hz[[end]], beyond.stress_drop_bar)

    below = within[:, :1] + source_against(below_hz, 0)
    above = within[:, -1:] + source_against(above_hz, -1) - np.pi * kappa_s * (above_hz - band_hz[-1])
    ln_amplitudes = np.hstack([below, within, above])
    ln_amplitudes -= ln_amplitudes.max(axis=1, keepdims=True)
    shape = len(_MAGNITUDES), len(_DISTANCES_KM), len(_VS30S), -1
    hz = np.concatenate([below_hz, band_hz, above_hz])
    return ReferenceSpectra(_MAGNITUDES, _DISTANCES_KM, _VS30S, hz, ln_amplitudes.reshape(shape))
