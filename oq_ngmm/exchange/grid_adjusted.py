"""A model's source and site terms as the file of H3 cells that engine 3.26's GridAdjustedGMPE reads."""

import json
from collections.abc import Sequence

import h5py
import numpy as np

from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike, atomic_path
from oq_ngmm.exchange.coefficients import coefficient_at, moments, nodes_at, unit_design
from oq_ngmm.exchange.maps import MAX_POINTS, Region, extent
from oq_ngmm.geometry.basin_depths import BACKBONE, described
from oq_ngmm.geometry.projection import KM_A_DEGREE
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Independent
from oq_ngmm.model.locations import Station
from oq_ngmm.model.predictors import One
from oq_ngmm.model.terms import Term

DEFAULT_RESOLUTION = 6
"""Cells with sides of 3.7 km."""

STATION_RESOLUTION = 9
"""Sides of 0.2 km. A station's own term gets such a cell, and the engine looks at the finest cells first."""


def gridded_terms(model: FittedModel, with_constant: bool = False) -> list[Term]:
    """The terms that GridAdjustedGMPE can hold: plain adjustments by epicentre or by site.

    Raises:
        InputError: if there is none, or no backbone to add them to.
    """
    if model.backbone is None:
        raise InputError("GridAdjustedGMPE adds terms to a GSIM, and this model was fitted from scratch.")
    if not model.spec.is_plain:
        raise InputError(
            f"GridAdjustedGMPE cannot hold {model.spec.name}, whose terms change with the path and the magnitude. "
            "Use NonErgodicGMPE."
        )
    if model.spec.averaged:
        raise InputError(
            "GridAdjustedGMPE takes terms at the hypocentre, and this model averages them. Use NonErgodicGMPE."
        )
    plain = [term for term in model.spec.terms if term.predictor == One() and not term.location.along_path]
    if not any(term.varies for term in plain):
        raise InputError(f"GridAdjustedGMPE takes source and site terms, and {model.spec.name} has none.")
    return [term for term in plain if term.varies or with_constant]


def _covering_cells(region: Region, resolution: int) -> list[str]:
    """Found by sampling more finely than the smallest cell, which also works across 180°."""
    import h3

    west, south, east, north = region
    step = 0.8 * h3.average_hexagon_edge_length(resolution, "km") / KM_A_DEGREE
    if (east - west) * (north - south) / step**2 > 4 * MAX_POINTS:
        raise InputError(
            f"H3 resolution {resolution} is too fine here. Lower --h3-resolution, or narrow --region."
        )
    lons, lats = (
        np.append(np.arange(low, high, step), high).tolist() for low, high in ((west, east), (south, north))
    )
    return sorted({h3.latlng_to_cell(lat, lon, resolution) for lat in lats for lon in lons})


def _by_cell(
    model: FittedModel, term: Term, imt: str, cells: list[str], resolution: int
) -> dict[str, tuple[float, float]]:
    """A term's mean and sd at each cell's centre, and at each station."""
    import h3

    if not term.varies:
        mean, sd = coefficient_at(model, term, imt, *model.records.loc[0, ["eqLon", "eqLat"]])
        return dict.fromkeys(sorted(h3.get_res0_cells()), (mean[0], sd[0]))
    lat, lon = np.array([h3.cell_to_latlng(cell) for cell in cells]).T
    found = dict(zip(cells, zip(*coefficient_at(model, term, imt, lon, lat), strict=True), strict=True))
    if isinstance(term.location, Station) and term.has(Independent):
        table = model.stations.table
        lon, lat = table["staLon"].to_numpy(), table["staLat"].to_numpy()
        mean, sd = moments(
            model, term, imt, unit_design(nodes_at(model.projection.to_km(lon, lat), model.stations.keys))
        )
        finest = max(resolution, STATION_RESOLUTION)
        for row in np.argsort(table["records"].to_numpy(), kind="stable"):  # the most recorded comes last
            found[h3.latlng_to_cell(lat[row], lon[row], finest)] = mean[row], sd[row]
    return found


def write_grid_adjusted(
    model: FittedModel,
    path: PathLike,
    imts: Sequence[str],
    resolution: int = DEFAULT_RESOLUTION,
    region: Region | None = None,
    with_constant: bool = False,
) -> None:
    """Write the file. It changes medians alone, so the backbone's ergodic sigma stays."""
    terms, resolution = gridded_terms(model, with_constant), whole(resolution, "--h3-resolution", 0, 15)
    cells = _covering_cells(extent(model, region), resolution)
    with atomic_path(path) as scratch, h5py.File(scratch, "w") as file:
        locations = {term.name: "site" if isinstance(term.location, Station) else "hypo" for term in terms}
        file.attrs["res_terms"] = json.dumps(
            {name: {"location": location, "sig_adjustment": "none"} for name, location in locations.items()}
        )
        for term in terms:
            folder = file.create_group(term.name)
            for imt in filter(term.applies_to, imts):
                found, group = _by_cell(model, term, imt, cells, resolution), folder.create_group(imt)
                group["cell_id"] = np.array(list(found), "S15")
                group[term.name], group[f"{term.name}_sig"] = np.array(list(found.values())).T
    if left_out := [term.name for term in model.spec.terms if term not in terms]:
        mend = " --with-constant adds the constant." * ("constant" in left_out)
        warn(
            f"The file for GridAdjustedGMPE lacks the model's {' and '.join(left_out)}, so its medians "
            f"are not the model's.{mend} NonErgodicGMPE has every term."
        )
    for column, rule in model.backbone.unknown_depths.items() if model.backbone else ():
        if rule != BACKBONE:
            warn(
                f"The terms are relative to the backbone with an unknown {column} {described(rule, column)}. "
                "GridAdjustedGMPE will not fill it in so: give every site its depth."
            )
