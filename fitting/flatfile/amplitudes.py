"""Wrong units of motions, told by the bulk of their values and without a backbone."""

from collections.abc import Collection, Mapping
from itertools import pairwise

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import warn
from oq_ngmm.base.imts import period_of
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.selection import distances_km
from oq_ngmm.fitting.flatfile.units import (
    STOP_FACTOR,
    how_far,
    median_ln_ratio,
    offset_from_pga,
    quantity_of,
    rough_ln_pga,
    unit_mend,
)

_DOUBT_FACTOR = 12.0
"""Half way, in logarithms, to the factor of 100 between the usual units."""
_WARN_FACTOR = 6.0


def _header(records: Records, imt: str) -> str:
    return records.columns[imt]["header"]


def _warn_of_steps(records: Records, motions: Mapping[str, Floats]) -> None:
    """No spectrum jumps between two periods as one column in another unit does, nor falls faster than 1/T²."""
    periods = {imt: max(period_of(imt) or 0, 0.1) for imt in motions if imt == "PGA" or period_of(imt)}
    for short, long in pairwise(periods):
        step = median_ln_ratio(motions[long], motions[short])
        if step > np.log(_DOUBT_FACTOR) or -step > np.log(
            _WARN_FACTOR * (periods[long] / periods[short]) ** 2
        ):
            warn(
                f"{records.source}: {_header(records, long)} is {how_far(step)} {_header(records, short)}. "
                f'If one is in another unit, give it, as in --column-units "{long}=g".'
            )


def _reference_pga(records: Records, motions: Mapping[str, Floats], mag: Floats) -> Floats | None:
    """PGA in g, from the records or else from a rough model. None, with a warning, if theirs looks wrong."""
    distance_km = distances_km(records.table)
    rough = np.where(distance_km < 250, np.exp(rough_ln_pga(mag, distance_km)), np.nan)
    imt = next((imt for imt in motions if imt == "PGA" or 0 < (period_of(imt) or 0) <= 0.3), None)
    if imt is None:
        return rough
    pga, unit = motions[imt] / (1 if imt == "PGA" else 2), records.columns[imt]["unit"]
    if abs(offset := median_ln_ratio(pga, rough)) > np.log(STOP_FACTOR):
        warn(
            f"{records.source}: read in {unit}, the accelerations in {_header(records, imt)} are {how_far(offset)} "
            f"what is usual at their magnitudes and distances. {unit_mend('acceleration', unit, offset)}"
        )
        return None
    return pga


def doubted_units(records: Records, settled: Collection[str]) -> dict[str, str]:
    """IMT → why its unit cannot be right. Lesser doubts, and those that the user has settled, are warned of."""
    motions = {imt: records.table[imt].to_numpy(float) for imt in records.imts if imt in records.table}
    if not motions:
        return {}
    mag = records.table.reindex(columns=["mag"])["mag"].to_numpy(float)
    _warn_of_steps(records, motions)
    pga = _reference_pga(records, motions, mag)
    doubts: dict[str, str] = {}
    for imt in ("PGV", "CAV", "IA"):
        if pga is None or imt not in motions:
            continue
        offset, unit = offset_from_pga(imt, motions[imt], pga, mag), records.columns[imt]["unit"]
        if abs(offset) > np.log(_WARN_FACTOR):
            message = (
                f"{records.source}: read in {unit}, {_header(records, imt)} is {how_far(offset)} what is usual "
                f"for such records. {unit_mend(quantity_of(imt) or '', unit, offset)}"
            )
            if abs(offset) > np.log(_DOUBT_FACTOR) and imt not in settled:
                doubts[imt] = message
            else:
                warn(message)
    return doubts
