"""What every solver offers. The fit and the posterior use nothing else, and never ask which solver they have.

The records y of one IMT have the covariance

    C = Σ Z K Z' + τ0² (same event) + Φ

summed over the terms. Z is a term's design, K its coefficient's prior covariance among its nodes, and Φ the
covariance of δWS0. A solver promises products with C⁻¹ and small blocks of it, but no inverse or Cholesky factor.
"""

import itertools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, rows_of_each, spans
from oq_ngmm.base.keys import distinct
from oq_ngmm.cache import Cache
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.geometry import Geometry

T = TypeVar("T")

Pieces = Sequence[tuple[Term, Design]]
"""Some terms, each with its design in the same scenarios. The designs include the terms' amplitudes."""

_tokens = itertools.count()


def sums_of_blocks(events: Sequence[Ints], blocks: Iterator[Floats]) -> tuple[Floats, Floats]:
    """From a matrix's block among each event's rows: its diagonal, and the sum of each block."""
    of_records = np.empty(sum(map(len, events)))
    of_events = np.empty(len(events))
    for number, (rows, block) in enumerate(zip(events, blocks, strict=True)):
        of_records[rows] = block.diagonal()
        of_events[number] = block.sum()
    return of_records, of_events


class System(ABC):
    """The records that are usable at one IMT, those whose `response` is not NaN, arranged for one solver."""

    cluster_size: ClassVar[int | None] = None
    """For a solver whose cost grows faster than the records: how many of them are still cheap to solve together."""
    most_clusters: ClassVar[int | None] = None
    """For a solver that is quicker than all such clusters together: how many of them make a start."""

    def __init__(self, geometry: Geometry, imt: str, response: Floats) -> None:
        self.geometry = geometry
        self.spec = geometry.spec
        self.imt = imt
        self.terms = self.spec.terms_at(imt)
        self.rows = np.flatnonzero(~np.isnan(response))
        """In the geometry."""
        self.mag = geometry.mag[self.rows]
        self.event_of_row = distinct(geometry.event_keys[self.rows])[0]
        self.designs: dict[str, Design] = {}
        """By term, with only the nodes that these records touch, and without amplitudes."""
        self.node_numbers: dict[str, Ints] = {}
        """By term, those nodes' numbers in the geometry's design."""
        self.y = response[self.rows]
        """The response, less the terms' prior means."""
        for term in self.terms:
            design, self.node_numbers[term.name] = geometry.designs[term.name].take(self.rows)
            self.designs[term.name] = design
            if term.mean:
                self.y = self.y - term.mean * design.matrix.sum(axis=1)

    @property
    def n_records(self) -> int:
        """The usable ones."""
        return len(self.rows)

    @cached_property
    def scenarios(self) -> Scenarios:
        """The usable records' columns."""
        return Scenarios(self.geometry.records.iloc[self.rows], self.geometry.scenarios.projection)

    @property
    def rows_of_events(self) -> list[Ints]:
        """Each event's, among the usable records."""
        return rows_of_each(self.event_of_row)

    def design(self, term: Term, values: Values) -> Design:
        """Z: a term's design, with its amplitudes."""
        return self.designs[term.name].scaled(self.spec.amplitude(term, values, self.mag, self.scenarios))

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of unknowns that it solves for, which is the length of its weights."""

    @property
    @abstractmethod
    def factor_bytes(self) -> int:
        """About the memory that a factor needs in order to give weights."""

    @property
    def has_dear_steps(self) -> bool:
        """Whether a factor takes so long that a fit should stop once the mode is near."""
        return False

    @property
    def gradient_noise(self) -> float:
        """Where the likelihood is estimated: the variance that this adds to a mode, over the posterior's own."""
        return 0.0

    @property
    def most_variances(self) -> int | None:
        """Where each scenario's variance costs a solve: for how many at once that is worth it."""
        return None

    @property
    def cache_factor(self) -> float:
        """How many times their usual size the caches must be, for it not to solve the same branches again and again."""
        return 1.0

    def for_cluster(self, response: Floats) -> "System":
        """The system of a few of its records."""
        return type(self)(self.geometry, self.imt, response)

    @abstractmethod
    def check_size(self) -> None:
        """Refuse, with the mend, a fit that is beyond this solver or this machine."""


class Factor(ABC):
    """A system's covariance at given hyperparameters, ready to be solved with.

    The object itself is small. Its large arrays are made when they are first needed, and again if they were dropped.
    """

    precision_margin: ClassVar[float] = 1.0
    """The factor by which `precision_sums` may be too large, where they are estimated."""

    def __init__(self, system: System, values: Values, cache: Cache | None) -> None:
        self.system = system
        self.values = values
        self.token = next(_tokens)
        """Sets its entries apart in the caches."""
        self._cache = cache or Cache(sys.maxsize)
        self._names: set[str] = set()

    def _kept(self, name: str, nbytes: int, make: Callable[[], T]) -> T:
        """One of its large arrays."""
        found: T | None = self._cache.find((self.token, name))
        if found is None:
            self._cache.make_room(nbytes)
            found = make()
            self._cache.keep((self.token, name), found, nbytes)
            self._names.add(name)
        return found

    def _forget(self, name: str) -> None:
        self._cache.forget((self.token, name))

    def release(self) -> None:
        """Free its large arrays."""
        for name in self._names:
            self._forget(name)

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """ln p(y | hyperparameters), with every coefficient integrated out."""

    @property
    def log_likelihood_sd(self) -> float:
        """Its standard error, where it is estimated."""
        return 0.0

    @abstractmethod
    def solve(self, records: Floats) -> Floats:
        """C⁻¹ records, for one column or many."""

    @abstractmethod
    def derivatives(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """By the logarithm of each named hyperparameter: tr(C⁻¹ dC), and dC v as a column."""

    @property
    def differentiated_response(self) -> Floats:
        """That v, which is C⁻¹ y as closely as a step of a fit needs it."""
        return self.solved_response

    @abstractmethod
    def weights_of(self, records: Floats) -> Floats:
        """All that `at_nodes` needs of C⁻¹ records, as (`system.size`, columns). It is linear in the records."""

    @abstractmethod
    def at_nodes(self, term: Term, weights: Floats) -> Floats:
        """Z' C⁻¹ records for one term. Its coefficient's covariance with the nodes, times this, is its kriged value."""

    @abstractmethod
    def variances(self, pieces: Pieces) -> tuple[Floats, Floats]:
        """Each scenario's posterior variance of the pieces' sum, and that of the between-event pieces' sum."""

    @abstractmethod
    def with_records(self, pieces: Pieces) -> Floats:
        """k: the prior covariance of the pieces' sum with the records, as (scenarios, records)."""

    @abstractmethod
    def explained_covariance(self, pieces: Pieces) -> Floats:
        """k' C⁻¹ k between every two scenarios, where k is the covariance of the records with the pieces' sum."""

    @abstractmethod
    def precision_blocks(self, events: Sequence[Ints]) -> Iterator[Floats]:
        """The block of C⁻¹ among the rows of each event in turn."""

    def learn_from(self, smaller: "Factor") -> None:  # noqa: B027
        """Take a short cut to the means and the likelihood, if there is one. It changes no result.

        `smaller` has the same geometry, hyperparameters and responses, but lacks some of the records.
        """

    def total_variances(self, pieces: Pieces) -> Floats:
        """The first of `variances`, for a caller that has no use for the second."""
        return self.variances(pieces)[0]

    def weights_of_many(self, records: Floats) -> Floats:
        """`weights_of`, for a caller that will ask for thousands of columns. It may round differently."""
        return self.weights_of(records)

    def rough_weights_of(self, records: Floats) -> Floats:
        """`weights_of`, for a caller that needs only the variance of what they predict, and not its value."""
        return self.weights_of(records)

    def products_under_inverse(self, columns: Floats, tolerance: float) -> Floats:
        """B' C⁻¹ B. It may be too small by about the share `tolerance`."""
        return np.asarray(columns.T @ self.solve(columns))

    def precision_sums(self) -> tuple[Floats, Floats]:
        """u' C⁻¹ u, where u marks one record, and where it marks all those of one event."""
        events = self.system.rows_of_events
        return sums_of_blocks(events, self.precision_blocks(events))

    # The rest follows from those, for every solver alike.

    @cached_property
    def mean_weights(self) -> Floats:
        """The weights of y, which give the posterior means."""
        return self.weights_of(self.system.y)

    @cached_property
    def solved_response(self) -> Floats:
        """C⁻¹ y."""
        return self.solve(self.system.y)

    def covariance(self, pieces: Pieces) -> Floats:
        """The posterior covariance of the pieces' sum between every two scenarios."""
        covariance = self.explained_covariance(pieces)
        covariance *= -1
        for term, design in pieces:
            for rows in spans(design.n_rows, 64):  # few, since a product has many nodes a scenario
                some = design.take(rows)[0]
                prior = term.covariance(self.values, design.nodes, some.nodes)
                covariance[rows] += some.matrix @ (design.matrix @ prior).T
        return np.asarray((covariance + covariance.T) / 2)

    def node_means(self, term: Term, varying_only: bool = False) -> Floats:
        """The posterior mean of a coefficient at the records' nodes, less its prior mean: K Z' C⁻¹ y."""
        values = term.varying(self.values) if varying_only else self.values
        nodes = self.system.designs[term.name].nodes
        weights = self.at_nodes(term, self.mean_weights[:, None])
        return np.asarray(term.cross(values, nodes, nodes) @ weights)[:, 0]

    def term_means(self, term: Term) -> Floats:
        """The posterior mean of a term in each record, less its prior mean."""
        return np.asarray(self.system.design(term, self.values).matrix @ self.node_means(term))

    def along_constant(self, term: Term) -> tuple[float, float]:
        """u' C⁻¹ y and u' C⁻¹ u, where u is what a coefficient of 1 everywhere adds to the records."""
        column = self.system.design(term, self.values).matrix.sum(axis=1)
        pull = self.at_nodes(term, self.mean_weights).sum()
        information = self.at_nodes(term, self.weights_of(column)).sum()
        return float(pull), float(information)

    @property
    def event_terms(self) -> Floats:
        """The posterior mean of δB0 in each record: τ0² times its event's sum of C⁻¹ y."""
        system = self.system
        tau = system.spec.aleatory.between_sd(self.values, system.mag, system.scenarios).value
        sums = np.bincount(system.event_of_row, self.solved_response)
        return np.asarray(tau**2 * sums[system.event_of_row])

    @property
    def residuals(self) -> Floats:
        """The posterior mean of δWS0: Φ C⁻¹ y."""
        system = self.system
        aleatory = system.spec.aleatory
        return aleatory.within_product(
            self.values, system.mag, system.scenarios, system.event_of_row, self.solved_response
        )
