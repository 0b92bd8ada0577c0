"""FIT.toml: a model's terms, priors, fixed values, cells and sigma options."""

import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from oq_ngmm.base.checks import choice, flag, known_keys, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.fitting.forms.joining import with_distance
from oq_ngmm.model.aleatory import HINGES
from oq_ngmm.model.kernels import Spatial, Sum
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.spec import BackboneAttenuation, Spec
from oq_ngmm.model.switches import with_ruptures, with_soil
from oq_ngmm.model.terms import Term
from oq_ngmm.tables.delimited import marked_encoding

SPEC_KEYS = (
    "terms",
    "without",
    "distance",
    "cells",
    "sigma",
    "priors",
    "fixed",
    "backbone_attenuation",
    "solver",
    "rupture",
    "soil",
)


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's tables, whichever Unicode form an editor saved it in."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    encoding = marked_encoding(content) or "utf-8"
    try:
        # Every name and value is ASCII, so a byte of another code page matters only inside a comment.
        return tomllib.loads("\n".join(content.decode(encoding, errors="replace").splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error


def _by_name(table: object, what: str) -> Iterator[tuple[str, Any]]:
    """Entries by hyperparameter. TOML reads an unquoted site.scale as a table within a table."""
    if not isinstance(table, Mapping):
        raise InputError(f"[{what}] must be a table, not {table!r}.")
    for name, entry in table.items():
        inner = isinstance(entry, Mapping) and "." not in name and not name.startswith(("tau0", "phi0"))
        yield from ((f"{name}.{key}", value) for key, value in entry.items()) if inner else [(name, entry)]


def _with_cells(terms: Sequence[Term], table: object) -> list[Term]:
    given = known_keys(table, "[cells]", ("km", "degrees", "layers_km", "origin", "correlated", "beyond_km"))
    if not any(isinstance(term.location, Cells) for term in terms):
        raise InputError("[cells] is given, but the model has no cells. Choose type2 or type3.")
    correlated = flag(given.pop("correlated", True), "correlated")
    beyond_km = given.pop("beyond_km", None)
    if "km" in given or "degrees" in given:
        given = {"km": None, "degrees": None} | given
    changed = []
    for term in terms:
        if isinstance(term.location, Cells):
            parts = tuple(part for part in term.kernel.parts if correlated or not isinstance(part, Spatial))
            term = replace(term, location=replace(term.location, **given), kernel=Sum(parts))
            if beyond_km is not None:
                if not isinstance(term.predictor, PathLength):
                    raise InputError(
                        f"beyond_km applies to a path_length, which term {term.name} does not have."
                    )
                term = replace(term, predictor=replace(term.predictor, beyond_km=beyond_km))
        changed.append(term)
    return changed


def _refuse_opting_out(entries: Sequence[Mapping[str, Any]], terms: Sequence[Term]) -> None:
    """A switch rules every term, so one that says otherwise would be overruled in silence."""
    by_name = {term.name: term for term in terms}
    for entry in entries:
        term = by_name[entry["name"]]
        location = entry.get("location")
        axes = location if isinstance(location, list) else [location]
        said = [axis.get("averaged") if isinstance(axis, Mapping) else None for axis in axes]
        for averaged, axis in zip(said, term.location.factors, strict=True):
            if averaged is not None and averaged != axis.of_rupture:
                raise InputError(
                    f"Term {term.name} has its own `averaged`, which differs from the model's. Leave it out, and set "
                    "`averaged` under [rupture] for all terms."
                )
        if entry.get("yields", term.yields) != term.yields:
            raise InputError(
                f"Term {term.name} has its own `yields`, which differs from the model's. Leave it out, and set "
                "`nonlinear` under [soil] for all terms."
            )


def _switched(terms: Sequence[Term], spec: Spec, config: Mapping[str, Any]) -> list[Term]:
    """The terms under [rupture] and [soil]. Where those are silent, added terms go by the model that they join."""
    rupture = known_keys(config.get("rupture", {}), "[rupture]", ("averaged",))
    soil = known_keys(config.get("soil", {}), "[soil]", ("nonlinear",))
    if rupture or (spec.averaged and "terms" in config):
        terms = with_ruptures(terms, flag(rupture.get("averaged", True), "averaged of [rupture]"))
    if soil or (spec.nonlinear and "terms" in config):
        terms = with_soil(terms, flag(soil.get("nonlinear", True), "nonlinear of [soil]"))
    if rupture.get("averaged") and not any(term.of_rupture for term in terms):
        raise InputError(
            "[rupture] averaged is given, but no term varies with where the earthquake is. Leave it out."
        )
    if soil.get("nonlinear") and not any(term.yields for term in terms):
        raise InputError(
            "[soil] nonlinear is given, but the model has no site term that can fade. Leave it out."
        )
    return list(terms)


def _attenuation(spec: Spec, config: Mapping[str, Any]) -> BackboneAttenuation | None:
    if "backbone_attenuation" not in config:
        return spec.backbone_attenuation
    given = known_keys(
        config["backbone_attenuation"], "[backbone_attenuation]", ("coefficients", "beyond_km")
    )
    if len(given) < 2:
        raise InputError(
            "[backbone_attenuation] needs coefficients by IMT, and beyond_km (0, or 80 for CB14)."
        )
    return BackboneAttenuation(**given)


def _hinges(spec: Spec, config: Mapping[str, Any], set_names: Collection[str]) -> Any:
    """Those of [sigma]. Without, setting a hyperparameter that only large events have asks for the usual ones."""
    sigma = known_keys(config.get("sigma", {}), "[sigma]", ("hinges",))
    hinges = sigma.get("hinges")
    if "hinges" not in sigma:
        of_large_events = replace(spec, hinges=HINGES).hyperparameters.keys() - spec.hyperparameters.keys()
        hinges = bool(spec.hinges) or not of_large_events.isdisjoint(set_names)
    if isinstance(hinges, bool):
        return (spec.hinges or HINGES) if hinges else None
    return hinges


def configured(spec: Spec, config: Mapping[str, Any]) -> Spec:
    """A spec with FIT.toml's changes. Its [[terms]] join the spec's, and replace those of the same name."""
    listed = config.get("terms", [])
    without = config.get("without", [])
    if not isinstance(listed, list) or not isinstance(without, list):
        raise InputError('Write each term under [[terms]], and `without` as a list, like ["source"].')
    added = [Term.from_dict(entry) for entry in listed]
    own = [term for term in spec.all_terms if term.stands_for is None]
    for name in without:
        choice(name, "A term in `without`", (term.name for term in own))
    gone = {*without, *(term.name for term in added)}
    terms = [term for term in own if term.name not in gone] + added
    if "distance" in config:
        terms = with_distance(terms, config["distance"])
    if "cells" in config:
        terms = _with_cells(terms, config["cells"])
    terms = _switched(terms, spec, config)
    _refuse_opting_out(listed, terms)
    priors = dict(_by_name(config.get("priors", {}), "priors"))
    fixed = {name: number(value, name, least=0) for name, value in _by_name(config.get("fixed", {}), "fixed")}
    for name in sorted(priors.keys() & fixed.keys()):
        raise InputError(f"{name} has both a prior and a fixed value. Keep one.")
    solver = known_keys(config.get("solver", {}), "[solver]", ("route",))
    unset = replace(
        spec,
        terms=tuple(terms),
        within_event=(),
        overrides={},
        backbone_attenuation=_attenuation(spec, config),
        route=solver.get("route", spec.route),
    )
    overrides = {**spec.overrides, **priors, **fixed}
    return replace(unset, hinges=_hinges(unset, config, overrides), overrides=overrides)
