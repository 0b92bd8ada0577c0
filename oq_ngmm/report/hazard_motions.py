"""Which of a study's motions its report dwells on, and what it calls them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt, period_of
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.style import unit_of

_DESIGN_YEARS = 2475
_KEYS = ["site_id", "imt", "poe"]


def years(period: float) -> str:
    """A return period to three or four figures."""
    rounded = float(f"{period:.{4 if period < 5000 else 3}g}")
    return f"{rounded:,.0f}" if period >= 10 else f"{period:.2g}"


def motion_name(row: pd.Series) -> str:
    """Like "SA(0.2) at 2,475 years"."""
    return f"{row['imt']} at {years(row['return_period'])} years"


def motion_cells(row: pd.Series) -> list[str]:
    """The first two cells of a table's row: the IMT with its unit, and the return period."""
    return [f"{row['imt']},\u00a0{unit_of(row['imt'])}", years(row["return_period"])]


def with_unit(motion: float, imt: str) -> str:
    """Like "0.520 g"."""
    return f"{motion:#.3g}".rstrip(".") + f" {unit_of(imt)}"


def site_name(result: HazardResult, site: int) -> str:
    """Its `custom_site_id`, or else its number."""
    return str(result.sites.iloc[site].get("custom_site_id", site))


def at_site(result: HazardResult, table: pd.DataFrame, site: int) -> pd.DataFrame:
    """One site's rows of one of the result's tables."""
    return table[table["site_id"] == whole(site, "site", 0, len(result.sites) - 1)]


def same_motion(table: pd.DataFrame, row: pd.Series) -> pd.DataFrame:
    """The rows of a table that have another row's site, IMT and probability."""
    return table[(table[_KEYS] == row[_KEYS]).all(axis=1)]


def place_of_motion(result: HazardResult, imt: str, poe: float) -> tuple[int, int]:
    """The numbers of one of the job's IMTs and of one of its probabilities."""
    settings = result.settings
    imt = canonical_imt(imt)
    same = np.isclose(settings.poes, poe, rtol=1e-3, atol=0)
    if imt not in settings.imts or not same.any():
        raise InputError(
            f"The job has no {imt} at {poe}. It has {', '.join(settings.imts)} at {settings.poes}."
        )
    return settings.imts.index(imt), int(same.argmax())


def rows_of_motions(
    result: HazardResult, table: pd.DataFrame, imts: str | Sequence[str], poe: float
) -> list[pd.Series]:
    """Those of some IMTs at one probability, in one site's rows of a table that has every motion."""
    places = [place_of_motion(result, imt, poe) for imt in ([imts] if isinstance(imts, str) else imts)]
    if not places:
        raise InputError("Name one IMT or more.")
    return [table.iloc[imt * len(result.settings.poes) + at] for imt, at in places]


def at_design_period(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows that have a value, at the return period nearest 2,475 years that has any."""
    table = table.dropna(subset=column)
    distance = (table["return_period"] - _DESIGN_YEARS).abs()
    return table[distance == distance.min()]


def changes(uhs: pd.DataFrame, against: str) -> pd.DataFrame:
    """Rows of `uhs` with `change`: the ln ratio of the mean to the column `against`."""
    return uhs.assign(change=np.log(uhs["mean"] / uhs[against]))


def extremes(table: pd.DataFrame) -> list[pd.Series]:
    """The rows of the highest and of the lowest `change`, the larger change first. There may be one, or none."""
    table = table.dropna(subset="change")
    if table.empty:
        return []
    ends = dict.fromkeys([table["change"].idxmax(), table["change"].idxmin()])
    return sorted((table.loc[end] for end in ends), key=lambda row: -abs(row["change"]))


def telling_motions(uhs: pd.DataFrame) -> list[pd.Series]:
    """Of some rows of `uhs`, those that change the most either way, at the return period nearest 2,475 years.

    With nothing to compare with, it is the IMT nearest 1 s. There is none if no mean curve reaches a probability.
    """
    for against in ("ergodic", "original"):
        if against in uhs and (found := extremes(at_design_period(changes(uhs, against), "change"))):
            return found
    rows = [row for _, row in at_design_period(uhs, "mean").iterrows()]
    return sorted(rows, key=lambda row: abs((period_of(row["imt"]) or 0) - 1))[:1]
