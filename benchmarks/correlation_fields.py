"""The stock engine's fields under NonErgodic, from a model of New Zealand: their covariance, hazard and look.

python benchmarks/correlation_fields.py [PICTURE.png]
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from correlation_cost import BACKBONE, NRML, OUR_GSIM, OWN, RUPTURE, SOURCE_TREE, SOURCES, last_store
from held_out import new_zealand
from matplotlib.figure import Figure
from processes import measure, print_header, print_row

from oq_ngmm.api import Model
from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.correlation import within_event_covariance
from oq_ngmm.correlation.patterns import SOURCE_DEPTH_KM
from oq_ngmm.engine.backbone.scenario_motions import read_rupture
from oq_ngmm.engine.trees.logic_tree import write_logic_tree
from oq_ngmm.fitting import fit
from oq_ngmm.geometry.scenarios import Scenarios

IMTS = ["PGA", "SA(0.3)", "SA(1.0)"]
EPICENTRE = (174.9, -41.19)
FIELDS = 10_000
N_SITES = 60


def prepare(folder: Path, model: Model) -> None:
    """Sites that crowd towards the epicentre, and the earthquakes of the benchmark of cost."""
    model.save(folder / "model.h5")
    write_logic_tree(folder / "model.h5", folder / "gsims.xml", 1)
    for name, text in (("rupture", RUPTURE), ("sources", SOURCES), ("source_tree", SOURCE_TREE)):
        (folder / f"{name}.xml").write_text(NRML.format(text))
    random = np.random.default_rng(0)
    angle = random.uniform(0, 2 * np.pi, N_SITES)
    offsets_km = np.geomspace(0.5, 100, N_SITES) * np.array([np.sin(angle), np.cos(angle)])
    lon, lat = model.projection.to_degrees(model.projection.to_km(*EPICENTRE) + offsets_km.T)
    pd.DataFrame({"lon": lon, "lat": lat, "vs30": 500}).round(5).to_csv(folder / "sites.csv", index=False)


def engine(folder: Path, *lines: str) -> Any:
    """The datastore of `oq run` of a job with these lines."""
    common = [
        "[general]",
        "site_model_file = sites.csv",
        "maximum_distance = 300",
        "rupture_mesh_spacing = 1",
    ]
    (folder / "job.ini").write_text("\n".join([*common, OUR_GSIM, *lines, ""]))
    measure("openquake.commands", ["run", "job.ini"], folder)
    return h5py.File(last_store(folder))


def _scenarios(folder: Path, lon: Floats, lat: Floats) -> pd.DataFrame:
    from openquake.hazardlib.geo import Mesh

    surface = read_rupture(folder / "rupture.xml").surface
    table = pd.DataFrame({"staLon": lon, "staLat": lat, "Rrup": surface.get_min_distance(Mesh(lon, lat))})
    length_km = surface.get_area() / surface.get_width()
    return table.assign(
        mag=7.4, eqLon=EPICENTRE[0], eqLat=EPICENTRE[1], Zhyp=9.0, Vs30=500.0, length=length_km
    )


def _ln_fields(store: Any, imt: str) -> Floats:
    """As (fields, sites), about each site's mean."""
    data = store["gmf_data"]
    found = np.zeros((FIELDS, N_SITES))
    found[data["eid"][:], data["sid"][:]] = np.log(data[imt if imt in data else f"gmv_{IMTS.index(imt)}"][:])
    return np.asarray(found - found.mean(axis=0))


def covariance(folder: Path, model: Model) -> None:
    """Errors are in standard errors, over all pairs of sites."""
    job = ["calculation_mode = scenario", "rupture_model_file = rupture.xml", "truncation_level = 99"]
    job += [f"max_sites_disagg = {N_SITES}"]
    job += [f"intensity_measure_types = {', '.join(IMTS)}", f"number_of_ground_motion_fields = {FIELDS}"]
    with engine(folder, *job, OWN) as store:
        table = _scenarios(folder, store["sitecol/lon"][:], store["sitecol/lat"][:])
        fields = {imt: _ln_fields(store, imt) for imt in IMTS}
        stored = store["gmf_data/sigma_epsilon"][:]
    stored = stored[np.argsort(stored["eid"])]
    print_header("IMT", "covariance: rms error", "largest", "sd over the GSIM's sigma")
    between = {imt: stored[f"eps_inter_{imt}"] for imt in IMTS}
    within = {}
    for imt in IMTS:
        tau, phi = model.predict(table, imt, medians=False)[["tau0", "phi0"]].to_numpy().T
        expected = np.outer(tau, tau) + within_event_covariance(model, table, imt)
        standard_errors = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / FIELDS)
        errors = (np.cov(fields[imt].T) - expected) / standard_errors
        ratios = fields[imt].std(axis=0) / np.hypot(tau, phi)
        cells = [f"{np.sqrt(np.mean(errors**2)):.2f}", f"{np.abs(errors).max():.2f}"]
        print_row(imt, *cells, f"{ratios.min():.3f} to {ratios.max():.3f}")
        within[imt] = (fields[imt] - np.outer(between[imt], tau)) / phi
    print_header("IMTs", "δB0: bundle", "fields", "δWS0 at one site: bundle", "fields")
    for one, other in zip(*np.triu_indices(len(IMTS), 1), strict=True):
        first, second = IMTS[one], IMTS[other]
        at_sites = [np.corrcoef(a, b)[0, 1] for a, b in zip(within[first].T, within[second].T, strict=True)]
        print_row(
            f"{first}, {second}",
            f"{model.correlations['(event)'][one, other]:.3f}",
            f"{np.corrcoef(between[first], between[second])[0, 1]:.3f}",
            f"{model.correlations['(record)'][one, other]:.3f}",
            f"{np.mean(at_sites):.3f}",
        )


def hazard(folder: Path) -> None:
    """Event-based rates against the classical ones, wherever those are of 1 in 500 years or more."""
    job = ["source_model_logic_tree_file = source_tree.xml", "area_source_discretization = 40"]
    job += ["width_of_mfd_bin = 0.5", "investigation_time = 1", "truncation_level = 99"]
    job += ['intensity_measure_types_and_levels = {"PGA": logscale(0.05, 2, 12)}']
    with engine(folder, *job, "calculation_mode = classical") as store:
        classical = -np.log1p(-store["hcurves-stats"][:].astype(float))
    often = classical >= 1 / 500
    print_header("years", "rms difference of rates", "expected from counting alone", "mean difference")
    for years in (1000, 10_000, 100_000):
        events = [
            "calculation_mode = event_based",
            f"ses_per_logic_tree_path = {years}",
            "minimum_intensity = 0.04",
        ]
        with engine(folder, *job, *events, "hazard_curves_from_gmfs = true", OWN) as store:
            rates = -np.log1p(-store["hcurves-stats"][:].astype(float))
        differences = rates[often] / classical[often] - 1
        counting = np.sqrt(np.mean(1 / (years * classical[often])))
        print_row(
            f"{years:,}",
            f"{np.sqrt(np.mean(differences**2)):.1%}",
            f"{counting:.1%}",
            f"{differences.mean():+.1%}",
        )


def _as_fitted(model: Model, table: pd.DataFrame) -> Floats:
    """The covariance without the mend."""
    records = Scenarios(table.assign(eqid=1, ssn=range(len(table))), model.projection)
    rows = [np.arange(len(table))]
    return next(
        model.spec.aleatory.within_covariances(model.fits["PGA"].values, records["mag"], records, rows)
    )


def _mended(model: Model, table: pd.DataFrame) -> Floats:
    return within_event_covariance(model, table, "PGA")


def picture(folder: Path, model: Model, path: str) -> None:
    """One field of PGA's δWS0 from the same deviates, and the correlation of sites 2 km apart across the fault."""
    axis_km = np.linspace(-50, 50, 64)
    origin = model.projection.to_km(*EPICENTRE)
    grid = np.stack(np.meshgrid(axis_km, axis_km), axis=-1).reshape(-1, 2)
    on_map = _scenarios(folder, *model.projection.to_degrees(origin + grid))
    ends = model.projection.to_km([174.6, 175.2], [-41.4, -40.98]) - origin
    along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    steps_km = np.linspace(-50, 50, 201)
    sides = np.concatenate(
        [np.outer(steps_km, along) + side * np.array([along[1], -along[0]]) for side in (1, -1)]
    )
    across = _scenarios(folder, *model.projection.to_degrees(origin + sides))
    radius_km = np.hypot(SOURCE_DEPTH_KM, on_map["length"][0] / 2)
    deviates = np.random.default_rng(3).standard_normal(len(grid))
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    *maps, profile = figure.subplots(1, 3)
    ways = {"as fitted": _as_fitted, "mended": _mended}
    for axes, (name, covariance_of) in zip(maps, ways.items(), strict=True):
        field = np.linalg.cholesky(covariance_of(model, on_map)) @ deviates
        image = axes.pcolormesh(axis_km, axis_km, field.reshape(64, 64), cmap="RdBu_r", vmin=-1, vmax=1)
        axes.plot(*ends.T, "k", [0], [0], "k*", markersize=10)
        axes.set(title=f"One field, {name}", xlabel="km east", ylabel="km north", aspect=1)
        pairs = covariance_of(model, across)
        variances = pairs.diagonal().reshape(2, -1)
        profile.plot(steps_km, pairs.diagonal(len(steps_km)) / np.sqrt(variances.prod(axis=0)), label=name)
    turn = np.linspace(0, 2 * np.pi, 100)
    maps[1].plot(radius_km * np.sin(turn), radius_km * np.cos(turn), "k:")
    figure.colorbar(image, ax=maps, label="within-event residual of ln PGA")
    profile.set(title="2 km apart across the fault", xlabel="km along it from the epicentre")
    profile.set(ylabel="correlation", ylim=(-0.2, 1))
    profile.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    warnings.simplefilter("ignore", NgmmWarning)
    model = fit(new_zealand(), BACKBONE, imts=IMTS, model="full")
    with tempfile.TemporaryDirectory() as name:
        prepare(Path(name), model)
        covariance(Path(name), model)
        hazard(Path(name))
        for path in sys.argv[1:]:
            picture(Path(name), model, path)


if __name__ == "__main__":
    main()
