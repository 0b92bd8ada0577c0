"""What every kind of posterior can say about its coefficients, and the table of kinds."""

import importlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.products import Cross
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.cache import CACHE
from oq_ngmm.posterior.deviates import Group

KINDS = {
    "gaussian_process": "oq_ngmm.posterior.process:ProcessPosterior",
    "truncated_process": "oq_ngmm.posterior.truncated:TruncatedPosterior",
    "record_process": "oq_ngmm.posterior.records:RecordPosterior",
    "msgwr": "oq_ngmm.posterior.msgwr:MsgwrPosterior",
    "imported": "oq_ngmm.posterior.imported:ImportedPosterior",
}
"""A bundle's `posterior_kind`, and the class that evaluates it."""

_MANY_GROUPS = 4
_tokens = itertools.count()


class Posterior(ABC):
    """The joint distribution of all the coefficients. `designs` always has one design a term, in order."""

    is_process = True
    """Whether it is that of terms under priors, and not of a regression."""
    always_bounded = False
    """Whether every branch's cells are capped, as if `bound_attenuation` were set."""

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        self.token = next(_tokens)
        """Sets this posterior's entries apart in the caches."""
        self.coming: list[Group] = []

    @abstractmethod
    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        """A coefficient's mean at each node."""

    @abstractmethod
    def variances(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        """For each scenario, the variance of all terms together, and that of the between-event ones."""

    @abstractmethod
    def covariance(self, imt: str, designs: Sequence[Design]) -> Floats:
        """The covariance of all terms together between every two scenarios."""

    @abstractmethod
    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        """A coefficient in one group of branches, as (nodes, IMTs, branches). A node's row depends on it alone."""

    def event_terms(self, imt: str, residuals: Floats) -> Floats:
        """The mean of δB0 in each usable record, given their residuals from the terms' means."""
        fit = self.model.fits[imt]
        records = self.model.records[~np.isnan(fit.response)]
        mag = records.groupby("eqid")["mag"].transform("median").to_numpy()
        return self.model.spec.aleatory.at(fit.values, mag).event_terms(
            pd.factorize(records["eqid"])[0], residuals
        )

    def expect(self, groups: Sequence[Group]) -> None:
        """Be told which groups will be asked for, in order, in case some work is cheaper for several at once."""
        self.coming = list(groups)

    def cross(self, imt: str, term: Term, nodes: Nodes, fitted: Nodes) -> Floats | Cross:
        """`Term.cross` with the records' nodes. It is kept where many groups are expected, which all need it."""
        make = partial(term.cross, self.model.fits[imt].values, nodes, fitted)
        if len(self.coming) < _MANY_GROUPS:
            return make()
        return CACHE.get((self.token, "cross", imt, term.name, nodes.key.tobytes()), make)

    def factor_bytes(self, imt: str) -> int:
        """About how much memory an IMT's branches need in the cache of factors."""
        return 0

    def group_order(self, groups: int) -> list[int]:
        """The groups in the order in which they are cheapest to make."""
        return list(range(groups))


def posterior_of(model: FittedModel) -> Posterior:
    """The model's posterior, built once."""
    if "posterior" not in model.memory:
        module, name = KINDS[model.posterior_kind].split(":")
        model.memory["posterior"] = getattr(importlib.import_module(module), name)(model)
    return cast(Posterior, model.memory["posterior"])
