"""The table of solvers, and which one a model takes. This is the one place that chooses."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from oq_ngmm.base.arrays import Floats
from oq_ngmm.cache import Cache
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.dense.factor import DenseFactor
from oq_ngmm.solver.dense.system import DenseSystem
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import Factor, System
from oq_ngmm.solver.iterative.factor import IterativeFactor
from oq_ngmm.solver.iterative.system import IterativeSystem
from oq_ngmm.solver.nodes.factor import NodeFactor
from oq_ngmm.solver.nodes.system import NodeSystem

SOLVERS: dict[type[System], Callable[[Any, Values, Cache | None], Factor]] = {
    NodeSystem: NodeFactor,
    DenseSystem: DenseFactor,
    IterativeSystem: IterativeFactor,
}
"""Each solver's way to arrange the records, and its factor."""

MOST_DENSE = 15_000
"""The records up to which a new fit is solved exactly, unless the user says otherwise."""


def with_route(spec: Spec, n_records: int, most_dense: int | None = None) -> Spec:
    """The model with the iterative route written into it, if its route is open and its records are too many."""
    if spec.route == "auto" and spec.on_records and n_records > (most_dense or MOST_DENSE):
        return replace(spec, route="iterative")
    return spec


def system_of(geometry: Geometry, imt: str, response: Floats) -> System:
    """One IMT's records, arranged for the solver that the model asks for, or else for the quickest that suits it."""
    spec = geometry.spec
    if spec.route == "iterative":
        return IterativeSystem(geometry, imt, response)
    if spec.route == "dense" or spec.on_records:
        return DenseSystem(geometry, imt, response)
    return NodeSystem(geometry, imt, response)


def factorise(system: System, values: Values, cache: Cache | None = None) -> Factor:
    """C at some hyperparameters. Its large arrays stay in `cache` if one is given, and else until it is released."""
    return SOLVERS[type(system)](system, values, cache)
