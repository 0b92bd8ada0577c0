"""What a method of fitting is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.checks import known_keys
from oq_ngmm.fitting.limits import check_size
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.across_imts import Estimates
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry


@dataclass(frozen=True)
class Smoothed:
    """One IMT's hyperparameters, as they were fitted with the rest of its spectrum."""

    x: Floats
    """The logarithms of the estimated ones, in the objective's order."""
    covariance: Floats
    """Of those, as one IMT's records alone would know them."""
    converged: bool
    steps: int
    anchors: tuple[str, ...]
    """The IMTs whose records decided them."""


@dataclass(frozen=True)
class Problem:
    """One IMT to fit."""

    geometry: Geometry
    imt: str
    response: Floats
    ergodic: Values
    """The sigmas of the ergodic baseline."""
    is_form: bool
    start: Values | None
    """A neighbouring period's hyperparameters."""
    seeks_outliers: bool = False
    smoothed: Smoothed | None = None
    """Its hyperparameters, if they are already settled."""


class Shift(NamedTuple):
    """An outlier, as rows of the geometry's records."""

    rows: Ints
    is_event: bool
    ln_factor: float
    sds: float


class Solution(NamedTuple):
    """One IMT's fit, what ties it to the others, and where the next period may start."""

    fit: ImtFit
    estimates: Estimates
    start: Values | None = None
    outliers: Sequence[Shift] = ()
    mean_weights: Floats | None = None
    """Those of the solver at the fit's values, which spare the model's means a factorisation."""


class Method(ABC):
    """A method with its settings. It must pickle, since it may go to a worker."""

    name: ClassVar[str]
    posterior_kind = "gaussian_process"
    fits_any_model: ClassVar[bool] = False
    """Whether it goes through the solvers' interface alone. Any other fits plain models, on their nodes."""
    can_smooth: ClassVar[bool] = False
    """Whether it has one value of each hyperparameter, which can then follow a curve over period."""
    splits_sigma = True
    """Whether it fits τ0 and φ0, which may then change with magnitude."""
    finds_outliers = False
    """Whether it gives the records a joint distribution, by which it judges them."""

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        """Check the settings, and whatever else can fail, before any long work."""
        known_keys(settings, f"[{self.name}]", ())

    def adapted(self, spec: Spec) -> Spec:
        """The model as this method fits it."""
        return spec

    def for_prediction(self) -> Self:
        """The method less the work that changes no prediction."""
        return self

    def check_size(self, geometry: Geometry, imt: str, response: Floats) -> None:
        """Refuse an IMT that has too few records, or too many for the machine."""
        check_size(system_of(geometry, imt, response))

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Fit one IMT."""
