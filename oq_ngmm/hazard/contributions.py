"""Which ruptures make the mean hazard at each design motion: by coverage, region, bin, source and place.

A rupture's part is the expected number of its exceedances of the motion, over the branches and realizations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr

from oq_ngmm.base.arrays import Bools, Floats, Ints, compiled, spans
from oq_ngmm.engine.jobs.tiles import (
    Bins,
    FamilyRuptures,
    JobSettings,
    RuptureFacts,
    Ruptures,
    SiteRuptures,
    Tile,
)
from oq_ngmm.hazard.exceedance import Medians, SigmaFactors, normal_tables, scaled_sigma
from oq_ngmm.hazard.families import draws_in_turn
from oq_ngmm.prediction.adjustment import Adjustment, ln_sigma_sd
from oq_ngmm.prediction.coverage import outside_records
from oq_ngmm.prediction.nearness import FEWEST_EVENTS

EXACT_BRANCHES = 1024
"""Up to so many are summed one by one. Of more, each rupture's adjustment is a normal with their mean and sd."""

PLACE_DEGREES = 0.1
"""The side of the squares in which a map collects ruptures."""

_SOUTH_WEST = np.array([[360], [90]])  # what makes every longitude and latitude positive
_SQUARES_A_COLUMN = 10_000
_ROWS_AT_ONCE = 512
_DEVIATES = np.arange(-4, 6.1, 0.25)
_SIGMA_NODES = 7


@dataclass(frozen=True)
class Tally:
    """Expected exceedances, in arrays that start with (sites, IMTs, poes). The last four need the job's `bins`."""

    by_region: Floats
    outside: Floats
    thin: Floats
    """NaN where the records near some rupture cannot be counted."""
    by_cell: Floats
    """... then the `scenario_bins`, as `cells_of` numbers them. Ergodic GSIMs count only if it is disaggregated."""
    by_bin: Floats
    """... then magnitude, distance and epsilon."""
    by_source: Floats
    by_place: Floats
    """... then the squares of `Contributions.places`."""
    moments: Floats
    """... then the sums of magnitude, distance and epsilon."""

    def add(self, other: "Tally", imts: slice = slice(None)) -> None:
        """Add a tally of all the IMTs, or of some."""
        for field in fields(self):
            getattr(self, field.name)[:, imts] += getattr(other, field.name)


@dataclass(frozen=True)
class _Versions:
    """Some weighted versions of every rupture: branches, or the nodes of a quadrature."""

    adjustments: Medians
    weights: Floats
    scales: SigmaFactors | None = None


_AS_THEY_ARE = _Versions(lambda rows: np.zeros((rows.stop - rows.start, 1)), np.ones(1))


@compiled
def _add_exceedances(
    medians: Floats,
    sigma: Floats,
    factors: Floats,
    unscaled: float,
    weights: Floats,
    counts: Floats,
    ln_motions: Floats,
    tables: tuple[Floats, Floats, Floats],
    edges: Floats,
    cells: Ints,
    by_row: Floats,
    by_cell: Floats,
) -> None:
    """`by_cell` is (poes, cells, the bin of epsilon in which the motion is reached, 4).

    Its last axis sums the ruptures, their exceedances, and those times the epsilon that reaches the motion and
    times the mean of those that exceed it.
    """
    z, survival, moment = tables
    per_step, top = 1 / (z[1] - z[0]), len(z) - 1.000001
    for row in range(len(medians)):
        for version in range(len(weights)):
            weight, inverse = (
                counts[row] * weights[version],
                1 / scaled_sigma(sigma[row], factors[version], unscaled),
            )
            for poe in range(len(ln_motions)):
                epsilon = (ln_motions[poe] - medians[row, version]) * inverse
                position = (epsilon - z[0]) * per_step
                if not position < top:  # nor is a motion that is no number
                    continue
                position = max(position, 0.0)
                step = int(position)
                exceeding = weight * (
                    survival[step] + (position - step) * (survival[step + 1] - survival[step])
                )
                by_row[poe, row] += exceeding
                if len(cells):
                    at = 0
                    while at < len(edges) and epsilon > edges[at]:
                        at += 1
                    by_cell[poe, cells[row], at, 0] += weight
                    by_cell[poe, cells[row], at, 1] += exceeding
                    by_cell[poe, cells[row], at, 2] += exceeding * epsilon
                    by_cell[poe, cells[row], at, 3] += weight * moment[step]


def cells_of(bins: Bins, facts: RuptureFacts, rows: slice) -> Ints:
    """Each row's bin of magnitude and distance, as one number.

    As in the engine, which keeps contexts in single precision, and a magnitude on an edge in the lower bin.
    """
    mag = np.searchsorted(bins.mag[1:-1], facts.mag[rows].astype(np.float32))
    distance = np.digitize(facts.distance[rows].astype(np.float32), bins.distance[1:-1])
    return np.asarray(mag * (len(bins.distance) - 1) + distance)


def _by_epsilon(bins: Bins, by_cell: Floats, truncation: float) -> Floats:
    """A rupture that reaches the motion in one bin exceeds it in the rest of that bin, and in all above."""
    ruptures, exceeding = by_cell[..., 0], by_cell[..., 1]
    if bins.epsilon_star:
        return exceeding
    edges, tail = np.array([-np.inf, *bins.epsilon[1:-1], np.inf]), ndtr(-truncation)
    beyond = ((ndtr(-edges) - tail) / (1 - 2 * tail)).clip(0, 1)
    from_below = (np.cumsum(ruptures, axis=-1) - ruptures) * -np.diff(beyond)
    return np.asarray(from_below + np.maximum(exceeding - ruptures * beyond[1:], 0))


def outside_rows(family: FamilyRuptures, imt: str) -> Bools:
    """The ruptures that lie beyond the model's records."""
    reasons = outside_records(family.model, imt, family.columns, family.options.averaging).values()
    return np.asarray(np.any([np.zeros(family.median.shape[1], bool), *reasons], axis=0))


def _thin_rows(near_events: Floats) -> Floats:
    """1 for a rupture that has too few near events, 0 for one that has enough, and NaN where that is unknown."""
    return np.where(np.isnan(near_events), np.nan, near_events < FEWEST_EVENTS)


def squares_of(places: Floats) -> Ints:
    """A number for the square of the globe in which each of some (longitudes, latitudes) lies."""
    east, north = np.floor((places + _SOUTH_WEST) / PLACE_DEGREES).astype(int)
    return np.asarray(east * _SQUARES_A_COLUMN + north)


def middles_of(squares: Ints) -> Floats:
    """The longitudes and latitudes of some squares' middles, as two rows."""
    return np.asarray((np.array(np.divmod(squares, _SQUARES_A_COLUMN)) + 0.5) * PLACE_DEGREES - _SOUTH_WEST)


def weight_of(settings: JobSettings, part: SiteRuptures, imt: int) -> float:
    """Of the realizations that have a part."""
    weights = settings.weights_by_imt
    return float(weights[imt % len(weights), part.realizations].sum())


def expected_counts(settings: JobSettings, part: SiteRuptures, imt: int) -> Floats:
    """The expected number of occurrences of each of a part's ruptures, over the realizations."""
    return part.occurrence.mean_counts * weight_of(settings, part, imt)


def mean_and_sd(moments: Floats) -> tuple[Floats, Floats]:
    """From the means of some values and of their squares."""
    mean, square = moments
    return mean, np.sqrt(np.maximum(square - mean**2, 0))


class Contributions:
    """Tallies of a tile at some design motions on rock, given as ln of (sites, IMTs, poes)."""

    def __init__(self, tile: Tile, ln_motions: Floats) -> None:
        self._tile, self._ln_motions = tile, ln_motions
        self._outside = [
            [outside_rows(family, imt) for imt in tile.settings.imts] for family in tile.families
        ]
        facts = {id(each.facts): each.facts for each in (*tile.families, *tile.rest_ruptures)}
        squares = {
            key: squares_of(each.place) if tile.settings.bins and each.place is not None else np.zeros(0, int)
            for key, each in facts.items()
        }
        known = np.unique(np.concatenate([np.zeros(0, int), *squares.values()]))
        self._place_of = {key: np.searchsorted(known, each) for key, each in squares.items()}
        self.places = middles_of(known)
        """(2, squares): the longitude and latitude of their middles."""

    def empty(self) -> Tally:
        """Of no rupture."""
        tile = self._tile
        bins = tile.settings.scenario_bins
        mags, distances, epsilons = (len(edges) - 1 for edges in (bins.mag, bins.distance, bins.epsilon))
        is_disaggregated = tile.settings.bins is not None

        def zeros(*end: int) -> Floats:
            return np.zeros((*self._ln_motions.shape, *end))

        return Tally(
            by_region=zeros(len(tile.regions)),
            outside=zeros(),
            thin=zeros(),
            by_cell=zeros(mags * distances),
            by_bin=zeros(mags, distances, epsilons) if is_disaggregated else zeros(0, 0, 0),
            by_source=zeros(len(tile.sources) if is_disaggregated else 0),
            by_place=zeros(self.places.shape[1]),
            moments=zeros(3),
        )

    def _add_part(
        self,
        tally: Tally,
        ruptures: Ruptures,
        motion: Floats,
        imt: int,
        part: SiteRuptures,
        versions: _Versions,
    ) -> Floats:
        """Add all but the coverage, and return each rupture's part as (poes, rows). `motion` is median and sigma."""
        settings, facts, at = self._tile.settings, ruptures.facts, (part.site, imt)
        bins = settings.bins
        rows = part.rows
        counts = expected_counts(settings, part, imt)
        cells = cells_of(settings.scenario_bins, facts, rows)
        poes, mags, distances, epsilons = tally.by_bin[at].shape
        by_row, by_cell = np.zeros((poes, len(counts))), np.zeros((poes, mags * distances, epsilons, 4))
        scales = versions.scales or SigmaFactors(np.ones(len(versions.weights)))
        for own in spans(len(counts), _ROWS_AT_ONCE):
            some = slice(rows.start + own.start, min(rows.start + own.stop, rows.stop))
            found = np.zeros((poes, some.stop - some.start))
            _add_exceedances(
                motion[0][some, None] + versions.adjustments(some),
                np.ascontiguousarray(motion[1][some]),
                scales.factors,
                scales.unscaled,
                versions.weights,
                counts[own],
                np.ascontiguousarray(self._ln_motions[at]),
                normal_tables(settings.truncation_level),
                np.ascontiguousarray(bins.epsilon[1:-1]) if bins else np.zeros(0),
                cells[own] if bins else np.zeros(0, int),
                found,
                by_cell,
            )
            by_row[:, own] = found
        tally.by_region[at][:, self._tile.regions.index(ruptures.region)] += by_row.sum(axis=1)
        tally.by_cell[at] += [np.bincount(cells, each, tally.by_cell.shape[-1]) for each in by_row]
        if bins:
            tally.by_bin[at] += _by_epsilon(bins, by_cell, settings.truncation_level).reshape(
                tally.by_bin[at].shape
            )
            epsilon = by_cell[..., 2 if bins.epsilon_star else 3].sum(axis=(1, 2))
            tally.moments[at] += np.column_stack(
                [by_row @ facts.mag[rows], by_row @ facts.distance[rows], epsilon]
            )
            for sums, index in ((tally.by_source, facts.source), (tally.by_place, self._place_of[id(facts)])):
                if sums.shape[-1]:
                    sums[at] += [np.bincount(index[rows], each, sums.shape[-1]) for each in by_row]
        return by_row

    def _add_family(self, tally: Tally, family: int, imt: int, versions: _Versions) -> None:
        ruptures = self._tile.families[family]
        motion = np.array([ruptures.median[imt], ruptures.sigma[imt]])
        for part in ruptures.parts:
            by_row = self._add_part(tally, ruptures, motion, imt, part, versions)
            tally.outside[part.site, imt] += by_row @ self._outside[family][imt][part.rows]
            tally.thin[part.site, imt] += by_row @ _thin_rows(ruptures.near_events[imt, part.rows])

    def _each_family(self) -> Iterator[tuple[int, int]]:
        return np.ndindex(len(self._tile.families), len(self._tile.settings.imts))

    def of_branches(self, adjustments: Sequence[Adjustment], groups: Sequence[int], total: int) -> Tally:
        """What some groups of branches 1 to `total` add to their mean."""
        tally, imts = self.empty(), self._tile.settings.imts
        for draws in draws_in_turn(self._tile, adjustments, groups, total):
            for family, imt in self._each_family():
                weights, name = np.full(draws.count, 1 / total), imts[imt]
                versions = _Versions(draws.whole(family, name), weights, draws.scales(family, name))
                self._add_family(tally, family, imt, versions)
        return tally

    def of_moments(self, moments: Sequence[Floats], total: int) -> Tally:
        """The same for all the branches, from each family's sums of their adjustments and of the squares."""
        tally = self.empty()
        for family, imt in self._each_family():
            ruptures = self._tile.families[family]
            mean, sd = mean_and_sd(moments[family][:, imt, :, None] / total)
            spread = ln_sigma_sd(ruptures.options)
            nodes, chances = np.polynomial.hermite_e.hermegauss(_SIGMA_NODES if spread else 1)
            weights = np.outer(chances, np.exp(-(_DEVIATES**2) / 2)).ravel()
            factors = np.repeat(np.exp(spread * nodes - spread**2 / 2), len(_DEVIATES))
            versions = _Versions(
                _normal_nodes(mean, sd, np.tile(_DEVIATES, len(nodes))),
                weights / weights.sum(),
                SigmaFactors(factors, float(ruptures.converted_away[imt])),
            )
            self._add_family(tally, family, imt, versions)
        return tally

    def of_rest(self, with_backbones: bool = False) -> Tally:
        """Of the ergodic GSIMs and, if asked, of each model's backbone in its place."""
        tile, tally = self._tile, self.empty()
        listed: list[tuple[Ruptures, Floats]] = [
            (e, np.array([e.median, e.sigma])) for e in tile.rest_ruptures
        ]
        listed += [
            (each, each.ergodic) for each in tile.families if with_backbones and each.ergodic is not None
        ]
        for ruptures, motions in listed:
            for imt, part in ((imt, part) for imt in range(motions.shape[1]) for part in ruptures.parts):
                self._add_part(tally, ruptures, motions[:, imt], imt, part, _AS_THEY_ARE)
        weights, ln_levels = tile.settings.weights_by_imt, np.log(tile.settings.on_rock.levels)
        for each in () if tile.settings.bins else tile.rest:  # their curves then stand for their ruptures
            for site, imt in np.ndindex(each.rates.shape[:2]):
                ln_rates = np.log(np.maximum(each.rates[site, imt], 1e-300))
                rates = np.nan_to_num(
                    np.exp(np.interp(self._ln_motions[site, imt], ln_levels[imt], ln_rates))
                )
                weight = weights[imt % len(weights), each.realizations].sum()
                tally.by_region[site, imt, :, tile.regions.index(each.region)] += weight * rates
        return tally


def _normal_nodes(mean: Floats, sd: Floats, deviates: Floats) -> Medians:
    return lambda rows: mean[rows] + sd[rows] * deviates
