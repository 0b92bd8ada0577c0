"""Backbones that are one model but for a scale, an epsilon or the like, and so can share one fit."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import toml

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import build_gsim, name_and_arguments
from oq_ngmm.engine.backbone.changes import changed_backbone
from oq_ngmm.model.backbone import Backbone

_MEDIAN_SCALES = ("set_scale_median_scalar", "set_scale_median_vector")
_SIGMA_SCALE = "set_scale_total_sigma_scalar"
_CONTINUOUS = re.compile("epsilon|adjustment|quantile|scal|factor")
_LABELS = re.compile("region|arc|ordinal|branch|cluster|event_id|^SJ$|^sgn$")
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
        elif _is_continuous(key, was, wanted):
            changes[key] = wanted
        else:
            return None
    return changes


def continuous_changes(base: Backbone, other: Backbone) -> dict[str, Any] | None:
    """The `backbone_arguments` that turn one backbone into another, or None if that is another model."""
    (name, old), (other_name, new) = name_and_arguments(base), name_and_arguments(other)
    if name != other_name or base.files != other.files:
        return None
    changes = _differences(name, old, new)
    try:
        build_gsim(changed_backbone(base, changes))
    except InputError:
        return None
    return changes
