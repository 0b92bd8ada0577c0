"""A backbone's text, its GSIM, and its values for a table. The engine is imported on first use."""

import difflib
import inspect
import re
import tempfile
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
import toml

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import MissingParameter, column_of, missing, parameter_of
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.engine.backbone.contexts import required_columns, values_of
from oq_ngmm.engine.backbone.gsim_files import MAX_FILE_BYTES, check_content, is_bare_name, map_files
from oq_ngmm.engine.backbone.own_depths import rule_of
from oq_ngmm.engine.runtime.startup import import_engine
from oq_ngmm.geometry.basin_depths import CALIFORNIA, DEPTHS, JAPAN, DepthRule
from oq_ngmm.geometry.estimates import Estimates, estimates_for
from oq_ngmm.model.backbone import Backbone

_EXAMPLE = """'[KothaEtAl2020ESHM20] sigma_mu_epsilon = 1.0', with each further argument on its own line"""
_COMPONENTS = {"GEOMETRIC_MEAN": "geomean", "GREATER_OF_TWO_HORIZONTAL": "larger", "VERTICAL": "vertical"}
_MIXTURES = {
    "weights": "AvgPoeGMPE",
    "weights_signs": "NSHMP2014 with sgn = 0",
    "mixture_model": "mixture_model",
}


def _read_toml(text: str) -> tuple[str, dict[str, Any]]:
    try:
        [(name, arguments)] = toml.loads(text if text.startswith("[") else f"[{text}]").items()
        return name, dict(arguments.items())
    except Exception as error:  # the toml package also raises IndexError, KeyError and the like
        raise InputError(
            f"The backbone {text!r} is not one GSIM as a logic tree writes it. Give a name, or {_EXAMPLE}."
        ) from error


def _check_modifications(arguments: Mapping[str, Any]) -> None:
    """ModifiableGMPE calls any global of its module that an argument names, so allow only the real ones."""
    from openquake.hazardlib.gsim.mgmpe import modifiable_gmpe

    known = sorted(
        name
        for name, function in inspect.getmembers(modifiable_gmpe, inspect.isfunction)
        if function.__module__ == modifiable_gmpe.__name__
        and list(inspect.signature(function).parameters)[:2] == ["ctx", "imt"]
    )
    for name in arguments.keys() - {"gmpe", "gmpe_name", "mixture_model", *known}:
        raise InputError(f"ModifiableGMPE has no modification {name!r}. It has {', '.join(known)}.")


def _check_nested(value: Any) -> None:
    if isinstance(value, list):
        for item in value:
            _check_nested(item)
    if not isinstance(value, dict):
        return
    for key, item in value.items():
        if "NonErgodicGMPE" in (key, item):
            raise InputError(
                "NonErgodicGMPE cannot be a backbone. Give the ergodic GSIM that it was fitted on."
            )
        if "ModifiableGMPE" in (key, item):
            _check_modifications(item if isinstance(item, dict) else value)
        _check_nested(item)


def _instantiate(name: str, arguments: dict[str, Any]) -> Any:
    from openquake.hazardlib import valid
    from openquake.hazardlib.gsim.base import gsim_aliases, registry

    if name not in registry:
        by_case = {known.lower(): known for known in registry}
        close = [by_case[match] for match in difflib.get_close_matches(name.lower(), by_case, n=3)]
        hint = f"Is it {' or '.join(close)}?" if close else "`oq info gsims` lists them."
        raise InputError(f"The engine has no GSIM {name!r}. {hint}")
    if name in gsim_aliases:
        if arguments:
            raise InputError(
                f"{name} is an alias, which takes no arguments. Start from:\n{gsim_aliases[name]}"
            )
        return valid.gsim(name)
    # Not valid.gsim, which cuts the folder off the files of a nested GSIM.
    return registry[name](**arguments)


@lru_cache(maxsize=16)
def _build(text: str, files: tuple[tuple[str, bytes], ...]) -> Any:
    import_engine()
    name, arguments = _read_toml(text)
    _check_nested({name: arguments})
    contents = dict(files)
    with tempfile.TemporaryDirectory() as folder:

        def place(argument: str, key: str) -> str:
            if not is_bare_name(key):
                raise InputError(f"The backbone's {argument} is a path ({key!r}), not a file in the bundle.")
            # A name with no content finds nothing here. GSIMs whose tables ship with the engine find those.
            if key in contents:
                check_content(argument, key, contents[key])
                Path(folder, key).write_bytes(contents[key])
            return str(Path(folder, key))

        try:
            gsim = _instantiate(name, map_files(arguments, place))
        except InputError:
            raise
        except Exception as error:  # a GSIM may raise anything at its arguments
            cause = f"{type(error).__name__}: {error}".replace(str(Path(folder, "_"))[:-1], "")
            raise InputError(
                f"The backbone {name} cannot be built ({cause}). Check its arguments and the files they name."
            ) from error
    for attribute, kind in _MIXTURES.items():
        if hasattr(gsim, attribute):
            raise InputError(
                f"The backbone is a mixture of distributions ({kind}), not one median and sigma. "
                "Fit a model on each of its parts, and weight them in the logic tree."
            )
    if getattr(gsim, "conditional", False):
        raise InputError(f"{name} is a conditional GSIM. Give it inside ModifiableGMPE's conditional_gmpe.")
    gsim._toml = text if text.startswith("[") else f"[{text}]"
    return gsim


def build_gsim(backbone: Backbone) -> Any:
    """The backbone's GSIM, from its text and embedded files alone. It is cached, so do not change it.

    Call it through `compute_gsim`, which gives it the batches that it expects.
    """
    return _build(backbone.text.strip(), tuple(sorted(backbone.files.items())))


def name_and_arguments(backbone: Backbone) -> tuple[str, dict[str, Any]]:
    """The GSIM's class and arguments, with an alias written out."""
    import_engine()
    from openquake.hazardlib.gsim.base import gsim_aliases

    name, arguments = _read_toml(backbone.text.strip())
    return _read_toml(gsim_aliases[name]) if name in gsim_aliases else (name, arguments)


def _as_typed(text: str) -> str:
    """TOML from a command line, where line ends are awkward."""
    text = re.sub(r"\\n(?=\s*(\[|[\w.]+\s*=))", "\n", text.strip())
    text = re.sub(r"^(\[[^\]\n]+\])[ \t]*(?=[\w\[])", r"\1\n", text)
    return "\n".join(line.strip() for line in text.splitlines())


def parse_backbone(text: str, folder: PathLike = ".") -> Backbone:
    """A backbone from what a logic tree takes.

    Args:
        text: a GSIM's name, an alias, or TOML with arguments.
        folder: from which the files that the arguments name, at any depth, are read.

    Returns:
        The backbone, with those files embedded, as `fit` and `with_residuals` take it.

    Raises:
        InputError: if the engine cannot build it.

    Example:
        >>> print(parse_backbone("[KothaEtAl2020ESHM20] sigma_mu_epsilon = 1.0").text)
        [KothaEtAl2020ESHM20]
        sigma_mu_epsilon = 1.0
    """
    text = _as_typed(text)
    name, arguments = _read_toml(text)
    files: dict[str, bytes] = {}

    def embed(argument: str, given: str) -> str:
        path = Path(folder, given)
        if not path.is_file():
            if is_bare_name(given):
                return given
            raise InputError(f"The backbone's {argument}, {path}, is not a file. Check its name and place.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is too large to embed: the limit is {MAX_FILE_BYTES // 1024**2} MB.")
        key, content = path.name.replace(":", "_").replace("\\", "_"), path.read_bytes()
        while files.setdefault(key, content) != content:
            key = f"{len(files)}_{key}"
        return key

    embedded = map_files(arguments, embed)
    if embedded != arguments:
        text = toml.dumps({name: embedded}).strip()
        if _read_toml(text) != (name, embedded):
            raise InputError(
                "Put the backbone's files in the working folder, and name them without a folder."
            )
    backbone = Backbone(text, files)
    build_gsim(backbone)
    return backbone


def region_of(backbone: Backbone) -> str:
    """The tectonic region that the backbone declares, or "" if it declares none."""
    region = build_gsim(backbone).DEFINED_FOR_TECTONIC_REGION_TYPE
    return str(getattr(region, "value", region) or "")


def _declared(backbone: Backbone, attribute: str) -> str:
    """The name of what the GSIM declares or, for a wrapper that declares nothing, what the one inside does."""
    gsim = build_gsim(backbone)
    while not getattr(gsim, attribute, None) and hasattr(gsim, "gmpe"):
        gsim = gsim.gmpe
    declared = getattr(gsim, attribute, None)
    return str(getattr(declared, "name", declared) or "")


def component_of(backbone: Backbone) -> str | None:
    """The component that the backbone predicts: in our word if we have one, else in the engine's."""
    name = _declared(backbone, "DEFINED_FOR_INTENSITY_MEASURE_COMPONENT")
    return _COMPONENTS.get(name, name) or None


def engine_component(component: str) -> Any:
    """The engine's constant for a component in the words of `component_of`, or "" if it has none."""
    from openquake.hazardlib.const import IMC

    names = {ours: theirs for theirs, ours in _COMPONENTS.items()}
    return IMC.__members__.get(names.get(component, component), "")


def is_subduction(backbone: Backbone) -> bool:
    """Whether the backbone is for a subduction zone's interface or slab."""
    return "subduction" in _declared(backbone, "DEFINED_FOR_TECTONIC_REGION_TYPE").lower()


def is_japanese(backbone: Backbone) -> bool:
    """Whether the backbone centres its basin term on the Japanese relation between depth and Vs30."""
    gsim = build_gsim(backbone)
    gsim = getattr(gsim, "gmpe", gsim)
    region = str(getattr(gsim, "region", ""))
    return bool(
        getattr(gsim, "SJ", False) or re.search("japan|jpn", f"{backbone.text} {region}", re.IGNORECASE)
    )


def depth_rules(backbone: Backbone) -> dict[str, DepthRule]:
    """For each basin depth that the backbone reads, what stands for it where it is unknown.

    That is whatever stood for it in the fit. If nothing had to, it is what the GSIM itself would take.
    """
    gsim = build_gsim(backbone)
    place = JAPAN if is_japanese(backbone) else CALIFORNIA
    rules: dict[str, DepthRule] = {}
    for column in (name for name in required_columns(gsim) if name in DEPTHS):
        if parameter_of(column) in backbone.settings:
            rules[column] = float(backbone.settings[parameter_of(column)])
        elif column in backbone.unknown_depths:
            rules[column] = backbone.unknown_depths[column]
        else:
            rules[column] = rule_of(gsim, column, place)
    return rules


def backbone_inputs(backbone: Backbone, table: pd.DataFrame) -> Estimates:
    """A table in the canonical columns, with what it lacks from the backbone's settings, else from an estimate.

    Raises:
        MissingParameter: an InputError, if no row has something that the backbone requires.
    """
    for parameter, value in backbone.settings.items():
        column = column_of(parameter)
        given = table[column].astype(object) if column in table else None
        table = table.assign(**{column: value if given is None else given.where(given.notna(), value)})
    needed = required_columns(build_gsim(backbone))
    found = estimates_for(table, needed, depth_rules(backbone), is_subduction(backbone))
    if found.withheld:
        raise MissingParameter(found.refusal("The table", needed, "the backbone"))
    if lacking := [name for name in needed if name not in found.table or found.table[name].isna().all()]:
        raise missing("The table", lacking, "the backbone")
    return found


def backbone_values(backbone: Backbone, table: pd.DataFrame, imts: Sequence[str]) -> Floats:
    """ln median, sigma, tau and phi, of shape (4, IMTs, rows), for a table that `backbone_inputs` completes.

    A warning counts the rows of each estimate. A row in which something stays unknown gives NaN.
    """
    found = backbone_inputs(backbone, table)
    for how, rows in found.marks.items():
        warn(f"Estimated in {rows.sum():,} of {len(table):,} rows: {how}.")
    return values_of(build_gsim(backbone), found.table, imts)
