"""A study's news in sentences: how far the spectrum has changed, and how far the records bear that out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.report.hazard_motions import (
    at_design_period,
    changes,
    extremes,
    motion_name,
    same_motion,
    site_name,
    telling_motions,
    with_unit,
    years,
)
from oq_ngmm.report.page import percent


def baselines(result: HazardResult) -> dict[str, str]:
    """The columns of `uhs` to compare with, and the words for each. The job's own tree comes first."""
    words = {"original": "the job's own GSIMs", "ergodic": "the ergodic backbone"}
    found = {name: words[name] for name in result.comparisons if result.uhs[name].notna().any()}
    if len(found) == 2 and result.uhs["original"].equals(result.uhs["ergodic"]):
        return {"ergodic": words["ergodic"]}
    return found


def _higher_or_lower(change: float) -> str:
    """From an ln ratio to words like "45 % higher"."""
    size = abs(np.expm1(change))
    amount = f"under {percent(0.01)}" if size < 0.005 else percent(size)
    return f"{amount} {'lower' if change < 0 else 'higher'}"


def _where(result: HazardResult, uhs: pd.DataFrame, row: pd.Series) -> str:
    """Names the site, if the rows are of several."""
    return f" at site {site_name(result, row['site_id'])}" if uhs["site_id"].nunique() > 1 else ""


def _change(result: HazardResult, uhs: pd.DataFrame, against: str, words: str) -> Iterator[str]:
    """The largest change either way: at the design return period, and at any."""
    table = changes(uhs, against)
    if not (ends := extremes(at_design_period(table, "change"))):
        return
    span = " to ".join(_higher_or_lower(row["change"]) for row in sorted(ends, key=lambda row: row["change"]))
    yield (
        f"At {years(ends[0]['return_period'])} years, the mean hazard's motion is {'from ' if len(ends) > 1 else ''}"
        f"{span} than with {words}."
    )
    motions = [
        f"{row['imt']}{_where(result, uhs, row)} is {with_unit(row['mean'], row['imt'])} against "
        f"{with_unit(row[against], row['imt'])}"
        for row in ends
    ]
    yield f"{', and '.join(motions)}."
    overall = extremes(table)
    if {row.name for row in overall} != {row.name for row in ends}:
        told = [
            f"{_higher_or_lower(row['change'])} ({motion_name(row)}{_where(result, uhs, row)})"
            for row in sorted(overall, key=lambda row: row["change"])
        ]
        yield f"Over all the return periods, it is from {' to '.join(told)}."
    if missing := int(table["change"].isna().sum()):
        yield (
            f"That leaves out {missing:,} of the {len(table):,} motions, for which a curve does not reach the "
            "probability."
        )


def _fractiles(result: HazardResult, row: pd.Series, motion: str) -> Iterator[str]:
    low = min(result.settings.quantiles)
    high = max(result.settings.quantiles)
    ends = row[[f"quantile-{low}", f"quantile-{high}"]]
    if low < high and ends.notna().all():
        yield (
            f"From the {percent(low)} to the {percent(high)} fractile, {motion} runs from "
            f"{with_unit(ends.iloc[0], row['imt'])} to {with_unit(ends.iloc[1], row['imt'])}."
        )


def _at_most(shares: pd.Series, quoted: float) -> str:
    """The end of a sentence on one motion's share, with the greatest share if that is another."""
    most = percent(shares.max())
    return "." if most == percent(quoted) else f" (of other motions, up to {most})."


def _coverage(coverage: pd.DataFrame, row: pd.Series, motion: str) -> Iterator[str]:
    """How much of one motion's rate comes from ruptures that were thinly recorded, or not at all."""
    shares = same_motion(coverage, row).iloc[0]
    thin = shares["thin_share"]
    outside = shares["outside_share"]
    if pd.isna(outside):
        return
    yield (
        f"Of the rate of {motion}, {percent(outside)} comes from ruptures whose magnitude, distance, depth or Vs30 "
        "lies beyond all the records, where the model is extrapolated"
        + _at_most(coverage["outside_share"], outside)
    )
    if pd.isna(thin):
        yield "The records near its ruptures could not be counted."
    else:
        yield (
            f"And {percent(thin)} comes from thinly recorded ruptures, which have fewer than three "
            "earthquakes near them in magnitude, distance and Vs30 at once"
            + _at_most(coverage["thin_share"], thin)
        )


def findings(result: HazardResult, uhs: pd.DataFrame) -> list[str]:
    """Paragraphs on some rows of `uhs`: their change, and then the doubts about the motion that changes the most."""
    if not (telling := telling_motions(uhs)):
        return [
            "No mean curve reaches the job's probabilities within its levels, so there is no design motion."
        ]
    row = telling[0]
    motion = motion_name(row) + _where(result, uhs, row)
    change = [" ".join(_change(result, uhs, against, words)) for against, words in baselines(result).items()]
    if not any(change):
        change = [
            f"The mean hazard gives {with_unit(row['mean'], row['imt'])} for {motion}. There is no ergodic motion "
            "to compare it with."
        ]
    doubts = [*_fractiles(result, row, motion), *_coverage(result.coverage.loc[uhs.index], row, motion)]
    return [paragraph for paragraph in (*change, " ".join(doubts)) if paragraph]
