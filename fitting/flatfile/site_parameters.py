"""The site parameters of a flatfile: the site's frequency, which files write in many ways, and a list of them all."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.site_parameters import SITE_PARAMETERS
from oq_ngmm.fitting.flatfile.meanings import describes_another, unit_in, words_of
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.geometry.site_values import given_values
from oq_ngmm.tables.canonical import read_parameter

_BOUND = r"\s*(?:[<>]=?|[≤≥~≈])"
_NAMES_A_PERIOD = re.compile(r"t ?(?:site|0|g|s|n|hv|peak|fund\w*)?|site t0?")

_LIKELY = {
    "f0": r"^(?:f ?0|t ?0|t ?g|f ?peak)$|(?:fundamental|predominant|resonan\w+|site) (?:period|freq)",
    "kappa0": r"^kappa ?0?$|^k ?0$",
    "siteclass": r"site ?class|nehrp",
    "ec8": r"^ec ?8(?: (?:code|class))?$",
    "geology": r"geolog",
    "h800": r"^[hz] ?800$|bedrock depth|depth (?:bed)?rock",
    "slope": r"slope$",
}
"""A parameter, and the words of headers that may hold it."""


def read_site_frequency(source: Source, column: str) -> Any:
    """f0 in Hz, from a frequency or a period. A bound like "<0.1" is taken as its number."""
    header = source.table.header(column)
    stated = "s" if _NAMES_A_PERIOD.fullmatch(words_of(header).text) else unit_in(header)
    unit = source.given_units.get("f0") or ("s" if stated == "s" else "Hz")
    source.note("f0", column, unit)
    try:
        values = source.table.without(column, _BOUND).numbers(column)
    except InputError:  # few models read it, and those name the cell
        return read_parameter(source.table, column, "f0")
    values = np.where(values > 0, values, np.nan)
    if n_bounds := int(pd.Series(source.table.texts(column)).str.match(_BOUND).sum()):
        source.notes.append(f"In {n_bounds:,} rows {column} is a bound, which is taken as the value itself.")
    return 1 / values if unit == "s" else values


def _varies(table: Mapping[str, Any], parameter: str) -> bool:
    try:
        values = given_values(table, parameter)
    except InputError:
        return False
    return len(np.unique(values[~np.isnan(values)])) > 1


def site_parameters_in(records: Records) -> dict[str, str]:
    """Each site parameter beside Vs30 that the records have or may have → what --site-parameter takes for it."""
    found = {}
    for name in SITE_PARAMETERS:
        is_estimated = any(how.split()[0] == column_of(name) for how in records.estimated)
        is_made_up = is_estimated and column_of(name) not in records.columns
        if not (name.startswith("vs30") or is_made_up) and _varies(records.table, name):
            found[name] = name
    for name, words in _LIKELY.items():
        for header in records.ignored:
            is_plain = name == "slope" or not describes_another(header)
            if is_plain and re.search(words, words_of(header).text):
                found.setdefault(name, f"{name}={header}")
    return found
