"""What a method is, and `--method marginal`, from which those of Gaussian processes start."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import known_keys
from oq_ngmm.fitting.forms.coefficients import constant_coefficients, undetermined
from oq_ngmm.fitting.marginal import limits
from oq_ngmm.fitting.marginal.comparison import at_mode
from oq_ngmm.fitting.marginal.mode import Mode, ModeOf, find_mode
from oq_ngmm.fitting.marginal.outliers import Shift, outliers_on_nodes
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.across_imts import Estimates, estimates_of
from oq_ngmm.solver.records import RecordFactor
from oq_ngmm.solver.system import Factor, Geometry, System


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


class Solution(NamedTuple):
    """One IMT's fit, what ties it to the others, and where the next period may start."""

    fit: ImtFit
    estimates: Estimates
    start: Values | None = None
    outliers: Sequence[Shift] = ()


class Method(ABC):
    """A method with its settings. It must pickle, since it may go to a worker."""

    name: ClassVar[str]
    posterior_kind = "gaussian_process"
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
        limits.check_size(System(geometry, imt, response))

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Fit one IMT."""


def fit_at_mode(problem: Problem, mode: ModeOf[Any, Any], factor: Factor | RecordFactor) -> ImtFit:
    """One IMT's fit with its hyperparameters at their mode."""
    notes = mode.notes()
    details: dict[str, Any] = {
        "latent_values": factor.system.size,
        "newton_steps": mode.steps,
        "log_likelihood": factor.log_likelihood,
    }
    if problem.is_form:
        details["coefficients"] = constant_coefficients(factor)
        notes += undetermined(factor.system.spec.terms_at(problem.imt), mode.values, details["coefficients"])
    sigmas = problem.ergodic["tau0"], problem.ergodic["phi0"]
    return ImtFit(problem.response, mode.values, mode.sds, *sigmas, mode.converged, tuple(notes), {}, details)


class Marginal(Method):
    """The posterior of the terms at the hyperparameters' mode."""

    name = "marginal"
    finds_outliers = True

    def solve(self, problem: Problem) -> Solution:
        mode = find_mode(System(problem.geometry, problem.imt, problem.response), problem.start)
        outliers = outliers_on_nodes(mode.point) if problem.seeks_outliers else []
        fit = self.refine(fit_at_mode(problem, mode, mode.point.factor), mode)
        estimates = estimates_of(problem.geometry, mode.point.factor)
        return Solution(fit, estimates, mode.values if mode.converged else None, outliers)

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        """The final fit of one IMT, given its fit at the mode."""
        details = {**fit.details, "comparison": at_mode(mode)}
        return replace(fit, notes=(*fit.notes, *mode.notes_of_bounds()), details=details)
