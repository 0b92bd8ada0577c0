"""The aleatory part of a model: δB0 between events and δWS0 within them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from oq_ngmm.base.arrays import Floats, Ints, rows_of_each
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model import amplitudes
from oq_ngmm.model.amplitudes import LEVELS_OFF, Amplitude, Columns, Hinges, Sd, Values, product_of
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort
from oq_ngmm.model.terms import Term

HINGES = (4.5, 5.5)
"""The magnitudes between which sigma changes, unless the user gives others."""

_TAU = Hyperparameter(Sort.SCALE, Prior("lognormal", (-1.0, 0.3)))
_PHI = Hyperparameter(Sort.NOISE, Prior("lognormal", (-0.8, 0.4)))
# Beside correlated parts, which take much of both.
_TAU_BESIDE_PARTS = Hyperparameter(Sort.SCALE, Prior("lognormal", (-1.4, 0.5)))
_INDEPENDENT_REST = Hyperparameter(Sort.NOISE, Prior("lognormal", (-1.6, 1.0)))

_HEADLINE_KM = 50.0


@dataclass(frozen=True)
class Aleatory:
    """δB0, parts of δWS0 that an event's records share, and an independent rest. Each sd is a product of amplitudes.

    Methods take the hyperparameters, one magnitude for each scenario, and the scenarios' other columns.
    """

    hinges: Hinges | None
    of_events: tuple[Amplitude, ...]
    """Of δB0."""
    of_records: tuple[Amplitude, ...]
    """Of the independent part of δWS0."""
    parts: tuple[Term, ...] = ()
    """The parts of δWS0 that are correlated among an event's records."""
    of_parts: tuple[Amplitude, ...] = ()
    """What multiplies each of those."""

    @classmethod
    def independent(cls, hinges: Hinges | None) -> "Aleatory":
        """Independent events and records, whose sds go linearly to those of large events between the hinges."""
        if hinges is None:
            return cls(None, (amplitudes.scale("tau0", _TAU),), (amplitudes.scale("phi0", _PHI),))
        return cls(
            hinges, (amplitudes.hinged("tau0", _TAU, hinges),), (amplitudes.hinged("phi0", _PHI, hinges),)
        )

    @classmethod
    def correlated(cls, hinges: Hinges | None, parts: tuple[Term, ...], distance: str) -> "Aleatory":
        """With parts that an event's records share.

        The rest's sd is a power of magnitude and of distance, both held within bounds so that it cannot grow
        near the source, where records are few and hazard is made.
        """
        of_events = [amplitudes.scale("tau0", _TAU_BESIDE_PARTS)]
        of_records = [
            amplitudes.scale("independent.scale", _INDEPENDENT_REST),
            amplitudes.per_distance("independent.per_distance", distance),
        ]
        of_parts = []
        if hinges:
            of_events.append(amplitudes.for_large("between_event", hinges))
            of_parts.append(amplitudes.for_large("within_event", hinges))
            of_records += [amplitudes.per_magnitude("independent.per_magnitude"), *of_parts]
        return cls(hinges, tuple(of_events), tuple(of_records), parts, tuple(of_parts))

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that a scenario must have. One without a magnitude is taken for a small event."""
        return tuple(name for amplitude in (*self.of_events, *self.of_records) for name in amplitude.columns)

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """With their default priors. Those of small events come first."""
        found: dict[str, Hyperparameter] = {}
        for amplitude in (*self.of_events, *self.of_records):
            found |= amplitude.hyperparameters
        for part in self.parts:
            found |= part.hyperparameters()
        by_size = (
            "tau0_large",
            "phi0_large",
            "independent.per_magnitude",
            "large.between_event",
            "large.within_event",
        )
        return {name: found[name] for name in sorted(found, key=lambda name: _rank_in(by_size, name))}

    def share_large(self, mag: Floats) -> Floats:
        """0 below the first hinge, and 1 above the second."""
        return amplitudes.share_large(self.hinges, mag)

    def between_sd(self, values: Values, mag: Floats, columns: Columns) -> Sd:
        """τ0."""
        return product_of(self.of_events, values, mag, columns)

    def independent_sd(self, values: Values, mag: Floats, columns: Columns) -> Sd:
        """Of the part of δWS0 that is a record's own. Where there is no other, it is φ0."""
        return product_of(self.of_records, values, mag, columns)

    def part_sd(self, part: Term, values: Values, mag: Floats, columns: Columns) -> Sd:
        """Of one of the correlated parts."""
        return part.scale_in(values, len(mag)) * product_of(self.of_parts, values, mag, columns)

    def sigmas(self, values: Values, mag: Floats, columns: Columns) -> tuple[Floats, Floats]:
        """τ0 and φ0, as the engine takes them: φ0² sums all the parts within an event."""
        within_variance = self.independent_sd(values, mag, columns).value ** 2
        for part in self.parts:
            within_variance += self.part_sd(part, values, mag, columns).value ** 2
        return self.between_sd(values, mag, columns).value, np.sqrt(within_variance)

    def within_covariances(
        self, values: Values, mag: Floats, scenarios: Scenarios, events: Iterable[Ints]
    ) -> Iterator[Floats]:
        """The covariance of δWS0 among the rows of each event in turn."""
        independent_sd = self.independent_sd(values, mag, scenarios).value
        sds = [self.part_sd(part, values, mag, scenarios).value for part in self.parts]
        designs = [part.design(scenarios, exact=True) for part in self.parts]
        for rows in events:
            covariance = np.diag(independent_sd[rows] ** 2)
            for part, sd, design in zip(self.parts, sds, designs, strict=True):
                nodes = design.nodes.take(design.matrix.indices[rows])
                covariance += np.outer(sd[rows], sd[rows]) * part.parts[0].correlation(values, nodes, nodes)
            yield covariance

    def within_root(
        self, values: Values, mag: Floats, scenarios: Scenarios, event: Ints
    ) -> "scipy.sparse.csr_array":
        """What turns standard normals into δWS0 in all the scenarios, whose events are numbered from 0."""
        if not self.parts:
            sd = self.independent_sd(values, mag, scenarios).value
            return scipy.sparse.csr_array(scipy.sparse.diags(sd))
        events = rows_of_each(event)
        blocks = []
        for covariance in self.within_covariances(values, mag, scenarios, events):
            blocks.append(scipy.sparse.csr_array(np.linalg.cholesky(covariance)))
        by_event = scipy.sparse.csr_array(scipy.sparse.block_diag(blocks, format="csr"))
        back = np.argsort(np.concatenate(events))
        return by_event[back][:, back]

    def within_product(
        self, values: Values, mag: Floats, scenarios: Scenarios, event: Ints, vector: Floats
    ) -> Floats:
        """The covariance of δWS0 among those scenarios, times a vector."""
        if not self.parts:
            return np.asarray(self.independent_sd(values, mag, scenarios).value ** 2 * vector)
        events = rows_of_each(event)
        product = np.empty(len(vector))
        for rows, covariance in zip(
            events, self.within_covariances(values, mag, scenarios, events), strict=True
        ):
            product[rows] = covariance @ vector[rows]
        return product

    def event_terms(
        self, values: Values, mag: Floats, scenarios: Scenarios, event: Ints, totals: Floats
    ) -> Floats:
        """The mean of δB0 in each scenario, given its event's number and δB0 + δWS0."""
        # With Φ the covariance of δWS0 in one event: τ² 1'Φ⁻¹ totals / (1 + τ² 1'Φ⁻¹ 1).
        weights = 1 / self.independent_sd(values, mag, scenarios).value ** 2
        if self.parts:
            events = rows_of_each(event)
            for rows, within in zip(
                events, self.within_covariances(values, mag, scenarios, events), strict=True
            ):
                weights[rows] = np.linalg.solve(within, np.ones(len(rows)))
        between_variance = self.between_sd(values, mag, scenarios).value ** 2
        weighted_sum = np.bincount(event, weights * totals)[event]
        precision = np.bincount(event, weights)[event]
        return np.asarray(between_variance * weighted_sum / (1 + between_variance * precision))

    def typical(self, values: Values, mag: Floats, records: pd.DataFrame) -> tuple[Floats, Floats]:
        """τ0 and φ0 at these magnitudes, with φ0² averaged over the distances of some records."""
        if not self.columns:
            return self.sigmas(values, mag, records)
        mags, index = np.unique(mag.round(3), return_inverse=True)
        sigmas = [self.sigmas(values, np.full(len(records), each), records) for each in mags]
        tau, phi = np.sqrt(np.mean(np.square(sigmas), axis=2)).T
        return tau[index], phi[index]

    def headline(self, values: Values) -> dict[str, float]:
        """τ0 and φ0 at 50 km: those of small events, and of large ones if they have their own."""
        small, large = self.hinges or HINGES
        mags = np.array([small, max(large, LEVELS_OFF)])
        distances = pd.DataFrame({"Rrup": [_HEADLINE_KM] * 2, "Rjb": _HEADLINE_KM})
        tau, phi = self.sigmas(values, mags, distances)
        found = {"tau0": float(tau[0]), "phi0": float(phi[0])}
        if self.hinges:
            found |= {"tau0_large": float(tau[1]), "phi0_large": float(phi[1])}
        return found


def _rank_in(last: tuple[str, ...], name: str) -> int:
    """Sorts the names in `last` after all others, in that order."""
    return last.index(name) if name in last else -1
