"""Noticing that a backbone no longer gives what it gave when a model was fitted on it.

The terms are relative to the backbone's median. If a later engine corrects a coefficient or changes a unit, the
terms would go on top of another median.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import build_gsim, depth_rules, is_subduction, name_and_arguments
from oq_ngmm.engine.backbone.contexts import required_columns
from oq_ngmm.engine.backbone.probes import Probe, probe_table, tried_values, with_defaults
from oq_ngmm.geometry.basin_depths import BACKBONE, CALIFORNIA, DEPTHS, UNKNOWN, depths_by
from oq_ngmm.model.backbone import Backbone, CheckValues
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import imt_function
from oq_ngmm.prediction.options import BACKBONE_TOLERANCE, Options

M = TypeVar("M", bound=FittedModel)

_PROBES = (
    Probe(mag=5.0, rjb_km=10, vs30=760),
    Probe(mag=5.0, rjb_km=80, vs30=300, rake=-90),
    Probe(mag=6.5, rjb_km=5, vs30=200, rake=90),
    Probe(mag=6.5, rjb_km=30, vs30=450),
    Probe(mag=6.5, rjb_km=200, vs30=1100, rake=-90),
    Probe(mag=7.5, rjb_km=3, vs30=300),
    Probe(mag=7.5, rjb_km=20, vs30=760, rake=90),
    Probe(mag=7.5, rjb_km=120, vs30=200),
)
_BASIN_FACTORS = np.array([1.0, 0.3, 2.0, 1.0, 1.0, 3.0, 0.5, 1.5])
"""Each probe's basin depths, over those that are usual at its Vs30."""
_NO_NUMBER = 99.0
"""The difference that counts for a value that the backbone no longer gives."""


@functools.cache
def _engine_version() -> str:
    return version("openquake.engine")


def _scenarios(backbone: Backbone, records: pd.DataFrame) -> pd.DataFrame:
    """The probes with known basin depths, then again with unknown ones if the fit left those to the backbone."""
    gsim = build_gsim(backbone)
    settings = {column_of(name): value for name, value in backbone.settings.items()}
    table = probe_table(_PROBES, records.assign(**settings), is_subduction(backbone))
    for column in DEPTHS:
        table[column] = _BASIN_FACTORS * depths_by(CALIFORNIA, column, table["Vs30"].to_numpy())
    if left := [column for column, rule in depth_rules(backbone).items() if rule == BACKBONE]:
        table = pd.concat([table, table.assign(**dict.fromkeys(left, UNKNOWN))], ignore_index=True)
    # With the usual columns that it does not read too, in case a later version does.
    kept = [name for name in table if name in required_columns(gsim) or table[name].notna().all()]
    return with_defaults(gsim, table[kept]).round(6)


def _stored(values: Floats, imts: Sequence[str]) -> dict[str, list[float | None]]:
    rows = zip(imts, values.round(6).tolist(), strict=True)
    return {imt: [value if np.isfinite(value) else None for value in row] for imt, row in rows}


def _checked(backbone: Backbone, imts: Sequence[str], records: pd.DataFrame) -> Backbone:
    scenarios = _scenarios(backbone, records)
    ln_medians, sigmas = tried_values(build_gsim(backbone), scenarios, imts)[:2]
    check = CheckValues(
        text=backbone.text,
        engine=_engine_version(),
        scenarios={str(name): scenarios[name].tolist() for name in scenarios},
        ln_medians=_stored(ln_medians, imts),
        sigmas=_stored(sigmas, imts),
    )
    return replace(backbone, checks=(check,))


def with_check_values(model: M, records: pd.DataFrame) -> M:
    """The model with what its backbone gives today for a few scenarios. One that has no backbone stays as it is.

    Args:
        model: newly fitted or imported.
        records: its own, with every column that the backbone reads. The scenarios take their sites.
    """
    if model.backbone is None:
        return model
    if model.fourier is None:
        return model.annotated(backbone=_checked(model.backbone, model.imts, records))
    fourier = replace(model.fourier, backbone=_checked(model.fourier.backbone, model.imts, records))
    return replace(model, backbone=_checked(model.backbone, list(fourier.fits), records), fourier=fourier)


class Drift(NamedTuple):
    """One difference between a backbone's check values and what it gives now."""

    size: float
    """In ln units, without its sign."""
    told: str


def _told(backbone: Backbone, check: CheckValues, what: str, scenario: pd.Series, ln_ratio: float) -> str:
    where = f"M {scenario['mag']:g}, {scenario['Rjb']:g} km and {scenario['Vs30']:g} m/s"
    if (scenario.filter(DEPTHS) == UNKNOWN).any():
        where += ", with the basin depth unknown,"
    change = "is no longer a number"
    if np.isfinite(ln_ratio):
        change = f"is {np.exp(ln_ratio):.3g} times what it was ({ln_ratio:+.3f} in ln)"
    return (
        f"The backbone {name_and_arguments(backbone)[0]} has changed since the model was fitted, on engine "
        f"{check.engine}. On engine {_engine_version()}, its {what} at {where} {change}."
    )


def _drifts_at(backbone: Backbone, check: CheckValues, imt: str) -> dict[tuple[str, bool], Drift]:
    """The greatest of the median and of sigma, where the basin depths are all known and where they are not."""
    gsim = build_gsim(backbone)
    scenarios = with_defaults(gsim, pd.DataFrame(check.scenarios))
    unknown = (scenarios.filter(DEPTHS) == UNKNOWN).any(axis=1).to_numpy()
    now = tried_values(gsim, scenarios, [imt])[:2, 0]
    then = np.array([check.ln_medians[imt], check.sigmas[imt]], float)
    with np.errstate(divide="ignore", invalid="ignore"):
        ln_ratios = {"median": now[0] - then[0], "sigma": np.log(now[1] / then[1])}
    had_value = {"median": ~np.isnan(then[0]), "sigma": then[1] > 0}
    drifts = {}
    for quantity, ln_ratio in ln_ratios.items():
        sizes = np.where(np.isfinite(ln_ratio), np.abs(ln_ratio), _NO_NUMBER) * had_value[quantity]
        for depths_unknown in (False, True):
            counted = sizes * (unknown == depths_unknown)
            worst = int(counted.argmax())
            told = _told(backbone, check, f"{quantity} of {imt}", scenarios.iloc[worst], ln_ratio[worst])
            drifts[quantity, depths_unknown] = Drift(float(counted[worst]), told)
    return drifts


def _greatest_drift(
    model: FittedModel, imts: Sequence[str], options: Options, depths_unknown: bool
) -> Drift | None:
    """Of those that bear on a use of the model. Each fitted IMT is evaluated once."""
    if model.backbone is None:
        return None
    known: dict[str, dict[tuple[str, bool], Drift]] = model.memory.setdefault("drifts", {})
    fitted = {name for imt in imts for name in imt_function(model, imt, options.averaging).of_records.weights}
    for backbone in (model.backbone, *([model.fourier.backbone] if model.fourier else [])):
        for check in (check for check in backbone.checks if check.text == backbone.text):
            for imt in fitted.intersection(check.ln_medians).difference(known):
                known[imt] = _drifts_at(backbone, check, imt)
    bearing = (
        drift
        for imt in fitted.intersection(known)
        for (quantity, unknown), drift in known[imt].items()
        if (quantity == "median" or options.sigma == "backbone") and (depths_unknown or not unknown)
    )
    return max(bearing, default=None)


def check_backbone(
    model: FittedModel, imts: Sequence[str], options: Options, depths_unknown: bool = False
) -> None:
    """Stop if the backbone has changed by more than `backbone_tolerance`.

    Args:
        model: one with no check values passes.
        imts: those that are asked for.
        options: the backbone's sigma counts only under `sigma = "backbone"`.
        depths_unknown: whether the backbone's own relation for a basin depth will be used.
    """
    drift = _greatest_drift(model, imts, options, depths_unknown)
    if drift and drift.size > options.backbone_tolerance:
        enough = np.ceil(100 * drift.size + 0.5) / 100
        raise InputError(
            f"{drift.told} The terms are relative to the old values, and backbone_tolerance is "
            f"{options.backbone_tolerance:g}. Fit the model again on this engine, or run it on that one. To go on "
            f"with the new values under the old terms, set backbone_tolerance = {enough:g} (--backbone-tolerance)."
        )


def tolerated_drift(
    model: FittedModel, imts: Sequence[str], options: Options, depths_unknown: bool = False
) -> Iterator[str]:
    """What to say of a change that only the user's own `backbone_tolerance` lets pass."""
    drift = _greatest_drift(model, imts, options, depths_unknown)
    if drift and BACKBONE_TOLERANCE < drift.size <= options.backbone_tolerance:
        yield f"{drift.told} backbone_tolerance lets that pass, so the results are off by up to as much."
