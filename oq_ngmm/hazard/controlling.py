"""The rupture that controls each design motion, as a scenario that `spectrum` and `predict` take.

A mean magnitude and distance lie nowhere, and a non-ergodic model must know where. So it is one of the job's own
ruptures: of those in the modal bin of magnitude and distance, the one that exceeds the motion most often.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.columns import PARAMETERS, PIECE_COLUMNS
from oq_ngmm.base.globe import heading
from oq_ngmm.engine.jobs.tiles import FamilyRuptures, Tile
from oq_ngmm.hazard.contributions import cells_of

Scenario = dict[str, Any]
"""A rupture and its site, by column."""

_LEAST_SHARE = 0.5  # of the modal bin, which the bundles must give for it to be theirs


@dataclass
class _Candidates:
    """One bundle's ruptures in one region that lie in a modal bin, with their exceedances under all its families."""

    family: FamilyRuptures
    rows: list[Ints] = field(default_factory=list)
    exceedances: list[Floats] = field(default_factory=list)

    @property
    def total(self) -> float:
        """Of them all."""
        return float(sum(each.sum() for each in self.exceedances))

    @property
    def greatest(self) -> int:
        """The row that has the most."""
        return int(np.bincount(np.concatenate(self.rows), np.concatenate(self.exceedances)).argmax())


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
    assert family.facts is not None
    columns = family.columns
    found: Scenario = {
        "tectonic_region": family.model.tectonic_region,
        "source": tile.sources[family.facts.source[row]],
        "mag": float(family.facts.mag[row]),
        "Rrup": float(family.facts.distance[row]),
    }
    found |= {name: _plain(name, columns[name][row]) for name in PARAMETERS if name in columns}
    return _straight_line(columns, row) | found if PIECE_COLUMNS[0][0] in columns else found


def _exceedances(
    tile: Tile, family: FamilyRuptures, moments: Floats, imt: int, rows: Ints, ln_motion: float
) -> Floats:
    """The chance that each of some ruptures exceeds a motion, with its branches taken for a normal distribution."""
    mean, square = moments[:, imt, rows]
    sd = np.sqrt(np.maximum(square - mean**2, 0))[:, None]
    deviates, weights = np.polynomial.hermite_e.hermegauss(21)
    ln_medians = (family.median[imt, rows] + mean)[:, None] + sd * deviates
    tail = ndtr(-tile.settings.truncation_level)
    survival = (ndtr((ln_medians - ln_motion) / family.sigma[imt, rows, None]) - tail) / (1 - 2 * tail)
    return np.asarray(survival.clip(0, 1) @ weights / weights.sum())


def _controlling(
    tile: Tile, moments: Sequence[Floats], site: int, imt: int, ln_motion: float, by_cell: Floats
) -> Scenario:
    """`by_cell` has the expected exceedances of each bin of magnitude and distance."""
    assert tile.settings.bins is not None
    cell = by_cell.argmax()
    weights = tile.settings.weights_by_imt
    by_bundle: dict[int, _Candidates] = {}
    for family, own_moments in zip(tile.families, moments, strict=True):
        assert family.facts is not None
        candidates = by_bundle.setdefault(id(family.columns), _Candidates(family))
        for part in (part for part in family.parts if part.site == site):
            in_cell = np.flatnonzero(cells_of(tile.settings.bins, family.facts, part.rows) == cell)
            rows = part.rows.start + in_cell
            counts = (
                part.occurrence.mean_counts[in_cell] * weights[imt % len(weights), part.realizations].sum()
            )
            candidates.rows.append(rows)
            candidates.exceedances.append(
                counts * _exceedances(tile, family, own_moments, imt, rows, ln_motion)
            )
    if sum(each.total for each in by_bundle.values()) < _LEAST_SHARE * by_cell[cell]:
        return {}
    best = max(by_bundle.values(), key=lambda each: each.total)
    return _scenario(tile, best.family, best.greatest)


def controlling_scenarios(
    tile: Tile, moments: Sequence[Floats], by_bin: Floats, site: int, ln_motions: Floats
) -> list[Scenario]:
    """One site's, for each IMT and within it each probability.

    Args:
        tile: whose job is disaggregated.
        moments: for each family, the mean over the branches of each adjustment and of its square, as (2, IMTs, rows).
        by_bin: the site's expected exceedances, as (IMTs, poes, magnitudes, distances, epsilons).
        site: its number in the tile.
        ln_motions: its design motions on rock, as (IMTs, poes).

    Returns:
        The scenarios. One is empty if the curve does not reach the probability, or ergodic GSIMs give most of the bin.
    """
    found = []
    for imt, poe in np.ndindex(ln_motions.shape):
        by_cell = by_bin[imt, poe].sum(axis=-1).ravel()
        ln_motion = float(ln_motions[imt, poe])
        is_reached = not np.isnan(ln_motion) and by_cell.max() > 0
        found.append(_controlling(tile, moments, site, imt, ln_motion, by_cell) if is_reached else {})
    return found
