"""The records of a Fourier model: which IMTs it takes, a second file, and whether the two kinds of spectrum agree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import parse_imt, period_of, sorted_imts
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile import Records, with_residuals
from oq_ngmm.fitting.flatfile.selection import NO_MOTION, only_imts
from oq_ngmm.fitting.flatfile.units import SCALES, quantity_of
from oq_ngmm.geometry.basin_depths import rules_in
from oq_ngmm.model.backbone import Backbone

FEWEST_FREQUENCIES = 3
MOST_FREQUENCIES = 24
_WORTH_FITTING_HZ = (0.1, 50.0)
_LEAST_RATIO = 1.3
_PGA_HZ = 5.0
_WARN_FACTOR = 3.0
_STOP_FACTOR = 7.0
"""The nearest two units, g·s and m/s, differ by 9.8."""
_LEAST_CORRELATION = 0.3
_FEWEST_FOR_CORRELATION = 30


def is_response(imt: str) -> bool:
    """Whether an oscillator gives it."""
    return imt == "PGA" or period_of(imt) is not None


def _thinned(frequencies: Sequence[str]) -> list[str]:
    """Each fit costs time, and neighbours within a few per cent say the same."""
    low, high = _WORTH_FITTING_HZ
    kept: list[str] = []
    for imt in frequencies:
        hz = parse_imt(imt).number
        if 0.99 * low <= hz <= high and (not kept or hz >= _LEAST_RATIO * parse_imt(kept[-1]).number):
            kept.append(imt)
    return kept


def chosen_imts(records: Records, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """The frequencies and the periods. Where none of a kind is asked for, they are the file's."""
    asked = sorted_imts(asked)
    if others := [imt for imt in asked if not (is_response(imt) or parse_imt(imt).is_fourier)]:
        raise InputError(
            f"--fourier gives PGA, SA and their AvgSA, and no {others[0]}. Fit that without --fourier."
        )
    frequencies = [imt for imt in asked if parse_imt(imt).is_fourier]
    if not frequencies:
        frequencies = [imt for imt in records.imts if parse_imt(imt).is_fourier]
        if len(frequencies) > MOST_FREQUENCIES:
            kept = _thinned(frequencies)
            warn(
                f"Of {len(frequencies)} frequencies, {len(kept)} are fitted. To choose others, name them with --imt."
            )
            frequencies = kept
    periods = [imt for imt in asked if is_response(imt)] or [imt for imt in records.imts if is_response(imt)]
    if len({parse_imt(imt).kind for imt in frequencies}) > 1:
        raise InputError(f"{records.source} has both EAS and FAS. Name those of one kind with --imt.")
    if len(frequencies) < FEWEST_FREQUENCIES:
        raise InputError(
            f"--fourier needs Fourier spectra at {FEWEST_FREQUENCIES} frequencies or more, and has {len(frequencies)}. "
            "Name their columns like EAS(5) or res_EAS(5), or bring them with --fourier-file."
        )
    if not periods:
        raise InputError(
            f"{records.source} has no PGA or SA. The Fourier terms give a response spectrum's changes, but its "
            "constant and sigma must come from records of it. Add those, or fit the Fourier spectra without --fourier."
        )
    unused = [imt for imt in records.imts if not (is_response(imt) or parse_imt(imt).is_fourier)]
    if unused and not asked:
        warn(f"--fourier gives no {first_few(unused)}: left out.")
    return frequencies, periods


def with_both_residuals(
    records: Records,
    backbone: Backbone,
    fourier: Backbone,
    frequencies: Sequence[str],
    periods: Sequence[str],
) -> tuple[Records, Backbone, Backbone]:
    """The records that have either kind of spectrum, and each backbone with what stood for its unknown basin depths."""
    parts = [with_residuals(records, backbone, periods), with_residuals(records, fourier, frequencies)]
    backbone, fourier = (
        replace(each, unknown_depths={**each.unknown_depths, **rules_in(part.estimated)})
        for each, part in zip((backbone, fourier), parts, strict=True)
    )
    kept = only_imts(records, [*periods, *frequencies])
    in_any = np.isin(kept.lines, np.concatenate([part.lines for part in parts]))
    reasons = {
        reason: np.isin(kept.lines, lines) & ~in_any
        for part in parts
        for reason, lines in part.dropped_lines.items()
    }
    kept = kept.without(reasons | {NO_MOTION: ~in_any})
    table = kept.table.set_index(kept.lines)
    marks: dict[str, Bools] = {}
    for part in parts:
        table = table.combine_first(part.table.set_index(part.lines))[
            list(dict.fromkeys([*table, *part.table]))
        ]
        marks |= {how: np.isin(kept.lines, part.lines[part.rows_estimated(how)]) for how in part.estimated}
        for reason, lines in part.dropped_lines.items():
            if reason != NO_MOTION and (count := int(np.isin(kept.lines, lines).sum())):
                warn(f"{count:,} records count for only one of the two kinds of spectrum: {reason}.")
    # A bundle's component is that of its response spectra.
    components = {imt: name for imt, name in kept.components.items() if is_response(imt)}
    kept = replace(kept, components=components, settings={**parts[0].settings, **parts[1].settings})
    return kept.with_table(table.loc[kept.lines].reset_index(drop=True), marks), backbone, fourier


def _pairs(records: Records) -> pd.DataFrame:
    """The residuals of each period, and those of the frequency that says most of it."""
    frequencies = [imt for imt in records.imts if parse_imt(imt).is_fourier]
    tables = []
    for imt in filter(is_response, records.imts):
        hz = min(1 / (period_of(imt) or 1e-9), _PGA_HZ)
        nearest = min(frequencies, key=lambda each: abs(np.log(parse_imt(each).number / hz)))
        tables.append(
            pd.DataFrame(
                {"response": records.table[f"res_{imt}"], "fourier": records.table[f"res_{nearest}"]}
            )
        )
    return pd.concat(tables, ignore_index=True).dropna()


def check_agreement(records: Records) -> None:
    """A record's Fourier and response spectra are two views of one motion, so their residuals must go together."""
    pairs = _pairs(records)
    if pairs.empty:
        return
    kind = next(parse_imt(imt).kind for imt in records.imts if parse_imt(imt).is_fourier)
    ln_factor = float((pairs["fourier"] - pairs["response"]).median())
    if abs(ln_factor) > np.log(_WARN_FACTOR):
        units = ", ".join(SCALES[quantity_of(kind)])
        message = (
            f"Against their backbones, the Fourier spectra are typically {np.exp(abs(ln_factor)):.3g} times "
            f"{'higher' if ln_factor > 0 else 'lower'} than the same records' response spectra. Check the units of "
            f"both. --column-units {kind}=UNIT takes {units}."
        )
        if abs(ln_factor) > np.log(_STOP_FACTOR):
            raise InputError(message)
        warn(message)
    if (
        len(pairs) >= _FEWEST_FOR_CORRELATION
        and (correlation := pairs.corr().iloc[0, 1]) < _LEAST_CORRELATION
    ):
        warn(
            f"The residuals of the Fourier and the response spectra correlate at only {correlation:.2f}, where 0.7 or "
            "more is usual. Are they of the same records, and are the Fourier columns named by frequency in Hz?"
        )
