"""The rupture that controls each design motion, as a scenario that `spectrum` and `predict` take.

A mean magnitude and distance lie nowhere, and a non-ergodic model must know where. So it is one of the job's own
ruptures. The source is that which gives the most of the modal bin of magnitude and distance, and the rupture is its
one in that bin that exceeds the motion most often. Unless the study is disaggregated, the ruptures of ergodic GSIMs
are not at hand, and the modal bin is that of the bundles' own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.columns import PARAMETERS, PIECE_COLUMNS
from oq_ngmm.base.globe import heading
from oq_ngmm.engine.jobs.tiles import FamilyRuptures, SiteRuptures, Tile
from oq_ngmm.hazard.contributions import Tally, cells_of, expected_counts, mean_and_sd, weight_of

Scenario = dict[str, Any]
"""A rupture and its site, by column."""

_LEAST_SHARE = 0.5  # of the modal bin, which the bundles must give for it to be theirs
_LEAST_TRUNCATION = 1e-9
_DEVIATES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


@dataclass(frozen=True, slots=True)
class Controlling:
    """The rupture that controls one motion. Sigmas are in ln units, averaged over a tree's entries of its bundle."""

    tectonic_region: str
    sha256: str
    source: str
    mag: float
    rrup_km: float
    bin_share: float
    """Of the motion's rate, from its bin of magnitude and distance."""
    sigma: float
    epistemic_sd: float
    """Of its ln median over the branches and those entries."""
    ergodic_sigma: float
    near_events: float
    scenario: Scenario | None
    """All its columns, if the study is disaggregated."""


@dataclass(frozen=True)
class _Part:
    """One family's ruptures of one source group, at the site."""

    family: FamilyRuptures
    moments: Floats
    ruptures: SiteRuptures
    cells: Ints


def _straight_line(columns: Mapping[str, Any], row: int) -> Scenario:
    """The strike and length of the line that is spread about a rupture's middle as its pieces are."""
    east, north, strike, length_km, share = np.array(
        [[columns[name][row] for name in piece] for piece in PIECE_COLUMNS], float
    ).T
    centres = np.column_stack([east, north])
    along = heading(strike) * length_km[:, None] / np.sqrt(12)
    variances, axes = np.linalg.eigh((centres.T * share) @ centres + (along.T * share) @ along)
    direction = axes[:, -1] if axes[:, -1] @ along[share.argmax()] >= 0 else -axes[:, -1]
    if variances[-1] <= 0:
        return {"strike": strike[0], "length": 0.0}
    return {"strike": np.degrees(np.arctan2(*direction)) % 360, "length": np.sqrt(12 * variances[-1])}


def _plain(name: str, value: Any) -> Any:
    """A context's value as a table has it."""
    if isinstance(value, bytes):
        return value.decode()
    return np.nan if value in PARAMETERS[name].unknown else value.item()


def _scenario(tile: Tile, family: FamilyRuptures, row: int) -> Scenario:
    columns = family.columns
    found: Scenario = {
        "tectonic_region": family.model.tectonic_region,
        "source": tile.sources[family.facts.source[row]],
        "mag": float(family.facts.mag[row]),
        "Rrup": float(family.facts.distance[row]),
    }
    found |= {name: _plain(name, columns[name][row]) for name in PARAMETERS if name in columns}
    return _straight_line(columns, row) | found if PIECE_COLUMNS[0][0] in columns else found


def _exceedances(tile: Tile, part: _Part, imt: int, cell: int, ln_motion: float) -> tuple[Ints, Floats]:
    """A part's rows in a bin, and how often each exceeds a motion, with its branches taken to be normal."""
    family = part.family
    in_cell = np.flatnonzero(part.cells == cell)
    rows = part.ruptures.rows.start + in_cell
    mean, sd = mean_and_sd(part.moments[:, imt, rows])
    ln_medians = (family.median[imt, rows] + mean)[:, None] + sd[:, None] * _DEVIATES
    tail = ndtr(-max(tile.settings.truncation_level, _LEAST_TRUNCATION))
    epsilons = (ln_motion - ln_medians) / np.maximum(family.sigma[imt, rows, None], 1e-12)
    survival = (ndtr(-epsilons) - tail) / (1 - 2 * tail)
    chances = survival.clip(0, 1) @ _WEIGHTS / _WEIGHTS.sum()
    return rows, expected_counts(tile.settings, part.ruptures, imt)[in_cell] * chances


def _sigmas(tile: Tile, parts: Sequence[_Part], imt: int, row: int) -> tuple[float, float, float]:
    """A rupture's aleatory sigma, epistemic sd and ergodic sigma, over the entries of one bundle that have it."""
    weights = []
    by_entry = []
    for part in parts:
        if part.ruptures.rows.start <= row < part.ruptures.rows.stop:
            family = part.family
            mean, sd = mean_and_sd(part.moments[:, imt, row])
            ergodic_sigma = np.nan if family.ergodic is None else family.ergodic[1, imt, row]
            weights.append(weight_of(tile.settings, part.ruptures, imt))
            by_entry.append((family.median[imt, row] + mean, sd, family.sigma[imt, row], ergodic_sigma))
    shares = np.array(weights) / sum(weights)
    ln_medians, sds, sigmas, ergodic_sigmas = np.array(by_entry).T
    variance = shares @ (sds**2 + (ln_medians - shares @ ln_medians) ** 2)
    return float(shares @ sigmas), float(np.sqrt(variance)), float(shares @ ergodic_sigmas)


def _greatest_of_the_greatest_source(exceedances: Floats, sources: Ints) -> int:
    """A row. Sources are compared first, since one that is cut into many ruptures has no great one."""
    greatest_source = np.bincount(sources, exceedances).argmax()
    return int(np.where(sources == greatest_source, exceedances, 0).argmax())


def _controlling(
    tile: Tile,
    by_bundle: Sequence[Sequence[_Part]],
    imt: int,
    ln_motion: float,
    by_cell: Floats,
    total: float,
) -> Controlling | None:
    """`by_cell` has the expected exceedances of each bin of magnitude and distance, and `total` of all ruptures."""
    cell = int(by_cell.argmax())
    exceedances = []
    for parts in by_bundle:
        rows, counts = np.hstack([_exceedances(tile, part, imt, cell, ln_motion) for part in parts])
        by_row = np.bincount(rows.astype(int), counts, minlength=len(parts[0].family.facts.mag))
        exceedances.append(np.asarray(by_row, float))
    of_bundles = np.array([each.sum() for each in exceedances])
    least = _LEAST_SHARE * by_cell[cell] if tile.rest_ruptures else 0.0
    if not of_bundles.sum() > least:
        return None
    greatest = int(of_bundles.argmax())
    parts = by_bundle[greatest]
    family = parts[0].family
    row = _greatest_of_the_greatest_source(exceedances[greatest], family.facts.source)
    return Controlling(
        family.region,
        family.sha256,
        tile.sources[family.facts.source[row]],
        float(family.facts.mag[row]),
        float(family.facts.distance[row]),
        float(by_cell[cell] / total),
        *_sigmas(tile, parts, imt, row),
        float(family.near_events[imt, row]),
        _scenario(tile, family, row) if tile.settings.bins else None,
    )


def controlling_ruptures(
    tile: Tile, moments: Sequence[Floats], tally: Tally, site: int, ln_motions: Floats
) -> list[Controlling | None]:
    """One site's, for each IMT and within it each probability.

    Args:
        tile: the ruptures.
        moments: for each family, the mean over the branches of each adjustment and of its square, as (2, IMTs, rows).
        tally: of the tile's mean hazard.
        site: its number in the tile.
        ln_motions: its design motions on rock, as (IMTs, poes).

    Returns:
        The ruptures. There is none if the curve does not reach the probability, or ergodic GSIMs give most of the bin.
    """
    by_bundle: dict[int, list[_Part]] = {}
    for family, own_moments in zip(tile.families, moments, strict=True):
        for ruptures in (part for part in family.parts if part.site == site):
            cells = cells_of(tile.settings.scenario_bins, family.facts, ruptures.rows)
            by_bundle.setdefault(id(family.columns), []).append(_Part(family, own_moments, ruptures, cells))
    found: list[Controlling | None] = []
    for imt, poe in np.ndindex(ln_motions.shape):
        by_cell = tally.by_cell[site, imt, poe]
        total = tally.by_region[site, imt, poe].sum()
        ln_motion = float(ln_motions[imt, poe])
        if np.isnan(ln_motion) or not by_cell.any():
            found.append(None)
        else:
            found.append(_controlling(tile, [*by_bundle.values()], imt, ln_motion, by_cell, total))
    return found
