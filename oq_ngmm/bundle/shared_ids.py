"""Ids that mean the same event and station in all of some bundles. Two flatfiles may number them in any way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from oq_ngmm.model.fitted import FittedModel

M = TypeVar("M", bound=FittedModel)

SAME_PLACE_KM = 0.1
"""Within which two files' stations, or their epicentres of one magnitude, are the same."""

_KM_A_MAGNITUDE = 1e6  # so that the magnitudes must be equal
_KM_AN_LN_VS30 = 1e-3  # so that Vs30 decides only between instruments at one spot


def _events(model: FittedModel) -> pd.DataFrame:
    """By id, coordinates in which equal events lie together."""
    events = model.records.groupby("eqid")[["eqLon", "eqLat", "mag"]].median()
    points = model.projection.to_km(events["eqLon"].to_numpy(), events["eqLat"].to_numpy())
    return pd.DataFrame(np.column_stack([points, _KM_A_MAGNITUDE * events["mag"]]), index=events.index)


def _stations(model: FittedModel) -> pd.DataFrame:
    """The same for stations. One that has moved has a row for each place."""
    table = model.stations.table
    points = model.projection.to_km(table["staLon"].to_numpy(), table["staLat"].to_numpy())
    ground = _KM_AN_LN_VS30 * np.nan_to_num(np.log(model.stations.vs30))
    return pd.DataFrame(np.column_stack([points, ground]), index=table["ssn"])


def _new_ids(known: pd.DataFrame, new: pd.DataFrame, part: int) -> dict[str, str]:
    """Each new id → the known one at its place, or else one that is free. No two get the same."""
    near = KDTree(new).sparse_distance_matrix(KDTree(known), SAME_PLACE_KM, output_type="ndarray")
    pairs = pd.DataFrame({"new": new.index[near["i"]], "known": known.index[near["j"]], "km": near["v"]})
    pairs["other_id"] = pairs["new"] != pairs["known"]
    pairs["km"] = pairs["km"].round(6)
    renamed: dict[str, str] = {}
    taken: set[str] = set()
    for pair in pairs.sort_values(["km", "other_id"]).itertuples():
        if pair.new not in renamed and pair.known not in taken:
            renamed[pair.new] = pair.known
            taken.add(pair.known)
    in_use = {*known.index, *new.index}
    for name in new.index.unique().difference(list(renamed)):
        renamed[name] = name
        while name in known.index and renamed[name] in in_use:
            renamed[name] += f" ({part})"
    return renamed


def with_shared_ids(models: Sequence[M]) -> list[M]:
    """The models, in one projection, with the later ones' events and stations named as in the earlier ones."""
    done = [models[0]]
    for part, model in enumerate(models[1:], start=2):
        columns = {}
        for column, places_of in (("eqid", _events), ("ssn", _stations)):
            known = pd.concat([places_of(each) for each in done])
            columns[column] = model.records[column].map(_new_ids(known, places_of(model), part))
        done.append(replace(model, records=model.records.assign(**columns)))
    return done


def displaced_stations(part: FittedModel, merged: FittedModel) -> list[str]:
    """The part's stations whose term a site takes in one of the two models and not in the other.

    Sites are tried at all the merged model's stations. One that is not the part's has no term at the part's IMTs.
    """
    table = merged.stations.table
    points = merged.projection.to_km(table["staLon"].to_numpy(), table["staLat"].to_numpy())
    own_ids = set(part.records["ssn"])
    taken = []
    for model in (part, merged):
        rows = model.stations.match(points, merged.stations.vs30, SAME_PLACE_KM)
        ids = model.stations.table["ssn"].to_numpy(str)[rows]
        taken.append(np.where((rows >= 0) & np.isin(ids, list(own_ids)), ids, ""))
    before, after = taken
    return sorted({*before[before != after], *after[before != after]} - {""})
