"""The folder of an export: which files a run writes, and which ones an earlier release left."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import h5py

from oq_ngmm.base.files import PathLike
from oq_ngmm.base.folders import OutputFolder, starts_with
from oq_ngmm.bundle.format import pack_bundle
from oq_ngmm.exchange import names
from oq_ngmm.model.fitted import FittedModel

GRID_FILE = "grid_adjusted.hdf5"

_MAP_STARTS = {
    "csv": r"lon,lat(,[^,\n]+_mean,[^,\n]+_sd)*\n",
    "geojson": re.escape(
        '{"type":"FeatureCollection","features":[\n{"type":"Feature","geometry":{"type":"Polygon"'
    ),
}
_USUAL_IMT = re.compile(r"PG[AVD]|(SA|AvgSA|EAS|FAS)_[\d.]+")


def _tables(imts: Sequence[str], with_cells: bool) -> list[str]:
    """The files of the format ngmm_tools."""
    kinds = ["flatfile", "stan_coefficients", "stan_hyperparameters", "stan_residuals"]
    shared = [names.MANIFEST]
    if with_cells:
        kinds.append("stan_catten")
        shared += ["cellinfo.csv", "distancematrix.csv", "distancematrix_sparce.csv"]
    return shared + [f"{names.file_stem(imt)}_{kind}.csv" for imt in imts for kind in kinds]


def names_written(model: FittedModel, imts: Sequence[str], formats: Sequence[str]) -> list[str]:
    """The files that an export may write."""
    written = [
        f"{names.file_stem(imt)}_map.{kind}" for imt in imts for kind in _MAP_STARTS if kind in formats
    ]
    if "grid_adjusted" in formats:
        written.append(GRID_FILE)
    if "ngmm_tools" in formats:
        written += _tables(imts, with_cells=names.cell_term(model.spec) is not None)
    return written


def _tables_of_manifest(folder: Path) -> list[str]:
    """ngmm_tools' own tables look like ours, so only our manifest tells them apart."""
    try:
        imts = [str(imt) for imt in json.loads((folder / names.MANIFEST).read_bytes())["imts"]]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    with_cells = any((folder / f"{names.file_stem(imt)}_stan_catten.csv").exists() for imt in imts)
    return [name for name in _tables(imts, with_cells) if Path(name).name == name]


def _is_our_grid(path: Path, model: FittedModel) -> bool:
    """Ours leave sigma alone, and name their terms as models do."""
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            terms = json.loads(file.attrs["res_terms"])
        known = {"constant", "source", "site", *(term.name for term in model.spec.terms)}
        return all(name in known and term["sig_adjustment"] == "none" for name, term in terms.items())
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False


def _without_record(model: FittedModel, folder: Path) -> Iterator[str]:
    """The files of an export that left no record."""
    yield from _tables_of_manifest(folder)
    stems = {names.file_stem(imt) for imt in model.imts}
    for kind, start in _MAP_STARTS.items():
        for path in folder.glob(f"*_map.{kind}"):
            stem = path.name.removesuffix(f"_map.{kind}")
            if (stem in stems or _USUAL_IMT.fullmatch(stem)) and starts_with(path, start):
                yield path.name
    if _is_our_grid(folder / GRID_FILE, model):
        yield GRID_FILE


def export_folder(folder: PathLike, model: FittedModel) -> OutputFolder:
    """The folder that `export` fills. Exports of one model add up there, and another model's replace them."""
    subject = hashlib.sha256(pack_bundle(model)).hexdigest()
    return OutputFolder(folder, "export", partial(_without_record, model), subject)
