"""A model's backbone under the user's options, and the checks of those that need the engine."""

import contextlib
import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import toml

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import build_gsim, name_and_arguments
from oq_ngmm.engine.backbone.gsim_files import map_files
from oq_ngmm.engine.backbone.sigma import check_ergodic_sigma
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.options import Options


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    both = {key for key in new if isinstance(new[key], Mapping) and isinstance(old.get(key), Mapping)}
    return {**old, **{key: _merged(old[key], new[key]) if key in both else new[key] for key in new}}


def _reads(gsim: Any, argument: str) -> bool:
    """Many GSIMs take any keyword, and ignore those that they do not know."""
    for method in (vars(cls)["__init__"] for cls in type(gsim).__mro__[:-1] if "__init__" in vars(cls)):
        if argument in inspect.signature(method).parameters:
            return True
        with contextlib.suppress(OSError, TypeError):
            if f"'{argument}'" in inspect.getsource(method).replace('"', "'"):
                return True
    return argument in getattr(gsim, "params", ())


def _no_file(argument: str, name: str) -> str:
    raise InputError(f"backbone_arguments cannot change {argument}: {name} is another model. Fit it apart.")


def changed_backbone(backbone: Backbone, changes: Mapping[str, Any] | None) -> Backbone:
    """The backbone with `backbone_arguments` in place of its own. Nested tables change key by key."""
    if not changes:
        return backbone
    name, arguments = name_and_arguments(backbone)
    changed = replace(
        backbone, text=toml.dumps({name: _merged(arguments, map_files(dict(changes), _no_file))})
    )
    gsim = build_gsim(changed)
    for argument in changes:
        if argument not in arguments and not _reads(gsim, argument):
            raise InputError(f"backbone_arguments names {argument}, which {name} does not take.")
    return changed


def check_options(model: FittedModel, options: Options, has_branch: bool) -> None:
    """Refuse a choice that the model or its backbone cannot honour. Imports the engine only if one needs it."""
    options.check(model, has_branch)
    if model.backbone is not None:
        backbone = changed_backbone(model.backbone, options.backbone_arguments)
        if options.sigma == "backbone":
            check_ergodic_sigma(backbone)
