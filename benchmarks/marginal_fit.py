"""The time and memory of `oq-ngmm fit` and `report`, as whole processes: python benchmarks/marginal_fit.py"""

import tempfile
import time
from pathlib import Path

import numpy as np
from geometries import DATA, california, large
from processes import measure, print_header, print_row
from scipy import linalg

from oq_ngmm.api import load
from oq_ngmm.fitting.simulation import simulate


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
        print_header(
            "type2", "records", "latent values", "seconds", "Cholesky factorisations", "GB", "bundle, MB"
        )
        for case, flatfile in cases.items():
            cost = measure(
                "oq_ngmm", ["fit", flatfile, "--backbone", "CampbellBozorgnia2014", "-o", "m.h5"], folder
            )
            model = load(folder / "m.h5")
            order = max(fit.details["latent_values"] for fit in model.fits.values())
            ratio, megabytes = cost.seconds / cholesky_seconds(order), (folder / "m.h5").stat().st_size / 1e6
            sizes = f"{len(model.records):,}", f"{order:,}"
            print_row(
                case,
                *sizes,
                f"{cost.seconds:.1f}",
                f"{ratio:,.0f}",
                f"{cost.total_gb:.2f}",
                f"{megabytes:.1f}",
            )
        cost = measure("oq_ngmm", ["report", "m.h5", "-o", "r.html"], folder)
        print(
            f"\nThe report of 23 IMTs: {cost.seconds:.0f} s, {(folder / 'r.html').stat().st_size / 1e6:.1f} MB."
        )
        print(
            f"`oq-ngmm --help`: {min(measure('oq_ngmm', ['--help'], folder).seconds for _ in range(3)):.1f} s."
        )


if __name__ == "__main__":
    main()
