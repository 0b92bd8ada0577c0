"""The hyperparameters of a whole spectrum, fitted together as smooth curves over period.

They maximise the sum of the anchors' own log posteriors, less the curves' roughness. Each anchor's is known as a
quadratic about the last point at which it was worked out. A round finds the maximum under those quadratics, and works
out again the anchors that it has moved far. They do not wait for each other, so the result is the same in any order
and on any number of workers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import spectra_among
from oq_ngmm.engine.runtime.parallel import spread
from oq_ngmm.fitting.marginal.clusters import clusters_of
from oq_ngmm.fitting.marginal.mode import (
    LONGEST_STEP,
    MAX_STEPS,
    Move,
    best_step,
    corrected,
    first_guess,
    maximise,
    steadied,
)
from oq_ngmm.fitting.marginal.objective import Objective, Quadratic
from oq_ngmm.fitting.marginal.periods import anchors_among, curve_weights, linear_weights, roughness
from oq_ngmm.fitting.method import Smoothed
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry

_TRUSTED_TOLERANCES = 6.0
"""The last step is taken without a check, and leaves a small part of itself to go. So it may be this much longer, in
squared sds, than the one at which the search of a single IMT stops."""
_TRUSTED_ON_CLUSTERS = 20.0
"""In squared sds. The clusters' own mode is about as far from the exact one."""
_TRUSTED_MOVE = 0.5
"""In the logarithm of any one hyperparameter."""
_DAMPING = 2.0


def _quadratic_at(geometry: Geometry, imt: str, response: Floats, x: Floats, by_clusters: bool) -> Quadratic:
    system = system_of(geometry, imt, response)
    objective = Objective(system, clusters_of(system, response) if by_clusters else ())
    return objective.quadratic_at(objective.at(x))


@dataclass
class _Anchor:
    """What the search knows of one anchor."""

    quadratic: Quadratic
    trusted: float
    """How far the quadratic holds, in squared sds."""
    moves: list[Move] = field(default_factory=list)
    damping: float = 1.0
    """Above 1 while the quadratic has proved too flat."""

    @property
    def curvature(self) -> Floats:
        """The precision, with what its moves have shown."""
        return self.damping * steadied(corrected(self.quadratic.precision, self.moves), self.moves)

    def holds_at(self, x: Floats) -> bool:
        """Whether the quadratic can be trusted there."""
        move = x - self.quadratic.x
        is_near = self.damping * (move @ self.curvature @ move) < self.trusted
        return bool(is_near and np.abs(move).max() < _TRUSTED_MOVE)

    def move_to(self, new: Quadratic) -> None:
        """Take a new quadratic, and shorten the coming steps if the last one overshot."""
        old = self.quadratic
        move = new.x - old.x
        bend = move @ self.curvature @ move / 2
        shortfall = old.gradient @ move - bend - old.rise_to(new)
        self.damping = self.damping * _DAMPING if shortfall > bend else max(self.damping / _DAMPING**0.5, 1.0)
        self.moves.append((move, old.gradient - new.gradient))
        self.quadratic = new


class _Search:
    """For the curves of one spectrum. Points are (anchors, hyperparameters), in logarithms."""

    def __init__(self, geometry: Geometry, responses: Mapping[str, Floats], distribute: bool) -> None:
        """`responses` are the anchors', by rising period."""
        self._geometry = geometry
        self._responses = responses
        self._distribute = distribute
        self.imts = list(responses)
        self._objectives = [Objective(system_of(geometry, *each)) for each in responses.items()]
        self.names = self._objectives[0].names
        self.lower = self._objectives[0].lower
        self.upper = self._objectives[0].upper
        self._roughness = np.kron(roughness(self.imts), np.eye(len(self.names)))
        self.anchors: list[_Anchor] = []
        self.rounds = 0
        self.converged = False

    @property
    def has_clusters(self) -> bool:
        """Whether some anchor has so many records that it pays to start on clusters of them."""
        pairs = zip(self._objectives, self._responses.values(), strict=True)
        return any(clusters_of(objective.system, response) for objective, response in pairs)

    def start(self) -> Floats:
        """At every anchor, about the mode of the middle one."""
        middle = (len(self.imts) - 1) // 2
        system = self._objectives[middle].system
        objective = Objective(system, clusters_of(system, self._responses[self.imts[middle]]))
        return np.tile(first_guess(objective, maximise(objective).values), (len(self.imts), 1))

    def _quadratics(self, x: Floats, numbers: Sequence[int], by_clusters: bool) -> list[Quadratic]:
        imts = [self.imts[number] for number in numbers]
        tasks = [
            (self._geometry, imt, self._responses[imt], x[number], by_clusters)
            for number, imt in zip(numbers, imts, strict=True)
        ]
        return spread(_quadratic_at, tasks, f"Smoothing, round {self.rounds + 1}", self._distribute)

    def _best(self) -> Floats:
        """The maximum under the anchors' quadratics."""
        x = np.array([anchor.quadratic.x for anchor in self.anchors])
        gradient = np.concatenate([anchor.quadratic.gradient for anchor in self.anchors])
        curvature = linalg.block_diag(*(anchor.curvature for anchor in self.anchors))
        least = np.maximum(self.lower - x, -LONGEST_STEP)
        most = np.minimum(self.upper - x, LONGEST_STEP)
        step = best_step(
            gradient - self._roughness @ x.ravel(), curvature + self._roughness, least.ravel(), most.ravel()
        )
        return np.asarray(np.clip(x + step.reshape(x.shape), self.lower, self.upper))

    def climb(self, x: Floats, by_clusters: bool) -> Floats:
        """From a point to the maximum."""
        self.rounds = 0
        self.converged = False
        trusted = [_TRUSTED_TOLERANCES * objective.tolerance for objective in self._objectives]
        if by_clusters:
            trusted = [_TRUSTED_ON_CLUSTERS] * len(trusted)
        quadratics = self._quadratics(x, range(len(x)), by_clusters)
        self.anchors = [_Anchor(*each) for each in zip(quadratics, trusted, strict=True)]
        while self.rounds < MAX_STEPS:
            self.rounds += 1
            x = self._best()
            moved = [number for number, anchor in enumerate(self.anchors) if not anchor.holds_at(x[number])]
            if not moved:
                self.converged = True
                break
            for number, quadratic in zip(moved, self._quadratics(x, moved, by_clusters), strict=True):
                self.anchors[number].move_to(quadratic)
        return x


def _smoothed_spectrum(
    geometry: Geometry, responses: Mapping[str, Floats], spectrum: Sequence[str], distribute: bool
) -> dict[str, Smoothed]:
    search = _Search(geometry, {imt: responses[imt] for imt in anchors_among(spectrum)}, distribute)
    if not search.names:
        return {}
    at_anchors = search.start()
    if search.has_clusters:
        at_anchors = search.climb(at_anchors, by_clusters=True)
    at_anchors = search.climb(at_anchors, by_clusters=False)
    curves = np.clip(curve_weights(spectrum, search.imts) @ at_anchors, search.lower, search.upper)
    # The periods share their records, so together they know less than their sum pretends. Each keeps its own sds.
    of_anchors = [np.linalg.inv(anchor.quadratic.precision) for anchor in search.anchors]
    covariances = np.tensordot(linear_weights(spectrum, search.imts), of_anchors, 1)
    return {
        imt: Smoothed(x, covariance, search.converged, search.rounds, tuple(search.imts))
        for imt, x, covariance in zip(spectrum, curves, covariances, strict=True)
    }


def smoothed_hyperparameters(
    geometry: Geometry, responses: Mapping[str, Floats], distribute: bool = False
) -> dict[str, Smoothed]:
    """Fit the hyperparameters of each spectrum together.

    Args:
        geometry: the model on its records.
        responses: by IMT, NaN where a record does not count for the hyperparameters.
        distribute: spread the anchors over the engine's workers.

    Returns:
        Those of each IMT that has a neighbour on its spectrum. Where a term ends at some period, the spectrum is cut.
    """
    found: dict[str, Smoothed] = {}
    for spectrum in spectra_among(responses):
        by_terms: dict[tuple[str, ...], list[str]] = {}
        for imt in spectrum:
            by_terms.setdefault(tuple(geometry.spec.hyperparameters_at(imt)), []).append(imt)
        for imts in by_terms.values():
            if len(imts) > 1:
                found |= _smoothed_spectrum(geometry, responses, imts, distribute)
    return found
