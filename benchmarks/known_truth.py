"""The verification of Lavrentiadis and others (2022): do the intervals of a fit cover a simulated truth?

Three types, two sets of scales and five realisations at each size, and the largest size once a type.

    python benchmarks/known_truth.py [--method marginal|integrate] [--sizes north california large]
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator

import geometries
import numpy as np
import pandas as pd
from scipy import sparse, special

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.simulation import Simulation, simulate
from oq_ngmm.geometry.design import Design
from oq_ngmm.prediction.batch import Batch

TYPES = ("type1", "type2", "type3")
TERMS = ("source", "site", "attenuation", "spreading", "vs30")
HALF_WIDTH = float(special.ndtri(0.95))


def scores(truth: Simulation, method: str) -> dict[str, float]:
    """In per cent: coverage of the records' adjustments and of each term's nodes, and the sigmas' errors."""
    model = fit(
        truth.flatfile, "BooreEtAl2014", model=truth.model, method=method, config=geometries.ONE_SIGMA
    )
    batch = Batch(model, model.records, by_id=True, quiet=True)
    misses = {
        "adjustment": (batch.mean("PGA") - truth.terms["PGA"].adjustment) / batch.epistemic_sd("PGA").total
    }
    for term, design in zip(model.spec.terms, batch.designs, strict=True):
        if term.varies:
            count = len(design.nodes)
            alone = [
                Design(sparse.csr_array(sparse.eye(count, len(other.nodes)) * (other is design)), other.nodes)
                for other in batch.designs
            ]
            for each in alone:
                each.matrix.eliminate_zeros()
            error = batch.posterior.means("PGA", term, design.nodes) - truth.coefficients[term.name].PGA
            misses[term.name] = error / np.sqrt(batch.posterior.variances("PGA", alone)[0])
    found = {name: 100 * float((np.abs(miss) < HALF_WIDTH).mean()) for name, miss in misses.items()}
    values = model.fits["PGA"].values
    return found | {name: 100 * (values[name] / truth.hyperparameters[name] - 1) for name in ("tau0", "phi0")}


def cases(size: str) -> Iterator[tuple[str, str, int]]:
    """Type, scales and seed. No two runs share a seed."""
    runs = list(itertools.product(TYPES, ("small", "large"), range(5)))
    if size == "large":
        runs = [("type1", "small", 0), ("type2", "large", 0), ("type3", "small", 0)]
    for number, (model, scales, _) in enumerate(runs):
        yield model, scales, 100 * list(geometries.SIZES).index(size) + number


def _line(label: str, runs: pd.DataFrame) -> str:
    means = runs.reindex(columns=["adjustment", *TERMS, "tau0", "phi0"]).mean()
    cells = ["" if np.isnan(mean) else f"{mean:.1f}" for mean in means.iloc[:-2]]
    cells += [f"{means[name]:+.1f} ({runs[name].abs().mean():.1f})" for name in ("tau0", "phi0")]
    return f"| {label} | {len(runs)} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="marginal")
    parser.add_argument("--sizes", nargs="+", choices=list(geometries.SIZES), default=list(geometries.SIZES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    rows = []
    for size in arguments.sizes:
        geometry = geometries.SIZES[size]()
        for model, scales, seed in cases(size):
            found = scores(simulate(geometry, model, scales, seed), arguments.method)
            rows.append({"size": size, "model": model, "scales": scales, **found})
            print(rows[-1], file=sys.stderr)
    runs = pd.DataFrame(rows)
    print(f"| case | runs | adjustment | {' | '.join(TERMS)} | τ0 (absolute) | φ0 (absolute) |")
    print("|---" * 10 + "|")
    for labels, group in runs.groupby(["size", "model", "scales"], sort=False):
        print(_line(", ".join(labels), group))
    print(_line("**all**", runs))
    print(f"| target | | 86 to 94 | {'83 to 96 | ' * len(TERMS)}under 3 | under 3 |")


if __name__ == "__main__":
    main()
