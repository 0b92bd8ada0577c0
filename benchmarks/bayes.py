"""Integration and Stan: their speed, their agreement, and the shortcut in a large mixture's variance.

python benchmarks/bayes.py integrate
python benchmarks/bayes.py stan [--chains 4 --warmup 50 --draws 500 --seed 42]
python benchmarks/bayes.py agreement
python benchmarks/bayes.py variance
"""

import argparse
import os
import time
import warnings
from dataclasses import replace
from typing import Any

import geometries
import numpy as np
import pandas as pd
from geometries import ONE_SIGMA

from oq_ngmm.api import Model
from oq_ngmm.base.counting import commonest_first
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.mcmc import cmdstan
from oq_ngmm.fitting.planning.dataset import RecordsLike, as_records
from oq_ngmm.fitting.simulation import simulate
from oq_ngmm.fitting.stan.method import PROGRAM

BACKBONE = "BooreEtAl2014"


def timed(
    records: RecordsLike, method: str, backbone: str = BACKBONE, **settings: Any
) -> tuple[Model, float]:
    """A type2 fit that takes nothing from an earlier run, and its seconds."""
    config: dict[str, object] = {} if method == "marginal" else {method: {"resume": False, **settings}}
    start = time.perf_counter()
    return fit(records, backbone, method=method, config=config | ONE_SIGMA), time.perf_counter() - start


def _some_events(count: int) -> pd.DataFrame:
    """Up to 12 records each of some northern events, at the 60 busiest stations."""
    table = geometries.north()
    table = table[table.ssn.isin(commonest_first(table.ssn)[:60]) & (table.Rrup < 100)]
    table = table[table.eqid.isin(commonest_first(table.eqid)[:count])]
    return table.sample(frac=1, random_state=1).groupby("eqid").head(12)


def _scenarios(model: Model) -> pd.DataFrame:
    """Records as they are, and moved by 20 km and by 200 km."""
    rows = model.records.iloc[:: len(model.records) // 30]
    return pd.concat(rows.assign(eqLat=rows.eqLat + by, staLat=rows.staLat + by) for by in (0, 0.18, 1.8))


def integrate() -> None:
    records = as_records(simulate(geometries.california(), "type2", "small").flatfile)
    timed(records.table.iloc[:200], "marginal")  # imports and compilation
    marginal = min(timed(records, "marginal")[1] for _ in range(3))
    print("| 12,417 paths, type2 | seconds | times the marginal fit | points | effective points |")
    print(f"|---|---|---|---|---|\n| marginal | {marginal:.1f} | | | |")
    for design in ("grid", "ccd"):
        model, seconds = timed(records, "integrate", design=design)
        facts = model.fits["PGA"].details["integration"]
        effective = f"{facts['effective_points']:.0f}" if design == "grid" else ""
        print(f"| {design} | {seconds:.1f} | {seconds / marginal:.1f} | {facts['points']} | {effective} |")


def stan(chains: int, warmup: int, draws: int, seed: int) -> None:
    cmdstan.compile_program(PROGRAM)
    path = geometries.DATA / "italy" / "ita18_pga.csv"
    settings = {"chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    before = sum(os.times()[:4])  # of this process and of its children
    model = timed(path, "stan", "LanzanoEtAl2019_RJB_OMO", **settings)[0]
    minutes = (sum(os.times()[:4]) - before) / 60
    found = model.fits["PGA"].details["diagnostics"]
    print(
        f"{len(model.records):,} records, {chains} × ({warmup} + {draws}): {minutes:.0f} min of processor time"
    )
    print(f"{found['divergences']} divergences; the diagnostics pass: {model.fits['PGA'].converged}\n")
    print("| hyperparameter | value | sd | R-hat | bulk ESS | tail ESS |")
    print("|---" * 6 + "|")
    for name, each in found["hyperparameters"].items():
        value, sd = model.fits["PGA"].values[name], model.fits["PGA"].sds[name]
        checks = "{rhat:.3f} | {ess_bulk:.0f} | {ess_tail:.0f}".format(**each)
        print(f"| {name} | {value:.4g} | {sd:.2g} | {checks} |")


def _moments(model: Model) -> list[Any]:
    """Means and sds of the hyperparameters, and of predictions."""
    found, rows = model.fits["PGA"], model.predict(_scenarios(model), medians=False)
    return [
        np.array([[found.values[name], sd] for name, sd in found.sds.items()]),
        rows[["adjustment", "epistemic_sd"]].to_numpy(),
    ]


def agreement() -> None:
    records = as_records(simulate(_some_events(30), "type2", "small").flatfile)
    reference = _moments(timed(records, "stan", draws=1000)[0])
    print(f"| {len(records)} records, against Stan | hyperparameters: mean | sd | predictions: mean | sd |")
    print("|---" * 5 + "|")
    routes: dict[str, tuple[str, dict[str, Any]]] = {
        "integrate, grid": ("integrate", {}),
        "integrate, ccd": ("integrate", {"design": "ccd"}),
        "stan, 10 neighbours": ("stan", {"process": "nearest_neighbour"}),
        "marginal": ("marginal", {}),
    }
    for label, (method, settings) in routes.items():
        pairs = zip(_moments(timed(records, method, **settings)[0]), reference, strict=True)
        gaps = [(np.abs(found - wanted) / wanted[:, 1:]).max(axis=0) for found, wanted in pairs]
        print(f"| {label} | " + " | ".join(f"{mean:.2f} | {sd:.0%}" for mean, sd in gaps) + " |")


def variance() -> None:
    print("| north, scales | sd over the exact mixture's: least | median | greatest |\n|---|---|---|---|")
    for scales in ("small", "large"):
        model = timed(simulate(geometries.north(), "type2", scales).flatfile, "integrate", points=384)[0]
        found, scenarios = model.fits["PGA"], _scenarios(model)
        each = [
            replace(model, fits={"PGA": replace(found, values=values, draws={})}).predict(
                scenarios, medians=False
            )
            for values in found.hyperparameter_draws
        ]
        means, sds = (np.array([one[name] for one in each]) for name in ("adjustment", "epistemic_sd"))
        ratios = model.predict(scenarios, medians=False).epistemic_sd / np.sqrt(
            (sds**2).mean(0) + means.var(0)
        )
        cells = " | ".join(f"{ratio:.3f}" for ratio in np.quantile(ratios, (0, 0.5, 1)))
        print(f"| {scales} | {cells} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("integrate", "stan", "agreement", "variance"))
    for name, default in (("chains", 4), ("warmup", 50), ("draws", 500), ("seed", 42)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    if given.part == "stan":
        stan(given.chains, given.warmup, given.draws, given.seed)
    else:
        {"integrate": integrate, "agreement": agreement, "variance": variance}[given.part]()


if __name__ == "__main__":
    main()
