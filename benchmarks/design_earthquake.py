"""`full` with long ruptures and yielding soil, against itself without them.

python benchmarks/design_earthquake.py [scores] [truth] [dam]
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from geometries import DATA
from held_out import CASES, new_zealand
from processes import print_header, print_row
from scipy import special

from oq_ngmm.api import Model
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import SCALES, fit, simulate, validate
from oq_ngmm.geometry.shaking import STRONG, shaking_index
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from oq_ngmm.study import site_hazard

BACKBONE = "BooreEtAl2014"
LINEAR = {"soil": {"nonlinear": False}}
OFF = {"rupture": {"averaged": False}, **LINEAR}
DAM_IMTS = ["PGA", "SA(0.2)", "SA(0.75)", "SA(1.0)"]
HALF_WIDTH = float(special.ndtri(0.95))
GLOBE = pyproj.Geod(ellps="WGS84")


def scores() -> None:
    """Held-out events, with everything refitted in each fold."""
    print_header("data", "rmse", "off", "log score of long", "off", "of strong", "off")
    gains = []
    for case in ("nz-pga", "nz-0.5s", "nz-1s", "italy", "california"):
        read, imt, base = CASES[case]
        folds = DATA / "italy/folds.csv" if case == "italy" else 5
        found = []
        for config in (None, OFF):
            result = validate(read(), imts=[imt], model="full", config=config, folds=folds, **base)
            summary: Any = result.summary()["imts"][imt]
            found.append(
                [
                    summary["model"]["rmse"],
                    *(summary[part]["model"]["log_score"] for part in ("long", "strong")),
                ]
            )
        print_row(case, *(f"{value:.3f}" for value in np.transpose(found).ravel()))
        gains.append(np.subtract(found[0], found[1]))
    print("Mean gain in log score of long and of strong:", np.mean(gains, axis=0)[1:].round(3))


def truth(runs: int = 8) -> None:
    """Coverage of held-out strong records, simulated on New Zealand's geometry with and without yielding."""
    print_header("simulated fading", "fitted", "strong records", "covered", "with linear soil")
    records = new_zealand()
    for fading in (0.0, 1.2):
        covered: dict[bool, list[Any]] = {True: [], False: []}
        fitted = []
        for seed in range(runs):
            scales = SCALES[("small", "large")[seed % 2]] | {"soil.fading": fading}
            table = simulate(records, "full", scales, seed).flatfile
            held = pd.factorize(table.eqid)[0] % 4 == seed // 2 % 4
            strong = table[held & (shaking_index(table.mag, table.Rrup, table.Vs30) > STRONG)]
            for nonlinear, found in covered.items():
                model = fit(table[~held], BACKBONE, model="full", config=None if nonlinear else LINEAR)
                batch = Batch(model, strong, by_id=True, quiet=True)
                sd = np.hypot(batch.epistemic_sd("PGA").total, np.hypot(*batch.aleatory("PGA")))
                found += list(abs(strong.res_PGA - batch.mean("PGA")) < HALF_WIDTH * sd)
                if nonlinear:
                    fitted.append(model.fits["PGA"].values["soil.fading"])
        shares = (f"{np.mean(found):.3f}" for found in covered.values())
        print_row(fading, f"{np.mean(fitted):.2f}", len(covered[True]), *shares)


def _beside_a_fault(
    lon: float, lat: float, vs30: float, mag: float, km: float, slid_km: float = 0.0
) -> dict[str, float]:
    """A vertical strike-slip rupture of strike 70°, so far to the side of a site. Its epicentre is its middle."""
    nearest = GLOBE.fwd(lon, lat, 160, 1000 * km)
    middle_lon, middle_lat, _ = GLOBE.fwd(*nearest[:2], 70, 1000 * slid_km)
    place = {"staLon": lon, "staLat": lat, "Vs30": vs30, "eqLon": middle_lon, "eqLat": middle_lat}
    plane = {"strike": 70, "dip": 90, "rake": 180, "Ztor": 0, "width": 15, "Zhyp": 7.5}
    return place | plane | {"mag": mag, "Rrup": km, "Rjb": km}


def _sliding(models: dict[str, Model]) -> None:
    print_header("model", "IMT", "sd of the change of a branch, as M 7.6 slides by 4 km at the dam")
    rows = pd.DataFrame(
        [_beside_a_fault(172.8305, -42.5232, 280, 7.6, 5, slid) for slid in range(-40, 41, 4)]
    )
    for name, model in models.items():
        batch = Batch(model, rows, quiet=True)
        for imt in model.imts:
            groups = (BranchGroup(batch, [imt], Options().group(number)) for number in range(4))
            terms = np.hstack([group.deviations(imt, ["source", "path", "station_path"]) for group in groups])
            print_row(name, imt, f"{np.diff(terms, axis=0).std():.3f}")


def _soft_sites(models: dict[str, Model]) -> None:
    print_header("M 7.8 at 2 km, SA(0.5)", "model", "g", "backbone", "epistemic sd", "site terms", "their sd")
    station = next(iter(models.values())).stations.table.set_index("ssn").loc["REHS"]
    sites = {"REHS": (station.staLon, station.staLat), "no station": (171.5, -43.9)}
    for site, place in sites.items():
        rows = pd.DataFrame([_beside_a_fault(*place, station.Vs30, 7.8, 2)])
        for name, model in models.items():
            whole = model.predict(rows, "SA(0.5)").iloc[0]
            mean, sd = Batch(model, rows).moments_of(
                "SA(0.5)", [term for term in model.spec.terms if term.of_place]
            )
            motions = np.exp([whole.ln_median, whole.ln_median - whole.adjustment])
            print_row(site, name, *(f"{each:.2f}" for each in (*motions, whole.epistemic_sd, mean[0], sd[0])))


def _weak_stations(linear: Model, yielding: Model) -> None:
    """Stations under 300 m/s that have five records or more, all with a shaking index under 0.3."""
    records = linear.records.assign(
        shaking=shaking_index(*(linear.records[name] for name in ("mag", "Rrup", "Vs30")))
    )
    by_station = records.groupby("ssn")
    is_weak = (
        (by_station["shaking"].max() < STRONG / 2)
        & (by_station.size() >= 5)
        & (by_station["Vs30"].max() < 300)
    )
    stations = linear.stations.table.set_index("ssn").loc[is_weak.index[is_weak]]
    rows = pd.DataFrame(
        [_beside_a_fault(each.staLon, each.staLat, each.Vs30, 7.8, 2) for _, each in stations.iterrows()]
    )
    print_header(
        f"site terms of {len(rows)} soft stations",
        "rms, linear",
        "yielding",
        "smaller at",
        "sd, linear",
        "yielding",
        "less certain at",
    )
    for imt in linear.imts:
        before, after = (
            Batch(model, rows, quiet=True).moments_of(
                imt, [term for term in model.spec.terms if term.of_place]
            )
            for model in (linear, yielding)
        )
        sizes = (f"{np.sqrt(np.mean(mean**2)):.2f}" for mean, _ in (before, after))
        sds = (f"{sd.mean():.2f}" for _, sd in (before, after))
        print_row(imt, *sizes, (abs(after[0]) < abs(before[0])).sum(), *sds, (after[1] > before[1]).sum())


def _hazard(models: dict[str, Model]) -> None:
    print_header("model", "IMT", "years", "ergodic", "mean", "5 %", "95 %", "thin share")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in (DATA.parent / "jobs/dam").iterdir():
            shutil.copyfile(path, folder / path.name)
        for words, model in models.items():
            model.save(folder / "m.h5")
            result = site_hazard(folder / "job.ini", folder / "out", 4000, bundle=folder / "m.h5")
            for (_, row), thin in zip(result.uhs.iterrows(), result.coverage["thin_share"], strict=True):
                motions = (
                    f"{row[column]:.2f}" for column in ("ergodic", "mean", "quantile-0.05", "quantile-0.95")
                )
                print_row(words, row.imt, f"{row.return_period:,.0f}", *motions, f"{thin:.2f}")


def dam() -> None:
    """At the station HSES beside an invented fault, and at the soft station REHS."""
    records = new_zealand()
    imts = [*DAM_IMTS, "SA(0.5)"]
    configs = {"off": OFF, "linear soil": LINEAR, "default": None}
    one_at_a_time = {"periods": {"smooth": False}}  # so that the two switches alone differ from release 0.2
    models = {
        name: fit(records, BACKBONE, model="full", imts=imts, config=one_at_a_time | (each or {}))
        for name, each in configs.items()
    }
    print(
        "soil.fading:",
        {imt: round(each.values["soil.fading"], 2) for imt, each in models["default"].fits.items()},
    )
    _sliding({name: models[name] for name in ("off", "default")})
    _soft_sites(models)
    _weak_stations(models["linear soil"], models["default"])
    _hazard(models)


if __name__ == "__main__":
    warnings.simplefilter("ignore", NgmmWarning)
    parts = {part.__name__: part for part in (scores, truth, dam)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
