"""A job's levels, probabilities, amplification functions and bins, as plain data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.jobs.realizations import Realizations
from oq_ngmm.engine.jobs.tiles import Amplification, Bins, JobSettings

DEFAULT_QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
DEFAULT_RETURN_PERIODS = (475, 2475, 10_000)

_MAG_WIDTH, _DISTANCE_KM, _MOST_DISTANCES, _WIDEST_EPSILON = 0.5, 10.0, 30, 3


def _amplification(amplifier: Any, rock: Floats, soil: Floats, imts: tuple[str, ...]) -> Amplification:
    """The steps and chances of the engine's `Amplifier.amplify_one`."""
    ratio, steps = min(max(0.9 * (soil[1:] / soil[:-1]).min(initial=2), 1.05), 1.1), [rock.min()]
    while steps[-1] * ratio <= rock.max():
        steps.append(steps[-1] * ratio)
    middles, chances = np.diff(steps) / 2 + steps[:-1], {}
    for code in amplifier.ampcodes:
        factor, sd = np.array([amplifier._interp(code, imt, middles) for imt in imts], float).swapaxes(0, 1)
        chances[code] = ndtr(np.log((factor * middles)[..., None] / soil) / np.maximum(sd, 1e-12)[..., None])
    if len(chances) == 1:  # a site then needs no code
        chances[b""] = chances[amplifier.ampcodes[0]]
    return Amplification(rock, np.array(steps), chances)


def _edges(job: Any, axis: str, otherwise: ArrayLike) -> Floats:
    """The job's `disagg_bin_edges` along an axis, if it gives them."""
    edges = np.array(job.disagg_bin_edges.get(axis, otherwise), float)
    if edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError(f"disagg_bin_edges needs two or more rising edges for {axis}.")
    return edges


def _epsilon_edges(job: Any, given: Mapping[str, Any]) -> ArrayLike:
    if "num_epsilon_bins" in given:
        return np.linspace(-job.truncation_level, job.truncation_level, job.num_epsilon_bins + 1)
    most = min(math.ceil(job.truncation_level), _WIDEST_EPSILON)
    return np.arange(-most, most + 1)


def _bins(job: Any, given: Mapping[str, Any], by_epsilon: bool) -> Bins:
    """The job's own, laid out as the engine lays them out, and else ours. Epsilon has bins only if asked."""
    mags = [float(mag) for listed in job.mags_by_trt.values() for mag in listed]
    width = job.mag_bin_width if "mag_bin_width" in given else _MAG_WIDTH
    first, last = math.floor(min(mags) / width), math.ceil(max(mags) / width)
    last += last == first or max(mags) >= round(width * last, 3)
    farthest = max(km for pairs in job.maximum_distance.values() for _, km in pairs)
    km = _DISTANCE_KM * math.ceil(farthest / _DISTANCE_KM / _MOST_DISTANCES)
    km = job.distance_bin_width if "distance_bin_width" in given else km
    mag = _edges(job, "mag", width * np.arange(first, last + 1))
    distance = _edges(job, "dist", km * np.arange(math.ceil(farthest / km) + 1))
    epsilon = _edges(job, "eps", _epsilon_edges(job, given)) if by_epsilon else np.array([-np.inf, np.inf])
    return Bins(mag, distance, epsilon, bool(job.epsilon_star))


def settings_of(
    calculator: Any, given: Mapping[str, Any], realizations: Realizations, disaggregate: bool
) -> JobSettings:
    """From a calculator that has read its inputs, and the job's raw parameters."""
    job = calculator.oqparam
    imts, levels = tuple(job.imtls), np.array([job.imtls[imt] for imt in job.imtls], float)
    if not levels.size or not (levels > 0).all():
        raise InputError("`hazard` needs intensity_measure_types_and_levels, with levels above zero.")
    if disaggregate and levels.shape[1] < 2:
        raise InputError(
            "--disaggregate finds its motions on the mean curve, at the job's poes. Give "
            "intensity_measure_types_and_levels with two levels or more, and no iml_disagg."
        )
    amplification = None
    if calculator.amplifier:
        soil = np.array(job.soil_intensities, float)
        amplification, levels = (
            _amplification(calculator.amplifier, levels, soil, imts),
            np.tile(soil, (len(imts), 1)),
        )
    years = float(job.investigation_time)
    bins = _bins(job, given, by_epsilon=disaggregate)
    return JobSettings(
        job.description,
        imts,
        levels,
        years,
        float(job.truncation_level),
        tuple(job.quantiles or DEFAULT_QUANTILES),
        tuple(job.poes or [-math.expm1(-years / period) for period in DEFAULT_RETURN_PERIODS]),
        bool(job.use_rates),
        realizations.weights,
        realizations.drawn,
        bins,
        realizations.imt_weights,
        amplification,
        bins if disaggregate else None,
    )
