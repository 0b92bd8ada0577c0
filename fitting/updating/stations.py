"""Recognising a bundle's stations in another file, by their places."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct
from oq_ngmm.base.wording import first_few
from oq_ngmm.bundle.shared_ids import SAME_PLACE_KM
from oq_ngmm.fitting.updating.answers import Matches
from oq_ngmm.geometry.stations import TIE_KM, Stations, site_keys
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.cautions import NEAR_KM


def _pairs(model: FittedModel, stations: Stations) -> pd.DataFrame:
    """Each new station with each of the bundle's that is near, or that it may be. The likeliest come first."""
    known = model.stations
    trees = (
        KDTree(model.projection.to_km(each.table["staLon"], each.table["staLat"]))
        for each in (stations, known)
    )
    near = next(trees).sparse_distance_matrix(next(trees), NEAR_KM, output_type="ndarray")
    pairs = pd.DataFrame({"row": near["i"], "known_row": near["j"], "km": near["v"]})
    pairs["new"] = stations.table["ssn"].to_numpy()[pairs["row"]]
    pairs["known"] = known.table["ssn"].to_numpy()[pairs["known_row"]]
    pairs["is_other_id"] = pairs["new"] != pairs["known"]
    pairs["steps"] = (pairs["km"] / TIE_KM).round()
    pairs["vs30_gap"] = np.abs(np.log(stations.vs30[pairs["row"]] / known.vs30[pairs["known_row"]]))
    return pairs.sort_values(["is_other_id", "steps", "vs30_gap"])


def match_stations(model: FittedModel, table: pd.DataFrame, answers: Matches, new_if_unsure: bool) -> Ints:
    """For each new record, its station's row in the bundle's table of stations, or -1.

    Within 0.1 km it is the one of the same id, else the nearest, else that of the nearest Vs30. No station of the
    bundle stands for two of the file.
    """
    stations = Stations(table, model.projection)
    pairs = _pairs(model, stations)
    pairs = pairs[~pairs["new"].isin(list(answers))]
    known_row = np.full(len(stations.table), -1)
    taken_by = {known: new for new, known in answers.items()}
    for pair in pairs[pairs["km"] <= SAME_PLACE_KM].itertuples():
        if known_row[pair.row] < 0 and taken_by.setdefault(pair.known, pair.new) == pair.new:
            known_row[pair.row] = pair.known_row
    doubts = pairs[
        ~pairs["is_other_id"] & (known_row[pairs["row"]] < 0) & ~pairs["known"].isin(list(taken_by))
    ]
    if len(doubts) and not new_if_unsure:
        named = [f"{pair.new} ({1000 * pair.km:.0f} m)" for pair in doubts.itertuples()]
        first = doubts["new"].iloc[0]
        raise InputError(
            f"The bundle has a station of the same id, a little way from {first_few(named)}. Is it the same, with "
            f"rounded coordinates? If so, give --same-station '{first}={first}'. If not, give --same-station "
            f"'{first}=', or --new-if-unsure."
        )
    # One that has moved counts where it recorded most. Of equal places, it is the last in the table.
    by_records = model.stations.table.sort_values("records", kind="stable")
    row_of_id = dict(zip(by_records["ssn"], by_records.index, strict=True))
    for new, known in answers.items():
        known_row[(stations.table["ssn"] == new).to_numpy()] = -1 if known is None else row_of_id[known]
    return known_row[stations.row_of_record]


def first_at_their_places(model: FittedModel, table: pd.DataFrame) -> pd.Series:
    """Which of some records, all of new stations, have one that can go on from the term of a site at its place."""
    firsts = table.drop_duplicates("ssn")
    places = site_keys(firsts["staLon"].to_numpy(float), firsts["staLat"].to_numpy(float))
    is_first = np.isin(np.arange(len(firsts)), distinct(places)[1])
    is_free = ~np.isin(places, model.stations.keys)
    return table["ssn"].isin(firsts["ssn"][is_first & is_free])
