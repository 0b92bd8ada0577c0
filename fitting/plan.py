"""What the arguments of `fit` and `validate` ask for, checked before any record is touched."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from oq_ngmm.engine.backbone import build_gsim, parse_backbone
from oq_ngmm.files import PathLike
from oq_ngmm.fitting.config import SPEC_KEYS, configured, read_config
from oq_ngmm.fitting.methods import METHODS, Method, method_named
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.errors import InputError
from oq_ngmm.model.fields import choice, known_keys
from oq_ngmm.model.presets import PRESETS
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term

ModelChoice = str | Sequence[Term] | Spec | None
Config = PathLike | Mapping[str, Any] | None


@dataclass(frozen=True)
class Plan:
    """A model, its two baselines, and how to fit them."""

    spec: Spec
    baselines: Mapping[str, Spec]
    """`ergodic` and `station`, on the same backbone or form."""
    method_name: str
    method: Method
    backbone: Backbone | None
    form: str | None = None
    tectonic_region: str = "Active Shallow Crust"


@contextmanager
def _about(config: Config) -> Iterator[None]:
    """Name the file in errors about its content."""
    try:
        yield
    except InputError as error:
        if config is None or isinstance(config, Mapping):
            raise
        raise InputError(f"{config}: {error}") from error


def _base_spec(model: ModelChoice, has_own_terms: bool) -> Spec:
    if isinstance(model, Spec):
        return model
    if model is None:
        return Spec("custom", ()) if has_own_terms else Spec("type2", PRESETS["type2"])
    if isinstance(model, str):
        return Spec(model, PRESETS[choice(model, "The model", PRESETS)])
    return Spec("custom", tuple(model))


def make_plan(
    backbone: str | Backbone | None = None,
    *,
    model: ModelChoice = None,
    method: str = "marginal",
    config: Config = None,
) -> Plan:
    """The plan for `fit`'s arguments of the same names."""
    if backbone is None:
        raise InputError("Give the GSIM that the terms are added to, with --backbone.")
    tables = {} if config is None else config if isinstance(config, Mapping) else read_config(config)
    with _about(config):
        known_keys(tables, "The configuration", ("model", *SPEC_KEYS, *METHODS))
        if model is not None and tables.get("model", model) != model:
            raise InputError(f"It names the model {tables['model']!r}, but another was asked for. Keep one.")
        spec = configured(_base_spec(tables.get("model", model), "terms" in tables), tables)
        if not spec.terms:
            raise InputError("The model has no terms.")
        how = method_named(method, spec, tables.get(method, {}))
    backbone = parse_backbone(backbone) if isinstance(backbone, str) else backbone
    region = build_gsim(backbone).DEFINED_FOR_TECTONIC_REGION_TYPE
    baselines = {name: Spec(name, PRESETS[name]) for name in ("station", "ergodic")}
    return Plan(
        spec, baselines, method, how, backbone, tectonic_region=getattr(region, "value", region) or ""
    )
