"""The table of the kinds of posterior."""

import importlib
from typing import cast

from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.posterior.interface import Posterior

_PROCESS = "oq_ngmm.posterior.process:ProcessPosterior"

KINDS = {
    "gaussian_process": _PROCESS,
    "record_process": _PROCESS,  # as release 0.2 called that of `full`
    "truncated_process": "oq_ngmm.posterior.truncated:TruncatedPosterior",
    "msgwr": "oq_ngmm.posterior.msgwr:MsgwrPosterior",
    "imported": "oq_ngmm.posterior.imported:ImportedPosterior",
}
"""A bundle's `posterior_kind`, and the class that evaluates it. Each is imported when it is first needed."""


def posterior_of(model: FittedModel) -> Posterior:
    """The model's posterior, built once."""
    if "posterior" not in model.memory:
        module, name = KINDS[model.posterior_kind].split(":")
        model.memory["posterior"] = getattr(importlib.import_module(module), name)(model)
    return cast(Posterior, model.memory["posterior"])
