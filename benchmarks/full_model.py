"""What `full` costs, and the hazard that it gives: python benchmarks/full_model.py [fit] [paths] [spectrum] [site]"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import geometries
import pandas as pd
from marginal_fit import BACKBONE, cholesky_seconds
from processes import measure, print_header, print_row

from oq_ngmm.api import load
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import fit, read_flatfile, simulate

CALIFORNIA = geometries.DATA / "california/cb14_residuals.csv"


def cost_of_fit(folder: Path, case: str, flatfile: Path, *imts: str) -> None:
    """A row for the whole command. The bundle is left as m.h5."""
    chosen = [word for imt in imts for word in ("--imt", imt)]
    cost = measure(
        "oq_ngmm", ["fit", flatfile, "--backbone", BACKBONE, "--model", "full", *chosen, "-o", "m.h5"], folder
    )
    records = len(load(folder / "m.h5").records)
    times = f"{cost.seconds:.0f}", f"{cost.seconds / cholesky_seconds(records):.0f}"
    print_row(
        case, f"{records:,}", *times, f"{cost.total_gb:.2f}", f"{(folder / 'm.h5').stat().st_size / 1e6:.1f}"
    )


def los_angeles(folder: Path) -> None:
    """The design motions of the site study under type2, `full` and the backbone, and what they are made of."""
    job, records = geometries.DATA.parent / "jobs/site_study/job.ini", read_flatfile(CALIFORNIA)
    for name in ("type2", "full"):
        start = time.perf_counter()
        model = fit(records, BACKBONE, imts=["SA(0.2)", "SA(1.0)"], model=name)
        model.save(folder / "m.h5")
        measure("oq_ngmm", ["hazard", job, "--bundle", "m.h5", "--branches", 2000, "-o", "out"], folder)
        print(f"\n{name}, in {time.perf_counter() - start:.0f} s")
        for table in ("uhs", "coverage"):
            print(pd.read_csv(folder / f"out/{table}.csv").round(4).to_string(index=False))
        print(pd.DataFrame(model.info()["imts"]).loc[["tau0_large", "phi0_large"]])


def main(parts: list[str]) -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print_header(
            "`fit --model full`", "records", "seconds", "Cholesky factorisations", "GB", "bundle, MB"
        )
        if "fit" in parts:
            cost_of_fit(folder, "PGA", CALIFORNIA, "PGA")
        if "spectrum" in parts:
            cost_of_fit(folder, "23 IMTs", CALIFORNIA)
        if "paths" in parts:
            paths = geometries.california()
            depths = 3 + pd.factorize(paths.eqid)[0] % 15  # the file has none, and every part is to be fitted
            simulate(paths.assign(Zhyp=depths), "full").flatfile.to_csv(folder / "paths.csv", index=False)
            cost_of_fit(folder, "One simulated IMT", folder / "paths.csv")
        if "site" in parts:
            los_angeles(folder)


if __name__ == "__main__":
    main(sys.argv[1:] or ["fit", "spectrum", "paths", "site"])
