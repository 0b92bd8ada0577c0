"""Noticing a median that falls with magnitude or rises with distance, where its backbone's does not.

Lavrentiadis and others (2022, section 2.4.2) ask that a model's extrapolation be checked for both.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from oq_ngmm.api import Model
from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.engine.backbone.invented import invented_medians
from oq_ngmm.geometry.sweeps import LARGEST_MAGNITUDE, longest_paths, scenarios_along
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.batch import Batch

TOLERANCE = 0.05
"""In ln motion. Cells alone give a few hundredths, since a rupture that grows comes nearer."""
TOLERANCE_OF_FORM = 0.01
"""Tighter, since a form's wrong trend is in its coefficients, and so the same everywhere."""
SHARE_OF_SD = 0.5
"""So much of the epistemic sd of the varying terms that change along the way is tolerated too."""

_MOST_PATHS = 100
_MOST_PATHS_OF_PRODUCTS = 10  # a product's mean costs a kernel between each scenario and each record
_MAGNITUDES = np.concatenate([np.arange(0, 7, 0.5), np.arange(7, 10.01, 0.25)])
_DISTANCES_KM = np.array([0, 2, 5, 10, 20, 35, 50, 75, 100, 150, 200, 300, 400, 600, 1000], float)
_USUAL_VS30 = 400.0
_UNCHANGED = 1e-6


@dataclass(frozen=True)
class _Trend:
    """One way for a median to go wrong."""

    words: str
    axis: int
    """Among paths, magnitudes and distances."""
    sign: float
    """Of the slope that it should have."""
    mend_of_form: str
    mend: str


_TRENDS = (
    _Trend(
        "falls with magnitude",
        1,
        1.0,
        "--full-saturation rules that out at the source",
        "A smaller earthquake may then govern a design: look at the scaling in `oq-ngmm report`",
    ),
    _Trend(
        "rises with distance",
        2,
        -1.0,
        "Check the attenuation before using it there",
        "Check the attenuation before using it there, and look at the scaling in `oq-ngmm report`",
    ),
)


@dataclass(frozen=True)
class _Sweeps:
    """Scenarios on a grid of (paths, magnitudes, distances), of which some places are left empty."""

    table: pd.DataFrame
    filled: Bools

    def on_grid(self, values: Floats) -> Floats:
        """A value of each scenario in its place, and NaN in the empty ones."""
        grid = np.full(self.filled.shape, np.nan)
        grid[self.filled] = values
        return grid

    def rows_at(self, places: Ints) -> pd.DataFrame:
        """The scenarios at some places of the flattened grid."""
        return self.table.iloc[np.cumsum(self.filled.ravel())[places] - 1]


def _can_change_scaling(term: Term) -> bool:
    """Whether it can differ between two scenarios of one hypocentre and Vs30, at sites with no terms of their own."""
    if term.of_place and not term.has_regional_part:
        return False
    reads_more = bool(set(term.columns) - {"eqLon", "eqLat", "Zhyp", "Vs30", "rake"})
    return reads_more or bool(term.large or term.yields or term.stands_for)


def _sweeps(model: Model) -> _Sweeps:
    records = model.records
    paths = longest_paths(records)
    most_paths = _MOST_PATHS if model.spec.is_plain else _MOST_PATHS_OF_PRODUCTS
    farthest_km = paths["repi"].max()
    paths = paths.iloc[:: -(-len(paths) // most_paths)]
    greatest = max(records["mag"].max(), LARGEST_MAGNITUDE)
    mags = _MAGNITUDES[(records["mag"].min() - 0.5 < _MAGNITUDES) & (greatest >= _MAGNITUDES)]
    kms = _DISTANCES_KM[farthest_km >= _DISTANCES_KM]
    filled = np.ones((len(paths), len(mags), len(kms)), bool)
    if any(term.location.along_path for term in model.spec.terms):
        filled &= paths["repi"].to_numpy()[:, None, None] >= kms
    recorded_vs30 = records.reindex(columns=["Vs30"])["Vs30"].dropna()
    vs30 = recorded_vs30.median() if len(recorded_vs30) else _USUAL_VS30
    path, mag, km = np.nonzero(filled)
    return _Sweeps(scenarios_along(paths.iloc[path], mags[mag], kms[km], vs30), filled)


def _batch(model: FittedModel, table: pd.DataFrame) -> Batch:
    """The sites take no terms of their place, which would differ from one distance to the next."""
    return Batch(model, table, quiet=True, without_site=np.ones(len(table), bool))


def _wrong_way(medians: Floats, backbone: Floats, trend: _Trend) -> Floats:
    """How far each median has gone the wrong way from any before it, less how far the backbone's has."""
    ours = np.moveaxis(trend.sign * medians, trend.axis, 0)
    theirs = np.moveaxis(trend.sign * backbone, trend.axis, 0)
    wrong = np.zeros(ours.shape)
    for step in range(1, len(ours)):
        excess = ours[:-step] - ours[step:] - np.maximum(theirs[:-step] - theirs[step:], 0)
        wrong[step:] = np.fmax(wrong[step:], excess)
    return np.moveaxis(wrong, 0, trend.axis)


def _changing_terms(batch: Batch, imt: str, sweeps: _Sweeps, trend: _Trend) -> list[Term]:
    """The varying terms that are not the same all along a trend's axis."""
    means = batch.term_means(imt)
    return [
        term
        for term in batch.model.spec.terms
        if term.varies
        and (np.abs(np.diff(sweeps.on_grid(means[term.name]), axis=trend.axis)) > _UNCHANGED).any()
    ]


def _notes_at(batch: Batch, imt: str, sweeps: _Sweeps, backbone: Floats) -> Iterator[str]:
    """Each path is judged where it goes farthest wrong."""
    model = batch.model
    least = TOLERANCE_OF_FORM if model.backbone is None else TOLERANCE
    medians = sweeps.on_grid(backbone + batch.mean(imt))
    for trend in _TRENDS:
        wrong = _wrong_way(medians, sweeps.on_grid(backbone), trend).reshape(len(medians), -1)
        suspects = np.flatnonzero(wrong.max(axis=1) > least)
        if not len(suspects):
            continue
        sizes = wrong[suspects].max(axis=1)
        rows = sweeps.rows_at(suspects * wrong.shape[1] + wrong[suspects].argmax(axis=1))
        tolerances: Floats = np.full(len(rows), least)
        if terms := _changing_terms(batch, imt, sweeps, trend):
            tolerances += SHARE_OF_SD * _batch(model, rows).moments_of(imt, terms)[1]
        beyond = sizes > tolerances
        if not beyond.any():
            continue
        worst = rows.iloc[np.argmax(sizes * beyond)]
        unlike = "" if model.backbone is None else " more than the backbone's"
        mend = trend.mend_of_form if model.backbone is None else trend.mend
        yield (
            f"the median {trend.words} on {beyond.sum()} of {len(medians)} recorded paths, by up to "
            f"{sizes[beyond].max():.2f} in ln{unlike} (at M {worst['mag']:g} and {worst['Rjb']:g} km). {mend}."
        )


def _notes(model: Model, checked: Backbone | None) -> dict[str, list[str]]:
    sweeps = _sweeps(model)
    backbone: Floats = np.zeros((len(model.imts), len(sweeps.table)))
    if checked is not None:
        backbone = invented_medians(checked, sweeps.table, model.imts).ln_medians
    # Each draw of the hyperparameters would cost a factorisation.
    if model.posterior_kind == "gaussian_process" and any(fit.draws for fit in model.fits.values()):
        model = replace(model, fits={imt: replace(fit, draws={}) for imt, fit in model.fits.items()})
    batch = _batch(model, sweeps.table)
    notes = {}
    for imt, ln_medians in zip(model.imts, backbone, strict=True):
        if np.isnan(ln_medians).all():
            notes[imt] = [_unchecked("The backbone has no median for the scenarios that were tried.")]
        else:
            notes[imt] = list(_notes_at(batch, imt, sweeps, ln_medians))
    return notes


def _unchecked(reason: str) -> str:
    return f"the median's trends with magnitude and distance could not be checked. {reason}"


def with_trend_notes(model: Model, fresh: Model | None = None) -> Model:
    """The model with a note for each wrong trend, along the longest recorded path of some of its events.

    The scenarios are those of `scenarios_along`, at the records' median Vs30. Magnitudes go from the records' least
    to 8, and distances from zero to the records' greatest. Where attenuation depends on the path, they stop at that
    path's end. If the check itself fails, the note says so. `fresh` is the same model as it left the fit, whose means
    are known already.
    """
    if not any(map(_can_change_scaling, model.spec.terms)):
        return model
    try:
        notes = _notes(fresh or model, model.backbone_of_terms)
    except Exception as error:  # a fit may have taken hours, and stands without this check
        notes = {imt: [_unchecked(str(error) or type(error).__name__)] for imt in model.imts}
    fits = {imt: replace(fit, notes=(*fit.notes, *notes[imt])) for imt, fit in model.fits.items()}
    return model.annotated(fits=fits)
