"""A model imported from tables: their means, with the covariance that their records and hyperparameters fix.

A Gaussian posterior's covariance does not depend on the motions, so it can be rebuilt where tables give only
each coefficient's sd. The means between the tables' places are kriged from the tables' own.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from oq_ngmm.base.arrays import Floats
from oq_ngmm.cache import CACHE
from oq_ngmm.draws.deviates import Group
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.posterior.process import ProcessPosterior
from oq_ngmm.solver.geometry import Geometry

_JITTER = 1e-10  # of the variance: two events may share an epicentre


def kriging_arrays(
    term: Term, values: Values, nodes: Nodes, means: Floats, constant: float
) -> dict[str, NDArray[Any]]:
    """What a bundle stores so that a coefficient is `means` at the nodes, and `constant` far from them."""
    varying = term.varying(values)
    weights = np.zeros(len(nodes))
    if variance := term.variance(varying):
        covariance = term.covariance(varying, nodes, nodes) + _JITTER * variance * np.eye(len(nodes))
        weights = linalg.cho_solve(linalg.cho_factor(covariance, overwrite_a=True), means - constant)
    stored = {"points": nodes.points, "own": nodes.own, "weights": weights, "constant": np.array([constant])}
    return {f"{term.name}.{name}": array for name, array in stored.items()}


def _kriged(term: Term, values: Values, arrays: Mapping[str, NDArray[Any]], nodes: Nodes) -> Floats:
    points, own, weights, constant = (
        arrays[f"{term.name}.{name}"] for name in ("points", "own", "weights", "constant")
    )
    return np.asarray(
        constant + term.covariance(term.varying(values), nodes, Nodes(points, own, own)) @ weights
    )


def with_any_magnitude(records: pd.DataFrame) -> pd.DataFrame:
    """Tables may give no magnitudes. Then neither their terms nor their sigmas use any."""
    return records.assign(mag=records["mag"].fillna(0.0))


class ImportedPosterior(ProcessPosterior):
    """The posterior of the records, moved to the imported means."""

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.model.spec, with_any_magnitude(self.model.records), self.model.projection)

    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        if not term.applies_to(imt):
            return np.zeros(len(nodes))
        fit = self.model.fits[imt]
        return CACHE.at_nodes(
            (self.token, "imported", imt, term.name),
            nodes,
            lambda new: _kriged(term, fit.values, fit.arrays, new),
        )

    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        out = super().draws(imts, term, nodes, group)
        for index, imt in enumerate(imts):
            out[:, index] += (self.means(imt, term, nodes) - super().means(imt, term, nodes))[:, None]
        return out
