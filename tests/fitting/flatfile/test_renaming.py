"""A column under another name, or in another unit, gives the same table or is named. Never another number."""

import random
import warnings
from pathlib import Path

import pandas as pd
import pytest

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of
from oq_ngmm.fitting.flatfile import records_from_frame, with_imts

CASES = Path(__file__).with_name("cases")
SAMPLES = {
    "nga_sub": {},
    "deep_events": {"units": "cm/s2"},
    "vertical": {},
    "whole_seconds": {},
    "z1_in_km": {"column_units": {"Z1pt0": "km"}},
    "flatfiles/nga_west2": {},
    "flatfiles/esm_2018": {},
    "flatfiles/gem_global": {},
    "flatfiles/gmprocess_rotd50": {},
    "italy/ita18_pga": {},
    "new_zealand/NZdatabase_flatfile_PSA_05pc": {},
}
ROUNDS = 6
EVENT, STATION = "event|ev|earthquake|eq|hypocenter|hypo ctr|source|epi", "station|sta|st|site|stn"
WORDS = {
    "eqid": ["event|earthquake|ev|quake", "id|number|code|key"],
    "ssn": [STATION, "id|number|code|key"],
    "mag": ["|event|earthquake|moment|pref", "magnitude|mag"],
    "eqLat": [EVENT, "lat|latitude"],
    "eqLon": [EVENT, "lon|long|longitude"],
    "staLat": [STATION, "lat|latitude"],
    "staLon": [STATION, "lon|long|longitude"],
    "cpLat": ["closest point|cp|nearest point", "lat|latitude"],
    "cpLon": ["closest point|cp|nearest point", "lon|longitude"],
    "Rrup": ["r rup|rupture distance|closest distance|dist rup|distance to rupture|fault distance|r cd"],
    "Rjb": ["r jb|jb distance|joyner boore distance|dist jb|surface projection distance"],
    "Rx": ["r x|dist rx|rx distance"],
    "Ry0": ["r y0|dist ry0|ry0 distance"],
    "repi": ["r epi|epicentral distance|dist epi|d epi|distance to epicenter|r ep"],
    "rhypo": ["r hyp|hypocentral distance|dist hypo|distance to hypocenter|slant distance"],
    "Zhyp": ["|event|ev|hypocenter|hypo ctr|focal|source|centroid", "depth|dep"],
    "Ztor": ["z tor|depth to top|top of rupture depth|rup top depth|upper depth|d top"],
    "dip": ["|fault|rupture|np1", "dip|dip angle"],
    "rake": ["|fault|rupture|np1", "rake|rake angle|slip angle"],
    "width": ["fault|rupture|down dip", "width|wid"],
    "mechanism": ["focal mechanism|fault type|mech|faulting style|slip type"],
    "Vs30": ["|site|station|measured", "vs30|vs 30|v s30|avs30", "|selected for analysis|final|best"],
    "Z1pt0": ["|basin|site", "z1|z1.0|z1pt0|z1p0|z1000|depth to vs 1000"],
    "Z2pt5": ["|basin|site", "z2.5|z2pt5|z2p5|z25|z2500|depth to vs 2500"],
    "longest_period": ["longest usable period|max usable period|t max|usable period|t high"],
    "lowest_frequency": ["lowest usable frequency|min freq|f min|luf|f low|usable frequency"],
    "highpass": ["high pass|hp|f hp|fc hp|low cut|high pass corner"],
}
UNITS = {
    "km": "km",
    "m": "m",
    "m/s": "m s",
    "degrees": "deg",
    "Hz": "hz",
    "s": "sec",
    "cm/s": "cm s",
    "g": "g",
}
SIDES = {"1": "h1|x|ns", "2": "h2|y|ew", "v": "vertical|z|ud"}
OTHER_UNIT = {"Z1pt0": 1000, "Z2pt5": 1000, "Zhyp": 1000, "Ztor": 1000, "PGV": 100, "CAV": 980.665, "IA": 100}


def styled(words, unit, rng):
    """As in HypoCtrLatitude, ev_depth_km, RUP-DIST or Fault Width (km)."""
    words, unit = words.split(), rng.choice(["", unit])
    return rng.choice(
        [
            "_".join([*words, *UNITS.get(unit, "").split()]),
            "".join(word.capitalize() for word in words) + (f"_{UNITS[unit]}" if unit in UNITS else ""),
            "-".join(words).upper() + (f" [{unit}]" if unit else ""),
            " ".join(words).title() + (f" ({unit})" if unit else ""),
        ]
    )


def other_name(role, unit, rng):
    if role.startswith("SA(") and "," not in role:
        period = period_of(role)
        forms = (
            "T = {0}|pSA_{0}|T{0:.3f}S|SA {0:g} s|psa({0})|Sa_T{0}|f{1:.4f}SA|SA_{1:.4g}Hz|{0}|spec_acc_{0}"
        )
        return rng.choice(forms.split("|")).format(period, 1 / period)
    if role in ("PGA", "PGV"):
        long = {"PGA": "acceleration", "PGV": "velocity"}[role]
        return styled(
            rng.choice([role, f"peak ground {long}", f"obs {role}", f"{role} horizontal"]), unit, rng
        )
    main, _, side = role.rpartition("_")
    parts = [*WORDS[main], SIDES[side]] if main in WORDS and side in SIDES else WORDS.get(role)
    return parts and styled(" ".join(rng.choice(part.split("|")) for part in parts), unit, rng)


def sample(name, request):
    if "/" not in name:
        return pd.read_csv(CASES / f"{name}.csv")
    path = request.getfixturevalue("data") / f"{name}.csv"
    frame = pd.read_csv(path, sep=";" if "esm" in name else ",", low_memory=False)
    frame = frame.head(30) if "gem" in name else frame.sample(min(len(frame), 30), random_state=0)
    # Spectra are many alike, so a few stand for them.
    ordinates = frame.filter(regex=r"T\d+[._]\d|SA[(_]").columns
    few = frame[ordinates].filter(regex=r"T(0[._]2|5[._]0)00|\((0.2|5.0)0*\)|f(5.0|0.2)000").columns
    return frame.drop(columns=ordinates.difference(few))


def outcome(frame, options):
    """The records, or None; and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            records, said = with_imts(records_from_frame(frame, **options), None), []
        except InputError as error:
            records, said = None, [str(error).partition(" Its columns")[0]]
    return records, {*said, *(str(each.message) for each in caught)}


def is_same(found, expected):
    # A header that named the component may have been the only one.
    allowed = expected.component, *[None] * (expected.component_from == "the headers")
    if found is None or found.component not in allowed:
        return False
    try:
        tables = (each.table.dropna(axis=1, how="all") for each in (found, expected))
        pd.testing.assert_frame_equal(*tables, check_like=True, rtol=1e-9)
    except AssertionError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_a_renamed_column_is_read_alike_or_named(name, request):
    frame, rng = sample(name, request), random.Random(name)
    expected, usual = outcome(frame, SAMPLES[name])
    silent, same, tried = [], 0, 0
    for role, reading in expected.columns.items():
        for _ in range(ROUNDS):
            header = other_name(role, reading["unit"], rng)
            if header and header.lower() not in frame.columns.str.lower():
                found, said = outcome(frame.rename(columns={reading["header"]: header}), SAMPLES[name])
                tried, same = tried + 1, same + (alike := is_same(found, expected))
                if not alike and not any(header in each for each in said - usual):
                    silent.append(f"{role}: {reading['header']} as {header}")
    assert not silent, "\n".join(silent)
    assert same > tried / 2


@pytest.mark.parametrize("name", ["nga_sub", "deep_events", *list(SAMPLES)[5:9], list(SAMPLES)[-1]])
def test_a_column_in_its_other_unit_is_read_alike_or_named(name, request):
    frame = sample(name, request)
    expected, usual = outcome(frame, SAMPLES[name])
    silent, tried = [], 0
    for role, reading in expected.columns.items():
        factor = OTHER_UNIT.get(role.partition(",")[0].partition("_")[0])
        # gmprocess's depths are a thousand times too small as published, and are warned of.
        if factor and not any(f"{reading['header']} is typically" in each for each in usual):
            is_small = reading["unit"] in ("m", "cm/s")
            values = frame[header := reading["header"]]
            changed = values.where(values <= -888, values / factor if is_small else values * factor)
            found, said = outcome(frame.assign(**{header: changed}), SAMPLES[name])
            tried += 1
            if not is_same(found, expected) and not any(header in each for each in said - usual):
                silent.append(header)
    assert tried and not silent
