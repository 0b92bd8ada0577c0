"""Records in the canonical columns, with an account of every row of their file."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Ints
from oq_ngmm.base.columns import Setting
from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.flatfile.source import Reading

COLUMN_ORDER = (
    *("eqid", "ssn", "mag", "eqLat", "eqLon", "staLat", "staLon", "Rrup", "Rjb", "Vs30", "rsn"),
    *("Zhyp", "Ztor", "rake", "dip", "Rx", "Ry0", "width", "Z1pt0", "Z2pt5", "cpLat", "cpLon"),
)


class ScenarioTable(NamedTuple):
    """A table of scenarios twice over, row for row.

    Attributes:
        original: the file's own columns, as text.
        table: the canonical columns that the file has, in the units of docs/flatfiles.md.
    """

    original: pd.DataFrame
    table: pd.DataFrame


class RecordsSummary(TypedDict):
    """Counts of the kept records, and the fields of `Records` of the same names. `usable` is by IMT."""

    layout: str
    records: int
    events: int
    stations: int
    imts: list[str]
    dropped: dict[str, int]
    estimated: dict[str, int]
    usable: dict[str, int]
    unusable: dict[str, int]
    units: dict[str, str]
    settings: dict[str, Setting]
    crs: str | None
    component: str | None
    component_from: str
    columns: dict[str, str]
    column_units: dict[str, str]
    ignored: list[str]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Records:
    """The kept rows of a flatfile, in its order. Kept and dropped rows add up to the file's.

    Attributes:
        table: the canonical columns. Ids are text, distances in km, accelerations in g and PGV in cm/s.
            A motion or residual is NaN where it is unusable.
        layout: the family of flatfiles that the file was taken for.
        imts: each has a column of motions (`PGA`), of residuals (`res_PGA`), or both.
        dropped: reason → rows.
        estimated: what was estimated, and how → kept rows.
        settings: the values given for every row, by OpenQuake's names. The table holds them too.
        crs: the projection that the file or the user named.
        source: the file's name, for messages.
        sha256: of the file's bytes.
        units: those in which the file's `acceleration` and `velocity` were read.
        unusable: reason → single motions left out as the file was read.
        min_records: the fewest that an event must keep, whenever rows are dropped.
        dropped_lines: reason → lines of the file.
        origins: row for row, the `line` of the file, and for each estimate whether it was used.
        columns: role → the `header` that it was read from, and the `unit` that it was read in.
        ignored: the other headers.
        components: IMT → its component of motion, where the file or the user says it.
        component_from: what says so.
        likely: a parameter that has no column → ignored headers that may hold it. It is not estimated.
        doubts: IMT → a question about its unit or usable periods, which is raised if that IMT is used.
        notes: what was assumed because the file does not say.
        units_from: IMT → what gave its unit: default, header, option, or column for `column_units`.
        components_offered: all that the file could be read for.
        fourier_file: how the Fourier spectra of a second file were joined to these, if they were.
    """

    table: pd.DataFrame
    layout: str = "plain"
    imts: tuple[str, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)
    estimated: Mapping[str, int] = field(default_factory=dict)
    settings: Mapping[str, Setting] = field(default_factory=dict)
    crs: str | None = None
    source: str = "the table"
    sha256: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    unusable: Mapping[str, int] = field(default_factory=dict)
    min_records: int = 1
    dropped_lines: Mapping[str, Ints] = field(default_factory=dict, repr=False)
    origins: pd.DataFrame | None = field(default=None, repr=False)
    columns: Mapping[str, Reading] = field(default_factory=dict, repr=False)
    ignored: tuple[str, ...] = field(default=(), repr=False)
    components: Mapping[str, str] = field(default_factory=dict, repr=False)
    component_from: str = ""
    likely: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)
    doubts: Mapping[str, str] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    units_from: Mapping[str, str] = field(default_factory=dict, repr=False)
    components_offered: tuple[str, ...] = field(default=(), repr=False)
    fourier_file: Mapping[str, object] | None = field(default=None, repr=False)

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

    @property
    def component(self) -> str | None:
        """That of most IMTs, such as RotD50, geomean or vertical. None if neither the file nor the user says."""
        counts = Counter(self.components[imt] for imt in self.imts if imt in self.components)
        return counts.most_common(1)[0][0] if counts else None

    def usable(self, imt: str) -> Bools:
        """Which records can be used at an IMT.

        Args:
            imt: one of `imts`.

        Returns:
            For each record, whether it has a residual or, failing such a column, a motion.
        """
        return np.asarray(self.table[f"res_{imt}" if f"res_{imt}" in self.table else imt].notna())

    def rows_estimated(self, how: str) -> Bools:
        """Which records took an estimate.

        Args:
            how: one of the keys of `estimated`.

        Returns:
            For each record, whether it did. All are taken to, where that is no longer known.
        """
        origins = self._origins()
        return np.asarray(origins[how], bool) if how in origins else np.ones(len(self), bool)

    def with_table(self, table: pd.DataFrame, marks: Mapping[str, Bools] | None = None) -> "Records":
        """The same rows with other columns.

        Args:
            table: the new columns, row for row.
            marks: for each new estimate, the rows that it filled.

        Returns:
            New records, whose `estimated` counts the marks.
        """
        before = self._origins()
        origins = before.assign(**{how: before.get(how, False) | rows for how, rows in (marks or {}).items()})
        counts = {how: int(origins[how].sum()) for how in origins.columns[1:]}
        estimated = {how: count for how, count in {**self.estimated, **counts}.items() if count}
        first = [column for column in COLUMN_ORDER if column in table]
        table = table[first + [column for column in table if column not in first]]
        return replace(self, table=table, origins=origins, estimated=estimated)

    def without(self, reasons: Mapping[str, Bools]) -> "Records":
        """Drop rows, and then events left with too few.

        Args:
            reasons: reason → the rows to drop. Each is counted under the first reason that holds.

        Returns:
            The records that are left.

        Raises:
            InputError: if there are none.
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
        """The account of the dropped rows.

        Returns:
            The `line` and `reason` of each, in the file's order.
        """
        rows = sorted((int(line), reason) for reason, lines in self.dropped_lines.items() for line in lines)
        return pd.DataFrame(rows, columns=["line", "reason"])

    def summary(self) -> RecordsSummary:
        """The account of the file.

        Returns:
            What `check --json` prints.
        """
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
            "component": self.component,
            "component_from": self.component_from,
            "columns": {role: each["header"] for role, each in self.columns.items()},
            "column_units": {role: each["unit"] for role, each in self.columns.items() if each["unit"]},
            "ignored": list(self.ignored),
            "notes": list(self.notes),
        }
