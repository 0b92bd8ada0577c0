"""Ignored columns that may hold what the file otherwise lacks."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import warn
from oq_ngmm.base.imts import period_of
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile.imt_headers import parse_header
from oq_ngmm.fitting.flatfile.layouts import ALIASES, STANDS_FOR, TEXT_ROLES
from oq_ngmm.fitting.flatfile.meanings import describes_another, may_hold, meaning_of, words_of
from oq_ngmm.fitting.flatfile.source import Source, clean_numbers, holds_numbers
from oq_ngmm.geometry.estimates import great_circle_km
from oq_ngmm.tables import header_key

Likely = Mapping[str, Sequence[str]]
"""Role → the ignored columns that may hold it."""

OPTIONAL = (
    *("mag", "Rrup", "Rjb", "repi", "rhypo", "Rx", "Ry0", "cpLat", "cpLon"),
    *("Zhyp", "Ztor", "rake", "dip", "width", "length", "Vs30", "Z1pt0", "Z2pt5"),
)
_SECOND_BEST = ("M", "ML", "Vs30_proxy", "Z1pt0_other", "Z2pt5_other")
_ROLE_OF_ALIAS = {header_key(name): role for role, names in ALIASES.items() for name in names}
_PLACES = ("eqLat", "eqLon", "staLat", "staLon")
_IDENTIFIER = re.compile(r"(?:id|code|number|num|no|key|index)\b")
_PEAKS = {r"peak (?:\w+ )*acc": "pga", r"peak (?:\w+ )*vel": "pgv", r"spec\w* acc\w*": "sa"}
_MOTION = re.compile(r"\b(pg[av])|(?:\bp?sa|^t(?=.*\d[.p_]))\D{0,4}(\d+(?:(?:\.|pt?| )\d+)?)|^(\d*\.\d+)$")


def candidates(source: Source, role: str) -> list[str]:
    """The ignored columns that may hold a role."""
    found = []
    for column in source.ignored():
        header = source.table.header(column)
        if column in source.meant.get(role, ()):
            found.append(column)
        elif may_hold(role, header) and not parse_header(header) and column not in source.chosen.values():
            other = _ROLE_OF_ALIAS.get(header_key(header)) or (meaning_of(header) or [None])[0]
            is_free = (
                other is None
                or (other, role) == ("M", "mag")
                or (role in _PLACES and source.column(other) != column)
            )
            if is_free and (role in (*TEXT_ROLES, "rake") or holds_numbers(source.table, column)):
                found.append(column)
    return sorted(found, key=lambda column: header_key(column) != "m")


def question(likely: Likely) -> str:
    """What to say of likely columns, with the option that takes each and the one that declines it."""
    sentences = []
    for role, columns in likely.items():
        taken = f"{role}={columns[0]}"
        taken = taken if re.fullmatch(r"[\w=.]+", taken) else f'"{taken}"'
        sentences.append(
            f"{' or '.join(map(repr, columns[:4]))} may hold {role}: take it with --column {taken}, or decline "
            f"it with --column {role}= if it does not."
        )
    return " ".join(sentences)


def require_columns(source: Source, places: Mapping[str, Floats]) -> None:
    """Refuse a flatfile without ids or coordinates, and name all that it lacks."""
    lacking = {"eqid": "the event's id"} if not source.has("eqid") else {}
    if not source.has("ssn") and not source.has("station_code"):
        lacking["ssn"] = "the station's id"
    for role in _PLACES:
        if role not in places and not source.has(role):
            place = "the epicentre" if role.startswith("eq") else "the station"
            lacking[role] = f"{place}'s {'latitude' if role.endswith('Lat') else 'longitude'}"
    if lacking:
        mend = f"Give {' '.join(f'--column {role}=NAME' for role in lacking)}."
        for role in lacking:
            columns = source.meant.get("station_code", []) if role == "ssn" else []
            if columns := columns or candidates(source, role):
                mend += f" Is {role} {' or '.join(map(repr, columns[:4]))}?"
        raise source.lacks(", nor for ".join(lacking.values()), mend)


def _lacks(source: Source, role: str) -> bool:
    if role in source.declined or role in source.set_columns or (role == "mag" and "M" in source.read):
        return False
    others = [other for other, main in STANDS_FOR.items() if main == role and other not in _SECOND_BEST]
    return not any(map(source.has, (role, *others)))


def depths_by_value(source: Source, places: Mapping[str, Floats]) -> list[str]:
    """The ignored columns that, as depths in km, lead from the epicentral distance to the hypocentral one."""
    if not _lacks(source, "Zhyp") or not source.has("rhypo") or not set(_PLACES) <= set(places):
        return []
    apart = great_circle_km(*(places[name] for name in ("eqLon", "eqLat", "staLon", "staLat")))
    rhypo, repi = source.numbers("rhypo"), source.fill(source.numbers("repi"), apart)
    telling = rhypo > 1.05 * repi
    found = []
    for column in source.ignored() if telling.any() else ():
        header = source.table.header(column)
        is_free = header_key(header) not in _ROLE_OF_ALIAS and column not in source.guessed.values()
        if is_free and not parse_header(header):
            depth = clean_numbers(source.table, column)
            rows = telling & ~np.isnan(depth)
            implied = np.sqrt(rhypo[rows] ** 2 - repi[rows] ** 2)
            if rows.any() and np.median(np.abs(depth[rows] - implied) / implied) < 0.1:
                found.append(column)
    return found


def confirm_depth(source: Source, places: Mapping[str, Floats]) -> None:
    """A bare "depth" may be the sensor's or a basin's. It is the hypocentre's if the distances say so."""
    found = [column for column in depths_by_value(source, places) if may_hold("Zhyp", column)]
    if len(found) == 1:
        source.guessed["Zhyp"] = found[0]


def likely_columns(source: Source, places: Mapping[str, Floats]) -> dict[str, list[str]]:
    """For each parameter that has no column, those that may hold it. Warns of them."""
    roles = [role for role in OPTIONAL if _lacks(source, role)]
    if "mag" in source.read and "mag" not in source.chosen and _lacks(source, "Mw"):
        roles.append("Mw")
    if "station_code" in source.read and _lacks(source, "network"):
        roles.append("network")
    found = {role: candidates(source, role) for role in roles}
    if "rake" in found and source.has("mechanism"):
        found["rake"] = [column for column in found["rake"] if holds_numbers(source.table, column)]
    if "Zhyp" in found:
        found["Zhyp"] = list(dict.fromkeys([*depths_by_value(source, places), *found["Zhyp"]]))
    # Names need not be unique, so an id would be better.
    for role, main in ("eqid", "eqid"), ("station_code", "ssn"):
        if (
            role in source.read.keys() - source.chosen.keys()
            and "name" in source.read[role]["header"].lower()
        ):
            ids = [column for column in candidates(source, main) if _IDENTIFIER.search(words_of(column).text)]
            ids += source.meant.get(role, ())
            found[main] = [column for column in source.ignored() if column in ids]
    found = {role: columns for role, columns in found.items() if columns}
    if found:
        warn(f"{source.name}: not read. {question(found)}")
    return found


def unread_motions(source: Source, imts: Sequence[str]) -> list[str]:
    """The columns that look like motions, under a header that is not understood, of any IMT but these."""
    periods = np.array([period for imt in imts if (period := period_of(imt))])
    unread = []
    for column in source.ignored():
        header = source.table.header(column)
        words = words_of(re.sub("(?i)p(?=sa)", "", header)).text
        for spelled, short in _PEAKS.items():
            words = re.sub(spelled, short, words)
        match = _MOTION.search(words)
        if match is None or parse_header(header) or describes_another(header):
            continue
        if match[1]:
            is_read = match[1].upper() in (*imts, *source.declined)
        else:
            is_read = bool(np.isclose(periods, float(re.sub("pt?| ", ".", match[2] or match[3]))).any())
        if not is_read and holds_numbers(source.table, column):
            unread.append(column)
    return unread


def warn_of_unread_motions(source: Source, imts: Sequence[str]) -> None:
    """Name the columns that look like motions of any IMT but those that were read as well as can be."""
    if unread := unread_motions(source, imts):
        warn(
            f"{source.name}: {first_few(list(map(repr, unread)), most=5)} may hold motions, "
            'but are not read. Name each, as in --column "SA(0.2)=NAME".'
        )
