"""Residuals from a table, or from a bundle."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from oq_ngmm.api import load
from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import canonical_imt, listed_imts
from oq_ngmm.correlation.columns import PLACES, Columns
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.models import parameter_names
from oq_ngmm.correlation.parameters import ANY_IMT
from oq_ngmm.fitting.correlation.held_out import residuals_from_model
from oq_ngmm.fitting.correlation.residuals import Event, Residuals
from oq_ngmm.tables import Table, read_table

ROLES = {
    "eqid": ("eqid", "event_id", "evid", "event"),
    "residual": ("scaled_deltaW", "scaled_residual", "residual"),
    "epi_dist": ("epi_dist", "Repi", "epicentral_distance"),
    "epi_azimuth": ("epi_azimuth", "epi_az", "azimuth"),
    **PLACES,
}

_FLATFILE = (
    "It must hold within-event residuals divided by φ. From motions or total residuals, first make a "
    "bundle with `oq-ngmm fit` (--model ergodic for ergodic residuals), and give that. "
)


def read_residuals(
    path: PathLike,
    model: str = "EAS",
    *,
    imts: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    min_records: int = 2,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[Residuals]:
    """Read the data of a correlation fit.

    Args:
        path: a bundle, or a table of within-event residuals divided by φ, as in docs/correlation.md.
        model: "E", "EA" or "EAS". Only the columns that it needs are required.
        imts: the one that a table holds, or those to take from a bundle (by default, all).
        columns: role → the table's column.
        min_records: the fewest that an event must have.
        encoding: the code page of a file that is not Unicode.
        decimal: "." or ",", for a file in which 1,234 could be either number.
        sheet: the sheet of a workbook, or the file in a zip, where there are several.

    Returns:
        The residuals of each IMT. A bundle's are those with each event held out.
    """
    parameter_names(model)
    imts = listed_imts(imts)
    if Path(path).is_file() and h5py.is_hdf5(path):
        if columns:
            raise InputError(f"{path} is a bundle, and --column is for tables. Leave it out.")
        return residuals_from_model(load(path), model, imts=imts, min_records=min_records)
    if len(imts) > 1:
        raise InputError(f"{path} holds the residuals of one IMT. Give --imt once.")
    expected = [*(name for names in ROLES.values() for name in names), *(columns or {}).values()]
    table = read_table(path, expect=expected, encoding=encoding, decimal=decimal, sheet=sheet)
    return [_from_table(table, model, imts[0] if imts else None, columns or {}, min_records)]


def residuals_from_frame(
    frame: pd.DataFrame, model: str = "EAS", *, imt: str | None = None, min_records: int = 2
) -> Residuals:
    """As `read_residuals`, from a DataFrame.

    Args:
        frame: `eqid`, `residual`, and the places: `epi_dist` in km and `epi_azimuth` in radians, or
            coordinates in degrees. For EAS also `Vs30`, in m/s.
        model: "E", "EA" or "EAS". Only the columns that it needs are required.
        imt: the one that the table holds.
        min_records: the fewest that an event must have.

    Returns:
        The residuals, by event.

    Examples:
        >>> columns = dict(eqid=7, residual=[0.4, 0.6, -1.1], epi_dist=[10, 12, 60], epi_azimuth=0.5)
        >>> residuals_from_frame(pd.DataFrame(columns), "EA").records
        3
    """
    return _from_table(Table.from_frame(frame), model, imt, {}, min_records)


def _azimuth_deg(columns: Columns) -> Floats:
    azimuth = columns.numbers("epi_azimuth", required=False)
    beyond = np.abs(azimuth) > 2 * np.pi + 0.01
    if not beyond.any():
        return np.degrees(azimuth)
    if beyond[np.isfinite(azimuth)].mean() < 0.1:
        problem = "but nearly all the others look like radians. Give the whole column in one unit."
        columns.table.refuse(beyond, columns.require("epi_azimuth"), problem)
    warn(f"{columns.table.name}: the azimuths go beyond 2π, and are read as degrees.")
    return azimuth


def _from_table(
    table: Table, model: str, imt: str | None, chosen: Mapping[str, str], fewest: int
) -> Residuals:
    columns = Columns(table, ROLES, chosen)
    values = {"residual": columns.numbers("residual", _FLATFILE, required=False)}
    polar = columns.has("epi_dist", "epi_azimuth") and not {"staLon", "staLat"} & set(chosen)
    advice = "Places are given by epi_dist and epi_azimuth, or by staLon and staLat with eqLon and eqLat. "
    if polar:
        values["epi_dist"] = columns.numbers("epi_dist", required=False)
        values["epi_azimuth"] = _azimuth_deg(columns)
    else:
        values |= {role: columns.numbers(role, advice, required=False) for role in ("staLon", "staLat")}
        if model != "E" and columns.has("epi_azimuth") and not columns.has("eqLon", "eqLat"):
            values["epi_azimuth"] = _azimuth_deg(columns)
        elif model != "E":
            values |= {role: columns.numbers(role, advice, required=False) for role in ("eqLon", "eqLat")}
    if model == "EAS":
        values["Vs30"] = columns.numbers("Vs30", "Model EA needs none. ", required=False)
    eqids = table.texts(columns.require("eqid"))
    kept = np.ones(len(table), bool)
    for role, missing in {"eqid": eqids == "", **{role: np.isnan(v) for role, v in values.items()}}.items():
        if (lost := missing & kept).any():
            warn(f"{table.where(int(lost.argmax()))}: no {role}. {lost.sum()} such records are left out.")
        kept &= ~missing
    if not kept.any():
        raise InputError(f"{table.name} has no complete record. Fill in {', '.join(values)} and eqid.")
    values = {role: column[kept] for role, column in values.items()}
    if polar:
        sites = Sites.from_polar(values["epi_dist"], values["epi_azimuth"], values.get("Vs30"))
    else:
        epicentre = (values["eqLon"], values["eqLat"]) if "eqLon" in values else None
        sites = Sites.from_degrees(values["staLon"], values["staLat"], epicentre, values.get("Vs30"))
        sites = Sites(sites.position_km, values.get("epi_azimuth", sites.azimuth_deg), sites.vs30)
    residuals = values["residual"]
    size = float(np.sqrt(np.square(residuals).mean()))
    if len(residuals) >= 100 and not 0.8 < size < 1.25:
        warn(
            f"{table.name}: the residuals have a root mean square of {size:.2f}, not 1. "
            "If they are not yet divided by φ, the result is wrong."
        )
    codes, names = pd.factorize(eqids[kept])
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    events = (
        Event(str(name), sites[rows], residuals[rows]) for name, rows in zip(names, groups, strict=True)
    )
    return Residuals(tuple(events), canonical_imt(imt) if imt else ANY_IMT).usable(table.name, fewest)
