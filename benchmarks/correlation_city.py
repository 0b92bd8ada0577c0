"""The nearest-neighbour approximation: its error on the Hayward sites, and a city of 200,000 sites."""

import resource
import sys
import time

import numpy as np
from geometries import DATA

from oq_ngmm.correlation import Motions, Simulation, Sites, published
from oq_ngmm.correlation.scenario import read_epicentre, read_sites

FIELDS = 100


def main() -> None:
    table = read_sites(DATA / "correlation" / "hayward_sites_sa1.csv")
    hayward = table.sites("EAS", read_epicentre(DATA / "correlation" / "hayward_rupture.csv"))
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(9.8, 10.2, 200_000), rng.uniform(44.85, 45.15, 200_000)
    vs30 = 400 * np.exp(0.4 * np.sin(40 * lon) * np.cos(55 * lat) + 0.1 * rng.normal(size=len(lon)))
    city = Sites.from_degrees(lon, lat, (10.05, 45.0), vs30)
    print(f"| sites | model | seconds for {FIELDS} fields | peak GB | rms error | largest error |")
    print("|---|---|---|---|---|---|")
    for sites, model in ((hayward, "E"), (hayward, "EAS"), (city, "EAS")):
        start, ones = time.perf_counter(), np.ones(len(sites))
        motions = {"SA(1.0)": Motions(-2 * ones, 0.3 * ones, 0.6 * ones)}
        simulation = Simulation(published(model), sites, motions, FIELDS, neighbours=40)
        simulation.run()
        seconds, error = time.perf_counter() - start, simulation.error
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        assert error is not None
        print(
            f"| {len(sites)} | {model} | {seconds:.1f} | {peak:.2f} "
            f"| {error.rms:.4f} | {error.largest:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
