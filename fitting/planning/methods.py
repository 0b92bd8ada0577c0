"""The table of methods."""

import importlib
from collections.abc import Mapping
from typing import Any

from oq_ngmm.base.checks import choice
from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.method import Method
from oq_ngmm.model.spec import Spec

METHODS = {
    "marginal": "oq_ngmm.fitting.marginal.method:Marginal",
    "integrate": "oq_ngmm.fitting.integration.method:Integrate",
    "stan": "oq_ngmm.fitting.stan.method:Stan",
    "msgwr": "oq_ngmm.fitting.msgwr.fit:Msgwr",
}
"""`--method`, and the class that does it. FIT.toml's table of the same name holds its settings."""


def method_named(name: str, spec: Spec, settings: Mapping[str, Any]) -> Method:
    """A method, ready to run."""
    module, class_name = METHODS[choice(name, "The method", METHODS)].split(":")
    method: type[Method] = getattr(importlib.import_module(module), class_name)
    if spec.site_parameters and not method.fits_any_model:
        raise InputError(
            f"--method {name} cannot fit a term on a site parameter. Leave out one or the other."
        )
    if not (method.fits_any_model or spec.is_plain):
        raise InputError(
            f"--method {name} cannot fit {spec.name}, whose kernels are products over axes, or change for large "
            "events or strong shaking. Leave it out, or fit --model type2 as published."
        )
    if not method.fits_any_model and spec.route != "auto":
        raise InputError(f"--method {name} has its own way to solve a model. Leave out [solver].")
    return method(spec, settings)
