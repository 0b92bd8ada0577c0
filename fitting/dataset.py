"""Records made ready for a plan: the geometry that a bundle keeps, and a response for each IMT."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.files import PathLike
from oq_ngmm.fitting.flatfile import (
    Records,
    read_flatfile,
    records_from_frame,
    with_columns,
    with_imts,
    with_residuals,
)
from oq_ngmm.fitting.plan import Plan
from oq_ngmm.model.arrays import Bools, Floats
from oq_ngmm.model.backbone import Setting
from oq_ngmm.model.errors import InputError
from oq_ngmm.model.fitted import RECORD_COLUMNS
from oq_ngmm.model.projection import MAX_DISTORTION, Projection

RecordsLike = Records | pd.DataFrame | PathLike

_ALWAYS = ("mag", "eqLon", "eqLat", "staLon", "staLat")


@dataclass(frozen=True)
class Dataset:
    """All that a fit may see."""

    records: pd.DataFrame
    responses: Mapping[str, Floats]
    projection: Projection
    settings: Mapping[str, Setting]
    origin: Mapping[str, Any]
    """Where the records came from, and what was dropped or estimated on the way."""

    def take(self, rows: Bools) -> "Dataset":
        """Some of the records."""
        responses = {imt: response[rows] for imt, response in self.responses.items()}
        return replace(self, records=self.records[rows].reset_index(drop=True), responses=responses)


def as_records(records: RecordsLike) -> Records:
    """Records from records, a DataFrame or a flatfile's path."""
    if isinstance(records, Records):
        return records
    return records_from_frame(records) if isinstance(records, pd.DataFrame) else read_flatfile(records)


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


def prepare(records: RecordsLike, plan: Plan, imts: Iterable[str] | None = None) -> Dataset:
    """The records that a plan can use, with residuals from its backbone, or else ln motions."""
    records = as_records(records)
    asked = [imts] if isinstance(imts, str) else list(imts or ())
    records = with_columns(records, (*_ALWAYS, *plan.spec.columns))
    projection = projection_of(records)
    if plan.backbone is not None:
        records = with_residuals(records, plan.backbone, asked)
        responses = {imt: records.table[f"res_{imt}"].to_numpy(float) for imt in records.imts}
    else:
        records = with_imts(records, asked)
        for imt in records.imts:
            if imt not in records.table:
                raise InputError(f"{records.source} has only residuals of {imt}, and a form needs motions.")
        responses = {imt: np.log(records.table[imt].to_numpy(float)) for imt in records.imts}
    kept = dict.fromkeys(name for name in (*RECORD_COLUMNS, *plan.spec.columns) if name in records.table)
    origin = {
        "flatfile": records.source.replace("\\", "/").rpartition("/")[2],
        "sha256": records.sha256,
        "layout": records.layout,
        "dropped": dict(records.dropped),
        "estimated": dict(records.estimated),
    }
    table = records.table[list(kept)].reset_index(drop=True)
    return Dataset(table, responses, projection, records.settings, origin)
