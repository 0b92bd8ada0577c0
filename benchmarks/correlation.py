"""The three models fitted to NGA-West2 at 1 s, against the paper and, with --stan, against Stan."""

import sys
import time

from geometries import DATA
from processes import print_header, print_row

from oq_ngmm.correlation.published import published_table
from oq_ngmm.fitting.correlation import fit_correlation, read_residuals

PUBLISHED_LPPD = {"E": -16905.40, "EA": -16805.30, "EAS": -16710.04}


def main() -> None:
    [data] = read_residuals(DATA / "correlation" / "ngawest2_sa1.csv", imts=["SA(1.0)"])
    print_header("model", "seconds", "LPPD (published)", "independent", "means (published)")
    for model, lppd in PUBLISHED_LPPD.items():
        start = time.perf_counter()
        posterior = fit_correlation(data, model).pooled[data.imt]
        seconds, means, facts = time.perf_counter() - start, posterior.means(), posterior.facts
        paper = published_table(model)[data.imt]
        pairs = ", ".join(f"{name} {means[name]:.4g} ({one['mean']:.4g})" for name, one in paper.items())
        print_row(
            model,
            f"{seconds:.0f}",
            f"{facts['lppd']:.2f} ({lppd:.2f})",
            f"{facts['lppd_independent']:.2f}",
            pairs,
        )
    if "--stan" in sys.argv:
        subset = data.only([event.eqid for event in data.events if len(event.sites) < 46][:5])
        fits = [fit_correlation(subset, method=method).pooled[data.imt] for method in ("importance", "stan")]
        print(f"\n| {subset.records} records: mean (5 to 95 %) | importance | Stan |\n|---|---|---|")
        for name in fits[0].names:
            cells = ("{mean:.3g} ({q05:.3g} to {q95:.3g})".format(**fit.summary()[name]) for fit in fits)
            print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
