"""The time and memory of `oq-ngmm fit` and `report`, as whole processes: python benchmarks/marginal_fit.py"""

import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from geometries import DATA, california, large
from processes import measure, print_header, print_row
from scipy import linalg

from oq_ngmm.api import load
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.engine.backbone.building import build_gsim
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.simulation import simulate
from oq_ngmm.model.backbone import Backbone

BACKBONE = "CampbellBozorgnia2014"


def cholesky_seconds(order: int) -> float:
    """One dense factorisation, the best of three."""
    matrix, times = np.full((order, order), 0.5) + np.eye(order), []
    for _ in range(3):
        start = time.perf_counter()
        linalg.cholesky(matrix, check_finite=False)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, geometry in (("california.csv", california()), ("large.csv", large())):
            simulate(geometry).flatfile.to_csv(folder / file, index=False)
        cases = {"one IMT": "california.csv", "one IMT, large": "large.csv"}
        cases["23 IMTs"] = str(DATA / "california/cb14_residuals.csv")
        names = "`fit()`, s", "Cholesky factorisations", "command, s", "GB", "bundle, MB"
        print_header("type2", "records", "latent values", *names)
        with mock.patch.dict(
            os.environ
        ):  # the engine limits the threads of processes started after its import
            build_gsim(Backbone(BACKBONE))
        for case, flatfile in cases.items():
            cost = measure("oq_ngmm", ["fit", flatfile, "--backbone", BACKBONE, "-o", "m.h5"], folder)
            model = load(folder / "m.h5")
            order, alone = max(each.details["latent_values"] for each in model.fits.values()), cost.seconds
            if len(model.imts) == 1:
                start = time.perf_counter()
                fit(folder / flatfile, BACKBONE)
                alone = time.perf_counter() - start
            times = f"{alone:.1f}", f"{alone / cholesky_seconds(order):,.0f}", f"{cost.seconds:.1f}"
            sizes = f"{cost.total_gb:.2f}", f"{(folder / 'm.h5').stat().st_size / 1e6:.1f}"
            print_row(case, f"{len(model.records):,}", f"{order:,}", *times, *sizes)
        cost = measure("oq_ngmm", ["report", "m.h5", "-o", "r.html"], folder)
        print(
            f"\nThe report of 23 IMTs: {cost.seconds:.0f} s, {(folder / 'r.html').stat().st_size / 1e6:.1f} MB."
        )
        print(
            f"`oq-ngmm --help`: {min(measure('oq_ngmm', ['--help'], folder).seconds for _ in range(3)):.1f} s."
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", NgmmWarning)
    main()
