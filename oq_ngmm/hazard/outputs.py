"""A site study's files: HDF5, tidy CSV, and CSV in the layout of the engine's exports."""

import csv
import datetime
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import oq_ngmm
from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.files import write_text
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.hazard.statistics import ln_motions
from oq_ngmm.tables import write_csv

FORMAT = "oq-ngmm hazard"
ENGINE_FOLDER = "openquake"
TABLES = (
    "curves",
    "uhs",
    "shares",
    "coverage",
    "regions",
    "steps",
    "controlling",
    "matched_stations",
    "reduction",
    "disaggregation",
    "sources",
    "scenarios",
)


def fill_hdf5(file: Any, result: HazardResult) -> None:
    """Everything beside `poes`, which was written as the sites came in."""
    settings, curves, errors = result.settings, result.stacked("curves"), result.stacked("errors")
    file["poes"].attrs["axes"] = "sites, branches, IMTs, levels"
    file.attrs.update(
        format=FORMAT,
        format_version=1,
        investigation_time=settings.investigation_time,
        mean_of=settings.mean_of,
    )
    arrays = {
        "sites": result.sites[["lon", "lat"]].to_numpy(),
        "imts": np.array(settings.imts, "S"),
        "levels": settings.levels,
        "quantiles": np.array(settings.quantiles),
        "ergodic": result.stacked("ergodic"),
        "mean": curves[:, 0],
        "mean_error": errors[:, 0],
        "fractiles": curves[:, 1:],
        "fractiles_error": errors[:, 1:],
    }
    file.update(arrays | {name: result.stacked(name) for name in result.comparisons})


def _engine_csv(
    path: Path, result: HazardResult, about: Mapping[str, Any], columns: Mapping[str, Floats]
) -> None:
    sites = result.sites if "imt" in about else result.sites.drop(columns="depth")
    header = [*sites, *columns]
    comment = {
        "generated_by": f"oq-ngmm {oq_ngmm.__version__}",
        "start_date": datetime.datetime.now().isoformat(timespec="seconds"),
        "checksum": 0,
        "kind": about["kind"],
        "investigation_time": result.settings.investigation_time,
    } | dict(about)
    first = io.StringIO()
    csv.writer(first).writerow(
        ["#", *[""] * (len(header) - 2), ", ".join(f"{k}={v!r}" for k, v in comment.items())]
    )
    places = {name: sites[name].map("{:.5f}".format) for name in ("lon", "lat", "depth") if name in sites}
    table = pd.concat([sites.assign(**places), pd.DataFrame(dict(columns), index=sites.index)], axis=1)
    write_csv(table, path, float_format="%.6E")
    write_text(path, first.getvalue().rstrip() + "\n" + path.read_text(encoding="utf-8-sig"))


def _engine_csvs(folder: Path, result: HazardResult) -> None:
    settings = result.settings
    by_kind = dict(zip(result.statistics, result.stacked("curves").swapaxes(0, 1), strict=True))
    for kind, curves in by_kind.items():
        stem, label = ("hazard", "mean") if kind == "mean" else kind.split("-", 1)
        for index, imt in enumerate(settings.imts):
            columns = {
                f"poe-{level:.7f}": curves[:, index, at] for at, level in enumerate(settings.levels[index])
            }
            _engine_csv(
                folder / f"{stem}_curve-{label}-{imt}_0.csv", result, {"kind": kind, "imt": imt}, columns
            )
        motions = np.exp(ln_motions(curves, settings))
        cells = [
            (m, imt, p, poe) for m, imt in enumerate(settings.imts) for p, poe in enumerate(settings.poes)
        ]
        maps = {f"{imt}-{poe}": motions[:, m, p] for m, imt, p, poe in cells}
        _engine_csv(folder / f"{stem}_map-{label}_0.csv", result, {"kind": kind}, maps)
        spectral = sorted(
            (cell for cell in cells if cell[1].startswith(("PGA", "SA"))), key=lambda cell: cell[2]
        )
        spectra = {f"{poe:.6f}~{imt}": motions[:, m, p] for m, imt, p, poe in spectral}
        _engine_csv(folder / f"{stem}_uhs-{label}_0.csv", result, {"kind": kind}, spectra)


def write_tables(folder: Path, result: HazardResult) -> None:
    """Every CSV."""
    for name in TABLES:
        if (table := getattr(result, name)) is not None:
            write_csv(table, folder / f"{name}.csv", float_format="%.8g")
    _engine_csvs(folder / ENGINE_FOLDER, result)
