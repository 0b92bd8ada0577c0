"""What a method is, and `--method marginal`, from which those of Gaussian processes start."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import known_keys
from oq_ngmm.fitting.forms.coefficients import constant_coefficients, undetermined
from oq_ngmm.fitting.marginal.comparison import at_mode
from oq_ngmm.fitting.marginal.mode import Mode, find_mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.across_imts import Estimates, estimates_of
from oq_ngmm.solver.system import Geometry, System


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


class Solution(NamedTuple):
    """One IMT's fit, what ties it to the others, and where the next period may start."""

    fit: ImtFit
    estimates: Estimates
    start: Values | None = None


class Method(ABC):
    """A method with its settings. It must pickle, since it may go to a worker."""

    name: ClassVar[str]
    posterior_kind = "gaussian_process"
    splits_sigma = True
    """Whether it fits τ0 and φ0, which may then change with magnitude."""

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        """Check the settings, and whatever else can fail, before any long work."""
        known_keys(settings, f"[{self.name}]", ())

    def adapted(self, spec: Spec) -> Spec:
        """The model as this method fits it."""
        return spec

    def for_prediction(self) -> Self:
        """The method less the work that changes no prediction."""
        return self

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Fit one IMT."""


class Marginal(Method):
    """The posterior of the terms at the hyperparameters' mode."""

    name = "marginal"

    def solve(self, problem: Problem) -> Solution:
        system = System(problem.geometry, problem.imt, problem.response)
        mode = find_mode(system, problem.start)
        factor, notes = mode.point.factor, mode.notes()
        details: dict[str, Any] = {
            "latent_values": system.size,
            "newton_steps": mode.steps,
            "log_likelihood": factor.log_likelihood,
        }
        if problem.is_form:
            details["coefficients"] = constant_coefficients(factor)
            notes += undetermined(system.spec.terms_at(problem.imt), mode.values, details["coefficients"])
        sigmas = problem.ergodic["tau0"], problem.ergodic["phi0"]
        fit = ImtFit(
            problem.response, mode.values, mode.sds, *sigmas, mode.converged, tuple(notes), {}, details
        )
        start = mode.values if mode.converged else None
        return Solution(self.refine(fit, mode), estimates_of(problem.geometry, factor), start)

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        """The final fit of one IMT, given its fit at the mode."""
        held = (f"{name} is at its bound of {fit.values[name]:.4g}." for name in mode.at_bounds())
        return replace(fit, notes=(*fit.notes, *held), details={**fit.details, "comparison": at_mode(mode)})
