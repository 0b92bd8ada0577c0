"""A correlation length from the semivariogram of a term's point estimates.

Dense simulated data sets can drive a fitted length far beyond the data (section 8.3 of Lavrentiadis and
others, 2022). This takes it from the residuals of the `station` baseline instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial.distance import pdist

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice, known_keys
from oq_ngmm.base.errors import InputError
from oq_ngmm.model.addends import Addend
from oq_ngmm.model.kernels import Spatial
from oq_ngmm.model.locations import Epicentre, Midpoint, Station
from oq_ngmm.model.predictors import One
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import Factor

BINS = 20
_FEWEST_PLACES = 20
_MOST_PLACES = 4000
_FEWEST_PAIRS = 10


@dataclass(frozen=True)
class Semivariogram:
    """The binned semivariances, and nugget + sill · (1 - correlation(lag / length)) fitted to them."""

    lags_km: Floats
    semivariances: Floats
    pairs: Floats
    nugget: float
    sill: float
    length_km: float
    resolved: bool
    """Whether the semivariance both rises and levels off within the lags."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON values."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def fit_semivariogram(points_km: Floats, values: Floats, weights: Floats, kernel: Spatial) -> Semivariogram:
    """Lags reach half the largest distance. A bin counts in the fit by its pairs over its lag squared."""
    lags = pdist(points_km)
    half_squares = pdist(values[:, None], "sqeuclidean") / 2
    first, second = np.triu_indices(len(values), 1)
    weight = weights[first] * weights[second]
    reach = lags.max() / 2
    near = (lags < reach) & (lags > 0)
    bins = (lags[near] / reach * BINS).astype(int)
    pairs, total, lag, semivariance = (
        np.asarray(np.bincount(bins, each, BINS), float)
        for each in (None, weight[near], (weight * lags)[near], (weight * half_squares)[near])
    )
    filled = pairs >= _FEWEST_PAIRS
    if filled.sum() < 4:
        raise InputError("there are too few pairs of places for a semivariogram")
    lag = lag[filled] / total[filled]
    semivariance = semivariance[filled] / total[filled]
    root = np.sqrt(total[filled]) / lag
    unit = semivariance.max() or 1.0
    lengths = np.geomspace(lag[0] / 3, 2 * reach, 200)
    fits = [
        optimize.nnls(
            np.column_stack([root, root * (1 - kernel.correlation(lag / length))]), root * semivariance / unit
        )
        for length in lengths
    ]
    best = int(np.argmin([misfit for _, misfit in fits]))
    nugget, sill = (fits[best][0] * unit).tolist()
    resolved = 0 < best < len(lengths) - 1 and sill > 0
    return Semivariogram(lag, semivariance, pairs[filled], nugget, sill, float(lengths[best]), resolved)


def spatial_part(term: Term) -> Addend:
    """The one part whose length a semivariogram can give."""
    parts = [named for named in term.parts if named.length]
    if len(parts) != 1 or not isinstance(term.location, Epicentre | Station | Midpoint):
        raise InputError(
            f"[semivariogram] cannot give a length to {term.name}. It needs a term with one spatial kernel, "
            "on the epicentre, the station or the midpoint: a record has no value of its own for a cell."
        )
    return parts[0]


def chosen_terms(spec: Spec, table: object) -> tuple[str, ...]:
    """The terms that FIT.toml's [semivariogram] lists."""
    names = known_keys(table, "[semivariogram]", ("terms",)).get("terms")
    if not isinstance(names, list) or not names:
        raise InputError('[semivariogram] needs a list of terms, like terms = ["attenuation"].')
    terms = {term.name: term for term in spec.terms}
    for name in names:
        length = spatial_part(terms[choice(name, "A term of [semivariogram]", terms)]).length
        if length in spec.overrides:
            raise InputError(f"{length} is set both by [semivariogram] and by a prior or value. Keep one.")
    return tuple(names)


def _residuals_with(term: Term, baseline: Factor) -> Floats:
    """The within-site residuals, plus the event's or station's own term if `term` describes that."""
    if term.predictor != One() or isinstance(term.location, Midpoint):
        return baseline.residuals
    if isinstance(term.location, Epicentre):
        return baseline.residuals + baseline.event_terms
    station = next(each for each in baseline.system.terms if each.varies)
    return baseline.residuals + baseline.term_means(station)


def semivariograms(geometry: Geometry, names: Sequence[str], baseline: Factor) -> dict[str, Semivariogram]:
    """For each named term, that of the least-squares coefficients at its nodes."""
    found = {}
    system = baseline.system
    for term in (term for term in geometry.spec.terms_at(system.imt) if term.name in names):
        design = geometry.designs[term.name].take(system.rows)[0]
        matrix = design.matrix
        kernel = spatial_part(term).part
        assert isinstance(kernel, Spatial)
        leverage = matrix.T @ matrix.sum(axis=1)
        estimates = matrix.T @ _residuals_with(term, baseline) / leverage
        noise = matrix.power(2).sum(axis=0) / leverage**2
        weights = 1 / (1 + noise / np.median(noise))
        best = np.sort(np.argsort(noise, kind="stable")[:_MOST_PLACES])
        try:
            if len(best) < _FEWEST_PLACES:
                raise InputError(
                    f"there are only {len(best)} places, and a semivariogram needs {_FEWEST_PLACES}"
                )
            found[term.name] = fit_semivariogram(
                design.nodes.points[best], estimates[best], weights[best], kernel
            )
        except InputError as error:
            raise InputError(
                f"For {term.name} at {system.imt}, {error}. Fix its length under [fixed]."
            ) from error
    return found
