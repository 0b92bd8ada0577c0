"""What a site's own records and parameters are worth.

python benchmarks/site_records.py [dam] [stations] [worth] [parameters]
"""

import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from geometries import DATA
from held_out import CASES, new_zealand
from processes import print_header, print_row
from scipy.spatial import KDTree

from oq_ngmm.api import Model
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import fit, update, validate
from oq_ngmm.geometry.estimates import great_circle_km
from oq_ngmm.solver.choice import factorise, system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.study import site_hazard

BACKBONE = "BooreEtAl2014"
DAM = {"staLon": 172.8305, "staLat": -42.5232, "Vs30": 280.0}
DAM_JOB = DATA.parent / "jobs/dam/job.ini"
DAM_IMTS = ["PGA", "SA(0.2)", "SA(0.75)", "SA(1.0)"]
LARGE = 5.0
PLACES = ("eqLon", "eqLat", "staLon", "staLat")


def _without_hses(**choices: Any) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    """A fit of the other stations, their records, and those of HSES below M 5.6."""
    table = new_zealand().table
    at_hses = table["ssn"] == "HSES"
    regional = fit(table[~at_hses], BACKBONE, model="full", **choices)
    return regional, table[~at_hses], table[at_hses & (table["mag"] < 5.6)]


def _factorisation_seconds(model: Model) -> float:
    """Of building and factorising every IMT's covariance."""
    start = time.process_time()
    geometry = Geometry(model.spec, model.records, model.projection)
    for imt, each in model.fits.items():
        assert np.isfinite(factorise(system_of(geometry, imt, each.response), each.values).log_likelihood)
    return time.process_time() - start


def dam() -> None:
    """HSES's small earthquakes under other ids, against a whole new fit. The scenario is M 7.5 at 5 km."""
    regional, others, own = _without_hses(imts=DAM_IMTS)
    renamed = own.assign(eqid=pd.factorize(own["eqid"])[0], ssn="DAM")
    regional = replace(regional)  # with nothing remembered from the fit
    start = time.process_time()
    updated = update(regional, renamed)
    seconds = time.process_time() - start
    print(f"update costs {seconds / _factorisation_seconds(updated):.1f} factorisations an IMT")
    whole = fit(pd.concat([others, own]), BACKBONE, model="full", imts=DAM_IMTS)
    rupture = {
        "eqLon": 172.83,
        "eqLat": -42.478,
        "mag": 7.5,
        "Rrup": 5.0,
        "Rjb": 5.0,
        "Zhyp": 8.0,
        "strike": 75.0,
    }
    scenario = pd.DataFrame([DAM | rupture])
    print_header("IMT", "before", "update", "whole new fit")
    for imt in DAM_IMTS:
        rows = (model.predict(scenario, imt, medians=False).iloc[0] for model in (regional, updated, whole))
        print_row(imt, *(f"{row.adjustment:.2f} ± {row.epistemic_sd:.2f}" for row in rows))
    km = great_circle_km(
        others["staLon"], others["staLat"], *(np.full(len(others), DAM[name]) for name in PLACES[2:])
    )
    far = others[km > 300].drop_duplicates("ssn").filter([*PLACES, "mag", "Rrup", "Rjb", "Vs30", "Zhyp"])
    before, after = (
        model.predict(far, branches=64, medians=False).filter(like="branch_").to_numpy()
        for model in (regional, updated)
    )
    moves = np.sqrt(np.mean((after - before) ** 2, axis=1))
    print(
        f"At {len(far)} stations over 300 km away, branches move by {moves.mean():.3f}, at most {moves.max():.3f}"
    )


def _well_recorded(table: pd.DataFrame, count: int) -> list[str]:
    """Those with the most small earthquakes, that have a large one and no other station within about 200 m."""
    places = table.drop_duplicates("ssn").set_index("ssn")[["staLon", "staLat"]]
    alone = places.index[KDTree(places).query(places, k=2)[0][:, 1] > 0.002]
    counts = pd.crosstab(table["ssn"], table["mag"] >= LARGE).loc[alone]
    return list(counts[counts[True] > 0][False].nlargest(count).index)


def stations(count: int = 20) -> None:
    """Each station is updated with its small earthquakes, and predicts its large ones.

    The hyperparameters are fitted once, without any of these stations. All other stations are in each bundle.
    """
    print_header("data", "small records", "large records", "rmse before", "after", "coverage before", "after")
    for case in ("nz-pga", "nz-1s", "california"):
        read, imt, base = CASES[case]
        table = read().table
        table = table[table.filter([imt, f"res_{imt}"]).notna().any(axis=1)]
        chosen = _well_recorded(table, count)
        core = fit(table[~table["ssn"].isin(chosen)], imts=[imt], model="full", **base)
        errors: dict[str, list[pd.DataFrame]] = {"before": [], "after": []}
        for ssn in chosen:
            own = table[table["ssn"] == ssn]
            before = update(
                core, table[table["ssn"].isin(chosen) & (table["ssn"] != ssn)], new_if_unsure=True
            )
            after = update(before, own[own["mag"] < LARGE], new_if_unsure=True)
            whole = update(after, own[own["mag"] >= LARGE], new_if_unsure=True)
            large = whole.records[len(after.records) :].drop(columns=["eqid", "ssn"])
            for when, model in (("before", before), ("after", after)):
                found = model.predict(large, imt, medians=False)
                error = whole.fits[imt].response[len(after.records) :] - found["adjustment"]
                sd = np.sqrt(found["epistemic_sd"] ** 2 + found["tau0"] ** 2 + found["phi0"] ** 2)
                errors[when].append(pd.DataFrame({"error": error, "is_covered": error.abs() < 1.645 * sd}))
        both = [pd.concat(each) for each in errors.values()]
        n_small = (table["ssn"].isin(chosen) & (table["mag"] < LARGE)).sum()
        rmse = (f"{np.sqrt(np.mean(each['error'] ** 2)):.3f}" for each in both)
        print_row(case, n_small, len(both[0]), *rmse, *(f"{each['is_covered'].mean():.2f}" for each in both))


def _simulated(model: Model, table: pd.DataFrame, seed: int, count: int) -> pd.DataFrame:
    """Records at the dam in one branch, of new earthquakes like recorded ones within 200 km."""
    rng = np.random.default_rng(seed)
    events = table.drop_duplicates("eqid")[["eqLon", "eqLat", "mag", "Zhyp"]].assign(**DAM)
    km = great_circle_km(*(events[name].to_numpy() for name in PLACES))
    events = events.assign(Rjb=km, Rrup=np.hypot(km, events["Zhyp"]))[km < 200]
    new = events.iloc[rng.choice(len(events), count)].reset_index(drop=True)
    for imt in model.imts:
        found = model.predict(new, imt, branches=1, medians=False, seed=1000 + seed)
        new[f"res_{imt}"] = found["branch_1"] + np.hypot(found["tau0"], found["phi0"]) * rng.normal(
            size=count
        )
    return new.assign(eqid=[f"new {number}" for number in range(count)], ssn="DAM")


def worth(runs: int = 5, branches: int = 512) -> None:
    """`range_after_20` at the dam at 2,475 years, against the ranges that updates with simulated records give."""
    regional, others, _ = _without_hses(imts=DAM_IMTS)

    def shares(model: Model) -> pd.DataFrame:
        with tempfile.TemporaryDirectory() as folder:
            model.save(Path(folder, "model.h5"))
            result = site_hazard(DAM_JOB, Path(folder, "out"), branches, bundle=Path(folder, "model.h5"))
        return result.shares.query("2000 < return_period < 3000").set_index("imt")

    expected = shares(regional)
    ranges = []
    for seed in range(runs):
        new = _simulated(regional, others, seed, 20)
        ranges.append(shares(update(regional, new, same_events=dict.fromkeys(new["eqid"])))["range"])
    found = pd.concat(ranges, axis=1).mean(axis=1)
    print_header("IMT", "range", "range_after_20", "after update", "ratio of logarithms")
    for imt, row in expected.iterrows():
        ratio = np.log(row["range_after_20"]) / np.log(found[imt])
        print_row(imt, *(f"{each:.2f}" for each in (row["range"], row["range_after_20"], found[imt], ratio)))


def parameters() -> None:
    """Held-out stations of New Zealand at 1 s, with the site's frequency and with parameters of pure noise."""
    records = new_zealand()
    station = pd.factorize(records.table["ssn"])[0]
    print_header("site parameter", "rmse", "log score", "coverage")
    cases: list[tuple[str, list[str], int]] = [("none", [], 0), ("f0", ["f0"], 0)]
    for name, asked, seed in cases + [(f"noise {seed}", ["kappa0"], seed) for seed in range(3)]:
        noise = np.random.default_rng(seed).lognormal(-3.2, 0.7, station.max() + 1)
        given = records.with_table(records.table.assign(kappa0=noise[station]))
        result = validate(
            given, BACKBONE, imts=["SA(1.0)"], model="full", by="station", site_parameters=asked
        )
        scores: Any = result.summary()["imts"]["SA(1.0)"]["model"]
        print_row(name, f"{scores['rmse']:.4f}", f"{scores['log_score']:.3f}", f"{scores['coverage90']:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", NgmmWarning)
    works = {"dam": dam, "stations": stations, "worth": worth, "parameters": parameters}
    for work in sys.argv[1:] or works:
        works[work]()
