"""`--method marginal`, from which the other methods start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from oq_ngmm.base.checks import known_keys
from oq_ngmm.fitting.marginal.comparison import at_mode
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec


class Marginal:
    """The posterior of the terms at the hyperparameters' mode."""

    posterior_kind = "gaussian_process"

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        known_keys(settings, "[marginal]", ())

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        return replace(fit, details={**fit.details, "comparison": at_mode(mode)})


def without_mode_notes(fit: ImtFit, mode: Mode) -> ImtFit:
    """The fit less the warnings that hold for a mode and not for a whole posterior."""
    gone = [note for note in mode.notes() if " is at its bound " in note]
    return replace(fit, notes=tuple(note for note in fit.notes if note not in gone))
