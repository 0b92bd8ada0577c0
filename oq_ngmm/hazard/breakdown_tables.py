"""The sites' breakdowns as tidy tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.engine.jobs.tiles import Bins, JobSettings
from oq_ngmm.hazard.breakdown import Breakdown

_AXES = ("mag", "distance", "epsilon")
_OF_CONTROLLING = [
    *("tectonic_region", "bundle", "sha256", "source", "mag", "Rrup", "bin_share", "near_events"),
    *("ergodic_sigma", "sigma", "epistemic_sd"),
]


def middles(bins: Bins) -> list[Floats]:
    """Of the bins of magnitude, distance and epsilon."""
    return [((edges[1:] + edges[:-1]) / 2).round(9) for edges in (bins.mag, bins.distance, bins.epsilon)]


def _keys(settings: JobSettings, site: int, imt: Ints, poe: Ints) -> pd.DataFrame:
    return pd.DataFrame(
        {"site_id": site, "imt": np.array(settings.imts)[imt], "poe": np.array(settings.poes)[poe]}
    )


def by_name(settings: JobSettings, by_site: Sequence[Mapping[str, Floats]], column: str) -> pd.DataFrame:
    """A row for each site, IMT, probability and name that has a share, the greatest first."""
    tables = []
    for site, named in enumerate(by_site):
        shares = np.reshape(list(named.values()), (len(named), len(settings.imts), len(settings.poes)))
        name, imt, poe = np.nonzero(shares > 0)
        order = np.lexsort((-shares[name, imt, poe], poe, imt))
        name, imt, poe = name[order], imt[order], poe[order]
        columns = {column: np.array(list(named), object)[name], "share": shares[name, imt, poe]}
        tables.append(_keys(settings, site, imt, poe).assign(**columns))
    return pd.concat(tables, ignore_index=True)


def by_bin(settings: JobSettings, by_site: Sequence[Breakdown]) -> pd.DataFrame:
    """A row for each site, IMT, probability and bin that has a share."""
    assert settings.bins is not None
    tables = []
    for site, breakdown in enumerate(by_site):
        imt, poe, *index = found = np.nonzero(breakdown.by_bin > 0)
        columns = {
            axis: values[at] for axis, values, at in zip(_AXES, middles(settings.bins), index, strict=True)
        }
        tables.append(_keys(settings, site, imt, poe).assign(**columns, share=breakdown.by_bin[found]))
    return pd.concat(tables, ignore_index=True)


def controlling_columns(by_site: Sequence[Breakdown]) -> pd.DataFrame:
    """A row for each site, IMT and probability, with the columns of the rupture that controls it, if one does."""
    ruptures = (each for breakdown in by_site for each in breakdown.controlling)
    table = pd.DataFrame([(each and each.scenario) or {} for each in ruptures])
    return table.reindex(columns=list(dict.fromkeys(["tectonic_region", "source", "mag", "Rrup", *table])))


def controlling_sigmas(by_site: Sequence[Breakdown], bundle_names: Mapping[str, str]) -> pd.DataFrame:
    """The same rows, with that rupture's sigmas. `bundle_names` are by checksum."""
    rows = [
        {} if each is None else asdict(each) | {"bundle": bundle_names[each.sha256], "Rrup": each.rrup_km}
        for breakdown in by_site
        for each in breakdown.controlling
    ]
    table = pd.DataFrame(rows).reindex(columns=_OF_CONTROLLING)
    return table.assign(total_sigma=np.hypot(table["sigma"], table["epistemic_sd"]))


def scenarios(bins: Bins, breakdown: Breakdown) -> dict[str, Floats]:
    """The motion and its mean and modal scenario, each as (IMTs, poes).

    The mode is the greatest bin of magnitude and distance, and the greatest of epsilon within it.
    """
    shares = np.nan_to_num(breakdown.by_bin)
    cells = shares.reshape(*shares.shape[:2], -1, shares.shape[-1])
    cell = cells.sum(axis=-1).argmax(axis=-1)
    epsilon = np.take_along_axis(cells, cell[..., None, None], axis=2)[:, :, 0].argmax(axis=-1)
    mode = zip(_AXES, middles(bins), (*np.divmod(cell, shares.shape[3]), epsilon), strict=True)
    return {
        "motion": breakdown.motion,
        **{f"mean_{axis}": breakdown.mean_scenario[..., at] for at, axis in enumerate(_AXES)},
        **{
            f"modal_{axis}": np.where(cells.any(axis=(2, 3)), values[at], np.nan) for axis, values, at in mode
        },
    }
