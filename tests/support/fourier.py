"""Records with a planted resonance, and their response spectra by a whole calculation of random vibration theory.

Nothing here uses the product's oscillator, reference spectra or solver.
"""

from functools import cache

import numpy as np
import pandas as pd
from openquake.hazardlib import contexts, valid
from scipy import integrate

from oq_ngmm.fitting import fit
from support import synthetic

EAS_GSIM = "BaylessAbrahamson2018"
FITTED_HZ = (0.4, 0.7, 1.2, 2.0, 3.5, 6.0, 9.0, 13.0, 20.0)
PERIODS = {"PGA": 0.0, "SA(0.2)": 0.2, "SA(0.4)": 0.4, "SA(1.0)": 1.0}
HZ = np.geomspace(0.1, 100, 300)
_KNOTS = np.geomspace(0.1, 100, 31)


@cache
def spectrum(mag, rrup_km, vs30):
    """The engine's own, at HZ."""
    maker = contexts.simple_cmaker([valid.gsim(EAS_GSIM)], [f"EAS({hz:.6f})" for hz in _KNOTS])
    ctx = maker.new_ctx(1)
    ctx.mag, ctx.rrup, ctx.vs30, ctx.rake, ctx.ztor = mag, rrup_km, vs30, 0, max(0, 2 * (7 - mag))
    ctx.z1pt0 = np.exp(-7.67 / 4 * np.log((vs30**4 + 610**4) / (1360**4 + 610**4)))
    by_imt = dict(zip(maker.imts, maker.get_mean_stds([ctx])[0, 0, :, 0], strict=True))
    ln_medians = [by_imt[imt] for imt in sorted(by_imt, key=lambda imt: -imt.period)]
    return np.exp(np.interp(np.log(HZ), np.log(_KNOTS), ln_medians))


def _ln_peak(amplitudes, period, seconds):
    """With the mean of Vanmarcke's distribution of the peak, as Boore and Thompson (2015) write it."""
    ratio = HZ * period
    power = amplitudes**2 / ((1 - ratio**2) ** 2 + (0.1 * ratio) ** 2)
    m0, m1, m2 = (integrate.trapezoid(power * HZ**order, HZ) for order in range(3))
    crossings = 2 * seconds * np.sqrt(m2 / m0)
    bandwidth = (1 - m1**2 / m0 / m2) ** 0.6
    x = np.linspace(1e-6, 7, 50)
    clumps = 1 - np.exp(-np.sqrt(np.pi / 2) * np.multiply.outer(bandwidth, x))
    rayleigh = 1 - np.exp(-(x**2) / 2)
    below = rayleigh * np.exp(-crossings[..., None] * np.exp(-(x**2) / 2) * clumps / rayleigh)
    return np.log(integrate.trapezoid(1 - below, x) * np.sqrt(m0))


def effect(terms, period, mag, rrup_km, vs30):
    """Of terms at HZ, which are the last axis, on ln SA."""
    amplitudes = spectrum(mag, rrup_km, vs30)
    seconds = 10 ** (0.5 * mag - 2.5) + 0.15 * rrup_km
    return _ln_peak(amplitudes * np.exp(terms), period, seconds) - _ln_peak(amplitudes, period, seconds)


def smooth_noise(rng, *shape):
    """Of sd 1, at HZ, with a correlation of 0.6 over a factor of 3 in frequency."""
    covariance = np.exp(-0.5 * (np.log(HZ)[:, None] - np.log(HZ)) ** 2 / 1.1**2)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    root = vectors[:, -16:] * np.sqrt(eigenvalues[-16:])
    return rng.standard_normal((*shape, 16)) @ (root * np.sign(root[0])).T


def aleatory(rng, count):
    """δB0 and δWS0 together."""
    return np.hypot(0.2, 0.25) * smooth_noise(rng, count)


@cache
def planted(seed=0, events=40, stations=60, per_event=12):
    """The records, and each station's true terms: broad ones, and a resonance of any sign at 13 Hz."""
    table = synthetic.geometry(events, stations, per_event, spread=0.3)
    rng = np.random.default_rng(5 + seed)
    resonance = np.exp(-0.5 * (np.log(HZ / 13) / 0.4) ** 2)
    of_stations = 0.3 * smooth_noise(rng, stations) + rng.normal(0, 0.5, (stations, 1)) * resonance
    event, station = (table[name].str[1:].astype(int).to_numpy() for name in ("eqid", "ssn"))
    table["mag"] = np.linspace(4, 7, 4)[event % 4]
    table["Vs30"] = 500.0
    terms = (
        of_stations[station] + 0.2 * smooth_noise(rng, events)[event] + 0.25 * smooth_noise(rng, len(table))
    )
    for hz in FITTED_HZ:
        table[f"res_EAS({hz})"] = [np.interp(np.log(hz), np.log(HZ), row) for row in terms]
    rounded_km = np.exp(np.round(3 * np.log(table.Rrup)) / 3)
    for imt, period in PERIODS.items():
        scenarios = zip(terms, table.mag, rounded_km, strict=True)
        table[f"res_{imt}"] = [0.1 + effect(row, period, mag, km, 500.0) for row, mag, km in scenarios]
    return table.assign(rsn=range(len(table)), Zhyp=8.0), of_stations


@cache
def fourier_model(seed=0):
    """`station`, on the planted records."""
    return fit(
        planted(seed)[0], synthetic.BACKBONE, fourier=EAS_GSIM, model="station", config=synthetic.ONE_SIGMA
    )


def at_stations(mag, rrup_km=20.0):
    """A scenario at each station, in the order of their true terms."""
    table = planted()[0].drop_duplicates("ssn")
    table = table.iloc[np.argsort(table.ssn.str[1:].astype(int))]
    places = table[["staLon", "staLat", "Vs30"]].reset_index(drop=True)
    scenario = {"mag": mag, "Rrup": rrup_km, "Rjb": rrup_km, "rake": 0.0, "Zhyp": 8.0, "Ztor": 0.0}
    return pd.DataFrame(places.assign(eqLon=places.staLon + rrup_km / 92, eqLat=places.staLat, **scenario))
