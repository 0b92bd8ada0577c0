"""Noticing a median, fitted from scratch, that falls with magnitude or rises with distance."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from oq_ngmm.api import Model
from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.prediction.batch import Batch

LARGEST_MAGNITUDE = 8.0
TOLERANCE = 0.01
"""In ln motion."""

_MOST_PATHS = 200
_DISTANCES_KM = np.array([0, 2, 5, 10, 20, 35, 50, 75, 100, 150, 200, 300, 400, 600, 1000], float)


def _wrong_way(medians: Floats, axis: int) -> Floats:
    """How far each value lies below the highest before it along an axis. Zero where it is NaN."""
    return np.nan_to_num(np.fmax.accumulate(medians, axis=axis) - medians)


def _medians(model: Model, paths: pd.DataFrame, mags: Floats, kms: Floats) -> dict[str, Floats]:
    """For each IMT, (paths, magnitudes, distances)."""
    path, mag, km = (each.ravel() for each in np.meshgrid(np.arange(len(paths)), mags, kms, indexing="ij"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NgmmWarning)  # these scenarios are not the user's
        batch = Batch(model, paths.iloc[path].assign(mag=mag, Rrup=km, Rjb=km), by_id=True, quiet=True)
        return {imt: batch.mean(imt).reshape(len(paths), len(mags), len(kms)) for imt in model.imts}


def with_trend_notes(model: Model) -> Model:
    """The model with a note for each wrong trend, on the longest recorded path of each event.

    Magnitudes go from the records' least to 8, and distances from zero to the records' greatest. Where
    attenuation depends on the path, they stop at that path's end.
    """
    records = model.records
    distance = next((name for name in ("Rjb", "Rrup") if name in model.spec.columns), None)
    if model.backbone is not None or distance is None:
        return model
    paths = records.loc[records.groupby("eqid", sort=False)[distance].idxmax()]
    paths = paths.iloc[:: -(-len(paths) // _MOST_PATHS)]
    least, greatest = np.floor(4 * records["mag"].min()) / 4, max(records["mag"].max(), LARGEST_MAGNITUDE)
    mags, kms = (
        np.arange(least, greatest + 0.01, 0.25),
        _DISTANCES_KM[records[distance].max() >= _DISTANCES_KM],
    )
    beyond = np.zeros((len(paths), 1, len(kms)), bool)
    if any(term.location.along_path for term in model.spec.terms):
        beyond = paths[distance].to_numpy()[:, None, None] < kms
    fits = dict(model.fits)
    for imt, medians in _medians(model, paths, mags, kms).items():
        medians = np.where(beyond, np.nan, medians)
        checks = (
            (
                "falls with magnitude",
                _wrong_way(medians, 1),
                "--full-saturation rules that out at the source",
            ),
            ("rises with distance", _wrong_way(-medians, 2), "Check the attenuation before using it there"),
        )
        for words, wrong, mend in checks:
            if wrong.max() > TOLERANCE:
                _, mag, km = np.unravel_index(wrong.argmax(), wrong.shape)
                count = int((wrong.max(axis=(1, 2)) > TOLERANCE).sum())
                note = (
                    f"the median {words} on {count} of {len(paths)} recorded paths, by up to "
                    f"{wrong.max():.2f} in ln (at M {mags[mag]:g} and {kms[km]:g} km). {mend}."
                )
                fits[imt] = replace(fits[imt], notes=(*fits[imt].notes, note))
    return replace(model, fits=fits)
