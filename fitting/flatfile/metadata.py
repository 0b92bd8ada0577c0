"""Magnitudes, distances, the rupture and the site: everything but ids, coordinates and motions."""

import re
from collections.abc import Callable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import OTHER_PARAMETERS, Setting, column_of
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.fitting.flatfile.layouts import MECHANISM_RAKES, PEER_MECHANISM_RAKES
from oq_ngmm.fitting.flatfile.likely import confirm_depth
from oq_ngmm.fitting.flatfile.meanings import meaning_of
from oq_ngmm.fitting.flatfile.site_parameters import read_site_frequency
from oq_ngmm.fitting.flatfile.source import Source, clean_numbers
from oq_ngmm.tables import header_key
from oq_ngmm.tables.canonical import UNKNOWN_TEXTS, read_numbers, read_parameter

_PLAIN = ("Rrup", "Rjb", "Zhyp", "Ztor", "Zmid", "dip", "Rx", "Ry0", "width", "length", "repi", "rhypo")
_SCALE = re.compile(r"c?m(?:w\w{0,3}|l\w{0,2}|b\w{0,3}|s\w?|[dcj]|jma)?")
_BEFORE_CONVERSION = re.compile(r"orig(?!in(?!al))|conver|input|native")
_NOT_MEASURED = re.compile("infer|proxy|estim|slope|topo|geol|terrain|extrapol")


def _coded(source: Source, role: str, value_of: Callable[[str], float]) -> Floats:
    """A number for each distinct text of a column."""
    codes, texts = pd.factorize(source.texts(role))
    return np.asarray(np.take([value_of(normalize("NFKC", text).lower()) for text in texts], codes), float)


def _magnitude_kinds(source: Source) -> Floats:
    """0 for a moment magnitude, 1 for a local one (NZGMDB's cMl too), and 2 for any other."""
    return _coded(source, "mag_type", lambda text: {"": 0, "mw": 0, "ml": 1, "cm": 1}.get(text[:2], 2))


def _find_magnitude_type(source: Source) -> None:
    """A column that holds nothing but names of magnitude scales is known by them, whatever its header."""
    if source.has("mag_type") or "mag_type" in source.declined:
        return
    for column in source.ignored():
        if re.search("mag|^m(?![a-z])|typ|scale|unit", column.lower()):
            texts = {text.lower() for text in pd.unique(source.table.texts(column))} - UNKNOWN_TEXTS
            if not (texts - {"m"} and all(map(_SCALE.fullmatch, texts))):
                continue
            if _BEFORE_CONVERSION.search(column.lower()):
                warn(
                    f"{source.name}: {column} is taken for the scale of the magnitudes before they were converted "
                    f'to Mw. If they were not, give --column "mag_type={column}".'
                )
            else:
                source.guessed.setdefault("mag_type", column)


def _name_other_magnitudes(source: Source, moment: Floats, used: str) -> None:
    """Warn of each column that is called a magnitude of no other scale, and differs from the one used."""
    for column in source.ignored():
        meaning = meaning_of(source.table.header(column))
        if not meaning or meaning[0] not in ("mag", "Mw"):
            continue
        other = clean_numbers(source.table, column)
        left_out = np.isnan(moment) & (other > 0) & (header_key(column) != "mag")
        if differing := int((left_out | (np.abs(other - moment) > 0.005)).sum()):
            warn(
                f"{source.name}: {used} and {column} differ in {differing:,} rows. {used} is used. To use the "
                f'other, give --column "mag={column}".'
            )


def _beside_mag(source: Source, moment: Floats, moment_column: str, column: str) -> Floats:
    """The moment magnitude, with its gaps filled from a column that is just called mag."""
    other, kind = read_numbers(source.table, column, "mag"), _magnitude_kinds(source)
    other = np.where(kind <= source.options.ml_as_mw, other, np.nan)
    if (np.isnan(moment) & ~np.isnan(other)).any():
        source.note("mag, in the gaps", column)
    return source.fill(moment, other, f"mag from the file's {column}, for lack of {moment_column}")


def _magnitude(source: Source) -> Floats | None:
    """The moment magnitude. ESM's harmonised EMEC value comes before the one first reported."""
    local = source.numbers("ML") if source.options.ml_as_mw else np.full(len(source), np.nan)
    moment = [role for role in ("EMEC_Mw", "Mw") if source.has(role)]
    if moment and "mag" not in source.chosen:
        mag = source.fill(source.numbers(moment[0]), source.numbers(moment[-1]))
        _name_other_magnitudes(source, mag, source.column(moment[0]) or "")
        if header_key(column := source.column("mag") or "") == "mag":
            mag = _beside_mag(source, mag, source.column(moment[0]) or "", column)
    elif source.has("mag") or (source.has("M") and (source.has("mag_type") or not source.has("ML"))):
        _find_magnitude_type(source)
        mag = source.numbers("mag" if source.has("mag") else "M")
        # PEER's magnitude is Mw, or its own conversion to Mw, whichever type it came from.
        if "mag" not in source.chosen and not source.layout.name.startswith("nga"):
            kind = _magnitude_kinds(source)
            if source.options.ml_as_mw:
                local = np.where(kind == 1, mag, local)
            mag = np.where(kind == 0, mag, np.nan)
    elif source.has("ML"):
        mag = np.full(len(source), np.nan)
    else:
        return None
    return source.fill(mag, local, "mag taken as ML, on request")


def _rake(source: Source) -> Floats:
    rake = source.numbers("rake")
    if "rake" in source.settings:
        return rake
    # Other files number their mechanisms in other ways.
    peer = header_key(source.column("mechanism") or "") == "mechanismbasedonrakeangle"
    rakes = MECHANISM_RAKES | (PEER_MECHANISM_RAKES if peer else {})
    typical = _coded(source, "mechanism", lambda text: rakes.get(header_key(text).removesuffix(".0"), np.nan))
    strange = set(source.texts("mechanism")[np.isnan(rake) & np.isnan(typical)])
    strange = {text for text in strange if text.lower() not in {*UNKNOWN_TEXTS, "u", "o", "unknown"}}
    if strange:
        warn(
            f"{source.name}: the mechanisms {', '.join(sorted(strange)[:5])} are taken as unknown. "
            "Write SS, NF or TF, or add a column of rakes."
        )
    return source.fill(rake, typical, "rake from the style of faulting")


def _was_measured(method: str) -> float:
    if method in UNKNOWN_TEXTS or method.startswith("-999"):
        return np.nan
    if method[0].isdigit():  # PEER's classes: 0 is a measured profile
        return float(method in ("0", "0.0"))
    return float(not _NOT_MEASURED.search(method))


def _vs30(source: Source) -> dict[str, Floats]:
    """Vs30 from the site's own value, else the publisher's proxy, and which of the two it was."""
    own = source.numbers("Vs30")
    proxies = [role for role in ("Vs30_preferred", "Vs30_proxy") if source.has(role)]
    if "Vs30" in source.chosen or "vs30" in source.settings:
        return {"Vs30": own}
    vs30 = own
    for role in proxies:
        estimated = source.has("Vs30") or role == "Vs30_proxy"
        how = f"Vs30 from the file's {source.column(role)}" if estimated else None
        vs30 = source.fill(vs30, source.numbers(role), how)
    columns = {"Vs30": vs30} if proxies or source.has("Vs30") else {}
    if source.has("Vs30") and (proxies or source.has("Vs30_method")):
        # Beside a column of proxies, ESM's own column holds measurements alone.
        measured = np.nan_to_num(_coded(source, "Vs30_method", _was_measured), nan=float(bool(proxies)))
        columns["vs30measured"] = np.where(np.isnan(vs30), np.nan, np.where(np.isnan(own), 0, measured))
    return columns


def _basin_depth(source: Source, name: str, others: dict[str, float]) -> dict[str, Floats]:
    depth = source.numbers(name)
    for role, scale in others.items():
        if name not in source.chosen:
            depth = source.fill(depth, source.numbers(role) * scale)
    return {name: depth} if any(map(source.has, (name, *others))) else {}


def _apply_settings(source: Source, columns: dict[str, Any]) -> None:
    def constant(value: Setting) -> Any:
        return np.full(len(source), value, object if isinstance(value, str) else float)

    for parameter, value in source.fills.items():
        name = column_of(parameter)
        given = columns.get(name, np.full(len(source), np.nan))
        unknown = source.marks[f"{name} taken as {value}, on request"] = pd.isna(given)
        columns[name] = np.where(unknown, constant(value), given)
        if name == "Vs30" and "vs30measured" in columns:
            columns["vs30measured"] = np.where(unknown, 0, columns["vs30measured"])
    for parameter, value in source.settings.items():
        name = column_of(parameter)
        if differing := int((pd.Series(columns.get(name, ()), dtype=object).dropna() != value).sum()):
            warn(
                f"{source.name}: --set {parameter} overrules the file's {name} in {differing:,} rows. "
                "To give only the unknown values, use --fill."
            )
        columns[name] = constant(value)


def _decline_other_lengths(source: Source) -> None:
    """Many things have a length, and few models read the rupture's. So one that cannot be that stops nothing."""
    if source.has("length") and "length" not in source.chosen:
        try:
            source.numbers("length")
        except InputError as error:
            source.declined.add("length")
            warn(f"The column of lengths is not used, since it cannot be the rupture's: {error}")


def read_metadata(source: Source, coordinates: dict[str, Floats]) -> dict[str, Any]:
    """The coordinates and every other canonical column that the file gives, or `--set` does."""
    columns: dict[str, Any] = dict(coordinates)
    confirm_depth(source, coordinates)
    if (mag := _magnitude(source)) is not None:
        columns["mag"] = mag
    _decline_other_lengths(source)
    columns |= {name: source.numbers(name) for name in _PLAIN if source.has(name)}
    if source.has("rake") or source.has("mechanism"):
        columns["rake"] = _rake(source)
    columns |= _vs30(source)
    columns |= _basin_depth(source, "Z1pt0", {"Z1pt0_km": 1000, "Z1pt0_other": 1})
    columns |= _basin_depth(source, "Z2pt5", {"Z2pt5_m": 0.001, "Z2pt5_other": 0.001})
    if source.has("slope_deg"):
        columns["slope"] = np.tan(np.radians(source.numbers("slope_deg")))
    if source.layout.name == "nzgmdb" and (period := source.table.find("T0")):  # elsewhere it may be anything
        source.guessed.setdefault("f0", period)
    for name in OTHER_PARAMETERS:
        if name in _PLAIN or (column := source.column(name)) is None:
            continue
        if name == "f0" and name not in source.set_columns:
            columns[name] = read_site_frequency(source, column)
            continue
        columns[name] = read_parameter(source.table, column, name)
        if name not in source.set_columns:
            source.note(name, column, OTHER_PARAMETERS[name].unit)
    _apply_settings(source, columns)
    return columns
