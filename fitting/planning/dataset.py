"""Records made ready for a plan: the geometry that a bundle keeps, and a response for each IMT."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.columns import Setting
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.fitting.exchange.cell_files import check_paths
from oq_ngmm.fitting.exchange.covariates import COLUMN_OF_TERM, FORMULA, recognised
from oq_ngmm.fitting.flatfile import (
    Records,
    read_flatfile,
    records_from_frame,
    with_columns,
    with_imts,
    with_residuals,
)
from oq_ngmm.fitting.flatfile.residuals import component_for
from oq_ngmm.fitting.flatfile.ruptures import with_ruptures
from oq_ngmm.fitting.fourier.headers import read_spectra
from oq_ngmm.fitting.fourier.second_file import with_fourier_file
from oq_ngmm.fitting.fourier.spectra import check_agreement, chosen_imts, with_both_residuals
from oq_ngmm.fitting.planning.hinges import with_default_hinges
from oq_ngmm.fitting.planning.plan import Plan
from oq_ngmm.fitting.planning.plan import RecordsLike as RecordsLike
from oq_ngmm.fitting.planning.site_parameters import (
    check_columns_read,
    check_site_values,
    columns_to_read,
    with_site_values,
)
from oq_ngmm.geometry.basin_depths import DEPTHS, UNKNOWN
from oq_ngmm.geometry.projection import MAX_DISTORTION, Projection
from oq_ngmm.geometry.ruptures import RUPTURE_COLUMNS
from oq_ngmm.geometry.site_values import column_with
from oq_ngmm.model.amplitudes import FADING
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import RECORD_COLUMNS
from oq_ngmm.model.presets import TYPE_3
from oq_ngmm.model.spec import BackboneAttenuation, Spec
from oq_ngmm.model.switches import with_soil

ALWAYS_NEEDED = ("mag", "eqLon", "eqLat", "staLon", "staLat")


@dataclass(frozen=True)
class Dataset:
    """All that a fit may see."""

    records: pd.DataFrame
    responses: Mapping[str, Floats]
    projection: Projection
    settings: Mapping[str, Setting]
    origin: Mapping[str, Any]
    """Where the records came from, and what was dropped or estimated on the way."""
    lines: Ints
    """Of the file, for each record."""

    def only(self, imts: Iterable[str]) -> "Dataset":
        """With the responses of some IMTs, in their old order."""
        kept = set(imts)
        return replace(self, responses={imt: each for imt, each in self.responses.items() if imt in kept})

    def take(self, rows: Bools) -> "Dataset":
        """Some of the records."""
        responses = {imt: response[rows] for imt, response in self.responses.items()}
        records = self.records[rows].reset_index(drop=True)
        return replace(self, records=records, responses=responses, lines=self.lines[rows])


def _reader_of(records: pd.DataFrame | PathLike) -> Callable[..., Records]:
    if isinstance(records, pd.DataFrame):
        return partial(records_from_frame, records)
    return partial(read_flatfile, records)


def as_records(
    records: RecordsLike, site_columns: Mapping[str, str] | None = None, fourier: Backbone | None = None
) -> Records:
    """Records from records, a DataFrame or a flatfile's path, with some site parameters from the named columns.

    With a `fourier` backbone, Fourier spectra are read under their publishers' headers too.
    """
    if isinstance(records, Records):
        check_columns_read(records, site_columns or {})
        return records
    columns = columns_to_read(site_columns or {})
    if fourier is not None:
        return read_spectra(_reader_of(records), fourier, columns=columns)
    return _reader_of(records)(columns=columns)


def of_both_files(
    records: RecordsLike,
    fourier_file: RecordsLike | None,
    fourier: Backbone | None,
    site_columns: Mapping[str, str] | None = None,
) -> Records:
    """`as_records`, with the Fourier spectra of another file if there is one."""
    if fourier_file is None:
        return as_records(records, site_columns, fourier)
    return with_fourier_file(as_records(records, site_columns), as_records(fourier_file, fourier=fourier))


def projection_of(records: Records) -> Projection:
    """The flatfile's own projection, else one centred on all its records, whichever IMTs are fitted."""
    places = records.table[["eqLon", "eqLat", "staLon", "staLat"]].dropna().to_numpy(float).reshape(-1, 2)
    lon, lat = pd.DataFrame(places).drop_duplicates().to_numpy().T
    projection = Projection(records.crs) if records.crs else Projection.centred_on(lon, lat)
    if (distortion := projection.distortion(lon, lat)) > MAX_DISTORTION:
        raise InputError(
            f"{records.source}: the projection {projection.crs} is off by {distortion:.0%} at some records. "
            "Choose another with --crs, or a smaller area with --region WEST,SOUTH,EAST,NORTH."
        )
    return projection


def _in_cells_projection(records: Records, plan: Plan) -> Records:
    crs = plan.cell_file and plan.cell_file.crs
    if plan.cell_file and not (crs or records.crs):
        raise InputError("The cell file has no UTMzone. Give the projection of its km with --crs.")
    if crs and records.crs and crs.upper() != records.crs.upper():
        raise InputError(
            f"The cell file is in {crs}, but {records.source} in {records.crs}. Use one for both."
        )
    return replace(records, crs=crs) if crs else records


def supported(records: Records, spec: Spec) -> Spec:
    """The model less what needs a depth or Vs30 that no record has, with a warning. An estimate would teach nothing."""
    unknown = [
        name for name in ("Zhyp", "Ztor", "Vs30") if not records.table.filter([name]).notna().any(axis=None)
    ]
    lacking = {
        term.name: name
        for term in spec.all_terms
        for name in unknown
        if term.is_product and name in term.location.columns and term.stands_for is None
    }
    for term, name in lacking.items():
        warn(f"{records.source} has no {name}, so the term {term} is left out.")
    spec = spec.without(lacking) if lacking else spec
    if "Vs30" in unknown and spec.nonlinear:
        warn(f"{records.source} has no Vs30, so the site terms do not fade as soft soil is shaken harder.")
        overrides = {name: hyper for name, hyper in spec.overrides.items() if name != FADING}
        spec = replace(spec, terms=with_soil(spec.terms, nonlinear=False), overrides=overrides)
    return spec


def with_geometry(
    records: Records, spec: Spec, needed: Iterable[str], backbone: Backbone | None = None
) -> Records:
    """The records that have the `needed` columns and the model's, with their ruptures if it averages along those."""
    records = with_columns(records, (*needed, *spec.record_columns), backbone)
    return with_ruptures(records) if spec.averaged else records


def _spec_for(records: Records, plan: Plan, projection: Projection) -> Spec:
    """The model with what only the records can say: type 3's own predictors, and a form's IMTs."""
    terms = []
    for term in plan.spec.terms:
        column = COLUMN_OF_TERM.get(term.name)
        if term in TYPE_3 and plan.spec.name == "type3" and column in records.table:
            if predictor := recognised(term.name, records.table, projection):
                term = replace(term, predictor=predictor)
            else:
                warn(
                    f"{records.source}: {column} is not {FORMULA[term.name]} for any parameters, so it "
                    f"cannot be worked out for new scenarios. The term {term.name} uses its own predictor."
                )
        terms.append(term)
    attenuation = plan.spec.backbone_attenuation
    if plan.form and attenuation:
        attenuation = BackboneAttenuation(dict.fromkeys(records.imts, 0.0), 0.0)
    return replace(plan.spec, terms=tuple(terms), backbone_attenuation=attenuation)


class Prepared(NamedTuple):
    """The final plan, what its fit may see, and the same records with all their columns."""

    plan: Plan
    data: Dataset
    records: Records


def with_responses(records: Records, spec: Spec, backbone: Backbone | None, imts: Iterable[str]) -> Records:
    """The records that have a residual from the backbone, or else a motion, at some of the IMTs. None means all."""
    if backbone is not None:
        return with_site_values(with_residuals(records, backbone, imts), spec)
    records = with_imts(records, imts)
    for imt in records.imts:
        if imt not in records.table:
            raise InputError(f"{records.source} has only residuals of {imt}, and a form needs motions.")
    return with_site_values(records, spec)


def _origin(records: Records, backbone: Backbone | None) -> dict[str, Any]:
    return {
        "flatfile": records.source.replace("\\", "/").rpartition("/")[2],
        "sha256": records.sha256,
        "layout": records.layout,
        "component": component_for(records, backbone),
        "component_from": records.component_from or ("the backbone" if backbone else "the form"),
        "columns": dict(records.columns),
        "ignored": list(records.ignored),
        "notes": list(records.notes),
        "dropped": dict(records.dropped),
        "estimated": dict(records.estimated),
        **({"fourier_file": dict(records.fourier_file)} if records.fourier_file else {}),
    }


def dataset_of(records: Records, spec: Spec, backbone: Backbone | None, projection: Projection) -> Dataset:
    """What a model keeps of the records that `with_responses` gave."""
    if backbone is not None:
        responses = {imt: records.table[f"res_{imt}"].to_numpy(float) for imt in records.imts}
    else:
        responses = {imt: np.log(records.table[imt].to_numpy(float)) for imt in records.imts}
    wanted = [*RECORD_COLUMNS, *spec.record_columns, *(RUPTURE_COLUMNS if spec.averaged else ())]
    wanted += [column_with(records.table, name) for name in spec.site_parameters]
    kept = [name for name in dict.fromkeys(wanted) if name in records.table]
    table = records.table[kept].reset_index(drop=True)
    table = table.assign(
        **{name: table[name].mask(table[name] == UNKNOWN) for name in DEPTHS if name in table}
    )
    return Dataset(table, responses, projection, records.settings, _origin(records, backbone), records.lines)


def _with_both_spectra(records: Records, plan: Plan, imts: list[str]) -> tuple[Records, Plan]:
    """For a Fourier model: the residuals of both kinds, and each backbone as those saw it."""
    assert plan.backbone is not None and plan.fourier is not None
    frequencies, periods = chosen_imts(records, imts)
    records, backbone, fourier = with_both_residuals(
        records, plan.backbone, plan.fourier, frequencies, periods
    )
    check_agreement(records)
    return with_site_values(records, plan.spec), replace(plan, backbone=backbone, fourier=fourier)


def prepare(records: RecordsLike, plan: Plan, imts: Iterable[str] | None = None) -> Prepared:
    """The records that a plan can use, with residuals from its backbone or else ln motions."""
    records = _in_cells_projection(as_records(records, plan.site_columns), plan)
    plan = replace(plan, spec=supported(records, plan.spec))
    of_oscillators = ("Rrup", "Vs30") if plan.fourier else ()
    records = with_geometry(records, plan.spec, (*ALWAYS_NEEDED, *of_oscillators), plan.backbone)
    projection = projection_of(records)
    plan = with_default_hinges(plan, records.table)
    if plan.fourier:
        records, plan = _with_both_spectra(records, plan, listed_imts(imts))
    else:
        records = with_responses(records, plan.spec, plan.backbone, listed_imts(imts))
    check_site_values(records, plan.spec)
    data = dataset_of(records, plan.spec, plan.backbone, projection)
    if plan.cell_file and plan.cell_paths:
        share = check_paths(plan.cell_paths, plan.cell_file, plan.spec.cell_term(), data.records, projection)
        data = replace(data, origin={**data.origin, "paths_differ_by": share})
    plan = replace(plan, spec=_spec_for(records, plan, projection))
    return Prepared(plan.with_route(len(data.records)), data, records)
