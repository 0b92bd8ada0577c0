"""The table of methods. Each starts from the marginal fit of an IMT, and returns that IMT's fit."""

import importlib
from collections.abc import Mapping
from typing import Any, Protocol, cast

from oq_ngmm.base.checks import choice
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec

METHODS = {
    "marginal": "oq_ngmm.fitting.marginal.method:Marginal",
    "integrate": "oq_ngmm.fitting.integration.method:Integrate",
    "stan": "oq_ngmm.fitting.stan.method:Stan",
}
"""`--method`, and the class that does it. FIT.toml's table of the same name holds its settings."""


class Method(Protocol):
    """A method with its settings. It must pickle, since it may go to a worker."""

    posterior_kind: str

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        """Check the settings, and whatever else can fail, before any long work."""

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        """The final fit of one IMT, given its marginal fit."""


def method_named(name: str, spec: Spec, settings: Mapping[str, Any]) -> Method:
    """A method, ready to run."""
    module, cls = METHODS[choice(name, "The method", METHODS)].split(":")
    return cast(Method, getattr(importlib.import_module(module), cls)(spec, settings))
