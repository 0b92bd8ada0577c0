"""Writing a model into a folder, in the formats of other tools."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from oq_ngmm.base.checks import choice, whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike, write_text
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.base.progress import progress
from oq_ngmm.exchange import names, ngmm_inputs
from oq_ngmm.exchange.folder import GRID_FILE, export_folder, names_written
from oq_ngmm.exchange.grid_adjusted import DEFAULT_RESOLUTION, gridded_terms, write_grid_adjusted
from oq_ngmm.exchange.maps import Grid, Region, geojson, grid_over, term_maps
from oq_ngmm.exchange.ngmm_results import check_tabular, result_tables
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.locations import Cells
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.tables import write_csv

FORMATS = ("ngmm_tools", "csv", "geojson", "grid_adjusted")
MAX_DENSE_PATHS = 50_000_000
"""Records times cells, beyond which the cell paths are written in the sparse form."""

_CHECKS: dict[str, Callable[[FittedModel], object]] = {
    "ngmm_tools": check_tabular,
    "grid_adjusted": gridded_terms,
}


def _possible(model: FittedModel, asked: Sequence[str]) -> list[str]:
    """The formats asked for, all of which must suit the model; or else all that do suit it."""
    formats = []
    for name in asked or FORMATS:
        try:
            _CHECKS.get(choice(name, "The format", FORMATS), bool)(model)
        except InputError as error:
            if asked:
                raise
            warn(f"The format {name} is left out. {error}")
        else:
            formats.append(name)
    return formats


def _write_results(model: FittedModel, imt: str, folder: Path) -> Iterator[Path]:
    tables = {f"stan_{kind}": table for kind, table in result_tables(model, imt).items()}
    for kind, table in (tables | {"flatfile": ngmm_inputs.flatfile(model, imt)}).items():
        write_csv(table, path := folder / f"{names.file_stem(imt)}_{kind}.csv")
        yield path


def _write_shared(model: FittedModel, imts: Sequence[str], folder: Path) -> Iterator[Path]:
    if (term := names.cell_term(model.spec)) and isinstance(term.location, Cells):
        design = term.design(Scenarios(model.records, model.projection))
        write_csv(ngmm_inputs.cell_info(model, term.location, design), path := folder / "cellinfo.csv")
        yield path
        if len(model.records) * len(design.nodes) <= MAX_DENSE_PATHS:
            path, paths = folder / "distancematrix.csv", ngmm_inputs.cell_paths(model, design)
        else:  # the name is spelled as ngmm_tools spells it
            path, paths = folder / "distancematrix_sparce.csv", ngmm_inputs.sparse_cell_paths(design)
        write_csv(paths, path)
        yield path
    backbone = model.backbone
    manifest = {
        "version": names.MANIFEST_VERSION,
        "imts": list(imts),
        "backbone": backbone and backbone.text,
        "backbone_files": list(backbone.files) if backbone else [],
        "settings": dict(backbone.settings) if backbone else {},
        "form": model.form,
        "tectonic_region": model.tectonic_region,
        "model": model.spec.to_dict(),
    }
    write_text(path := folder / names.MANIFEST, json.dumps(manifest, indent=2) + "\n")
    yield path


def _write_maps(
    model: FittedModel, imt: str, grid: Grid, formats: Sequence[str], folder: Path
) -> Iterator[Path]:
    maps = term_maps(model, imt, grid)
    if "csv" in formats:
        write_csv(maps, path := folder / f"{names.file_stem(imt)}_map.csv", float_format="%.8g")
        yield path
    if "geojson" in formats:
        write_text(
            path := folder / f"{names.file_stem(imt)}_map.geojson", geojson(maps, grid.spacing_degrees)
        )
        yield path


def export(
    model: FittedModel,
    folder: PathLike,
    formats: str | Iterable[str] | None = None,
    *,
    imts: str | Iterable[str] | None = None,
    spacing_degrees: float | None = None,
    region: Region | None = None,
    h3_resolution: int = DEFAULT_RESOLUTION,
    with_constant: bool = False,
) -> list[Path]:
    """Write a model for other tools. A run that fails leaves the folder as it was.

    Args:
        model: from `fit` or `load`.
        folder: made if need be. An earlier export of another model is removed, and no other file is touched.
        formats: "ngmm_tools", "csv", "geojson" or "grid_adjusted". By default, all that suit the model.
        imts: fitted IMTs. By default, all.
        spacing_degrees: of the maps. By default, a round one that gives up to 160 pixels across.
        region: west, south, east and north of the maps and grids, in degrees. By default, the records'.
        h3_resolution: of GridAdjustedGMPE's cells, from 0 to 15. At 6 their sides are 3.7 km.
        with_constant: give GridAdjustedGMPE the constant as well as the source and site terms.

    Returns:
        The files that were written.

    Raises:
        InputError: if a format that was asked for cannot hold the model, or a file is in the way.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in export(model, folder, ["csv", "geojson"], spacing_degrees=0.5)]
        ['PGA_map.csv', 'PGA_map.geojson']
    """
    chosen = _possible(model, [formats] if isinstance(formats, str) else list(formats or ()))
    asked = listed_imts(imts) or model.imts
    fitted = list(dict.fromkeys(fitted_imt(model, imt) for imt in asked))
    if model.fourier:
        warn(
            "This is a Fourier model. Its terms are exported by frequency, without the periods' constants and sigmas."
        )
        model = model.without_periods()
    grid = grid_over(model, spacing_degrees, region)
    whole(h3_resolution, "--h3-resolution", 0, 15)
    output = export_folder(folder, model)
    output.check(names_written(model, fitted, chosen))
    written: list[Path] = []
    with output.staging() as stage:
        with progress("Exporting", len(fitted) + 1) as advance:
            if "grid_adjusted" in chosen:
                written.append(stage / GRID_FILE)
                write_grid_adjusted(model, written[-1], fitted, h3_resolution, region, with_constant)
            for imt in fitted:
                advance()
                if "ngmm_tools" in chosen:
                    written += _write_results(model, imt, stage)
                if {"csv", "geojson"} & set(chosen):
                    written += _write_maps(model, imt, grid, chosen, stage)
            if "ngmm_tools" in chosen:
                written += _write_shared(model, fitted, stage)
        with output.replacing(stage):
            return [output.path / path.name for path in written]
