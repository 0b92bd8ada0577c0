"""Ids of events, stations and records, as text."""

import re

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.tables.notation import UNKNOWN_WORDS
from oq_ngmm.tables.table import Texts

_NO_ID = ("-999", "-999.0", "-9999", "-9999.0")


def _known(ids: Texts, lon: Floats, lat: Floats) -> Texts:
    """Ids, "" where unknown. NA or NAN is a name if it is always in one place, and else a gap."""
    ids = ids.copy()
    for text in pd.unique(ids):
        if text in _NO_ID or (text and text.lower() in UNKNOWN_WORDS):
            rows = ids == text
            places = len(pd.DataFrame({"lon": lon[rows], "lat": lat[rows]}).drop_duplicates())
            if not text.isalpha() or places > 1:
                ids[rows] = ""
    return ids


def _stations(source: Source, lon: Floats, lat: Floats) -> Texts:
    if source.has("ssn"):
        return _known(source.texts("ssn"), lon, lat)
    codes, networks = _known(source.texts("station_code"), lon, lat), source.texts("network")
    pairs = list(zip(networks.tolist(), codes.tolist(), strict=True))
    joined = {}
    for network, code in dict.fromkeys(pairs):
        if source.layout.name == "gmprocess" and code.count(".") >= 2:  # network.station.channel
            joined[network, code] = ".".join(code.split(".")[:2])
        else:
            whole = not (network and code) or code.startswith(f"{network}.")
            joined[network, code] = code if whole else f"{network}.{code}"
    return np.array([joined[pair] for pair in pairs], dtype=object)


def _refuse_channels(source: Source, stations: Texts) -> None:
    """With the channel in a station's id, each trace would pass for a record, and the vertical for a horizontal."""
    ids = set(pd.unique(stations))
    for vertical in sorted(each for each in ids if re.search(r"[\W_](?:[BEHS][HNLG])?Z$", each)):
        if not ids.isdisjoint(vertical[:-1] + direction for direction in "EN12"):
            raise InputError(
                f"{source.name}: station ids such as {vertical!r} name single traces. Move the channel to a column "
                "called component."
            )


def read_ids(source: Source, places: dict[str, Floats]) -> dict[str, Texts]:
    """`eqid`, `ssn` (the network and station, where the file has both) and `rsn` if there is one."""
    ids = {
        "eqid": _known(source.texts("eqid"), places["eqLon"], places["eqLat"]),
        "ssn": _stations(source, places["staLon"], places["staLat"]),
    }
    _refuse_channels(source, ids["ssn"])
    if source.has("rsn"):
        ids["rsn"] = source.texts("rsn")
    return ids
