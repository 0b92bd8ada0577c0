"""What a cross-validation found."""

import json
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.files import PathLike, write_text
from oq_ngmm.bundle.summary import Outlier
from oq_ngmm.fitting.validation.folds import ID_COLUMN
from oq_ngmm.fitting.validation.scores import Scores, gain, scores, slope
from oq_ngmm.fitting.validation.wording import (
    STRONG_SHAKING,
    Subset,
    from_magnitude,
    gain_sentence,
    subset_sentence,
)
from oq_ngmm.geometry.shaking import STRONG
from oq_ngmm.prediction.old_bundles import LONG_MAGNITUDE

BASELINES = ("station", "ergodic")
"""Those that are fitted."""
CONTENDERS = ("model", *BASELINES, "backbone")
LARGE_MAGNITUDE = 5.0

_BIN_EDGES = {
    "mag": np.arange(-3, 10.6, 0.5),
    "distance": np.array([0, 10, 20, 40, 80, 160, 320, 640, 1280, 20_200]),
}


class About(TypedDict):
    """What was validated, and how."""

    model: str
    backbone: str | None
    form: str | None
    method: str
    by: str
    folds: int
    flatfile: str
    sha256: str
    dropped: dict[str, int]
    estimated: dict[str, int]
    warnings: list[str]
    notes: list[str]
    large_magnitude: float
    outliers: dict[str, list[Outlier]]
    fourier: NotRequired[str]
    """The backbone of the Fourier spectra, in a model whose terms are fitted to those."""


class SubsetScores(TypedDict):
    """Of some records alone. The scores are None if there is none."""

    records: int
    events: int
    slope: float | None
    slope_se: float | None
    model: Scores | None
    station: Scores | None
    ergodic: Scores | None
    backbone: Scores | None
    sentence: str


class Bin(TypedDict):
    """The records from `low` to under `high`, their mean magnitude or distance, and each contender's scores."""

    low: float
    high: float
    mean: float
    records: int
    events: int
    scores: dict[str, Scores]


class ImtScores(TypedDict):
    """Of one IMT. A form has no `backbone`. `long` is from M 6.3 up, and `strong` a shaking index above 0.6."""

    model: Scores
    station: Scores
    ergodic: Scores
    backbone: Scores | None
    large: SubsetScores
    long: SubsetScores
    strong: SubsetScores
    bins: dict[str, list[Bin]]


class ValidationSummary(About):
    """That, and the scores by IMT and contender."""

    imts: dict[str, ImtScores]


def _held_out(rows: pd.DataFrame) -> dict[str, tuple[Floats, Floats]]:
    """Each contender's errors and sds."""
    return {
        who: ((rows["observed"] - rows[f"{who}_mean"]).to_numpy(), rows[f"{who}_sd"].to_numpy())
        for who in CONTENDERS
        if f"{who}_mean" in rows
    }


def _bins(rows: pd.DataFrame, column: str) -> list[Bin]:
    edges = _BIN_EDGES[column]
    return [
        {
            "low": float(edges[index - 1]),
            "high": float(edges[index]),
            "mean": float(part[column].mean()),
            "records": len(part),
            "events": int(part["eqid"].nunique()),
            "scores": {who: scores(*each) for who, each in _held_out(part).items()},
        }
        for index, part in rows.groupby(np.digitize(rows[column], edges))
    ]


@dataclass(frozen=True, eq=False)
class Validation:
    """Held-out predictions of a model and of its baselines.

    Attributes:
        predictions: a row for each IMT and usable record: `imt, eqid, ssn, fold, observed`, then `model_mean`,
            `model_sd` and the same for `station` and `ergodic`. `observed` is the residual, or the ln motion
            without a backbone. Then the event's `mag`, the `distance` in km (Rrup, else Rjb, else epicentral),
            the bare backbone's `backbone_mean` and `backbone_sd`, and the `place` where places are held out.
            Last is `shaking`, the index of that magnitude and distance on the station's Vs30, or NaN without one.
        about: `model, backbone, form, method, by, folds, flatfile, sha256, warnings, notes`,
            `large_magnitude`, and each IMT's `outliers`.
    """

    predictions: pd.DataFrame
    about: About

    def _compared(self, rows: pd.DataFrame, subset: Subset | None = None) -> dict[str, Scores]:
        name, by, held_out = self.about["model"], self.about["by"], _held_out(rows)
        found = {who: scores(*each) for who, each in held_out.items()}
        groupings = [rows[column] for column in dict.fromkeys(("eqid", ID_COLUMN[by]))]
        for baseline in list(held_out)[1:]:
            versus = gain(held_out["model"], held_out[baseline], groupings)
            versus["sentence"] = gain_sentence(name, baseline, by, versus, subset)
            found[baseline]["model_gain"] = versus
        found["model"] |= {
            "records": len(rows),
            "events": int(rows["eqid"].nunique()),
            "stations": int(rows["ssn"].nunique()),
        }
        return found

    def _of_subset(self, rows: pd.DataFrame, subset: Subset) -> SubsetScores:
        found = self._compared(rows, subset) if len(rows) else {}
        predicted, observed = (
            (rows[name] - rows["ergodic_mean"]).to_numpy() for name in ("model_mean", "observed")
        )
        value, error = slope(predicted, observed, rows) if found else (None, None)
        return {
            "records": len(rows),
            "events": int(rows["eqid"].nunique()),
            "slope": value,
            "slope_se": error,
            "model": found.get("model"),
            "station": found.get("station"),
            "ergodic": found.get("ergodic"),
            "backbone": found.get("backbone"),
            "sentence": subset_sentence(self.about["model"], subset, found, (value, error)),
        }

    def _of_imt(self, rows: pd.DataFrame) -> ImtScores:
        found = self._compared(rows)
        large_magnitude = self.about["large_magnitude"]
        large = rows[rows["mag"] >= large_magnitude]
        long = rows[rows["mag"] >= LONG_MAGNITUDE]
        strong = (
            rows[rows["shaking"] > STRONG] if "shaking" in rows else rows[:0]
        )  # 0.2's predictions lack it
        return {
            "model": found["model"],
            "station": found["station"],
            "ergodic": found["ergodic"],
            "backbone": found.get("backbone"),
            "large": self._of_subset(large, from_magnitude("large events", large_magnitude)),
            "long": self._of_subset(long, from_magnitude("long ruptures", LONG_MAGNITUDE)),
            "strong": self._of_subset(strong, STRONG_SHAKING),
            "bins": {column: _bins(rows, column) for column in _BIN_EDGES},
        }

    def summary(self) -> ValidationSummary:
        """Returns the object that `validate --json` prints."""
        by_imt = self.predictions.groupby("imt", sort=False)
        return {**self.about, "imts": {imt: self._of_imt(rows) for imt, rows in by_imt}}

    def save(self, path: PathLike) -> None:
        """Write the summary as JSON, whole or not at all."""
        write_text(path, json.dumps(self.summary(), indent=2, allow_nan=False) + "\n")
