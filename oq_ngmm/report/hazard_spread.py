"""What a study's report says of the spread among one site's branches, and of what an instrument would be worth."""

from collections.abc import Iterator

import pandas as pd

from oq_ngmm.base.wording import in_a_sentence
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.prediction.future_records import COUNTS
from oq_ngmm.report.hazard_motions import motion_name, same_motion
from oq_ngmm.report.page import percent

_TELLING_COUNT = 20
_ORIGINS = {
    "site": "the site",
    "source": "the sources",
    "path": "the paths",
    "constant": "the region's constants",
    "scaling": "the corrections of scaling",
    "backbone": "the backbone's median and sigma",
}


def _wait(result: HazardResult) -> Iterator[str]:
    """How long the most records took that some stations have gathered, up to 20."""
    waits = [wait for wait in result.waits if wait.records <= _TELLING_COUNT and wait.stations]
    if waits:
        wait = waits[-1]
        yield (
            f"Of the region's {wait.all_stations:,} stations, {wait.stations:,} have recorded {wait.records} of the "
            f"flatfile's earthquakes, which took them a median of {wait.years:.1f} years."
        )
    elif result.waits:
        yield f"None of the region's stations has yet recorded {COUNTS[0]} of the flatfile's earthquakes."


def _worth_of_records(result: HazardResult, row: pd.Series) -> Iterator[str]:
    """What an instrument on site would leave of one motion's range."""
    yield (
        f"The 5 to 95 % range is a factor of {row['range']:.2f}, and would be {row['range_if_site_measured']:.2f} if "
        "the site's terms were known exactly, in strong shaking too."
    )
    if pd.notna(row[f"range_after_{_TELLING_COUNT}"]):
        after = in_a_sentence([f"{row[f'range_after_{count}']:.2f} after {count}" for count in COUNTS])
        yield (
            f"With an instrument on site, expect {after} new records, of earthquakes like the region's own. The "
            "motion itself may go either way."
        )
        yield from _wait(result)


def spread_sentence(result: HazardResult, motion: pd.Series) -> str | None:
    """Of one row of `uhs`, or None if the branches are too few or do not differ."""
    row = same_motion(result.shares, motion).iloc[0]
    if pd.isna(row["site_share"]):
        return None
    owed = [(row[f"{origin}_share"], words) for origin, words in _ORIGINS.items() if row[f"{origin}_share"]]
    shares = in_a_sentence([f"{words} ({percent(share)})" for share, words in sorted(owed, reverse=True)])
    sentences = [f"For {motion_name(row)}, the spread among the branches comes from {shares}."]
    if row["site_share"]:
        sentences += _worth_of_records(result, row)
    return " ".join(sentences)
