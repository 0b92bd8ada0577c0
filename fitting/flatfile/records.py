"""Records in the canonical columns, with an account of every row of their file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Ints
from oq_ngmm.base.columns import Setting
from oq_ngmm.base.errors import InputError

COLUMN_ORDER = (
    *(
        "eqid",
        "ssn",
        "mag",
        "eqLat",
        "eqLon",
        "staLat",
        "staLon",
        "Rrup",
        "Rjb",
        "Vs30",
        "rsn",
        "Zhyp",
        "Ztor",
    ),
    *("rake", "dip", "Rx", "Ry0", "width", "Z1pt0", "Z2pt5", "cpLat", "cpLon"),
)


class Scenarios(NamedTuple):
    """A table of scenarios twice over, row for row."""

    original: pd.DataFrame
    """The file's own columns, as text."""
    table: pd.DataFrame
    """The canonical columns that the file has."""


@dataclass(frozen=True, eq=False)
class Records:
    """The kept rows of a flatfile, in its order. Kept and dropped rows add up to the file's."""

    table: pd.DataFrame
    """Canonical columns. Ids are text, accelerations in g, and a motion or residual NaN where unusable."""
    layout: str = "plain"
    imts: tuple[str, ...] = ()
    """Each has a column of motions (`PGA`), of residuals (`res_PGA`), or both."""
    dropped: Mapping[str, int] = field(default_factory=dict)
    """Reason → rows."""
    estimated: Mapping[str, int] = field(default_factory=dict)
    """What was estimated, and how → kept rows."""
    settings: Mapping[str, Setting] = field(default_factory=dict)
    """What `--set` gave, by OpenQuake's names. The table holds it too."""
    crs: str | None = None
    source: str = "the table"
    sha256: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    """The units in which the file's `acceleration` and `velocity` were read."""
    unusable: Mapping[str, int] = field(default_factory=dict)
    """Reason → single motions left out as the file was read."""
    min_records: int = 1
    dropped_lines: Mapping[str, Ints] = field(default_factory=dict, repr=False)
    """Reason → lines of the file."""
    origins: pd.DataFrame | None = field(default=None, repr=False)
    """Row for row: the `line` of the file, and a column for each estimate that says where it was used."""

    def __len__(self) -> int:
        return len(self.table)

    def _origins(self) -> pd.DataFrame:
        if self.origins is not None and len(self.origins) == len(self):
            return self.origins
        return pd.DataFrame({"line": np.arange(len(self))})

    @property
    def lines(self) -> Ints:
        """The line of the file that each record came from."""
        return np.asarray(self._origins()["line"])

    def usable(self, imt: str) -> Bools:
        """Which records have a residual, or failing such a column a motion, for an IMT."""
        return np.asarray(self.table[f"res_{imt}" if f"res_{imt}" in self.table else imt].notna())

    def with_table(self, table: pd.DataFrame, marks: Mapping[str, Bools] | None = None) -> "Records":
        """The same rows with other columns, noting the rows that each new estimate filled."""
        before = self._origins()
        origins = before.assign(**{how: before.get(how, False) | rows for how, rows in (marks or {}).items()})
        counts = {how: int(origins[how].sum()) for how in origins.columns[1:]}
        estimated = {how: count for how, count in {**self.estimated, **counts}.items() if count}
        first = [column for column in COLUMN_ORDER if column in table]
        table = table[first + [column for column in table if column not in first]]
        return replace(self, table=table, origins=origins, estimated=estimated)

    def without(self, reasons: Mapping[str, Bools]) -> "Records":
        """Drop rows, each under the first reason that holds, and then events left with too few.

        Raises:
            InputError: if no record is left.
        """
        kept = np.ones(len(self), bool)
        dropped, dropped_lines = dict(self.dropped), dict(self.dropped_lines)

        def drop(reason: str, rows: Bools) -> None:
            if (lines := self.lines[rows & kept]).size:
                dropped[reason] = dropped.get(reason, 0) + lines.size
                dropped_lines[reason] = np.concatenate([dropped_lines.get(reason, lines[:0]), lines])
                kept[rows] = False

        for reason, rows in reasons.items():
            drop(reason, rows)
        if self.min_records > 1:
            event = pd.factorize(self.table["eqid"], use_na_sentinel=False)[0]
            few = np.bincount(event, weights=kept)[event] < self.min_records
            drop(f"event with fewer than {self.min_records} records", few)
        if kept.all():
            return self
        if not kept.any():
            account = "; ".join(f"{reason}: {count:,}" for reason, count in dropped.items())
            raise InputError(
                f"{self.source}: no record is left ({account}). Mend these, or select more widely."
            )
        origins = self._origins()[kept].reset_index(drop=True)
        table = self.table[kept].reset_index(drop=True)
        fewer = replace(self, table=table, origins=origins, dropped=dropped, dropped_lines=dropped_lines)
        return fewer.with_table(table)

    def dropped_table(self) -> pd.DataFrame:
        """The `line` and `reason` of every dropped row, in the file's order."""
        rows = sorted((int(line), reason) for reason, lines in self.dropped_lines.items() for line in lines)
        return pd.DataFrame(rows, columns=["line", "reason"])

    def summary(self) -> dict[str, Any]:
        """What `check --json` prints."""
        return {
            "layout": self.layout,
            "records": len(self),
            "events": int(self.table["eqid"].nunique()),
            "stations": int(self.table["ssn"].nunique()),
            "imts": list(self.imts),
            "dropped": dict(self.dropped),
            "estimated": dict(self.estimated),
            "usable": {imt: int(self.usable(imt).sum()) for imt in self.imts},
            "unusable": dict(self.unusable),
            "units": dict(self.units),
            "settings": dict(self.settings),
            "crs": self.crs,
        }
