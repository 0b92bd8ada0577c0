"""The tables of one IMT's fit by ngmm_tools, with Stan (chapter 6 of its report) or INLA (chapter 7)."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.exchange.names import OWN_SITE, SPATIAL_SITE, TEXT_IDS
from oq_ngmm.fitting.exchange.cell_files import CellFile, cells_in
from oq_ngmm.model.kernels import Constant, Exponential, Independent, Matern, Spatial, Sum
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.predictors import Predictor
from oq_ngmm.model.presets import TYPE_3
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term
from oq_ngmm.tables import Table, read_table

SUFFIX = "_coefficients.csv"

_SWAPPED = {"ell_1as": "ell_1bs", "omega_1as": "omega_1bs", "omega_1bs": "omega_1as"}


def coefficient_file(source: Path) -> Path:
    """The table of coefficients that a path names, or the only one in a folder."""
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    found = sorted(source.glob(f"*{SUFFIX}")) if source.is_dir() else [source]
    if len(found) != 1 or not found[0].name.endswith(SUFFIX):
        raise InputError(
            f"{source} is not one table of coefficients, nor a folder with just one. Name each file that "
            f"ends in {SUFFIX}, with its --imt."
        )
    return found[0]


def whole_ids(table: Table, column: str) -> list[str]:
    """A column of ids, which NumPy may have written as 12.0."""
    ids = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in table.texts(column)]
    if "" in ids:
        raise table.error(ids.index(""), column, "but an id is needed. Fill it in.")
    return ids


def rows_by_rsn(table: Table, wanted: pd.Index) -> pd.Index:
    """The row of each wanted record."""
    rsn = pd.Index(whole_ids(table, "rsn"))
    table.refuse(rsn.duplicated(), "rsn", "as in an earlier row. Give each record its own.")
    rows = rsn.get_indexer(wanted)
    if (rows < 0).any():
        raise InputError(
            f"{table.name} has no rsn {wanted[rows.argmin()]}. Is it of the same fit as the coefficients?"
        )
    return rows


@dataclass(frozen=True, eq=False)
class ResultFiles:
    """A table of coefficients, and the tables beside it whose names start alike."""

    path: Path

    def beside(self, kind: str) -> Path:
        """Where the table of another kind would be."""
        return self.path.with_name(f"{self.path.name.removesuffix(SUFFIX)}_{kind}.csv")

    @cached_property
    def coefficients(self) -> Table:
        """A row for each record."""
        return read_table(self.path, expect=("rsn", "eqid", "ssn", "dc_0_mean"))

    @cached_property
    def residuals(self) -> Table | None:
        """If there is such a table."""
        path = self.beside("residuals")
        return read_table(path, expect=("rsn", "nerg_mu", "res_tot")) if path.exists() else None

    @cached_property
    def attenuation(self) -> Table:
        """A row for each cell."""
        return read_table(self.beside("catten"), expect=("cellname", "mptX", "mptY", "c_cap_mean"))

    @cached_property
    def cells(self) -> CellFile:
        """The cells of `attenuation`."""
        return cells_in(self.attenuation)

    @cached_property
    def _hyperparameters(self) -> Table:
        return read_table(self.beside("hyperparameters"), expect=("dc_0", "phi_0", "tau_0"))

    @cached_property
    def _row_of(self) -> dict[str, int]:
        table = self._hyperparameters
        for column in table.columns:
            rows = {label.lower(): row for row, label in enumerate(table.texts(column))}
            if "mean" in rows:
                return rows
        raise InputError(f"{table.name} has no row that starts with `mean`. Is it of hyperparameters?")

    @property
    def by_inla(self) -> bool:
        """Then the kernels are Matérn's of ν = 1, and a length is their range: twice ours."""
        return "0.5quant" in self._row_of

    def _column(self, name: str) -> str:
        """Tables that follow the report's text give the length to 1b, which is then the spatial term."""
        return _SWAPPED.get(name, name) if self._hyperparameters.find("ell_1bs") else name

    def has(self, name: str) -> bool:
        """Whether it gives a hyperparameter."""
        return self._hyperparameters.find(self._column(name)) is not None

    def hyperparameter(self, name: str) -> tuple[float, float]:
        """Its mean and sd. The sd is 0 if the table does not show it."""
        table, column, rows = self._hyperparameters, self._column(name), self._row_of
        values = table.numbers(column) / (2 if self.by_inla and name.startswith("ell_") else 1)
        mean, sd = values[rows["mean"]], np.nan
        is_length, is_scale = name.startswith(("ell_", "phi_0")), name.startswith(("omega_", "tau_0"))
        if not np.isfinite(mean) or (is_length and mean <= 0) or (is_scale and mean < 0):
            raise table.error(rows["mean"], column, "which that parameter cannot be. Correct it.")
        for low, high, share in (("prc_0.05", "prc_0.95", 0.9), ("0.025quant", "0.975quant", 0.95)):
            if low in rows and high in rows:
                sd = abs(values[rows[high]] - values[rows[low]]) / np.ptp(stats.norm.interval(share))
        return float(mean), float(np.nan_to_num(sd))

    @cached_property
    def ids(self) -> pd.DataFrame:
        """`rsn, eqid, ssn` as text."""
        table = self.coefficients
        named = {name: table.find(TEXT_IDS[name]) for name in TEXT_IDS}
        found = {name: table.texts(text) if text else whole_ids(table, name) for name, text in named.items()}
        rsn = pd.Index(whole_ids(table, "rsn"))
        rows_by_rsn(table, rsn)
        return pd.DataFrame({"rsn": rsn, **found})

    def means(self, stems: tuple[str, ...]) -> Floats:
        """The sum of some columns of means, for each record."""
        columns = [self.coefficients.numbers(f"{stem}_mean", required=True) for stem in stems]
        return np.asarray(np.sum(columns, axis=0))

    def spec(self, cells: Cells | None, predictors: dict[str, Predictor]) -> Spec:
        """The type that the tables are of, on the given cells and with the given predictors."""
        smooth = Matern(nu=1) if self.by_inla else Exponential()
        terms = []
        for term in TYPE_3[: 6 if self.is_type3 else 4 if cells else 3]:
            parts = [smooth if isinstance(part, Spatial) else part for part in term.kernel.parts]
            location = term.location
            if isinstance(location, Cells) and cells:
                location = cells
                if not self.has("ell_ca1p"):
                    parts = [part for part in parts if isinstance(part, Constant | Independent)]
            predictor = predictors.get(term.name, term.predictor)
            terms.append(Term(term.name, predictor, location, Sum(tuple(parts))))
        return Spec("type3" if self.is_type3 else "type2" if cells else "type1", tuple(terms))

    @property
    def is_type3(self) -> bool:
        """Whether the spreading and the Vs30 scaling vary."""
        return self.has("omega_2p")

    @property
    def has_cells(self) -> bool:
        """Whether it is of type 2 or 3."""
        return self.is_type3 or self.has("mu_cap") or self.beside("catten").exists()

    def check_all_used(self, stems: set[str]) -> None:
        """Refuse a term that would be lost."""
        known = {f"{stem}_mean" for stem in (*stems, SPATIAL_SITE, OWN_SITE)}
        if other := [
            name for name in self.coefficients.columns if name.endswith("_mean") and name not in known
        ]:
            raise InputError(
                f"{self.path} has a term {other[0]} that types 1 to 3 do not, so it cannot be imported."
            )
