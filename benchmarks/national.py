"""The iterative solver on large flatfiles: python benchmarks/national.py [--keep DIR] PART...

Times are in units of one dense Cholesky factorisation of order 6,315, which is timed in the same run.
"""

import argparse
import functools
import json
import re
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import geometries
import numpy as np
import pandas as pd
from engine_jobs import hazard
from held_out import CASES, RIDGECREST
from marginal_fit import cholesky_seconds
from processes import Cost, measure, print_row
from scipy import special

from oq_ngmm.api import Model, load
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.cache import empty_caches
from oq_ngmm.fitting import fit, simulate
from oq_ngmm.fitting.marginal.method import first_records, without_twins
from oq_ngmm.fitting.marginal.mode import find_mode
from oq_ngmm.fitting.planning import dataset
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry

IMT = "SA(1.0)"
BACKBONE = "BooreEtAl2014"
N_NEW = 600
"""Records of other earthquakes, which are simulated with the large file and left out of it."""


@functools.cache
def _unit() -> float:
    return cholesky_seconds(6315)


def _print_cost(work: str, cost: Cost) -> None:
    print_row(work, f"{cost.seconds:.0f} s", f"{cost.seconds / _unit():.0f} units", f"{cost.total_gb:.1f} GB")


def _with_depths(table: pd.DataFrame) -> pd.DataFrame:
    depths = np.random.default_rng(0).uniform(3, 18, table.eqid.max() + 1).round(1)
    return table.assign(Zhyp=depths[table.eqid])


def _simulate(folder: Path) -> None:
    """large.csv, a tenth of its records, and new.csv with the true sum of the terms. A new station has a new id."""
    if (folder / "new.csv").exists():
        return
    known = geometries.large()
    new = geometries.large(seed=2).sample(N_NEW, random_state=0)
    is_known = new.ssn.isin(known.merge(new, on=["ssn", "staLon", "staLat"]).ssn)
    new = new.assign(eqid=new.eqid + known.eqid.max(), ssn=new.ssn + ~is_known * known.ssn.max())
    truth = simulate(_with_depths(pd.concat([known, new], ignore_index=True)), "full", imts=[IMT])
    large = truth.flatfile[: len(known)]
    large.to_csv(folder / "large.csv", index=False)
    large.sample(frac=0.1, random_state=0).sort_index().to_csv(folder / "tenth.csv", index=False)
    (folder / "true.json").write_text(json.dumps(truth.hyperparameters))
    truth.flatfile.assign(truth=truth.terms[IMT].adjustment)[len(known) :].to_csv(
        folder / "new.csv", index=False
    )


def _fit(folder: Path, flatfile: Path, *more: str) -> Cost:
    arguments = ["fit", flatfile, "--backbone", BACKBONE, "--model", "full", *more]
    return measure("oq_ngmm", [*arguments, "-o", f"{flatfile.stem}.h5"], folder)


def _large_bundle(folder: Path) -> Path:
    _simulate(folder)
    if not (folder / "large.h5").exists():
        _fit(folder, folder / "large.csv")
    return folder / "large.h5"


def fit_ridgecrest(folder: Path) -> None:
    """All its records, at PGA."""
    _print_cost("Fit Ridgecrest", _fit(folder, RIDGECREST, "--imt", "PGA", "--ml-as-mw"))


def fit_large(folder: Path) -> None:
    """157,438 simulated records, and a tenth of them."""
    _simulate(folder)
    for name in ("tenth", "large"):
        _print_cost(f"Fit {name}.csv", _fit(folder, folder / f"{name}.csv"))


def predict(folder: Path) -> None:
    """1,000 earthquakes within 150 km of the best-recorded station, with sds."""
    records = load(_large_bundle(folder)).records
    station = records[records.ssn == records.ssn.mode()[0]].iloc[0]
    generator = np.random.default_rng(0)
    km, angle, mag, depth = generator.uniform((2, 0, 5, 5), (150, 2 * np.pi, 7.5, 15), (1000, 4)).T
    scenarios = {
        **{name: station[name] for name in ("staLon", "staLat", "Vs30")},
        "eqLon": station.staLon + km * np.sin(angle) / 111.2 / np.cos(np.radians(station.staLat)),
        "eqLat": station.staLat + km * np.cos(angle) / 111.2,
        "mag": mag,
        "Zhyp": depth,
        "Rjb": km,
        "Rrup": np.hypot(km, 3),
        "rake": 0.0,
    }
    pd.DataFrame(scenarios).to_csv(folder / "scenarios.csv", index=False)
    _print_cost(
        "`predict`", measure("oq_ngmm", ["predict", "large.h5", "scenarios.csv", "-o", "out.csv"], folder)
    )


def site_study(folder: Path) -> None:
    """1,000 branches, at the one IMT."""
    shutil.copyfile(_large_bundle(folder), folder / "m.h5")
    for path in (geometries.DATA.parent / "jobs/site_study").iterdir():
        shutil.copyfile(path, folder / path.name)
    job = (folder / "job.ini").read_text()
    (folder / "one.ini").write_text(re.sub(r'"SA\(0.2\)": logscale\(.*?\), ', "", job))
    _print_cost("`hazard`", hazard(folder, "one", 1000))


def truth(folder: Path) -> None:
    """The large bundle against what was simulated."""
    model = load(_large_bundle(folder))
    new = pd.read_csv(folder / "new.csv", dtype={"eqid": str, "ssn": str})
    batch = Batch(model, new, by_id=True, quiet=True, needs_between=False)
    half_width = special.ndtri(0.95)
    epistemic = batch.epistemic_sd(IMT).total
    aleatory = np.hypot(*batch.aleatory(IMT))
    values = json.loads((folder / "true.json").read_text())
    true_sigma = np.hypot(*model.spec.aleatory.sigmas(values, batch.scenarios["mag"], batch.scenarios))
    misses = (new[name] - batch.mean(IMT) for name in ("truth", f"res_{IMT}"))
    for words, miss, sd in zip(
        ("terms", "records"), misses, (epistemic, np.hypot(epistemic, aleatory)), strict=True
    ):
        print_row(f"90 % intervals cover, of the {words}", f"{np.mean(miss.abs() < half_width * sd):.3f}")
    ratios = aleatory / true_sigma
    print_row(
        "sigma over the truth", *(f"{each:.3f}" for each in (ratios.mean(), ratios.min(), ratios.max()))
    )


def _on_route(model: Model, route: str) -> Model:
    return replace(model, spec=replace(model.spec, route=route))


def _at_dense_mode(model: Model) -> Model:
    """With the hyperparameters that the dense solver's own exact steps end at."""
    [(imt, own)] = model.fits.items()
    dense = _on_route(model, "dense")
    geometry = Geometry(dense.spec, dense.records, dense.projection)
    system = system_of(geometry, imt, without_twins(own.response, first_records(geometry, own.response)))
    return replace(dense, fits={imt: replace(own, values=find_mode(system, own.values).values)})


def _compare(case: str) -> None:
    """Every fifth event is held out. The scenarios are 300 of its records, and the same paths at M 7.5."""
    read, imt, base = CASES[case]
    data = dataset.prepare(read(), make_plan(model="full", **base), [imt]).data
    is_held = pd.factorize(data.records.eqid)[0] % 5 == 0
    table = data.records.assign(**{f"res_{imt}": data.responses[imt]})
    iterative = fit(table[~is_held], model="full", config={"solver": {"route": "iterative"}}, **base)
    dense = _at_dense_mode(iterative)
    held = table[is_held]
    scores = []
    for model in (iterative, dense):
        batch = Batch(model, held, by_id=True, quiet=True, needs_between=False)
        misses = held[f"res_{imt}"] - batch.mean(imt)
        scores.append(np.sqrt([np.mean(misses**2), np.mean(np.hypot(*batch.aleatory(imt)) ** 2)]))
    print_row(case, "own hyperparameters: rmse and sigma over the dense", *(scores[0] / scores[1]).round(4))

    some = held.sample(300, random_state=0)[
        ["mag", "eqLon", "eqLat", "staLon", "staLat", "Rrup", "Vs30", "Zhyp"]
    ]
    scenarios = pd.concat([some, some.assign(mag=7.5)], ignore_index=True)
    exact = dense.predict(scenarios, branches=64, medians=False)
    empty_caches()
    same = _on_route(dense, "iterative")
    found = same.predict(scenarios, branches=64, medians=False)
    sampled = Batch(same, scenarios, quiet=True, is_one_of_many=True).epistemic_sd(imt).total
    print_row(case, "means", f"{(found.adjustment - exact.adjustment).abs().max():.1e}")
    differences = found.filter(like="branch_") - exact.filter(like="branch_")
    print_row(case, "branches", f"{np.abs(differences.to_numpy()).max():.1e}")
    for words, sds in (("solved", found.epistemic_sd), ("sampled", sampled)):
        ratios = sds / exact.epistemic_sd
        print_row(
            case,
            f"sds, {words}: least, mean, greatest",
            *(f"{each:.4f}" for each in ratios.agg(["min", "mean", "max"])),
        )


def batches(folder: Path) -> None:
    """Four branches that are each solved alone, against the same among 64."""
    if not (folder / "ridgecrest_2019.h5").exists():
        fit_ridgecrest(folder)
    read, imt, base = CASES["california"]
    california = fit(read(), imts=[imt], model="full", config={"solver": {"route": "iterative"}}, **base)
    for case, model in (("california", california), ("ridgecrest", load(folder / "ridgecrest_2019.h5"))):
        batch = Batch(model, model.records.sample(300, random_state=0), quiet=True)
        together = BranchGroup(batch, [imt], Options().group(0)).values(imt)
        alone = [BranchGroup(batch, [imt], Options().group(0, (each,))).values(imt) for each in range(4)]
        print_row(
            case, "a branch in another batch", f"{np.abs(np.hstack(alone) - together[:, :4]).max():.1e}"
        )


def agree_california(folder: Path) -> None:
    """Both routes on California."""
    _compare("california")


def agree_ridgecrest(folder: Path) -> None:
    """Both routes on Ridgecrest."""
    _compare("ridgecrest")


PARTS = {
    part.__name__: part
    for part in (
        fit_ridgecrest,
        fit_large,
        predict,
        site_study,
        truth,
        batches,
        agree_california,
        agree_ridgecrest,
    )
}


def main() -> None:
    """Print each part's rows."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the records and bundles between runs")
    given = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for name in given.parts:
            PARTS[name](folder.absolute())


if __name__ == "__main__":
    main()
