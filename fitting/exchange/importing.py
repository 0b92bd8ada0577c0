"""A bundle from the tables of ngmm_tools, so that a published model runs in OpenQuake."""

import datetime
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import oq_ngmm
from oq_ngmm.api import Model
from oq_ngmm.base.columns import Setting
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import canonical_imt, sorted_imts
from oq_ngmm.engine.backbone.building import parse_backbone, region_of
from oq_ngmm.engine.backbone.check_values import with_check_values
from oq_ngmm.exchange import names
from oq_ngmm.fitting.exchange.cell_files import read_cells
from oq_ngmm.fitting.exchange.covariates import COLUMN_OF_TERM, FORMULA, recognised
from oq_ngmm.fitting.exchange.imported_fit import ImportedImt
from oq_ngmm.fitting.exchange.imported_records import (
    all_records,
    find_crs,
    records_of,
    with_epicentral_distances,
)
from oq_ngmm.fitting.exchange.result_files import SUFFIX, ResultFiles, coefficient_file
from oq_ngmm.fitting.flatfile.source import typed_settings
from oq_ngmm.fitting.flatfile.total_residuals import omitted_coefficients
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.spec import BackboneAttenuation, Spec
from oq_ngmm.posterior.imported import with_any_magnitude
from oq_ngmm.solver.across_imts import with_correlations
from oq_ngmm.solver.geometry import Geometry

Omits = str | Mapping[str, float]

ASSUMPTIONS = (
    "The means are the tables' own at their events, stations and cells, and are kriged between them.",
    "The tables hold no covariances. These are rebuilt as the Gaussian posterior of the tables' records, "
    "with the hyperparameters at their means and the cells unbounded.",
    "A path is straight from the rupture's closest point, and its lengths in the cells sum to the distance.",
)


@dataclass(frozen=True)
class _Known:
    """What is known beside the tables: all of it for our own export, and little for any other."""

    files: dict[str, ResultFiles]
    spec: Spec | None = None
    backbone: str | None = None
    settings: Mapping[str, Setting] = field(default_factory=dict)
    form: str | None = None
    tectonic_region: str | None = None


def _listed(given: object) -> list[Any]:
    """An argument that may be one thing or several."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _from_manifest(path: Path, imts: list[str]) -> _Known:
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["version"] != names.MANIFEST_VERSION:
            raise InputError("it is of a newer release. Upgrade oq-ngmm.")
        written = sorted_imts(manifest["imts"])
        if lacking := [imt for imt in imts if imt not in written]:
            raise InputError(f"it has no {lacking[0]}, only {', '.join(written)}.")
        return _Known(
            {
                imt: ResultFiles(path.with_name(f"{names.file_stem(imt)}_stan{SUFFIX}"))
                for imt in imts or written
            },
            Spec.from_dict(manifest["model"]),
            None if manifest["backbone_files"] else manifest["backbone"],
            dict(manifest["settings"]),
            manifest["form"],
            manifest["tectonic_region"],
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). Export again, or name the tables with --imt."
        ) from error


def _known(sources: list[Path], imts: list[str]) -> _Known:
    if len(sources) == 1 and (sources[0] / names.MANIFEST).is_file():
        return _from_manifest(sources[0] / names.MANIFEST, imts)
    paths = [coefficient_file(source) for source in sources]
    if not paths or len(imts) != len(paths) or len(set(imts)) < len(imts):
        raise InputError("The tables do not say their IMT. Give one --imt for each, in the same order.")
    return _Known({imt: ResultFiles(path) for imt, path in zip(imts, paths, strict=True)})


def _backbone(
    given: str | Backbone | None, known: _Known, settings: Mapping[str, Setting]
) -> Backbone | None:
    if known.form:
        if given is not None or settings:
            raise InputError(
                f"The tables are of the form {known.form}, which has no backbone. Leave out --backbone."
            )
        return None
    if (chosen := given or known.backbone) is None:
        raise InputError(
            "The tables do not hold their backbone. Give the GSIM that they adjust, with --backbone."
        )
    backbone = parse_backbone(chosen) if isinstance(chosen, str) else chosen
    if known.backbone and backbone.text != known.backbone:
        warn(f"The tables were exported from a model on {known.backbone}, and now adjust another backbone.")
    typed = typed_settings("--set", settings)
    return replace(backbone, settings={**backbone.settings, **known.settings, **typed})


def _foreign_spec(
    known: _Known, records: pd.DataFrame, projection: Projection, cell_file: PathLike | None
) -> Spec:
    specs = []
    for files in known.files.values():
        predictors = {}
        for term, column in COLUMN_OF_TERM.items() if files.is_type3 else ():
            if column not in records:
                raise InputError(
                    f"Type 3 needs the fitted flatfile, with {column}, Rrup and Vs30. Give --flatfile."
                )
            if (predictor := recognised(term, records, projection)) is None:
                raise InputError(
                    f"The flatfile's {column} is not {FORMULA[term]} for any parameters, so it cannot "
                    "be worked out for new scenarios, and the model cannot be imported."
                )
            predictors[term] = predictor
        cells = (read_cells(cell_file) if cell_file else files.cells).cells if files.has_cells else None
        specs.append(files.spec(cells, predictors))
    if any(spec != specs[0] for spec in specs):
        raise InputError("The tables differ in their type, kernels or cells. Import each kind on its own.")
    return specs[0]


def _omitted(files: ResultFiles, imt: str, spec: Spec, given: Omits | None, ours: bool) -> dict[str, float]:
    """The backbone's own coefficients, which the tables' include. They are never guessed."""
    omitted = {} if given is None else omitted_coefficients(given)
    cells = names.cell_term(spec)
    needed = (
        [] if ours else [term.name for term in spec.terms if term.name in ("attenuation", *COLUMN_OF_TERM)]
    )
    if surplus := sorted(set(omitted) - set(needed)):
        raise InputError(f"--tot-omits gives {surplus[0]}, which {files.path} does not leave out. Remove it.")
    if cells and cells.applies_to(imt) and files.attenuation.find("c_a_erg"):
        own = float(files.attenuation.numbers("c_a_erg", required=True)[0])
        if own and not np.isclose(omitted.get(cells.name, own), own):
            raise InputError(
                f"--tot-omits gives another attenuation than the c_a_erg of {own:g} in the tables."
            )
        if own or ours:  # ngmm_tools writes 0 when it was told nothing
            omitted[cells.name] = own
    lacking = [name for name in needed if name not in omitted]
    if lacking and (given is None or omitted_coefficients(given)):
        raise InputError(
            f"The coefficients of {files.path} may include the backbone's own {' and '.join(lacking)}, which "
            f"would then count twice. Give --tot-omits {','.join(f'{name}=VALUE' for name in lacking)}, or "
            "--tot-omits nothing if the fit was to plain residuals."
        )
    return omitted


def import_model(
    tables: PathLike | Sequence[PathLike],
    backbone: str | Backbone | None = None,
    *,
    imts: str | Sequence[str] | None = None,
    flatfile: PathLike | None = None,
    cells: PathLike | None = None,
    tot_omits: Omits | Sequence[Omits] | None = None,
    crs: str | None = None,
    settings: Mapping[str, Setting] | None = None,
) -> Model:
    """Make a model from the tables of ngmm_tools. Its `provenance["assumptions"]` says what that assumes.

    Args:
        tables: a folder that `export` wrote, which needs no other argument. Else, for each IMT, a file that
            ends in _coefficients.csv or a folder with one. The other tables are found beside it.
        backbone: the GSIM that the tables adjust.
        imts: that of each table, in order; or those to take from an export.
        flatfile: the one that was fitted, for its magnitudes, distances, Vs30, `x_2` and `x_3`.
        cells: the cell-info file, if the cells' size does not show in their spacing.
        tot_omits: for each table, the backbone's coefficients that its `tot` left out, or "nothing".
        crs: the projection of the tables' km, if they have no UTMzone.
        settings: the backbone's other parameters, by OpenQuake's names.

    Returns:
        A model that predicts, saves and runs in a job as a fitted one does.

    Raises:
        InputError: naming the cause and the mend.
    """
    known = _known([Path(each) for each in _listed(tables)], [canonical_imt(imt) for imt in _listed(imts)])
    omits: list[Omits | None] = [*_listed(tot_omits)] or [None] * len(known.files)
    if len(omits) != len(known.files):
        raise InputError(
            f"Give one --tot-omits for each of the {len(known.files)} tables, in the same order."
        )
    gsim, first = _backbone(backbone, known, settings or {}), next(iter(known.files.values()))
    projection = Projection(crs or find_crs(first, flatfile))
    beside = {
        imt: files.path.with_name(f"{names.file_stem(imt)}_flatfile.csv")
        for imt, files in known.files.items()
    }
    flatfiles = {imt: path if known.spec and flatfile is None else flatfile for imt, path in beside.items()}
    records = all_records(
        [records_of(files, flatfiles[imt], projection.crs) for imt, files in known.files.items()]
    )
    spec, assumptions = known.spec or _foreign_spec(known, records, projection, cells), list(ASSUMPTIONS)
    if "Rrup" in spec.columns and "Rrup" not in records:
        records = with_epicentral_distances(records)
        assumptions.append("No flatfile gave the records' Rrup, so it is taken as their epicentral distance.")
    records = records.drop(columns=list(COLUMN_OF_TERM.values()), errors="ignore")
    omitted = {
        imt: _omitted(files, imt, spec, given, ours=known.spec is not None)
        for (imt, files), given in zip(known.files.items(), omits, strict=True)
    }
    own = {imt: each.get("attenuation", 0.0) for imt, each in omitted.items()}
    if known.spec is None and all(-0.1 < value < 0 for value in own.values()):
        spec = replace(spec, backbone_attenuation=BackboneAttenuation(own, 0.0))
    geometry = Geometry(spec, with_any_magnitude(records), projection)
    imported = {
        imt: ImportedImt(known.files[imt], imt, geometry, omitted[imt]) for imt in sorted_imts(known.files)
    }
    model = Model(
        spec,
        projection,
        with_any_magnitude(records),
        {imt: each.fit(from_scratch=gsim is None) for imt, each in imported.items()},
        {},
        gsim,
        method="imported",
        form=known.form,
        tectonic_region=known.tectonic_region or (region_of(gsim) if gsim else ""),
        posterior_kind="imported",
        provenance={
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "oq_ngmm": oq_ngmm.__version__,
            "tables": {files.path.name: files.coefficients.sha256 for files in known.files.values()},
            "assumptions": assumptions,
        },
    )
    if len(imported) > 1 and any(files.residuals is None for files in known.files.values()):
        raise InputError("How branches correlate across IMTs comes from the tables of residuals. Add them.")
    model = replace(model, records=records, correlations=with_correlations(model).correlations)
    model = replace(model, fits={imt: each.checked(model) for imt, each in imported.items()})
    for imt, fit in model.fits.items():
        for note in fit.notes:
            warn(f"{imt}: {note}")
    return with_check_values(model, records)
