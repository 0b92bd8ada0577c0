"""Held-out scores of `full` and type2 in four regions: python benchmarks/held_out.py event|place|station|far|sigma

`far` fits the nearer two thirds of the records and predicts the rest, with and without cells past the last record.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from geometries import DATA, ONE_SIGMA
from processes import print_header, print_row
from scipy import stats

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import Records, fit, read_flatfile, validate
from oq_ngmm.fitting.fitter import fit_dataset
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.fitting.planning.dataset import prepare
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.prediction.batch import Batch


def new_zealand() -> Records:
    """The crustal records."""
    return read_flatfile(next((DATA / "new_zealand").glob("*.csv*")), where={"TectClass": "Crustal"})


RIDGECREST = DATA / "ridgecrest/ridgecrest_2019.csv"

CASES: dict[str, tuple[Callable[[], Records], str, dict[str, Any]]] = {
    "nz-pga": (new_zealand, "PGA", {"backbone": "BooreEtAl2014"}),
    "nz-0.5s": (new_zealand, "SA(0.5)", {"backbone": "BooreEtAl2014"}),
    "nz-1s": (new_zealand, "SA(1.0)", {"backbone": "BooreEtAl2014"}),
    "italy": (lambda: read_flatfile(DATA / "italy/ita18_pga.csv"), "PGA", {"form": "ita18"}),
    "california": (
        lambda: read_flatfile(DATA / "california/cb14_residuals.csv"),
        "PGA",
        {"backbone": "CampbellBozorgnia2014"},
    ),
    "ridgecrest": (lambda: read_flatfile(RIDGECREST, ml_as_mw=True), "PGA", {"backbone": "BooreEtAl2014"}),
}


def _log_densities(table: pd.DataFrame) -> pd.Series:
    return pd.Series(stats.norm.logpdf(table.observed, table.model_mean, table.model_sd), table.index)


def cross_validate(case: str, by: str) -> None:
    """A row for each model. The gain is `full`'s in log score over type2, with its standard error over events."""
    read, imt, base = CASES[case]
    records, folds = read(), DATA / "italy/folds.csv" if (case, by) == ("italy", "event") else 5
    densities = []
    for model in ("type2, one sigma", "type2", "full")[by != "event" :]:
        config = ONE_SIGMA if "one sigma" in model else None
        result = validate(
            records, imts=[imt], model=model.split(",")[0], config=config, by=by, folds=folds, **base
        )
        found: Any = result.summary()["imts"][imt]
        table = result.predictions
        cells = [f"{part['model'][score]:.3f}" for part in (found, found["large"]) for score in _SCORES]
        densities.append(_log_densities(table))
        gain = densities[-1] - densities[-2:][0]
        sums = (gain - gain.mean()).groupby(table.ssn if by == "station" else table.eqid).sum()
        error = np.sqrt((sums**2).sum()) / len(gain)
        gained = f"{gain.mean():+.3f} ± {error:.3f}" if model == "full" else ""
        print_row(case, model, *cells, f"{found['large']['slope']:.2f}", gained)
    if "backbone" in base:
        scores = (part["backbone"][score] for part in (found, found["large"]) for score in _SCORES)
        print_row(case, "backbone", *("" if each is None else f"{each:.3f}" for each in scores), "", "")


def sigma_near_the_source(case: str) -> None:
    """The aleatory sigma of M 7 at three distances."""
    read, imt, base = CASES[case]
    model, km = fit(read(), imts=[imt], model="full", **base), np.array([0.0, 10.0, 30.0, 100.0])
    at = pd.DataFrame({"Rrup": km, "Rjb": km})
    sigmas = np.hypot(*model.spec.aleatory.sigmas(model.fits[imt].values, np.full(len(km), 7.0), at))
    print_row(case, *(f"{sigma:.3f}" for sigma in sigmas))


def far_from_near(case: str) -> None:
    """The rmse and log score of the far records, with whole paths and with paths cut at the last record."""
    read, imt, base = CASES[case]
    plan, data, _ = prepare(read(), make_plan(model="full", **base), [imt])
    km, response = data.records[plan.spec.aleatory.columns[0]].to_numpy(), data.responses[imt]
    last = np.quantile(km[~np.isnan(response)], 2 / 3)
    model, far = fit_dataset(plan, data.take(km <= last)), (km > last) & ~np.isnan(response)
    cells = []
    for cut in (False, True):
        cells_term = model.spec.cell_term()
        changed = replace(
            cells_term, predictor=replace(cast(PathLength, cells_term.predictor), within_records=cut)
        )
        spec = replace(
            model.spec, terms=tuple(changed if term is cells_term else term for term in model.spec.terms)
        )
        batch = Batch(
            replace(model, spec=spec), data.records[far].reset_index(drop=True), by_id=True, quiet=True
        )
        sd = np.hypot(np.hypot(*batch.aleatory(imt)), batch.epistemic_sd(imt).total)
        error = response[far] - batch.mean(imt)
        cells += [f"{np.sqrt(np.mean(error**2)):.3f}", f"{stats.norm.logpdf(error, 0, sd).mean():.3f}"]
    print_row(case, f"{last:.0f}", f"{km[far].max():.0f}", *cells)


_SCORES = ("rmse", "log_score", "coverage90")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("by", choices=["event", "place", "station", "far", "sigma"])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    if arguments.by == "far":
        print_header(
            "case", "fitted to, km", "predicted to", "whole: rmse", "log score", "cut: rmse", "log score"
        )
    elif arguments.by == "sigma":
        print_header("case", "0 km", "10 km", "30 km", "100 km")
    else:
        print_header("case", "model", *_SCORES, *(f"M ≥ 5: {each}" for each in _SCORES), "slope", "gain")
    for case in arguments.cases:
        if arguments.by in ("far", "sigma"):
            (far_from_near if arguments.by == "far" else sigma_near_the_source)(case)
        else:
            cross_validate(case, arguments.by)


if __name__ == "__main__":
    main()
