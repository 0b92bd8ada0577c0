"""The table of methods."""

import importlib
from collections.abc import Mapping
from typing import Any, cast

from oq_ngmm.base.checks import choice
from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.marginal.method import Method
from oq_ngmm.fitting.marginal.on_records import OnRecords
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
    module, cls = METHODS[choice(name, "The method", METHODS)].split(":")
    if spec.on_records and name != "marginal":
        raise InputError(
            f"--method {name} cannot fit {spec.name}, whose kernels are products over axes or change for large "
            "events. Leave it out, or fit --model type2."
        )
    if spec.on_records:
        return OnRecords(spec, settings)
    return cast(Method, getattr(importlib.import_module(module), cls)(spec, settings))
