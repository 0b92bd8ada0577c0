"""Whole spectra in New Zealand and California: python benchmarks/spectra.py [--keep DIR] [PART...]

Each region's whole spectrum is fitted once with `full`, and for `smoothness` and `held_out` once more as release 0.2
would, one IMT at a time. `--keep` keeps those bundles, and the picture, for a later run.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from held_out import CASES
from processes import print_header, print_row
from scipy import stats

from oq_ngmm import Model, load
from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.counting import commonest_first
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.base.imts import period_of, spectra_among
from oq_ngmm.draws.deviates import run_of
from oq_ngmm.fitting import Records, fit, with_residuals
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.fitting.planning.dataset import prepare
from oq_ngmm.fitting.validation.averages import imts_to_read, targets_of
from oq_ngmm.fitting.validation.folds import folds_of
from oq_ngmm.fitting.validation.running import predict_fold
from oq_ngmm.prediction.adjustment import Adjustment
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup, branch_values
from oq_ngmm.prediction.options import Options
from oq_ngmm.report.style import BLUE, INK, legend_below, log_axis, panels, styled
from oq_ngmm.solver.choice import factorise, system_of
from oq_ngmm.solver.geometry import Geometry

APART = {"periods": {"smooth": False, "borrow": False}}
GLOBE = pyproj.Geod(ellps="WGS84")
WELL_RECORDED = 10
COMPARED = ("PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)", "SA(2.0)", "SA(3.0)")


def _moved(sites: pd.DataFrame, azimuth: float, km: float) -> tuple[list[float], list[float]]:
    lon, lat, _ = GLOBE.fwd(
        list(sites.staLon), list(sites.staLat), [azimuth] * len(sites), [1000 * km] * len(sites)
    )
    return lon, lat


@dataclass
class Region:
    """A case of held_out.py, with a place that is far from all its records."""

    name: str
    case: str
    far: tuple[float, float]
    folder: Path
    folds: int
    """Of the parts that refit."""

    @property
    def backbone(self) -> str:
        return str(CASES[self.case][2]["backbone"])

    @cached_property
    def records(self) -> Records:
        return CASES[self.case][0]()

    def _model(self, name: str, config: Any) -> Model:
        path = self.folder / f"{self.name}_{name}.h5"
        if not path.exists():
            start = time.process_time()
            fit(self.records, self.backbone, model="full", config=config).save(path)
            print(f"{path.name} took {time.process_time() - start:.0f} s of processor time.")
        return load(path)

    @cached_property
    def smooth(self) -> Model:
        return self._model("smooth", None)

    @cached_property
    def apart(self) -> Model:
        return self._model("apart", APART)

    @property
    def spectrum(self) -> list[str]:
        [imts] = spectra_among(self.smooth.imts)
        return imts

    def sites(self, count: int | None = None) -> pd.DataFrame:
        """All stations or some, from the best recorded to the least, a place 7 km from each, and the far place."""
        records = self.smooth.records
        by_count = commonest_first(records["ssn"])
        chosen = by_count[np.geomspace(1, len(by_count), count).astype(int) - 1] if count else by_count
        stations = records.drop_duplicates("ssn").set_index("ssn").loc[chosen, ["staLon", "staLat", "Vs30"]]
        lon, lat = _moved(stations, azimuth=45, km=7)
        far = pd.DataFrame([(*self.far, 400.0)], columns=stations.columns)
        kinds = {
            "stations": stations.assign(station=chosen),
            "away": stations.assign(staLon=lon, staLat=lat),
            "far": far,
        }
        return pd.concat(kinds, names=["kind"]).reset_index("kind").reset_index(drop=True)


def scenarios_at(sites: pd.DataFrame, mags: tuple[float, ...], km: float = 15.0) -> pd.DataFrame:
    """Vertical strike-slip ruptures to the east of each site."""
    lon, lat = _moved(sites, azimuth=90, km=km)
    plane = {"strike": 0, "dip": 90, "rake": 180, "Ztor": 2, "width": 12, "Zhyp": 8, "Rx": km}
    rows = sites.assign(eqLon=lon, eqLat=lat, Rjb=km, Rrup=np.hypot(km, 2), **plane)
    return pd.concat([rows.assign(mag=mag) for mag in mags], ignore_index=True)


def coherence(region: Region) -> None:
    """SA(0.01) over PGA, against the backbone's ratio, in 256 branches at every station and 7 km from each."""
    model = region.smooth
    imts = ["PGA", "SA(0.01)"]
    scenarios = scenarios_at(region.sites(), (5.0, 7.5))
    adjustment = Adjustment(Batch(model, scenarios, quiet=True), Options())
    pga, stiff = branch_values(adjustment, imts, 256)
    ratios = np.exp(stiff - pga)
    scenarios["within"] = (np.abs(ratios - 1) <= 0.04).mean(axis=1)
    print_header(region.name, "M", "within 4 %", "sites under 98 %", "1 % of branches", "99 %")
    for _, rows in scenarios.groupby(["kind", "mag"], sort=False):
        short = f"{(rows['within'] < 0.98).sum()} of {len(rows)}"
        ends = (f"{each:.3f}" for each in np.quantile(ratios[rows.index], [0.01, 0.99]))
        print_row(*rows.iloc[0][["kind", "mag"]], f"{rows['within'].mean():.1%}", short, *ends)
    recorded = pd.Series(model.fits["SA(0.01)"].own_response - model.fits["PGA"].own_response)
    by_station = np.exp(recorded.groupby(model.records["ssn"]).mean())
    for row in scenarios.query("kind == 'stations' and mag == 5").nsmallest(4, "within").index:
        station = scenarios["station"][row]
        print(f"Station {station}: branches {ratios[row].mean():.3f}, records {by_station[station]:.3f}")


def smoothness(region: Region) -> None:
    """The rms second difference from each period to the next, over stations and other places at three magnitudes."""
    scenarios = scenarios_at(region.sites(4), (4.0, 5.5, 7.5))
    imts = region.spectrum
    tables = [model.predict(scenarios, imts, medians=False) for model in (region.smooth, region.apart)]
    print_header(region.name, "smoothed", "one at a time", "ratio", "M 4", "M 5.5", "M 7.5")
    for column in ("tau0", "phi0", "epistemic_sd"):
        curves = np.array([table[column].to_numpy().reshape(3, -1, len(imts)) for table in tables])
        squares = np.diff(curves, 2) ** 2
        now, before = np.sqrt(squares.mean(axis=(1, 2, 3)))
        by_mag = np.sqrt(np.divide(*squares.mean(axis=(2, 3))))
        print_row(column, f"{now:.4f}", f"{before:.4f}", *(f"{each:.2f}" for each in (now / before, *by_mag)))


def _rmse_and_log_score(errors: Floats, sds: Floats) -> Floats:
    return np.array([np.sqrt(np.mean(errors**2)), stats.norm.logpdf(errors, 0, sds).mean()])


def _fold_scores(model: Model, geometry: Geometry, imt: str) -> Floats:
    """The rmse and log score over five folds of events, with the hyperparameters that all the records gave.

    A fold's block of the inverse of the records' covariance is the inverse of its predictive covariance.
    """
    factor = factorise(system_of(geometry, imt, model.fits[imt].response), model.fits[imt].values)
    fold = folds_of(model.records, 5, "event")[factor.system.rows]
    is_own = ~np.isnan(model.fits[imt].own_response[factor.system.rows])
    folds = [np.flatnonzero(fold == name) for name in np.unique(fold)]
    errors, sds = np.empty((2, len(fold)))
    solved = factor.solved_response
    for rows, precision in zip(folds, factor.precision_blocks(folds), strict=True):
        covariance = np.linalg.inv(precision)
        errors[rows] = covariance @ solved[rows]
        sds[rows] = np.sqrt(covariance.diagonal())
    return _rmse_and_log_score(errors[is_own], sds[is_own])


def _print_scores(region: Region, scores: dict[str, Floats]) -> None:
    """Each IMT's are (smoothed and not, rmse and log score)."""
    print_header(region.name, "rmse", "one at a time", "change", "log score", "one at a time")
    for imt, (now, before) in scores.items():
        change = f"{now[0] / before[0] - 1:+.2%}"
        print_row(imt, f"{now[0]:.4f}", f"{before[0]:.4f}", change, f"{now[1]:.4f}", f"{before[1]:.4f}")
    long = [each[:, 1] for imt, each in scores.items() if (period_of(imt) or 0) >= 3]
    print("Mean log score from 3 s up, smoothed and not:", np.mean(long, axis=0).round(4))


def held_out(region: Region) -> None:
    """Every IMT. The hyperparameters have seen the held-out events, which favours those of one IMT at a time."""
    models = region.smooth, region.apart
    geometries = [Geometry(model.spec, model.records, model.projection) for model in models]
    scores = {
        imt: np.array([_fold_scores(*each, imt) for each in zip(models, geometries, strict=True)])
        for imt in region.smooth.imts
    }
    _print_scores(region, scores)


def _refitted(
    region: Region, records: Records, imts: list[str], config: Any = None, averaging: Averaging = USUAL
) -> dict[str, Floats]:
    """Each IMT's held-out errors and sds, as `validate` makes them, without its baselines and its outliers."""
    plan = make_plan(region.backbone, model="full", config=config)
    plan, data, _ = prepare(records, plan, imts_to_read(records, imts, averaging))
    targets = targets_of(data.responses, imts, averaging)
    fold = folds_of(data.records, region.folds, "event")
    predicted = np.empty((len(imts), 2, len(fold)))
    for held in (fold == name for name in np.unique(fold)):
        found, _ = predict_fold(plan, data.take(~held), data.records[held].reset_index(drop=True), targets)
        predicted[:, :, held] = [found[imt] for imt in imts]
    observed = targets.observed(data)
    return {
        imt: np.array([observed[imt] - mean, sd])[:, ~np.isnan(observed[imt])]
        for imt, (mean, sd) in zip(imts, predicted, strict=True)
    }


def _validated(region: Region, imts: list[str]) -> None:
    results = [_refitted(region, region.records, imts, config) for config in (None, APART)]
    _print_scores(
        region, {imt: np.array([_rmse_and_log_score(*each[imt]) for each in results]) for imt in imts}
    )


def long_periods(region: Region) -> None:
    """From 2 s up, with the hyperparameters fitted again in each fold."""
    _validated(region, [imt for imt in region.records.imts if (period_of(imt) or 0) >= 2])


def all_periods(region: Region) -> None:
    """The same for the whole spectrum. It is long: ten fits of all the IMTs."""
    _validated(region, list(region.records.imts))


def _station_terms(model: Model, imt: str) -> pd.Series:
    """Those of the stations that have enough records, from event and station means in turn. No model is used."""
    table = model.records.assign(residual=model.fits[imt].own_response).dropna(subset="residual")
    of_stations = pd.Series(0.0, table.index)
    for _ in range(50):
        of_events = (table["residual"] - of_stations).groupby(table["eqid"]).transform("mean")
        of_stations = (table["residual"] - of_events).groupby(table["ssn"]).transform("mean")
    by_station = of_stations.groupby(table["ssn"])
    return by_station.mean()[by_station.size() >= WELL_RECORDED]


def _without_trend(terms: pd.Series, vs30: pd.Series) -> pd.Series:
    """Less a parabola in ln Vs30. That part is known at any site, so branches do not differ in it."""
    known = terms.dropna()
    ln_vs30 = np.log(vs30[known.index].to_numpy())
    return pd.Series(known - np.polyval(np.polyfit(ln_vs30, known, 2), ln_vs30))


def _far_correlations(region: Region) -> Floats:
    """Of 1,024 branches at M 6, as (their site terms and all their terms, IMTs, IMTs)."""
    model = region.smooth
    batch = Batch(model, scenarios_at(region.sites(1).query("kind == 'far'"), (6.0,)), quiet=True)
    of_site = [term.name for term in model.spec.terms if term.of_site]
    deviations = []
    for group in run_of(Options().group(number) for number in range(16)):
        branches = BranchGroup(batch, COMPARED, group, remember=False)
        deviations.append(
            [[branches.deviations(imt, terms)[0] for imt in COMPARED] for terms in (of_site, None)]
        )
    return np.array([np.corrcoef(each) for each in np.concatenate(deviations, axis=-1)])


def correlations(region: Region) -> None:
    """Between periods: that of well-recorded stations' terms, and that of the branches far from all records."""
    terms = pd.DataFrame({imt: _station_terms(region.smooth, imt) for imt in COMPARED})
    with_trend = terms.corr().to_numpy()
    terms = terms.apply(_without_trend, vs30=region.smooth.records.groupby("ssn")["Vs30"].first())
    observed = terms.corr().to_numpy()
    resampled = [terms.sample(frac=1, replace=True, random_state=seed).corr() for seed in range(300)]
    errors = np.std(resampled, axis=0)
    drawn = _far_correlations(region)
    print_header(
        region.name,
        "stations",
        "their terms",
        "less the trend with Vs30",
        "branches' site terms",
        "whole branches",
    )
    for first, second in combinations(range(len(COMPARED)), 2):
        count = len(terms.iloc[:, [first, second]].dropna())
        of_stations = f"{observed[first, second]:.2f} ± {errors[first, second]:.2f}"
        of_branches = (f"{each:.2f}" for each in drawn[:, first, second])
        print_row(
            f"{COMPARED[first]}, {COMPARED[second]}",
            count,
            f"{with_trend[first, second]:.2f}",
            of_stations,
            *of_branches,
        )


@styled
def _branch_figure(region: Region) -> Any:
    scenarios = scenarios_at(region.sites(1), (7.0,))
    imts = region.spectrum
    predicted = region.smooth.predict(scenarios, imts, branches=30)
    periods = [period_of(imt) or 0.007 for imt in imts]
    titles = {"stations": "the best-recorded station", "away": "7 km from it", "far": "far from all records"}
    figure, axes = panels(3, 3, 3.2, sharey=True)
    for panel, (site, rows) in zip(axes, predicted.groupby("kind", sort=False), strict=True):
        backbone = (rows["ln_median"] - rows["adjustment"]).to_numpy()
        branches = np.exp(backbone[:, None] + rows.filter(regex=r"^branch_").to_numpy())
        panel.plot(periods, branches, color=BLUE, linewidth=0.6, alpha=0.6)[0].set_label("branches")
        panel.plot(periods, np.exp(backbone), color=INK, linestyle="--", label="backbone")
        panel.set(title=titles[str(site)], xlabel="period, s (PGA at the left)")
    for panel in axes:
        log_axis(panel, "x")
        log_axis(panel, "y")
    axes[0].set_ylabel("median of M 7 at 15 km, g")
    legend_below(figure, axes[0])
    return figure


def picture(region: Region) -> None:
    """Thirty branches' spectra at three sites."""
    _branch_figure(region).savefig(region.folder / f"{region.name}_branches.png", dpi=110)


def _with_average(records: Records, ordinates: list[str]) -> Records:
    """The records with the residual of an AvgSA as their only IMT."""
    table = records.table
    residual = table[[f"res_{imt}" for imt in ordinates]].mean(axis=1, skipna=False)
    others = [name for fitted in records.imts for name in (fitted, f"res_{fitted}") if name in table]
    return replace(records, imts=("AvgSA",), table=table.drop(columns=others).assign(res_AvgSA=residual))


def avgsa(region: Region) -> None:
    """Held-out AvgSA from its periods' fits, and from a direct fit to the same AvgSA."""
    periods = (0.2, 0.3, 0.5, 0.75, 1.0, 1.5)
    ordinates = [f"SA({period})" for period in periods]
    records = with_residuals(region.records, region.backbone, ordinates)
    results = {
        "direct": _refitted(region, _with_average(records, ordinates), ["AvgSA"]),
        "from SA": _refitted(region, records, ["AvgSA"], averaging=Averaging(avg_periods=periods)),
    }
    print_header(region.name, "records", "rmse", "log score", "sigma", "coverage90")
    for name, result in results.items():
        errors, sds = result["AvgSA"]
        coverage = np.mean(np.abs(errors) <= stats.norm.ppf(0.95) * sds)
        figures = (*_rmse_and_log_score(errors, sds), np.sqrt(np.mean(sds**2)), coverage)
        print_row(name, len(errors), *(f"{each:.4f}" for each in figures))


def avgsa_sd(region: Region) -> None:
    """The mean-hazard branch's epistemic sd of AvgSA(1.0), over the sd of 1,024 branches."""
    scenarios = scenarios_at(region.sites(8), (5.0, 7.5))
    predicted = region.smooth.predict(scenarios, "AvgSA(1.0)", branches=1024, medians=False)
    ratios = predicted["epistemic_sd"] / predicted.filter(regex=r"^branch_").std(axis=1)
    print(f"{region.name}: {ratios.mean():.3f} on average, from {ratios.min():.3f} to {ratios.max():.3f}")


DEFAULT_PARTS: list[Callable[[Region], None]] = [
    *(coherence, smoothness, held_out, long_periods, correlations, picture, avgsa, avgsa_sd)
]


def main() -> None:
    parts = {part.__name__: part for part in (*DEFAULT_PARTS, all_periods)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the bundles, which a later run reuses")
    parser.add_argument("--folds", type=int, default=5, help="of the parts that refit in each fold")
    parser.add_argument("--region", choices=["nz", "ca"], help="one of the two")
    parser.add_argument(
        "parts", nargs="*", default=[part.__name__ for part in DEFAULT_PARTS], help=", ".join(parts)
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = arguments.keep or Path(name)
        folder.mkdir(parents=True, exist_ok=True)
        regions = (
            Region("nz", "nz-pga", (173.0, -35.0), folder, arguments.folds),
            Region("ca", "california", (-117.5, 41.0), folder, arguments.folds),
        )
        for region in regions:
            for part in arguments.parts if arguments.region in (None, region.name) else ():
                parts[part](region)


if __name__ == "__main__":
    main()
