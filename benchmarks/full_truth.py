"""`full` against a known truth, on the northern Californian paths: python benchmarks/full_truth.py [RUNS]"""

import sys
import warnings

import geometries
import numpy as np
import pandas as pd
from processes import print_header, print_row
from scipy import special

from oq_ngmm.api import Model
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import SCALES, Simulation, fit, simulate
from oq_ngmm.prediction.batch import Batch

HALF_WIDTH = float(special.ndtri(0.95))
NO_PATHS = {"path.scale": 0.0, "station_path.scale": 0.0}


def _fitted(truth: Simulation, name: str) -> tuple[Model, Batch, pd.Series]:
    """The model of four fifths of the events, and the records of the rest."""
    held = pd.Series(pd.factorize(truth.flatfile.eqid)[0] % 5 == 0)
    model = fit(truth.flatfile[~held], "BooreEtAl2014", model=name)
    return model, Batch(model, truth.flatfile[held], by_id=True, quiet=True), held


def _errors(truth: Simulation, name: str) -> dict[str, float]:
    model, batch, held = _fitted(truth, name)
    terms, values, mean = truth.terms["PGA"][held], model.fits["PGA"].values, batch.mean("PGA")
    epistemic, aleatory = batch.epistemic_sd("PGA").total, np.hypot(*batch.aleatory("PGA"))
    misses = truth.flatfile.res_PGA[held] - mean
    found = {
        "rmse": float(np.sqrt(np.mean(misses**2))),
        "terms covered": float(np.mean(abs(terms.adjustment - mean) < HALF_WIDTH * epistemic)),
        "records covered": float(np.mean(abs(misses) < HALF_WIDTH * np.hypot(epistemic, aleatory))),
    }
    if name == "full":
        found["path sd"] = float(np.hypot(values["path.scale"], values["station_path.scale"]))
    if truth.model == "full":
        true = model.spec.aleatory.sigmas(truth.hyperparameters, batch.scenarios["mag"], batch.scenarios)
        found["sigma over the truth"] = float(np.sqrt(np.mean(aleatory**2) / np.mean(np.hypot(*true) ** 2)))
    return found


def main(runs: int) -> None:
    """Print the mean, least and greatest of each figure."""
    warnings.simplefilter("ignore", NgmmWarning)
    geometry, rows = geometries.north(), []
    for seed in range(runs):
        scales = SCALES[("small", "large")[seed % 2]]
        type2 = simulate(geometry, "type2", scales, seed)
        cases = {
            "full": _errors(simulate(geometry, "full", scales, seed), "full"),
            "no path effect": _errors(simulate(geometry, "full", scales | NO_PATHS, seed), "full"),
            "type2": {"rmse over type2's": _errors(type2, "full")["rmse"] / _errors(type2, "type2")["rmse"]},
        }
        rows += [(case, name, value) for case, found in cases.items() for name, value in found.items()]
        print(cases, file=sys.stderr)
    print_header("simulated from", "figure", "mean", "least", "greatest")
    table = pd.DataFrame(rows, columns=["case", "figure", "value"])
    for labels, values in table.groupby(["case", "figure"], sort=False)["value"]:
        print_row(*labels, *(f"{each:.3f}" for each in (values.mean(), values.min(), values.max())))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
