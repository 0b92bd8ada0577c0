"""The records beside the scenario that controls a design motion."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.wording import counted_as
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.prediction.nearness import near_limits, records_about
from oq_ngmm.report.hazard_motions import at_site, motion_name, rows_of_motions
from oq_ngmm.report.style import BLUE, INK, ORANGE, RED, legend_below, log_axis, panels, styled

_LEAST_KM = 1.0


def _records_for(result: HazardResult, row: pd.Series) -> pd.DataFrame:
    """Those of the bundle of a row of `controlling`, with `on_site` for the station that the site was matched to."""
    if result.inputs is None:
        raise InputError("This result has no bundles. Take one from `site_hazard`.")
    bundle = result.inputs.bundles[row["sha256"]]
    averaging = next(
        each.options.averaging for each in bundle.entries if each.region == row["tectonic_region"]
    )
    vs30 = result.inputs.site_parameters.iloc[row["site_id"]].get("vs30", 0)
    records = records_about(
        bundle.model, row["imt"], row["mag"], row["Rrup"], vs30 if vs30 > 0 else float("nan"), averaging
    )
    matches = result.summaries[row["site_id"]].stations
    own = [each.station for each in matches if each.sha256 == row["sha256"] and each.site_term == "station"]
    return records.assign(on_site=records["ssn"].astype(str).isin(own))


def _panel(axes: Any, row: pd.Series, records: pd.DataFrame) -> None:
    kinds = (
        (~records["like_vs30"], "record on other ground", {"s": 7, "color": "#c8c8c8", "lw": 0}),
        (records["like_vs30"], "on a like Vs30", {"s": 9, "color": BLUE, "lw": 0}),
        (records["on_site"], "at the site", {"s": 32, "facecolors": "none", "edgecolors": ORANGE, "lw": 1.2}),
    )
    for chosen, label, look in kinds:
        axes.scatter(
            records["Rrup"][chosen].clip(lower=_LEAST_KM), records["mag"][chosen], label=label, **look
        )
    mags, distances_km = near_limits(row["mag"], row["Rrup"])
    nearest_km, farthest_km = distances_km.clip(min=0.85 * _LEAST_KM)
    box = Rectangle((nearest_km, mags[0]), farthest_km - nearest_km, mags[1] - mags[0])
    box.set(fill=False, edgecolor=INK, lw=0.9, ls="--", label="near it")
    axes.add_patch(box)
    scenario_km = max(row["Rrup"], _LEAST_KM)
    axes.scatter(
        scenario_km, row["mag"], 170, RED, marker="*", edgecolors="white", lw=0.5, label="the scenario"
    )
    near = records[records["near"]]
    counts = (
        f"{counted_as(len(near), 'record')} of {counted_as(near['eqid'].nunique(), 'earthquake')} near it"
    )
    if near.empty:
        counts = "no record near it"
    if pd.isna(row["near_events"]):
        counts = "without a Vs30, none can be counted"
    axes.set_title(f"{motion_name(row)}: M {row['mag']:.1f} at {row['Rrup']:.0f} km\n{counts}")
    axes.set(
        xlabel="Rrup, km", xlim=(0.85 * _LEAST_KM, 1.2 * max([farthest_km, *records["Rrup"].nlargest(1)]))
    )
    log_axis(axes, "x")
    axes.grid()


@styled
def plot_near_records(result: HazardResult, imts: str | Sequence[str], poe: float, site: int = 0) -> Figure:
    """A bundle's records by magnitude and distance, about the rupture that controls a design motion.

    Args:
        result: from `site_hazard`.
        imts: one or more of the job's.
        poe: one of the job's probabilities of exceedance.
        site: its `site_id`, which counts from 0.

    Returns:
        A Matplotlib figure with a panel for each IMT: magnitude against Rrup in km, of the records that are usable at
        that IMT. Those within 1 km stand at 1 km.

    Raises:
        InputError: if the curve does not reach the probability, or an ergodic GSIM controls the motion.
    """
    table = at_site(result, result.controlling, site)
    rows = rows_of_motions(result, table, imts, poe)
    if lacking := [row["imt"] for row in rows if pd.isna(row["mag"])]:
        raise InputError(
            f"No bundle's rupture controls {lacking[0]} at {poe:g}: its curve does not reach that, or an ergodic "
            "GSIM controls it."
        )
    figure, axes = panels(len(rows), 2, 3.4, sharey=True)
    for panel, row in zip(axes, rows, strict=True):
        _panel(panel, row, _records_for(result, row))
    axes[0].set_ylabel("magnitude")
    legend_below(figure, axes[0], 5 if len(rows) > 1 else 3)
    return figure
