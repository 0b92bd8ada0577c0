"""What an instrument on site is worth: how far its records would narrow the branches.

In branch b, the records would be f_b + ε, with f_b its adjustments in their scenarios and ε the aleatory scatter. An
update takes out of the ln motion h_b all that those predict. So the variance left is the least, over weights β, of

    mean over b of (h_b - β' f_b)²  +  β' Σ β

with Σ the covariance of ε. The weights also fit the chance of a finite sample of branches, which is allowed for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.columns import column_of
from oq_ngmm.engine.jobs.tiles import FamilyRuptures, Tile
from oq_ngmm.posterior.kinds import WHY_NOT_UPDATED
from oq_ngmm.prediction.adjustment import without_site
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.future_records import COUNTS, future_records

MOST_RECORDS = max(COUNTS)


@dataclass(frozen=True)
class Instrument:
    """The future records of one family's model, at each site that its ruptures reach."""

    family: int
    sites: list[int]
    batch: Batch
    """`MOST_RECORDS` rows for each of the sites in turn."""


def _site_of(family: FamilyRuptures, row: int) -> dict[str, Any]:
    names = ["staLon", "staLat", "Vs30", *map(column_of, family.model.spec.site_parameters)]
    return {name: family.columns[name][row] for name in names if name in family.columns}


def _instrument(number: int, family: FamilyRuptures) -> Instrument | None:
    """None where no record would teach the study anything: `update` cannot serve it, or the site's term is set."""
    if family.model.posterior_kind in WHY_NOT_UPDATED:
        return None
    left_out = without_site(family.model, family.columns, family.options)
    row_of_site = {part.site: part.rows.start for part in family.parts}
    row_of_site = {site: row for site, row in row_of_site.items() if left_out is None or not left_out[row]}
    if not row_of_site:
        return None
    tables = [
        future_records(family.model, _site_of(family, row), MOST_RECORDS) for row in row_of_site.values()
    ]
    options = family.options
    table = pd.concat(tables, ignore_index=True)
    batch = Batch(family.model, table, options.station_radius, quiet=True, averaging=options.averaging)
    return Instrument(number, list(row_of_site), batch)


def instruments_of(tile: Tile) -> list[Instrument]:
    """One for each bundle of each region. Entries that differ only in what is put on top of the terms share one."""
    first: dict[Any, int] = {}
    for number, family in enumerate(tile.families):
        first.setdefault((id(family.columns), family.options.of_sites, family.options.of_draws), number)
    found = (_instrument(number, tile.families[number]) for number in first.values())
    return [each for each in found if each is not None]


def in_aleatory_sds(instrument: Instrument, imt: str, adjustments: Floats) -> Floats:
    """From (rows, branches) to (sites, branches, records), over the sd of a record of a new earthquake."""
    sd = np.hypot(*instrument.batch.aleatory(imt))
    scaled = (adjustments / sd[:, None]).reshape(len(instrument.sites), MOST_RECORDS, -1)
    return scaled.transpose(0, 2, 1)


def _share_left(motions: Floats, records: Floats) -> Floats:
    """Of the variance of (branches, poes), once (branches, records) are known to within an sd of 1."""
    n_branches = len(motions)
    directions, sizes, _ = np.linalg.svd(records / np.sqrt(n_branches - 1), full_matrices=False)
    learned = sizes**2 / (sizes**2 + 1)
    explained = learned @ (directions.T @ motions) ** 2 / np.maximum((motions**2).sum(axis=0), 1e-300)
    by_chance = learned.sum() / (n_branches - 1)
    return np.asarray(np.clip((1 - explained) / (1 - by_chance), 0, 1))


def ranges_after(ranges: Floats, motions: Floats, recorded: Sequence[Floats]) -> Floats:
    """The 95th over the 5th fractile after each of `COUNTS` records, as (COUNTS, IMTs, poes).

    Args:
        ranges: today's, as (IMTs, poes).
        motions: each branch's ln motion less their mean, as (branches, IMTs, poes).
        recorded: for each instrument at the site, `in_aleatory_sds` as (branches, IMTs, records).
    """
    shares = np.full((len(COUNTS), *ranges.shape), np.nan)
    if not recorded or np.isnan(ranges).all():
        return shares
    # Each bundle learns from its own records alone. They share the site's draws, which must not be learned twice.
    records = np.stack(recorded, axis=-1) / np.sqrt(len(recorded))
    records -= records.mean(axis=0)
    for index, imt in np.ndindex(shares.shape[:2]):
        sets = (
            records[:, imt, some].reshape(len(records), -1) for some in spans(MOST_RECORDS, COUNTS[index])
        )
        shares[index, imt] = np.mean([np.sqrt(_share_left(motions[:, imt], each)) for each in sets], axis=0)
    return np.asarray(ranges**shares)
