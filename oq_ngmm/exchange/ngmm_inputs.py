"""A model's records as the flatfile and the cell files of ngmm_tools: chapter 4 of its report."""

import re

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.exchange.names import TEXT_IDS, cell_term
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.predictors import LogDistance, LogVs30, PathLength

CELL_DEPTH_KM = 50.0
"""Our cells have no bottom. The file needs one, and this is that of the report's own grid."""

_CORNERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]] * 2) / 2  # the bottom face, then the top
_BANDS = "CDEFGHJKLMNPQRSTUVWX"


def _are_numbers(ids: pd.Series) -> bool:
    return all(re.fullmatch(r"0|[1-9]\d{0,14}", id_) for id_ in set(ids))


def _projection_columns(model: FittedModel) -> dict[str, str]:
    """`UTMzone` with its latitude band, or else an empty one and `crs`."""
    if not (match := re.fullmatch(r"EPSG:32([67])(0[1-9]|[1-5]\d|60)", model.projection.crs.upper())):
        return {"UTMzone": "", "crs": model.projection.crs}
    band = int((model.records["eqLat"].median() + 80) // 8)
    band = int(np.clip(band, 10, 19) if match[1] == "6" else np.clip(band, 0, 9))
    return {"UTMzone": f"{int(match[2])}{_BANDS[band]}"}


def record_columns(model: FittedModel) -> pd.DataFrame:
    """The ids and places that start every table of records. Ids there must be whole numbers."""
    records = model.records
    has_rsn = "rsn" in records and records["rsn"].is_unique and _are_numbers(records["rsn"])
    table = pd.DataFrame(
        {"rsn": records["rsn"].astype(np.int64) if has_rsn else np.arange(1, len(records) + 1)}
    )
    texts = {}
    for name, text_name in TEXT_IDS.items():
        if _are_numbers(records[name]):
            table[name] = records[name].astype(np.int64)
        else:
            table[name], texts[text_name] = pd.factorize(records[name])[0] + 1, records[name]
    table[["eqLat", "eqLon", "staLat", "staLon"]] = records[["eqLat", "eqLon", "staLat", "staLon"]]
    for place in ("eq", "sta"):
        table[[f"{place}X", f"{place}Y"]] = model.projection.to_km(
            records[f"{place}Lon"], records[f"{place}Lat"]
        )
    return table.assign(**_projection_columns(model), **texts)


def ergodic_attenuation(model: FittedModel, imt: str) -> float:
    """`c_a_erg`: the backbone's coefficient on Rrup, where the model knows it to be just that. Else 0."""
    known, cells = model.spec.backbone_attenuation, cell_term(model.spec)
    if known is None or known.beyond_km or cells is None or cells.predictor != PathLength():
        return 0.0
    return known.at(imt) if cells.applies_to(imt) else 0.0


def total_residuals(model: FittedModel, imt: str) -> Floats:
    """`tot` for every record, which leaves out `c_a_erg` (equation 3.4)."""
    omitted = ergodic_attenuation(model, imt)
    return model.fits[imt].response + (omitted * model.records["Rrup"].to_numpy() if omitted else 0.0)


def flatfile(model: FittedModel, imt: str) -> pd.DataFrame:
    """The records that are usable at an IMT, with `tot`, and `x_2` and `x_3` where they can be worked out."""
    records, table = model.records, record_columns(model)
    table = table.join(records[[name for name in records if name not in table]])
    depths = records.reindex(columns=["Ztor", "Zhyp"]).astype(float)
    table["eqZ"] = 0.0 - depths["Ztor"].fillna(depths["Zhyp"]).fillna(0.0)
    own = {term.name: term.predictor for term in model.spec.terms}
    for column, predictor in (
        ("x_2", own.get("spreading", LogDistance())),
        ("x_3", own.get("vs30", LogVs30())),
    ):
        if records.reindex(columns=list(predictor.columns)).notna().to_numpy().all():
            table[column] = predictor(Scenarios(records, model.projection))
    table["tot"] = total_residuals(model, imt)
    return table[table["tot"].notna()].reset_index(drop=True)


def cell_info(model: FittedModel, cells: Cells, design: Design) -> pd.DataFrame:
    """The cell-info file, for the cells of a design: their eight corners and their middles."""
    centres, numbers = design.nodes.points, np.arange(len(design.nodes))
    places = {
        f"q{index + 1}": (centres + corner * cells.size, -CELL_DEPTH_KM if index < 4 else 0.0)
        for index, corner in enumerate(_CORNERS)
    } | {"mpt": (centres, -CELL_DEPTH_KM / 2)}
    in_km: dict[str, Floats] = {}
    in_degrees: dict[str, Floats] = {}
    for name, (points, height) in places.items():
        in_km |= {
            f"{name}X": points[:, 0],
            f"{name}Y": points[:, 1],
            f"{name}Z": np.full(len(points), height),
        }
        in_degrees[f"{name}Lon"], in_degrees[f"{name}Lat"] = model.projection.to_degrees(points)
    ids = pd.DataFrame({"cellid": numbers, "cellname": [f"c.{number}" for number in numbers]})
    return ids.assign(**in_km, **_projection_columns(model), **in_degrees)


def cell_paths(model: FittedModel, design: Design) -> pd.DataFrame:
    """The cell-path file: each record's km in each cell."""
    lengths = pd.DataFrame(
        design.matrix.toarray(), columns=[f"c.{number}" for number in range(len(design.nodes))]
    )
    return record_columns(model)[["rsn", "eqid", "ssn"]].join(lengths)


def sparse_cell_paths(design: Design) -> pd.DataFrame:
    """The same as `row, col, data`, counting records and cells from 1."""
    entries = design.matrix.tocoo()
    return pd.DataFrame({"row": entries.row + 1, "col": entries.col + 1, "data": entries.data})
