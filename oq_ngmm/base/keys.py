"""64-bit identities of places, ids and random streams: the same in every process and every release."""

import hashlib
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from oq_ngmm.base.arrays import Floats, Ints

Keys = NDArray[np.uint64]


def text_key(*words: object) -> int:
    """The key of some words or whole numbers."""
    text = "\x1f".join(str(word) for word in words)
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def text_keys(texts: Iterable[str]) -> Keys:
    """The key of each text."""
    codes, distinct_texts = pd.factorize(np.asarray(texts, dtype=object))
    keys: Keys = np.array([text_key(text) for text in distinct_texts], np.uint64)[codes]
    return keys


def join(*columns: ArrayLike) -> Keys:
    """One key a row from columns of integers or floats, through SplitMix64's finaliser."""
    key = np.zeros(1, np.uint64)
    for column in map(np.atleast_1d, columns):
        bits = (column.astype(float) + 0.0).view(np.uint64) if column.dtype.kind == "f" else column
        key = key + bits.astype(np.uint64, copy=False) + np.uint64(0x9E3779B97F4A7C15)
        key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        key ^= key >> np.uint64(31)
    return key


def place_keys(lon: Floats, lat: Floats) -> Keys:
    """The key of each point to 0.0001° (11 m).

    It goes through single precision, so it is the same for the contexts that the engine stores for a
    disaggregation.
    """
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    east, north = (np.floor(each.astype(np.float32).astype(float) * 1e4 + 0.55) for each in (lon, lat))
    return join(east.astype(np.int64) % 3_600_000, north.astype(np.int64))


def distinct(keys: Keys) -> tuple[Ints, Ints]:
    """Each row's number among the distinct keys, and the first row of each, in order of appearance."""
    index, found = pd.factorize(keys)
    first = np.empty(len(found), np.int64)
    first[index[::-1]] = np.arange(len(keys))[::-1]
    return index, first
