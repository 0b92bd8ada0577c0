"""MS-GWR's coefficients anywhere on the map, with the covariance of their estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, spans
from oq_ngmm.base.errors import warn
from oq_ngmm.base.keys import text_keys
from oq_ngmm.cache import CACHE, FACTORS
from oq_ngmm.draws.deviates import Group
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import RECORD_NOISE
from oq_ngmm.model.locations import Epicentre
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.posterior.local_regression import CoefficientFamily, Estimator, Local
from oq_ngmm.solver.geometry import Geometry

ORDERS = ("SEC", "ESC", "SCE", "ECS", "CSE", "CES")
"""Station, Event and Constant coefficients, estimated from right to left."""

Bandwidths = tuple[float, float]
"""In km, for events and for stations."""

_ROWS_AT_ONCE = 512


def letter_of(term: Term) -> str:
    """A term's family: C, E or S."""
    return "C" if not term.varies else "E" if isinstance(term.location, Epicentre) else "S"


class Regression:
    """The predictors of some records, from which estimators with any bandwidths and families are made."""

    def __init__(self, terms: Sequence[Term], scenarios: Scenarios, rows: Ints) -> None:
        self.letters = {term.name: letter_of(term) for term in terms if not term.is_fixed}
        self.predictors = {term.name: term.predictor(scenarios)[rows] for term in terms}
        self.offset = sum((term.mean * self.predictors[term.name] for term in terms), np.zeros(len(rows)))
        """What the terms' own means give. The coefficients are fitted to the rest."""
        self.places: dict[str, tuple[Ints, Floats]] = {"C": (np.zeros(len(rows), np.int64), np.zeros((1, 2)))}
        for letter, places in (("E", scenarios.epicentres), ("S", scenarios.sites)):
            used, node = np.unique(places.index[rows], return_inverse=True)
            self.places[letter] = node, places.nodes.points[used]

    def estimator(
        self, order: str, bandwidths: Bandwidths, letters: Mapping[str, str] | None = None
    ) -> Estimator:
        """The estimator. `letters` names the coefficients and their families, if they are not the model's."""
        widths = {"E": bandwidths[0], "S": bandwidths[1], "C": np.inf}
        families = []
        for letter in order:
            if names := tuple(name for name, own in (letters or self.letters).items() if own == letter):
                predictors = np.column_stack([self.predictors[name] for name in names])
                families.append(CoefficientFamily(names, predictors, *self.places[letter], widths[letter]))
        return Estimator(families)


@dataclass(frozen=True)
class Sources:
    """Columns to which the estimator is applied: the data, a root of their noise, or simulated data."""

    sums: Sequence[Floats]
    departures: Sequence[Floats]
    """For each family, how coefficients that fall back differ from the stationary ones."""

    @property
    def nbytes(self) -> int:
        """Its memory."""
        return sum(each.nbytes for each in self.sums)


class Surfaces:
    """The coefficients of an estimator at any points.

    With `fallback`, a regression that cannot be trusted gives way to its family's stationary one: the same
    regression with equal weights. How far the trusted ones lie from that is then its uncertainty.
    """

    def __init__(self, estimator: Estimator, response: Floats, fallback: bool) -> None:
        self.estimator = estimator
        self.fallback = fallback
        self.where = {
            name: (index, place)
            for index, family in enumerate(estimator.families)
            for place, name in enumerate(family.names)
        }
        self._stationary = [
            Local(CoefficientFamily(f.names, f.predictors, f.node, f.points, np.inf), moments, f.points[:1])
            for f, moments in zip(estimator.families, estimator.moments, strict=True)
        ]
        zeros = [np.zeros((len(family.names), 1)) for family in estimator.families]
        self.data = Sources(estimator.sums(response[:, None]), zeros)

    @property
    def nbytes(self) -> int:
        """Its memory, once the estimator's core is made."""
        return 16 * self.estimator.size**2 + 40 * int(self.estimator.design.nnz)

    def stationary(self, index: int, sources: Sources) -> Floats:
        """A family's coefficients under equal weights, as (coefficients, columns)."""
        return np.asarray(self._stationary[index].coefficients(sources.sums[index])[0])

    @cached_property
    def scatter_roots(self) -> list[Floats]:
        """For each family, a root of its trusted coefficients' mean square about the stationary ones."""
        roots = []
        for index, local in enumerate(self.estimator.at_data):
            gaps = (local.coefficients(self.data.sums[index]) - self.stationary(index, self.data))[:, :, 0]
            square = (gaps.T * local.trust) @ gaps / max(local.trust.sum(), 1.0)
            size = np.sqrt(square.diagonal()) + 1e-100
            eigenvalues, vectors = np.linalg.eigh(square / np.outer(size, size))
            roots.append(size[:, None] * (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T)
        return roots

    def local(self, index: int, points: Floats) -> Local:
        """A family's regressions at some points."""
        return Local(self.estimator.families[index], self.estimator.moments[index], points)

    def values(self, index: int, local: Local, sources: Sources) -> Floats:
        """A family's coefficients, as (points, coefficients, columns)."""
        values = local.coefficients(sources.sums[index])
        if self.fallback and (doubted := local.trust < 1).any():
            trust = local.trust[doubted, None, None]
            stationary = self.stationary(index, sources) + sources.departures[index]
            values[doubted] = np.where(trust > 0, trust * values[doubted], 0) + (1 - trust) * stationary
        return values

    def noise(self, sigma: float) -> Sources:
        """Columns whose coefficients' products, summed over the columns, are the covariance."""
        sums = self.estimator.sums_of(sigma * self.estimator.noise_root())
        widths = np.cumsum([sums[0].shape[1], *map(len, self.scatter_roots)])
        departures = [np.zeros((len(root), widths[-1])) for root in self.scatter_roots]
        for index, root in enumerate(self.scatter_roots):
            departures[index][:, widths[index] : widths[index + 1]] = root
        return Sources([np.pad(each, ((0, 0), (0, widths[-1] - widths[0]))) for each in sums], departures)


class MsgwrPosterior(Posterior):
    """A branch is the estimator applied to the records plus a fresh draw of their errors."""

    is_process = False

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry(self.model.spec, self.model.records, self.model.projection)

    def _rows(self, imt: str) -> Ints:
        return np.flatnonzero(~np.isnan(self.model.fits[imt].response))

    def surfaces(self, imt: str) -> Surfaces:
        """The estimator of one IMT."""

        def build() -> Surfaces:
            fit = self.model.fits[imt]
            rows = self._rows(imt)
            settings = fit.details["msgwr"]
            regression = Regression(self.model.spec.terms_at(imt), self._geometry.scenarios, rows)
            bandwidths = settings["event_bandwidth_km"], settings["station_bandwidth_km"]
            estimator = regression.estimator(settings["order"], bandwidths)
            return Surfaces(estimator, fit.response[rows] - regression.offset, settings["fallback"])

        return FACTORS.get((self.token, "surfaces", imt), build)

    def _at(self, imt: str, term: Term, nodes: Nodes, sources: Sources) -> Floats:
        """A coefficient, less its term's mean, as (nodes, columns)."""
        surfaces = self.surfaces(imt)
        if term.name not in surfaces.where or not len(nodes):
            return np.zeros((len(nodes), sources.sums[0].shape[1]))
        index, place = surfaces.where[term.name]
        values = np.empty((len(nodes), sources.sums[0].shape[1]))
        if nodes.regional.any():
            values[nodes.regional] = surfaces.stationary(index, sources)[place]
        if not nodes.regional.all():
            local = surfaces.local(index, nodes.points[~nodes.regional])
            if term.varies and (local.trust < 1).any():
                self._warn(term, surfaces.fallback)
            values[~nodes.regional] = surfaces.values(index, local, sources)[:, place]
        return values

    def _warn(self, term: Term, fallback: bool) -> None:
        what = "epicentres" if letter_of(term) == "E" else "sites"
        outcome = (
            "The coefficients there fall back to the stationary fit, with a wider epistemic sd."
            if fallback
            else "The fallback is off, so the results there may be wild."
        )
        warn(f"MS-GWR's local regressions break down at some {what}, with too few records near. {outcome}")

    def _own_mean(self, imt: str, term: Term) -> float:
        return term.mean if term.applies_to(imt) else 0.0

    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        values = CACHE.at_nodes(
            (self.token, "means", imt, term.name),
            nodes,
            lambda new: self._at(imt, term, new, self.surfaces(imt).data),
        )
        return values[:, 0] + self._own_mean(imt, term)

    def _noise(self, imt: str) -> Sources:
        sigma = self.model.fits[imt].values["phi0"]
        return FACTORS.get((self.token, "noise", imt), lambda: self.surfaces(imt).noise(sigma))

    def _roots(self, imt: str, designs: Sequence[Design], rows: slice) -> Floats:
        """A root of the covariance of the terms' sum, as (scenarios, columns)."""
        noise = self._noise(imt)
        out = np.zeros((len(range(designs[0].matrix.shape[0])[rows]), noise.sums[0].shape[1]))
        for term, whole in zip(self.model.spec.terms, designs, strict=True):
            if len(whole.nodes):
                design = whole.take(rows)[0]
                table = CACHE.at_nodes(
                    (self.token, "roots", imt, term.name),
                    design.nodes,
                    lambda new: self._at(imt, term, new, noise),  # noqa: B023
                )
                design.add_to(out, table)
        return out

    def variances(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        total = np.empty(designs[0].matrix.shape[0])
        for rows in spans(len(total), _ROWS_AT_ONCE):
            root = self._roots(imt, designs, rows)
            total[rows] = np.einsum("ij,ij->i", root, root)
        return total, np.zeros(len(total))  # its sigma is not split, so neither is this

    def covariance(self, imt: str, designs: Sequence[Design]) -> Floats:
        root = self._roots(imt, designs, slice(None))
        return root @ root.T

    def _simulated(self, imt: str, group: Group) -> Sources:
        surfaces = self.surfaces(imt)
        mixing = self.model.mixing(RECORD_NOISE, (imt,))
        errors = group.normals(RECORD_NOISE, self._geometry.record_keys[self._rows(imt)], mixing)[:, 0]
        sums = surfaces.estimator.sums(self.model.fits[imt].values["phi0"] * errors)
        departures = [
            root @ group.normals("(fallback)", text_keys(family.names), mixing)[:, 0]
            for root, family in zip(surfaces.scatter_roots, surfaces.estimator.families, strict=True)
        ]
        return Sources([data + each for data, each in zip(surfaces.data.sums, sums, strict=True)], departures)

    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        out = np.empty((len(nodes), len(imts), len(group)))
        for index, imt in enumerate(imts):
            sources = CACHE.get((self.token, "simulated", imt, group), lambda: self._simulated(imt, group))  # noqa: B023
            out[:, index] = self._at(imt, term, nodes, sources) + self._own_mean(imt, term)
        return out
