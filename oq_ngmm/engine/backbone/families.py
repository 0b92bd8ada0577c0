"""Backbones that are one model but for a scale, an epsilon or a word like Upper, and so can share one fit."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import toml

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.branch_words import without_branch_words
from oq_ngmm.engine.backbone.building import build_gsim, name_and_arguments
from oq_ngmm.engine.backbone.changes import changed_backbone
from oq_ngmm.model.backbone import Backbone

_MEDIAN_SCALES = ("set_scale_median_scalar", "set_scale_median_vector")
_SIGMA_SCALE = "set_scale_total_sigma_scalar"
_CONTINUOUS = re.compile("epsilon|adjustment|quantile|scal|factor")
_BRANCHES = re.compile("(^|_)branch$|^epistemic$")
"""Arguments that choose a branch of one model, by a word or by a number."""
_LABELS = re.compile("region|arc|ordinal|cluster|event_id|^SJ$|^sgn$")
"""Numbers that choose among models, however they are written."""


class Unwrapped(NamedTuple):
    """A backbone less the scales that ModifiableGMPE applies last."""

    core: Backbone
    sigma_scale: float
    scales_median: bool


def unwrapped(backbone: Backbone) -> Unwrapped:
    """Take off what `median_shift` and `sigma_scale` can express. A scale under a site term feeds it, and stays."""
    name, arguments = name_and_arguments(backbone)
    if name != "ModifiableGMPE":
        return Unwrapped(backbone, 1.0, False)
    inner, sigma_scale, scales_median = arguments.pop("gmpe"), 1.0, False
    while arguments and (last := list(arguments)[-1]) in (*_MEDIAN_SCALES, _SIGMA_SCALE):
        factor = arguments.pop(last)["scaling_factor"]
        sigma_scale *= factor if last == _SIGMA_SCALE else 1.0
        scales_median |= last in _MEDIAN_SCALES
    if arguments and sigma_scale == 1 and not scales_median:
        return Unwrapped(backbone, 1.0, False)
    text = toml.dumps({name: {"gmpe": inner, **arguments}} if arguments else inner)
    return Unwrapped(replace(backbone, text=text.strip()), sigma_scale, scales_median)


def _defaults(name: str) -> dict[str, Any]:
    """Those of the GSIM of that name, if there is one."""
    from openquake.hazardlib.gsim.base import registry

    found: dict[str, Any] = {}
    for cls in reversed(getattr(registry.get(name), "__mro__", ())[:-1]):
        if "__init__" in vars(cls):
            parameters = inspect.signature(vars(cls)["__init__"]).parameters.values()
            found |= {each.name: each.default for each in parameters if each.default is not each.empty}
    return found


def _is_continuous(name: str, *values: object) -> bool:
    if _LABELS.search(name) or any(type(value) not in (int, float) for value in values):
        return False
    return bool(_CONTINUOUS.search(name)) or float in map(type, values)


def _is_a_branch(name: str, was: object, wanted: object) -> bool:
    """Whether two values of an argument give two branches of one model."""
    if wanted is None:  # the GSIM's default is not known, so it could not be given back
        return False
    if _BRANCHES.search(name):
        return True
    if isinstance(was, str) and isinstance(wanted, str):
        return without_branch_words(was) == without_branch_words(wanted)
    return _is_continuous(name, was, wanted)


def _differences(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any] | None:
    changes: dict[str, Any] = {}
    defaults = _defaults(name)
    for key in {**old, **new}:
        was, wanted = (each.get(key, defaults.get(key)) for each in (old, new))
        if was == wanted:
            continue
        if isinstance(was, Mapping) and isinstance(wanted, Mapping):
            if (within := _differences(key, was, wanted)) is None:
                return None
            changes |= {key: within} if within else {}
        elif _is_a_branch(key, was, wanted):
            changes[key] = wanted
        else:
            return None
    return changes


def argument_changes(base: Backbone, other: Backbone) -> dict[str, Any] | None:
    """The `backbone_arguments` that turn one backbone into another, or None if no arguments do."""
    (name, old), (other_name, new) = name_and_arguments(base), name_and_arguments(other)
    if name != other_name or base.files != other.files:
        return None
    changes = _differences(name, old, new)
    try:
        build_gsim(changed_backbone(base, changes))
    except InputError:
        return None
    return changes


def _model_names(name: str) -> set[str]:
    """What the model is called of which a GSIM is a branch. BindiEtAl2011Ita19Low is one of its base class."""
    from openquake.hazardlib.gsim.base import registry

    plain = without_branch_words(name)
    if plain == name or name not in registry:
        return {plain}
    parent = registry[name].__base__.__name__
    return {plain, parent} if name.startswith(parent) else {plain}


def _with_plain_keys(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A wrapper's arguments have the GSIM inside it as a key."""
    return {
        without_branch_words(key) if key[:1].isupper() else key: (
            _with_plain_keys(value) if isinstance(value, Mapping) else value
        )
        for key, value in arguments.items()
    }


def _less_its_branch(backbone: Backbone) -> tuple[str, dict[str, Any]]:
    """NSHMP2014 is the GSIM that it names, moved up or down."""
    name, arguments = name_and_arguments(backbone)
    if name == "NSHMP2014":
        name = arguments.pop("gmpe_name")
        del arguments["sgn"]
    return name, _with_plain_keys(arguments)


def are_one_model(base: Backbone, other: Backbone) -> bool:
    """Whether two backbones are branches of one model, by their arguments, their classes or their tables' names."""
    if argument_changes(base, other) is not None:
        return True
    name, old = _less_its_branch(base)
    other_name, new = _less_its_branch(other)
    if _model_names(name).isdisjoint(_model_names(other_name)):
        return False
    if any(base.files[key] != other.files[key] for key in base.files.keys() & other.files.keys()):
        return False
    return _differences(name, old, new) is not None
