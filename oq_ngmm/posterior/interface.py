"""What every kind of posterior can say about its coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.draws.deviates import Group
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.terms import Term


class Posterior(ABC):
    """The joint distribution of all the coefficients. `designs` always has one design a term, in order."""

    is_process = True
    """Whether it is that of terms under priors, and not of a regression."""
    always_bounded = False
    """Whether every branch's cells are capped, as if `bound_attenuation` were set."""

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        self.token = model.token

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

    def total_variances(self, imt: str, designs: Sequence[Design]) -> Floats:
        """The first of `variances`, for a caller that has no use for the second."""
        return self.variances(imt, designs)[0]

    def variances_of_many(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        """`variances`, for a caller that asks for batch after batch. They may err further on the large side."""
        return self.variances(imt, designs)

    def mean_weights(self, imt: str) -> Floats:
        """What a solver makes of the records, and gives the means from. A posterior that has no solver has none."""
        return np.zeros(0)

    def factor_bytes(self, imt: str) -> int:
        """About how much memory an IMT's branches need in the cache of factors."""
        return 0

    def group_order(self, groups: int) -> list[int]:
        """The groups in the order in which they are cheapest to make."""
        return list(range(groups))
