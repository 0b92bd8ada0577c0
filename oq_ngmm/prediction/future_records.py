"""The records that an instrument on site would gather, if earthquakes went on like the region's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.keys import join, text_keys
from oq_ngmm.geometry.estimates import great_circle_km
from oq_ngmm.geometry.ruptures import nearest_points
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel

COUNTS = (5, 20, 100)
"""The numbers of records whose worth a site study gives."""

_OF_EVENTS = (
    *("mag", "eqLon", "eqLat", "Zhyp", "Zmid", "Ztor", "rake", "dip", "width"),
    *("rupLon", "rupLat", "strike", "length"),
)
_FEWEST_EVENTS = 10
_USUAL_DEPTH_KM = 8.0
_SECONDS_A_YEAR = 365.25 * 86_400


def _events(model: FittedModel) -> pd.DataFrame:
    """A row for each, with `reach_km` to its farthest station, in an order that has nothing to do with the file's."""
    if "events" not in model.memory:
        records = model.records
        km = great_circle_km(*(records[name].to_numpy() for name in ("eqLon", "eqLat", "staLon", "staLat")))
        groups = records.filter(_OF_EVENTS).assign(reach_km=km).groupby(records["eqid"])
        events = groups.first().assign(reach_km=groups["reach_km"].max())
        model.memory["events"] = events.iloc[np.argsort(join(text_keys(events.index)))]
    found: pd.DataFrame = model.memory["events"]
    return found


def future_records(model: FittedModel, site: Mapping[str, Any], count: int) -> pd.DataFrame:
    """Scenarios at a site, each a repeat of an earthquake that was recorded at least as far away as the site is.

    Args:
        model: whose earthquakes are taken in turn. If under ten reached so far, the ten that came nearest are.
        site: its `staLon` and `staLat` in degrees, and whatever else the terms read of it.
        count: how many.
    """
    events = _events(model)
    at_site = (np.full(len(events), site[name]) for name in ("staLon", "staLat"))
    km = great_circle_km(events["eqLon"].to_numpy(), events["eqLat"].to_numpy(), *at_site)
    shortfall = np.maximum(km / np.maximum(events["reach_km"].to_numpy(), 1), 1)
    events = events[shortfall <= np.sort(shortfall)[:_FEWEST_EVENTS][-1]].drop(columns="reach_km")
    table = events.iloc[np.arange(count) % len(events)].reset_index(drop=True).assign(**site)
    starts = nearest_points(Scenarios(table, model.projection))
    rjb_km = great_circle_km(*starts, table["staLon"].to_numpy(), table["staLat"].to_numpy())
    depths = table.reindex(columns=["Ztor", "Zhyp"])
    depth_km = depths["Ztor"].fillna(depths["Zhyp"]).fillna(_USUAL_DEPTH_KM).to_numpy()
    return table.assign(Rjb=rjb_km, Rrup=np.hypot(rjb_km, depth_km))


@dataclass(frozen=True)
class Wait:
    """How long a model's stations took to record so many earthquakes, from the first of them to the last."""

    records: int
    stations: int
    """Those that have so many."""
    all_stations: int
    years: float
    """Their median. NaN if there is none."""


def _years(times: pd.Series) -> Floats:
    return np.asarray(times.to_numpy(str).astype("datetime64[s]").astype(float) / _SECONDS_A_YEAR)


def waits_of(model: FittedModel) -> list[Wait]:
    """For each of `COUNTS`, or none if most of the model's records have no date."""
    records = model.records.drop_duplicates(["eqid", "ssn"])
    if "origin_time" not in records or (records["origin_time"] == "").mean() > 0.5:
        return []
    dated = records[records["origin_time"] != ""]
    dated = dated.assign(year=_years(dated["origin_time"])).sort_values("year")
    by_station = dated.groupby("ssn")["year"]
    waited = dated["year"] - by_station.transform("first")
    waits = []
    for count in COUNTS:
        at_count = waited[by_station.cumcount() == count - 1]
        years = float(at_count.median()) if len(at_count) else np.nan
        waits.append(Wait(count, len(at_count), by_station.ngroups, years))
    return waits
