"""What the arguments of `fit` and `validate` ask for, checked before any record is touched."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, TypedDict, Unpack

from oq_ngmm.base.checks import choice, flag, known_keys, known_keywords
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.engine.backbone.building import parse_backbone, region_of
from oq_ngmm.fitting.exchange.cell_files import CellFile, read_cells
from oq_ngmm.fitting.forms.joining import fully_saturated, joined, with_listed
from oq_ngmm.fitting.forms.published import FORMS
from oq_ngmm.fitting.method import Method
from oq_ngmm.fitting.planning.config import SPEC_KEYS, configured, read_config
from oq_ngmm.fitting.planning.methods import METHODS, method_named
from oq_ngmm.fitting.planning.plan import DEFAULT_REGION, Plan, RecordsLike, baselines_of
from oq_ngmm.fitting.planning.semivariogram import chosen_terms
from oq_ngmm.fitting.planning.site_parameters import SiteParameters, parsed_site_parameters, with_site_terms
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fourier import BeyondBand
from oq_ngmm.model.kernels import Constant
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.presets import PRESETS
from oq_ngmm.model.spec import BackboneAttenuation, Spec
from oq_ngmm.model.terms import Term

ModelChoice = str | Sequence[Term] | Spec | None
FormChoice = str | Sequence[Term] | None
Config = PathLike | Mapping[str, object] | None

_PLAN_KEYS = (
    "model",
    "form",
    "coefficients",
    "full_saturation",
    "tectonic_region",
    "semivariogram",
    "periods",
    "fourier",
)
_OWN_FORM = {"landwehr": "landwehr16", "msgwr": "ita18"}
_OWN_METHOD = {"msgwr": "msgwr"}


@contextmanager
def _about(config: Config) -> Iterator[None]:
    """Name the file in errors about its content."""
    try:
        yield
    except InputError as error:
        if config is None or isinstance(config, Mapping):
            raise
        raise InputError(f"{config}: {error}") from error


def _with_options(tables: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """FIT.toml's entries together with the options that were given, which must agree with them."""
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if tables.get(key, value) != value:
            raise InputError(f"It sets {key} to {tables[key]!r}, but another was asked for. Keep one.")
    return {**tables, **given}


def _form(tables: Mapping[str, Any], has_backbone: bool) -> tuple[str | None, list[Term]]:
    """The form's name and coefficients."""
    form = tables.get("form")
    model = tables.get("model")
    saturated = flag(tables.get("full_saturation", False), "full_saturation")
    if has_backbone:
        if form is not None or saturated or "coefficients" in tables:
            raise InputError(
                "A backbone and a form cannot be used together. Keep --backbone, or the form's settings."
            )
        return None, []
    if form is None and "coefficients" in tables:
        form = "custom"
    elif form is None and isinstance(model, str):
        form = _OWN_FORM.get(model)
    if form is None:
        raise InputError(
            "Give the GSIM that the terms are added to, with --backbone, or a form to fit from scratch: "
            "--form ita18, landwehr16 or cybershake."
        )
    if isinstance(form, list | tuple) and all(isinstance(term, Term) for term in form):
        name = "custom"
        terms = list(form)
    else:
        name = choice(form, "The form", FORMS)
        terms = list(FORMS[name])
    terms = with_listed(terms, tables.get("coefficients", []))
    return name, fully_saturated(terms) if saturated else terms


def _base_spec(model: ModelChoice, has_own_terms: bool, form: Sequence[Term]) -> Spec:
    if model is None:
        model = () if has_own_terms else "type2"
    if isinstance(model, Spec):
        spec = model
    elif isinstance(model, list | tuple) and all(isinstance(term, Term) for term in model):
        spec = Spec("custom", tuple(model))
    else:
        name = choice(model, "The model", PRESETS)
        # A local regression has no prior to hold a coefficient that the form lacks near zero.
        kept = {term.name for term in (form if form and name == "msgwr" else PRESETS[name])}
        preset = [term for term in PRESETS[name] if term.name in kept]
        return Spec(name, tuple(joined(form, preset) if form else preset))
    own = {term.name for term in spec.terms}
    return replace(spec, terms=(*(term for term in form if term.name not in own), *spec.terms))


def _cell_files(tables: dict[str, Any], config: Config) -> tuple[CellFile | None, Path | None]:
    """Take the files of ngmm_tools out of [cells], and put their grid in."""
    if not isinstance(tables.get("cells"), Mapping) or not {"file", "paths"} & set(tables["cells"]):
        return None, None
    cells = dict(tables["cells"])
    file = cells.pop("file", None)
    paths = cells.pop("paths", None)
    if not isinstance(file, str | Path) or not isinstance(paths, str | Path | None):
        raise InputError('[cells] needs the cell-info file\'s name in quotes, like file = "cellinfo.csv".')
    if {"km", "degrees", "origin", "layers_km"} & set(cells):
        raise InputError("[cells] gives both a file and a grid of its own. Keep one.")
    folder = Path() if config is None or isinstance(config, Mapping) else Path(config).parent
    found = read_cells(folder / file)
    tables["cells"] = cells | {"km": found.cells.km, "origin": found.cells.origin}
    return found, None if paths is None else folder / paths


def _has_constant(term: Term) -> bool:
    return any(isinstance(part, Constant) and part.sd != 0 for part in term.kernel.parts)


def _boundable(spec: Spec) -> Spec:
    """Where a form's cells hold all its anelastic attenuation, they can be capped at zero."""
    if spec.backbone_attenuation is not None:
        raise InputError(
            "A form has no backbone, and its cells hold all the attenuation. Remove [backbone_attenuation]."
        )
    per_km = [term for term in spec.terms if isinstance(term.predictor, PathLength)]
    if len(per_km) == 1 and isinstance(per_km[0].location, Cells) and _has_constant(per_km[0]):
        return replace(spec, backbone_attenuation=BackboneAttenuation({}, 0.0))  # each IMT's zero comes later
    return spec


def _warn_of_twins(spec: Spec) -> None:
    for a, b in combinations(filter(_has_constant, spec.terms), 2):
        if a.predictor == b.predictor:
            warn(
                f"The terms {a.name} and {b.name} both have a constant on the same predictor. The records "
                "determine only their sum, so neither means anything alone. Leave one constant out."
            )


def _leaves_sigma_open(tables: Mapping[str, Any], spec: Spec) -> bool:
    """Whether it is left to the records whether sigma changes with magnitude.

    A `Spec` says for itself, and a value or a prior of τ0 or φ0 means one sigma.
    """
    if isinstance(tables.get("model"), Spec) or "hinges" in tables.get("sigma", {}) or spec.hinges:
        return False
    given = sorted(spec.overrides.keys() & {"tau0", "phi0"})
    if given and any(term.large for term in spec.terms):
        warn(
            f"With {' and '.join(given)} set, the model has one sigma, and no factors for large events. To keep "
            "them, give hinges = true under [sigma]."
        )
    return not given


def _smooths(periods: Mapping[str, Any], tables: Mapping[str, Any], spec: Spec, method: Method) -> bool:
    """Whether the hyperparameters follow curves over period, which those of `full` do unless [periods] says not."""
    model = tables.get("model")
    is_full = spec.name == "full" or (isinstance(model, list | tuple) and tuple(model) == PRESETS["full"])
    if "smooth" not in periods:
        if is_full and "semivariogram" in tables:
            warn("[semivariogram] fixes lengths one IMT at a time, so the hyperparameters are not smoothed.")
            return False
        return is_full and method.can_smooth
    smooth = flag(periods["smooth"], "smooth of [periods]")
    if smooth and not method.can_smooth:
        raise InputError(
            f"[periods] smooth needs --method marginal, not {method.name}. Leave out one of them."
        )
    if smooth and "semivariogram" in tables:
        raise InputError(
            "[periods] smooth cannot be used with [semivariogram], which goes one IMT at a time."
        )
    return smooth


def _region(tables: Mapping[str, Any], backbone: Backbone | None) -> str:
    region = tables.get("tectonic_region", DEFAULT_REGION if backbone is None else region_of(backbone))
    if not isinstance(region, str):
        raise InputError(f'tectonic_region is a name in quotes, like "{DEFAULT_REGION}", not {region!r}.')
    return region


class FitKeywords(TypedDict, total=False):
    """What to fit, and how. `fit` describes each."""

    form: FormChoice
    model: ModelChoice
    method: str
    config: Config
    full_saturation: bool
    bandwidths: tuple[float, float] | str | None
    order: str | None
    permutations: int | None
    drop_outliers: bool
    site_parameters: SiteParameters
    fourier: str | Backbone | None
    fourier_file: RecordsLike | None


def _fourier_backbone(
    choices: FitKeywords, tables: Mapping[str, Any], backbone: Backbone | None, method: Method
) -> Backbone | None:
    if (fourier := choices.get("fourier")) is None:
        if choices.get("fourier_file") is not None or "fourier" in tables:
            raise InputError(
                "--fourier-file and [fourier] need --fourier, with the GSIM of the Fourier spectra, like "
                "BaylessAbrahamson2018."
            )
        return None
    if backbone is None:
        raise InputError("--fourier needs --backbone, the GSIM of the response spectra, and takes no form.")
    if method.posterior_kind != "gaussian_process":
        raise InputError(
            "--fourier needs a Gaussian process, which MS-GWR and Stan's truncated cells are not."
        )
    if not isinstance(fourier, str | Backbone):
        raise InputError(f"--fourier is the name of a GSIM, like BaylessAbrahamson2018, not {fourier!r}.")
    return parse_backbone(fourier) if isinstance(fourier, str) else fourier


def make_plan(backbone: str | Backbone | None = None, **choices: Unpack[FitKeywords]) -> Plan:
    """The plan for `fit`'s arguments of the same names."""
    known_keywords("A fit", choices, (*FitKeywords.__annotations__, "imts", "distribute"))
    config = choices.get("config")
    method = choices.get("method", "marginal")
    written = {} if config is None else config if isinstance(config, Mapping) else read_config(config)
    local_options = {name: choices.get(name) for name in ("bandwidths", "order", "permutations")}
    site_columns = parsed_site_parameters(choices.get("site_parameters"))
    with _about(config):
        known_keys(written, "The configuration", (*_PLAN_KEYS, *SPEC_KEYS, *METHODS))
        asked = {name: choices.get(name) for name in ("model", "form")}
        tables = _with_options(written, asked | {"full_saturation": choices.get("full_saturation") or None})
        if isinstance(local := tables.get("msgwr", {}), Mapping):
            tables["msgwr"] = _with_options(local, local_options)
        cell_file, cell_paths = _cell_files(tables, config)
        form_name, coefficients = _form(tables, backbone is not None)
        spec = _base_spec(tables.get("model"), "terms" in tables, coefficients)
        spec = configured(with_site_terms(spec, site_columns), tables)
        if not spec.terms:
            raise InputError("The model has no terms.")
        spec.check_names()
        own = _OWN_METHOD.get(spec.name, method)
        if own == "msgwr" and (method not in ("marginal", own) or "semivariogram" in tables):
            raise InputError("MS-GWR is fitted by least squares. Leave out --method and [semivariogram].")
        if own != "msgwr" and tables["msgwr"]:
            raise InputError("Bandwidths, orders, permutations and [msgwr] belong to --model msgwr.")
        spec = _boundable(spec) if form_name else spec
        lengths = chosen_terms(spec, tables["semivariogram"]) if "semivariogram" in tables else ()
        how = method_named(own, spec, tables.get(own, {}))
        spec = how.adapted(spec)
        periods = known_keys(tables.get("periods", {}), "[periods]", ("smooth", "borrow"))
        smooth = _smooths(periods, tables, spec, how)
        borrow = flag(periods.get("borrow", True), "borrow of [periods]")
        beyond = BeyondBand(
            **known_keys(tables.get("fourier", {}), "[fourier]", ("stress_drop_bar", "kappa_s"))
        )
    _warn_of_twins(spec)
    backbone = parse_backbone(backbone) if isinstance(backbone, str) else backbone
    return Plan(
        spec,
        baselines_of(spec, from_scratch=backbone is None),
        how,
        backbone,
        form_name,
        _region(tables, backbone),
        semivariogram=lengths,
        drop_outliers=flag(choices.get("drop_outliers", False), "drop_outliers"),
        smooth=smooth,
        borrow=borrow,
        site_columns=site_columns,
        fourier=_fourier_backbone(choices, tables, backbone, how),
        beyond=beyond,
        cell_file=cell_file,
        cell_paths=cell_paths,
        hinges_by_default=how.splits_sigma and _leaves_sigma_open(tables, spec),
    )
