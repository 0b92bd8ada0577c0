"""The table of methods. Each starts from the marginal fit of an IMT, and returns that IMT's fit."""

import importlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, cast

from oq_ngmm.fitting.comparison import at_mode
from oq_ngmm.fitting.marginal import Mode
from oq_ngmm.model.fields import choice, known_keys
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec

METHODS = {
    "marginal": "oq_ngmm.fitting.methods:Marginal",
    "integrate": "oq_ngmm.fitting.bayes.integration:Integrate",
    "stan": "oq_ngmm.fitting.bayes.stan:Stan",
}
"""`--method`, and the class that does it. FIT.toml's table of the same name holds its settings."""


class Method(Protocol):
    """A method with its settings. It must pickle, since it may go to a worker."""

    posterior_kind: str

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        """Check the settings, and whatever else can fail, before any long work."""

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        """The final fit of one IMT, given its marginal fit."""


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


def method_named(name: str, spec: Spec, settings: Mapping[str, Any]) -> Method:
    """A method, ready to run."""
    module, cls = METHODS[choice(name, "The method", METHODS)].split(":")
    return cast(Method, getattr(importlib.import_module(module), cls)(spec, settings))
