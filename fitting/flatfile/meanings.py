"""What a header says, from its words and its unit, for files whose names are not among the aliases."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from oq_ngmm.fitting.flatfile.traces import joined_directions
from oq_ngmm.tables.hemispheres import hemisphere_of

_UNITS = {
    "km/s": r"km (?:per )?s(?:ec)?|kmps",
    "ft/s": r"ft (?:per )?s(?:ec)?|fps",
    "m/s": r"m (?:per )?s(?:ec)?(?: 1)?|mps|msec",
    "km": r"kms?|kilomet(?:er|re)s?",
    "m": r"m|met(?:er|re)s?",
    "ft": r"ft|feet",
    "degrees": r"deg(?:rees?)?|dd",
    "radians": r"rad(?:ians?)?",
    "Hz": r"hz",
    "s": r"s|secs?|seconds?",
}
_PER_SECOND = re.compile(r"(?<=[(\[])(?:(?:1|c|cycles?) ?(?:/|per) ?s(?:ec(?:ond)?)?|s(?:ec)?\^?[-−]1|cps)\b")
_FILLERS = re.compile(
    r" (?:selected|for|analysis|preferred|pref|final|used|of|the|to|in|(?<!slip )angle|value|wgs84)(?= )"
)
_WORD_ENDS = re.compile(
    r"(?<=[a-z\d])(?=[A-Z][a-zA-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z]|km$)"
)

_HYPOCENTRE = r"hypo?(?:c(?:ent(?:er|re|ral)|tr|en))?|focal|focus"
_EPICENTRE = r"epi(?:c(?:ent(?:er|re|ral)|tr|en)?)?"
_QUAKE = r"earthquake|event|evt|evn?|eqk?|quake"
_EVENT = rf"(?:{_QUAKE}|source|src|origin|{_HYPOCENTRE}|{_EPICENTRE}){{1,2}}"
_STATION = r"(?:recording)?(?:station|stat|stn|sta?|site|receiver)"
_CLOSEST = r"(?:closest(?:point)?|cp|pc)"
_RUPTURE = "(?:fault|flt|rupture|rup|plane)"
_MIDDLE = (
    rf"{_RUPTURE}(?:mid(?:dle|point)?|cent(?:er|re|roid))|(?:mid(?:dle|point)?|cent(?:er|re|roid)){_RUPTURE}"
)
_FAULT = rf"(?:fault|flt|rupture|rup|plane|model|es|f|{_QUAKE})*"
_LAT, _LON = "lat(?:itude)?", "lon(?:g(?:itude)?)?|lng"
_DEPTH, _DISTANCE = "dep(?:th)?|z", "dist(?:ance)?|r|d"
_ID = "(?:id|identifier|code|number|num|no|key){1,2}"
_FREQUENCY = r"(?:(?:lowest|min(?:imum)?)use?ablef(?:req(?:uency)?)?|luf|fmin|minfreq(?:uency)?)(?:mean)?"
_TOP_FREQUENCY = (
    r"(?:(?:highest|max(?:imum)?)use?ablef(?:req(?:uency)?)?|huf|fmax|maxfreq(?:uency)?)(?:mean)?"
)
_BOTH = r"(?:psa)?(?:(?:ave?|avg|average|mean|horizontal|h|rotd50)(?:over)?(?:components?)?)?"
_SIDES = {"1": "h1|x|000|1|ns|n|north|u", "2": "h2|y|090|2|ew|e|east", "v": "z|w|ud|ver|vert|vertical"}


def _either_order(first: str, second: str) -> str:
    return f"(?:{first})(?:{second})|(?:{second})(?:{first})"


def _corner(words: str) -> str:
    before = "f|fc|freq|corner|butter|ini|filter|period|tc?"
    after = "filter|corner|cut(?:off)?|freq(?:uency)?|f|period"
    return f"(?:{before})*(?:{words})(?:{after})*"


_HIGH_PASS, _LOW_PASS = _corner("h(?:igh)?p(?:ass)?|lowcut"), _corner("l(?:ow)?p(?:ass)?|highcut")


def _by_side(role: str, words: str) -> dict[str, str]:
    """A V before the words is ESM's second horizontal, and after them PEER's vertical."""
    own = {"1": "", "2": f"|v(?:{words})", "v": f"|(?:{words})v"}
    return {f"{role}_{side}": _either_order(words, marks) + own[side] for side, marks in _SIDES.items()}


# Role → the words that can mean nothing else, joined. What stands after a space counts only if the rest is absent.
_CERTAIN = {
    "eqid": rf"(?:nga\w*)?(?:{_QUAKE}|cusp|public)(?:sequence)?{_ID}|id(?:{_QUAKE}) (?:{_QUAKE})(?:name)?",
    "ssn": rf"{_STATION}seq(?:uence)?{_ID}?|nga\w*ssn",
    "station_code": rf"{_either_order(_STATION, _ID)} {_STATION}(?:name)?",
    "network": rf"(?:{_STATION})?net(?:work)?(?:{_ID}|name)?",
    "rsn": rf"(?:record|rec|gm|motion|waveform)(?:seq(?:uence)?)?{_ID}|nga\w*rsn record",
    "Mw": rf"(?:{_QUAKE})?(?:{_either_order('mw|moment', 'mag(?:nitude)?')}|mw)",
    "ML": rf"(?:{_QUAKE})?(?:{_either_order('ml|local', 'mag(?:nitude)?')}|ml)",
    "mag": _either_order(f"(?:{_QUAKE}|source)?", "mag(?:nitude)?"),
    "mag_type": rf"(?:{_QUAKE})?(?:{_either_order('m|mag(?:nitude)?', 'type?|scale|kind')})",
    **{
        f"{place}{axis}": _either_order(words, angle)
        for place, words in (("eq", _EVENT), ("sta", _STATION), ("cp", _CLOSEST), ("rup", _MIDDLE))
        for axis, angle in (("Lat", _LAT), ("Lon", _LON))
    },
    "Rrup": _either_order("rup(?:ture)?|closest|clst", _DISTANCE)
    + "|rcd|closestdist(?:ance)?(?:rupture|fault)",
    "Rjb": _either_order("jb|joynerboore", _DISTANCE) + "|rjbdist(?:ance)?",
    "repi": _either_order(_EPICENTRE, _DISTANCE),
    "rhypo": _either_order(_HYPOCENTRE, _DISTANCE),
    "Rx": rf"(?:gc2|{_DISTANCE})?rx(?:{_DISTANCE})?",
    "Ry0": rf"(?:gc2|{_DISTANCE})?ry0(?:{_DISTANCE})?",
    "Zhyp": _either_order(rf"(?:{_QUAKE}|source|src|origin|{_HYPOCENTRE}){{1,2}}", _DEPTH) + "|evdp",
    "Ztor": rf"{_FAULT}(?:{_either_order(_DEPTH, f'(?:top|tor){_FAULT}')})",
    **{name: f"{_FAULT}(?:downdip)?{name}{_FAULT}" for name in ("rake", "dip", "strike", "width")},
    "length": rf"(?:subsurface|total)?{_RUPTURE}+(?:model)?len(?:gth)?|length(?:{_RUPTURE}+|alongstrike)?",
    "mechanism": r"(?:focal|fault(?:ing)?)?mech(?:anism)?(?:type|class)?|(?:fault(?:ing)?|slip)(?:style|type)|fmtype",
    "Vs30": rf"(?:{_STATION})?vs30(?:{_STATION})?",
    "Z1pt0": rf"(?:{_STATION}|basin(?:depth)?)?z1(?:(?:\.|pt?)0)?",
    "Z2pt5": rf"(?:{_STATION}|basin(?:depth)?)?z2(?:\.|pt?)?5",
    "sensor_depth": _either_order(
        f"sensor|inst(?:rument|allation)?|borehole|burial|{_STATION}", "dep(?:th)?"
    ),
    "longest_period": rf"(?:(?:longest|highest|max(?:imum)?)use?able(?:period|t)|tmax|maxperiod){_BOTH}",
    "shortest_period": rf"(?:shortest|lowest|min(?:imum)?)use?able(?:period|t){_BOTH}",
    "lowest_frequency": f"{_FREQUENCY}(?:max)?{_BOTH}",
    "highest_frequency": _TOP_FREQUENCY + _BOTH,
    **_by_side("highest_frequency", _TOP_FREQUENCY),
    **_by_side("lowest_frequency", _FREQUENCY),
    **_by_side("highpass", _HIGH_PASS),
    **_by_side("lowpass", _LOW_PASS),
    "damping": r"damping(?:ratio|percent|pct)",
    "component": r"(?:im|motion|horizontal)component|imc|comp|cmp",
}
_CERTAIN["highpass_1"] += f" {_HIGH_PASS}{_BOTH}"
_CERTAIN["lowpass_1"] += f" {_LOW_PASS}{_BOTH}"
_PATTERNS = [
    (role, rank, re.compile(pattern))
    for role, ranked in _CERTAIN.items()
    for rank, pattern in enumerate(ranked.split(" "))
]

_ANY_DISTANCE = r"^(?:r|d|dist|distance)$|(?:fault|source|site) dist"
# Role → words, between spaces, that may stand for it.
_POSSIBLE = {
    "eqid": r"event|quake|\beq|\bev",
    "ssn": r"\bst\b|\bsta|\bstn|\bsite",
    "network": r"\bnet",
    "mag": r"\bmag|^m[wlsb]?\b",
    "Mw": r"\bmw\b|moment mag",
    **dict.fromkeys(("eqLat", "staLat"), r"lat(?:itude)?\b|\blat"),
    **dict.fromkeys(("eqLon", "staLon"), r"lon(?:g|gitude)?\b|\blon(?!gest)|\blng"),
    "cpLat": r"(?=.*(?:closest|nearest|\bcp\b|\bpc\b)).*lat",
    "cpLon": r"(?=.*(?:closest|nearest|\bcp\b|\bpc\b)).*lon",
    "rupLat": r"(?=.*(?:rup|fault|mid|centr)).*lat",
    "rupLon": r"(?=.*(?:rup|fault|mid|centr)).*lon",
    "Rrup": rf"r ?rup|clst|\br ?cl?d\b|(?=.*dist).*(?:rup|closest|nearest)|{_ANY_DISTANCE}",
    "Rjb": rf"jb|joyner|(?=.*dist).*(?:project|surface|horizontal)|{_ANY_DISTANCE}",
    "repi": r"\br ?ep|(?=.*dist).*\bep",
    "rhypo": r"\br ?hy|(?=.*dist).*(?:hyp|slant|focal)",
    "Rx": r"\br ?x\b",
    "Ry0": r"\br ?y ?[0o]\b",
    "Zhyp": r"^(?!.*(?:sensor|\bsta|site|basin|base|rock|water|top|bot|\bvs|\bz ?\d|bore|moho|sed))"
    r".*(?:depth|\bdep\b|z ?hyp|^[zh]$)",
    "Ztor": r"z ?to[rp]|\b[dh]?tor\b|^(?:[dh] ?)?top$|(?=.*(?:dep|rup|fault)).*(?:top|upper)",
    "rake": r"rake|\bmech|\bsof\b|faulting|\bfm\b|^slip$|slip (?:dir|angle)",
    "dip": r"(?<!down )\bdip",
    "width": r"(?<!band)(?<!band )width|\bwid\b|^w$",
    "length": r"(?=.*(?:rup|fault|flt|source|strike)).*\blen|^(?:l|len|rld)$",
    "Vs30": r"v ?s? ?30",
    "Z1pt0": r"\b[zh] ?1(?:(?:\.|pt?)?0+)?\b(?!\.)(?<!h1)|(?=.*dep).*(?:\b1(?:\.0)?\b(?!\.)|1000)|basin dep",
    "Z2pt5": r"[zh] ?2(?:\.|pt?| )?5|(?=.*dep).*(?:2\.5|2500)|basin dep",
    "longest_period": r"(?=.*(?:period|\bt\b)).*(?:long|max|high)|\bt ?(?:max|high)|use?able (?:period|t\b)",
    "lowest_frequency": r"(?=.*freq).*(?:lowest|min)|\bf ?(?:min|low)|\bluf\b|^use?able freq",
    "highpass_1": r"high ?pass|\b(?:f|fc)?hp[f\d]?\b|low ?cut|\bflc\b"
    r"|^(?!.*(?:low|lp)).*(?:filter|corner) (?:freq|period)",
}
_ABOUT_ANOTHER = re.compile(
    r"uncert|sigma|\b(?:std|sd|dev|err(?:or)?|unc|var|variance|ref|reference|flag|method|quality|q|qual)\b"
    r"|\b(?:sigma|res|resid|residual|pred|predicted|time|slope)\b"
)
_SIDE = re.compile(rf"\b(?:{_SIDES['v']})\b|. v$")


class Words(NamedTuple):
    """A header's words, in lower case between single spaces, and its unit if it states one."""

    text: str
    unit: str | None


@lru_cache(maxsize=4096)
def words_of(header: str) -> Words:
    """Split a header.

    >>> words_of("Vs30_Selected_for_Analysis_m_s"), words_of("HypoCtrLatitude")
    (Words(text='vs30', unit='m/s'), Words(text='hypo ctr latitude', unit=None))
    """
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", header[:200]))
    text = joined_directions(_WORD_ENDS.sub(" ", text).lower())
    text = _PER_SECOND.sub("hz", text)
    text = re.sub(r"(?<=z\d)[_,](?=\d)", ".", text)
    text = " ".join(re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+", text)) + " "
    if hemisphere_of(header) and re.search("lat|lon|lng", text):
        text = re.sub(r" [nsew](?= )|\b(?:north|south|east|west) ", "", text)
    unit = None
    for name, spellings in _UNITS.items():
        text, count = re.subn(rf" (?:{spellings})(?= )", "", text, count=1)
        if count:
            unit = name
            break
    return Words(_FILLERS.sub("", f" {text}").strip(), unit)


def unit_in(header: str) -> str | None:
    """The unit that a header states, or that it implies by naming a period or a frequency.

    >>> unit_in("High-pass filter (s)"), unit_in("high_pass_period"), unit_in("HP N-S")
    ('s', 's', None)
    """
    text, unit = words_of(header)
    if unit is None and re.search(r"period(?!.*freq)|^tc? ?(?:hp|lp|max|min|high|low)", text):
        return "s"
    return unit or ("Hz" if re.search(r"freq|^f ?(?:min|max)", text) else None)


def meaning_of(header: str) -> tuple[str, int] | None:
    """The role that a header's words spell out, and its rank among such headers: the lowest is best.

    >>> meaning_of("Depth to top of rupture [km]"), meaning_of("Ry_km")
    (('Ztor', 0), None)
    """
    text, unit = words_of(header)
    joined = text.replace(" ", "")
    found = next(((role, rank) for role, rank, pattern in _PATTERNS if pattern.fullmatch(joined)), None)
    is_duration = found is not None and found[0] == "length" and unit == "s"
    return None if is_duration else found


def describes_another(header: str) -> bool:
    """Whether a header names another column's uncertainty, source or the like."""
    return _ABOUT_ANOTHER.search(words_of(header).text) is not None


def is_of_vertical(header: str) -> bool:
    """Whether a header of a filter or a limit names the vertical component."""
    return _SIDE.search(words_of(header).text) is not None


def may_hold(role: str, header: str) -> bool:
    """Whether a header's words could stand for a role, though they do not prove it."""
    return bool(re.search(_POSSIBLE[role], words_of(header).text)) and not describes_another(header)
