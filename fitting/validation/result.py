"""What a cross-validation found."""

import json
from dataclasses import dataclass
from typing import TypedDict

import pandas as pd

from oq_ngmm.base.files import PathLike, write_text
from oq_ngmm.fitting.validation.folds import ID_COLUMN
from oq_ngmm.fitting.validation.scores import Scores, gain, scores, sentence

BASELINES = ("station", "ergodic")
CONTENDERS = ("model", *BASELINES)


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


class ValidationSummary(About):
    """That, and the scores by IMT and contender."""

    imts: dict[str, dict[str, Scores]]


@dataclass(frozen=True, eq=False)
class Validation:
    """Held-out predictions of a model and of its baselines.

    Attributes:
        predictions: a row for each IMT and usable record: `imt, eqid, ssn, fold, observed`, then `model_mean`,
            `model_sd` and the same for `station` and `ergodic`. `observed` is the residual, or the ln motion
            without a backbone.
        about: `model, backbone, form, method, by, folds, flatfile, sha256` and `warnings`.
    """

    predictions: pd.DataFrame
    about: About

    def _of_imt(self, rows: pd.DataFrame) -> dict[str, Scores]:
        name, by = self.about["model"], self.about["by"]
        held_out = {
            who: ((rows["observed"] - rows[f"{who}_mean"]).to_numpy(), rows[f"{who}_sd"].to_numpy())
            for who in CONTENDERS
        }
        found = {who: scores(*held_out[who]) for who in CONTENDERS}
        groupings = [rows[column] for column in dict.fromkeys(("eqid", ID_COLUMN[by]))]
        for baseline in BASELINES:
            versus = gain(held_out["model"], held_out[baseline], groupings)
            found[baseline]["model_gain"] = versus | {"sentence": sentence(name, baseline, by, versus)}
        found["model"] |= {
            "records": len(rows),
            "events": int(rows["eqid"].nunique()),
            "stations": int(rows["ssn"].nunique()),
        }
        return found

    def summary(self) -> ValidationSummary:
        """Returns the object that `validate --json` prints."""
        by_imt = self.predictions.groupby("imt", sort=False)
        return {**self.about, "imts": {imt: self._of_imt(rows) for imt, rows in by_imt}}

    def save(self, path: PathLike) -> None:
        """Write the summary as JSON, whole or not at all."""
        write_text(path, json.dumps(self.summary(), indent=2, allow_nan=False) + "\n")
