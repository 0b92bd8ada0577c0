"""Where a rupture lies, from the distances of its records, by robust least squares from many starts.

The rupture is a rectangle, which dips to the right of its strike. For Rjb it is taken as seen from above.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.globe import degrees_at, heading, km_from

_EAST, _NORTH, _STRIKE, _LN_LENGTH, _BREADTH, _TOP, _HEIGHT = range(7)
"""The parameters, in km and radians. The breadth is horizontal, and the height vertical."""

_ERROR_KM = 0.5
_RELATIVE_ERROR = 0.003  # as between a sphere and the ellipsoid
_CROOKEDNESS = 0.02  # how far a real rupture strays from a rectangle, as a share of its length
_EPICENTRE_ERROR_KM = 3.0
_LN_LENGTH_SD = 0.4  # about the scatter of Wells and Coppersmith (1994)
_SPARE_STATIONS = 2
_ITERATIONS = 40
_STEP = 1e-5
_RIVAL_COST = 2.0
"""A solution whose log-likelihood is within this of the best cannot be ruled out."""


class Segment(NamedTuple):
    """A rupture's middle line: its middle and strike in degrees, and its length in km. NaN is unknown."""

    lon: float
    lat: float
    strike: float
    length_km: float


@dataclass(frozen=True)
class Evidence:
    """What a flatfile says of one rupture.

    Attributes:
        epicentre: longitude and latitude.
        lon: of each distinct station.
        lat: likewise.
        distance_km: from each to the rupture.
        in_depth: whether those are Rrup, and not Rjb.
        length_km: what the rupture's length is expected to be.
        breadth_km: likewise its horizontal width.
        top_km: likewise the depth of its top.
        height_km: likewise its vertical extent.
    """

    epicentre: tuple[float, float]
    lon: Floats
    lat: Floats
    distance_km: Floats
    in_depth: bool
    length_km: float
    breadth_km: float
    top_km: float
    height_km: float


class Fit(NamedTuple):
    """A fitted rupture, the median of its distances' absolute errors, and minus its log-likelihood."""

    segment: Segment
    misfit_km: float
    cost: float


def _distances(parameters: Floats, places_km: Floats, in_depth: bool) -> Floats:
    """From rectangles (..., 7) to places (n, 2), as (..., n)."""
    east, north, strike, ln_length, breadth, top, height = np.moveaxis(parameters, -1, 0)[..., None]
    to_east = places_km[:, 0] - east
    to_north = places_km[:, 1] - north
    along = to_east * np.sin(strike) + to_north * np.cos(strike)
    across = to_east * np.cos(strike) - to_north * np.sin(strike)
    past_end = np.maximum(np.abs(along) - np.exp(ln_length) / 2, 0)
    breadth = np.abs(breadth)
    if not in_depth:
        return np.asarray(np.sqrt(past_end**2 + np.maximum(np.abs(across) - breadth / 2, 0) ** 2))
    from_top = across + breadth / 2
    top = np.abs(top)
    height = np.abs(height)
    down_dip = np.clip((from_top * breadth - top * height) / (breadth**2 + height**2 + 1e-9), 0, 1)
    return np.asarray(
        np.sqrt(past_end**2 + (from_top - down_dip * breadth) ** 2 + (top + down_dip * height) ** 2)
    )


@dataclass(frozen=True)
class _Problem:
    """The evidence on a map about some centre."""

    evidence: Evidence
    centre: tuple[float, float]
    free: Bools
    error_km: Floats

    def on_map(self) -> tuple[Floats, Floats]:
        """The stations, and the epicentre."""
        evidence = self.evidence
        epicentre = km_from(*self.centre, *evidence.epicentre)
        return km_from(*self.centre, evidence.lon, evidence.lat), epicentre[None]

    @property
    def expected(self) -> Floats:
        """The last four parameters' prior means and sds."""
        evidence = self.evidence
        sizes = np.array([evidence.breadth_km, evidence.top_km, evidence.height_km])
        return np.array([[np.log(evidence.length_km), *sizes], [_LN_LENGTH_SD, *(3 + sizes / 2)]])

    def residuals(self, parameters: Floats, stations_km: Floats, epicentre_km: Floats) -> Floats:
        """In sds: the distances, the epicentre's from the rupture, and the four priors."""
        errors = _distances(parameters, stations_km, self.evidence.in_depth) - self.evidence.distance_km
        outside = _distances(parameters, epicentre_km, in_depth=False)
        mean, sd = self.expected
        sizes = np.concatenate([parameters[..., [_LN_LENGTH]], np.abs(parameters[..., _BREADTH:])], axis=-1)
        return np.concatenate(
            [errors / self.error_km, outside / _EPICENTRE_ERROR_KM, (sizes - mean) / sd], axis=-1
        )


def _cost(residuals: Floats) -> Floats:
    """Minus the log-likelihood of Student's t with three degrees of freedom."""
    return np.asarray(2 * np.log1p(residuals**2 / 3).sum(axis=-1))


def _descend(problem: _Problem, starts: Floats) -> tuple[Floats, Floats, Floats]:
    """Reweighted Levenberg-Marquardt from all starts at once: the parameters, costs and curvatures."""
    places = problem.on_map()
    directions = np.eye(7)[problem.free]
    identity = np.eye(len(directions))
    parameters = starts.copy()
    residuals = problem.residuals(parameters, *places)
    damping = np.ones(len(starts))
    curvature = np.zeros((len(starts), *identity.shape))
    moving = np.arange(len(starts))
    for _ in range(_ITERATIONS):
        now = residuals[moving]
        nudged = problem.residuals(parameters[moving, None] + _STEP * directions, *places)
        slopes = (nudged - now[:, None]) / _STEP
        weighted = slopes * (4 / (3 + now**2))[:, None]
        curvature[moving] = weighted @ slopes.transpose(0, 2, 1)
        damped = curvature[moving] * (1 + damping[moving, None, None] * identity) + 1e-6 * identity
        step = -np.linalg.solve(damped, weighted @ now[..., None])[..., 0] @ directions
        step[:, _LN_LENGTH] = step[:, _LN_LENGTH].clip(-0.5, 0.5)
        tried = problem.residuals(parameters[moving] + step, *places)
        gain = _cost(now) - _cost(tried)
        better = gain > 0
        parameters[moving[better]] += step[better]
        residuals[moving[better]] = tried[better]
        damping[moving] *= np.where(better, 0.3, 5)
        moving = moving[np.abs(gain) > 1e-3]
        if not len(moving):
            break
    return parameters, _cost(residuals), curvature


def _starts(evidence: Evidence, known: Segment) -> Floats:
    """The epicentre at either end and in the middle, for each of several strikes."""
    strikes = np.arange(0.0, 360 if evidence.in_depth else 180, 30)
    if not np.isnan(known.strike):
        strikes = np.array([known.strike, known.strike + 180])  # files differ in the side that they dip to
    length_km = evidence.length_km if np.isnan(known.length_km) else known.length_km
    sizes = (np.log(length_km), evidence.breadth_km + 0.1, evidence.top_km + 0.1, evidence.height_km + 0.1)
    shifts = (-0.4, 0, 0.4) if np.isnan(known.lon) else (0,)
    return np.array(
        [
            (*(shift * length_km * heading(strike)), np.radians(strike), *sizes)
            for strike in strikes
            for shift in shifts
        ]
    )


def _ends(parameters: Floats) -> Floats:
    """Of the middle lines, as (..., 2 ends, 2)."""
    half = heading(np.degrees(parameters[..., _STRIKE])) * np.exp(parameters[..., [_LN_LENGTH]]) / 2
    middle = parameters[..., [_EAST, _NORTH]]
    return np.stack([middle - half, middle + half], axis=-2)


def _doubt_km(parameters: Floats, costs: Floats, curvature: Floats, free: Bools) -> tuple[float, float]:
    """How far off the best solution's middle may be, and its ends: by its own curvature, or by its rivals."""
    best = int(costs.argmin())
    ends = _ends(parameters[best])
    slopes = (_ends(parameters[best] + _STEP * np.eye(7)[free]) - ends) / _STEP
    covariance = np.linalg.inv(curvature[best] + 1e-9 * np.eye(len(slopes)))
    rivals = _ends(parameters[costs < costs[best] + _RIVAL_COST])

    def variance(slope: Floats) -> float:
        return float(np.trace(slope.T @ covariance @ slope))

    middles_apart = ((rivals.mean(axis=1) - ends.mean(axis=0)) ** 2).sum(axis=1)
    ends_apart = np.min([((rivals - either) ** 2).sum(axis=(1, 2)) for either in (ends, ends[::-1])], axis=0)
    of_middle = max(variance(slopes.mean(axis=1)), middles_apart.max())
    of_ends = max(variance(slopes.reshape(-1, 4)), ends_apart.max()) / 2
    return float(np.sqrt(of_middle)), float(np.sqrt(of_ends))


def _error_without_direction(evidence: Evidence) -> Floats:
    """That of a smooth function of the epicentral distance, which is all that some files' distances are."""
    repi = np.hypot(*km_from(*evidence.epicentre, evidence.lon, evidence.lat).T)
    nearness = evidence.length_km / (evidence.length_km + 2 * repi)
    basis = np.column_stack([np.ones(len(repi)), repi, nearness])
    return np.asarray(
        evidence.distance_km - basis @ np.linalg.lstsq(basis, evidence.distance_km, rcond=None)[0]
    )


def fit_rupture(evidence: Evidence, known: Segment) -> Fit | None:
    """The rupture that gives the records' distances.

    Args:
        evidence: the distances, and what is expected of the rupture's size.
        known: the values that are held, and NaN for those to fit.

    Returns:
        None if the stations are too few; if the median error is over 1 km and 3 % of the length; if the
        epicentral distance alone leaves less than twice that error; if it is over twice as broad as it is long
        and as was expected; or if the ends are in doubt by over a
        quarter of the length. But if the middle is then sure to an eighth of it, that alone is fitted: a thrust
        that is square from above does not show its strike.
    """
    free = np.array([*np.isnan(known), True, evidence.in_depth, evidence.in_depth])
    if len(evidence.distance_km) < free.sum() + _SPARE_STATIONS:
        return None
    centre = evidence.epicentre if np.isnan(known.lon) else (known.lon, known.lat)
    error_km = np.hypot(_ERROR_KM + _RELATIVE_ERROR * evidence.distance_km, _CROOKEDNESS * evidence.length_km)
    problem = _Problem(evidence, centre, free, error_km)
    parameters, costs, curvature = _descend(problem, _starts(evidence, known))
    middle_doubt_km, end_doubt_km = _doubt_km(parameters, costs, curvature, free)
    best = parameters[costs.argmin()]
    # A strike is an azimuth at the middle, so the last steps are taken on a map about that.
    lon, lat = degrees_at(*centre, best[[_EAST, _NORTH]])
    problem = replace(problem, centre=(float(lon), float(lat)))
    best[[_EAST, _NORTH]] = 0
    [best], [cost], _ = _descend(problem, best[None])

    errors = _distances(best, problem.on_map()[0], evidence.in_depth) - evidence.distance_km
    misfit_km = float(np.median(np.abs(errors)))
    length_km = float(np.exp(best[_LN_LENGTH]))
    is_close = misfit_km <= max(1.0, 0.03 * length_km)
    has_direction = np.median(np.abs(_error_without_direction(evidence))) > 2 * max(misfit_km, 0.1)
    # A wrong strike can be met by a stub whose breadth is the true length.
    is_stub = abs(best[_BREADTH]) > 2 * max(length_km, evidence.breadth_km)
    has_ends = end_doubt_km <= length_km / 4
    has_middle = np.isnan(known.lon) and middle_doubt_km <= length_km / 8
    if is_stub or not (is_close and has_direction and (has_ends or has_middle)):
        return None
    lon, lat = degrees_at(*problem.centre, best[[_EAST, _NORTH]])
    # Rounded to about 10 m, so that another machine's last digits seldom give another rupture.
    middle = np.round([lon, lat], 4)
    line = np.round([np.degrees(best[_STRIKE]) % 360, length_km], 2) if has_ends else np.full(2, np.nan)
    fitted = np.concatenate([middle, line])
    return Fit(Segment(*np.where(np.isnan(known), fitted, known).tolist()), misfit_km, float(cost))
