"""The table of the kinds of posterior."""

import importlib
from typing import Any, TypeVar, cast

from oq_ngmm.base.arrays import Floats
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

WHY_NOT_UPDATED = {
    "truncated_process": "its attenuation cells are Stan's own draws, which new records would change",
    "msgwr": "MS-GWR is a local regression, and has no posterior to condition",
    "imported": "it holds another program's coefficients, and not the process that gave them",
}
"""The kinds that more records cannot simply be added to."""

M = TypeVar("M", bound=FittedModel)


def posterior_of(model: FittedModel) -> Posterior:
    """The model's posterior, built once."""
    if "posterior" not in model.memory:
        module, name = KINDS[model.posterior_kind].split(":")
        model.memory["posterior"] = getattr(importlib.import_module(module), name)(model)
    return cast(Posterior, model.memory["posterior"])


def with_same_posterior(model: M, **changes: Any) -> M:
    """A model with changes that move no prediction, as to its notes. It keeps what was worked out for it."""
    changed = model.annotated(**changes)
    changed.memory["posterior"] = posterior_of(model)
    return changed


def weights_to_keep(model: FittedModel) -> dict[str, Floats]:
    """By IMT, the weights of the means, where they would take each reader of a bundle long to work out."""
    if not model.spec.keeps_weights:
        return {}
    return {imt: posterior_of(model).mean_weights(imt) for imt in model.imts}
