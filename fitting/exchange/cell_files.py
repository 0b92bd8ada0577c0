"""The cell-info and cell-path files of ngmm_tools: section 4.2 of Lavrentiadis and others (2022)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.fitting.flatfile.coordinates import zone_crs
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.terms import Term
from oq_ngmm.tables import Table, read_table

_OFF_GRID_KM = 0.01
NOTABLE_SHARE = 0.1
"""Of the paths' length that lies in other cells than a file says."""


@dataclass(frozen=True, eq=False)
class CellFile:
    """The cells that a table lists.

    Attributes:
        cells: their grid, as a term takes it.
        names: of each cell.
        centres_km: a row for each cell, of x and y in the projection.
        crs: the projection, if the table names one.
    """

    cells: Cells
    names: list[str]
    centres_km: Floats
    crs: str | None

    def rows_at(self, centres_km: Floats) -> pd.Index:
        """The row of the cell at each centre, or -1."""

        def indices(points: Floats) -> pd.MultiIndex:
            return pd.MultiIndex.from_arrays(
                np.floor((points - self.cells.origin) / self.cells.size).astype(int).T
            )

        return indices(self.centres_km).get_indexer(indices(centres_km))


def crs_of(table: Table) -> str | None:
    """The projection that a table's `crs` or `UTMzone` names."""
    found = set(table.texts(column)) - {""} if (column := table.find("crs")) else set()
    if not found and (column := table.find("UTMzone")):
        found = set(zone_crs(table, column, table.find("eqLat", "mptLat"), table.find("eqY", "mptY"))) - {""}
    if len(found) > 1:
        raise InputError(
            f"{table.name} is in {len(found)} projections, and a model has one. Put it all in one."
        )
    return next(iter(found), None)


def _side_km(table: Table, centres: Floats) -> float:
    if table.find("q1X") and table.find("q1Y"):
        corners = np.column_stack([table.numbers(name, required=True) for name in ("q1X", "q1Y")])
        sides = 2 * np.abs(centres - corners)
        if np.ptp(sides) > _OFF_GRID_KM:
            raise InputError(
                f"{table.name}: the cells are not squares of one size, and only such cells are supported."
            )
        return float(np.median(sides))
    gaps = np.diff(np.sort(centres, axis=0), axis=0)
    if not (gaps > _OFF_GRID_KM).any():
        raise InputError(
            f"{table.name} has one cell and no corners, so its size is unknown. Give the cell-info file."
        )
    return float(gaps[gaps > _OFF_GRID_KM].min())


def cells_in(table: Table) -> CellFile:
    """The grid of a table with `cellname, mptX, mptY`. Its size is from the corners, or else the spacing."""
    centres = np.column_stack([table.numbers(name, required=True) for name in ("mptX", "mptY")])
    names = table.texts("cellname").tolist()
    side = round(_side_km(table, centres), 6)
    if side <= 0:
        raise InputError(f"{table.name}: the cells' corners are their centres. Correct q1X and q1Y.")
    origin = np.round(centres[0] - side / 2, 6) % side
    places = (centres - origin) / side - 0.5
    for axis, column in enumerate(("mptX", "mptY")):
        off = np.abs(places[:, axis] - np.round(places[:, axis])) * side > _OFF_GRID_KM
        table.refuse(off, column, f"off the grid of {side:g} km that the first cell is on.")
    again = pd.DataFrame(np.round(places)).duplicated().to_numpy()
    table.refuse(again, "cellname", "a second cell at one place. Only one layer can be read.")
    table.refuse(pd.Index(names).duplicated(), "cellname", "the name of an earlier cell. Give each its own.")
    return CellFile(Cells(km=side, origin=tuple(origin.tolist())), names, centres, crs_of(table))


def read_cells(path: PathLike) -> CellFile:
    """Read a cell-info file of ngmm_tools.

    Args:
        path: a table of square cells in one layer, with `cellname`, and `mptX` and `mptY` in km.

    Returns:
        The grid, and the cells' names and centres.
    """
    return cells_in(read_table(path, expect=("cellid", "cellname", "mptX", "mptY")))


def read_cell_paths(path: PathLike, cells: CellFile) -> pd.DataFrame:
    """Read a cell-path file of ngmm_tools.

    Args:
        path: a table with `rsn`, and a column for each cell.
        cells: from `read_cells`.

    Returns:
        Lengths in km, with a row an `rsn` and a column a cell, in the order of `cells`.
    """
    table = read_table(path, expect=("rsn", "eqid", "ssn"))
    rsn = pd.Index(table.texts("rsn"), name="rsn")
    table.refuse(rsn.duplicated(), "rsn", "as in an earlier row. Give each record its own.")
    lengths = np.column_stack([table.numbers(name, required=True) for name in cells.names])
    for row, column in np.argwhere(lengths < 0)[:1]:
        raise table.error(int(row), cells.names[column], "but a length cannot be negative.")
    return pd.DataFrame(lengths, index=rsn, columns=cells.names)


def check_paths(
    path: PathLike, cells: CellFile, term: Term, records: pd.DataFrame, projection: Projection
) -> float:
    """The share of the records' path length that we trace through other cells than a cell-path file does.

    Paths are always traced afresh, since hazard needs paths that no file has. A notable share is a warning.
    """
    paths = read_cell_paths(path, cells)
    shared = records[records["rsn"].isin(paths.index)] if "rsn" in records else records[:0]
    if shared.empty:
        raise InputError(f"{path} and the flatfile have no rsn in common. Is it the file of these records?")
    design, theirs = term.design(Scenarios(shared, projection)), paths.loc[shared["rsn"]].to_numpy()
    entries = design.matrix.tocoo()
    column = np.asarray(cells.rows_at(design.nodes.points))[entries.col]
    common = np.minimum(entries.data, np.where(column >= 0, theirs[entries.row, column], 0)).sum()
    share = float(1 - 2 * common / (theirs.sum() + entries.data.sum()))
    if share > NOTABLE_SHARE:
        warn(
            f"{share:.0%} of the path length in {path} lies in other cells than our paths, which are used. "
            "Ours are straight from the closest point (cpLat, cpLon), or else the epicentre."
        )
    return share
