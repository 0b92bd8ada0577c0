"""How far a tree's medians lie apart for large earthquakes, before the fit and after it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.backbone.building import backbone_inputs, build_gsim, is_subduction
from oq_ngmm.engine.backbone.changes import changed_backbone
from oq_ngmm.engine.backbone.probes import Probe, probe_table, tried_values, with_defaults
from oq_ngmm.engine.trees.ergodic_branches import ErgodicBranch
from oq_ngmm.geometry.basin_depths import DEPTHS
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.options import Options

_VS30 = 500.0
_CRUSTAL = (Probe(6.5, 20, _VS30), Probe(7.5, 5, _VS30), Probe(7.5, 50, _VS30))
_SUBDUCTION = (Probe(7.0, 50, _VS30), Probe(8.0, 50, _VS30), Probe(8.0, 150, _VS30))
_PLACES = 24
"""Each scenario is put at the sites of this many records."""

_KEPT = 2 / 3
"""Below this share of its sd, a tree has lost more than half of its variance."""
_LEAST_LOSS = 0.03
"""In ln motion. A smaller loss moves no fractile much."""


class Spread(TypedDict):
    """The weighted sd of the branches' ln medians for one scenario, as a root mean square over places.

    It is NaN where a branch has no median. `after` is that of the best estimates, without their own uncertainty.
    """

    imt: str
    mag: float
    Rjb: float
    before: float
    after: float


class NewBranch(NamedTuple):
    """What a branch became: a bundle with GSIM arguments. Bundles that have the same terms have one `fit`."""

    fit: FittedModel
    bundle: FittedModel
    arguments: Mapping[str, Any]


def _ln_medians(backbone: Backbone, table: pd.DataFrame, imts: Sequence[str]) -> Floats:
    gsim = build_gsim(backbone)
    given = with_defaults(gsim, table).drop(columns=list(DEPTHS), errors="ignore")
    return np.asarray(tried_values(gsim, backbone_inputs(backbone, given).table, imts)[0])


def _new_ln_medians(new: Sequence[NewBranch], table: pd.DataFrame, imts: Sequence[str]) -> Floats:
    """As (branches, IMTs, rows), at sites that are no station."""
    adjustments = {}
    for fit in {branch.fit for branch in new}:
        batch = Batch(fit, table, station_radius=0, quiet=True)
        adjustments[fit] = np.array([batch.mean(imt) for imt in imts])
    medians = []
    for branch in new:
        options = Options(**branch.arguments)
        assert branch.bundle.backbone is not None
        backbone = changed_backbone(branch.bundle.backbone, options.backbone_arguments)
        shifts = np.array([[options.shift_at(imt)] for imt in imts])
        medians.append(_ln_medians(backbone, table, imts) + adjustments[branch.fit] + shifts)
    return np.array(medians)


def _sd(ln_medians: Floats, branches: Sequence[ErgodicBranch], imt: str) -> float:
    """From ln medians as (branches, places). A tree for several site labels has a set of branches for each."""
    weights = np.array([branch.imt_weights.get(imt, branch.weight) for branch in branches])
    sets = np.array([branch.in_set for branch in branches])
    variances = []
    for number in np.unique(sets[weights > 0]):
        own = (sets == number) & (weights > 0)
        mean = np.average(ln_medians[own], axis=0, weights=weights[own])
        variances.append(np.average((ln_medians[own] - mean) ** 2, axis=0, weights=weights[own]))
    return float(np.sqrt(np.mean(variances))) if variances else np.nan


def spread_of(old: Sequence[ErgodicBranch], new: Sequence[NewBranch], records: pd.DataFrame) -> list[Spread]:
    """The spread at three large scenarios, for each IMT that all the branches have.

    Args:
        old: the ergodic tree's branches.
        new: what each of them became.
        records: in the columns of a flatfile. The scenarios take their sites.
    """
    subduction = any(is_subduction(branch.backbone) for branch in old)
    probes = _SUBDUCTION if subduction else _CRUSTAL
    table = pd.concat(
        [probe_table([probe] * _PLACES, records, subduction) for probe in probes], ignore_index=True
    )
    imts = [imt for imt in new[0].fit.imts if all(imt in branch.fit.fits for branch in new)]
    if not imts:
        return []
    shape = len(old), len(imts), len(probes), _PLACES
    before = np.reshape([_ln_medians(branch.backbone, table, imts) for branch in old], shape)
    after = _new_ln_medians(new, table, imts).reshape(shape)
    return [
        Spread(
            imt=imt,
            mag=probe.mag,
            Rjb=float(probe.rjb_km),
            before=_sd(before[:, at_imt, at_probe], old, imt),
            after=_sd(after[:, at_imt, at_probe], old, imt),
        )
        for at_imt, imt in enumerate(imts)
        for at_probe, probe in enumerate(probes)
    ]


def lost_spread(spreads: Sequence[Spread]) -> Iterator[str]:
    """One warning, if the new tree has lost much of its spread anywhere."""
    lost = [
        each for each in spreads if each["after"] < min(_KEPT * each["before"], each["before"] - _LEAST_LOSS)
    ]
    if not lost:
        return
    worst = max(lost, key=lambda each: each["before"] - each["after"])
    imts = ", ".join(dict.fromkeys(each["imt"] for each in lost))
    missing_sd = np.sqrt(worst["before"] ** 2 - worst["after"] ** 2)
    yield (
        f"The new tree has lost much of its spread at {imts}. For {worst['imt']} at M {worst['mag']:g} and "
        f"{worst['Rjb']:g} km, the sd of its branches' ln medians falls from {worst['before']:.2f} to "
        f"{worst['after']:.2f}, since each backbone that is fitted apart is brought onto the same records. If "
        "those say little of such earthquakes, put it back with median_shift, or with --median-sd "
        f"{missing_sd:.2f} in `oq-ngmm hazard`."
    )
