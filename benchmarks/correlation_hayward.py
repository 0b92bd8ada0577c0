"""The Hayward case study of Bodenmann, Baker and Stojadinović (2023), section 6.

Give a file name, like docs/verification/hayward.png, to draw its figure too.
"""

import sys
import time

import numpy as np
from geometries import DATA
from matplotlib.figure import Figure
from processes import print_header, print_row
from scipy import special

from oq_ngmm.correlation import Simulation, published
from oq_ngmm.correlation.scenario import read_epicentre, read_sites

FIELDS = 10_000
PAPER_PERCENT = {"E": 12, "EAS": 8}
PANELS = {(1,): 0.75, (2,): 0.75, (1, 2): 0.75, (3,): 0.25, (4,): 0.25, (3, 4): 0.25}
"""Subregions → the threshold in g."""
AUTHORS_PERCENT = {"E": (8.50, 8.69, 7.80, 8.52, 8.42, 7.99), "EAS": (6.90, 7.07, 4.85, 8.02, 8.62, 7.93)}
"""By panel, from the authors' 20,000 fields: the chance that 42 % of the sites exceed their own 90th percentile.

They are results/CaseStudy/PropCCDF_MeanParam_model*_poe010_sa1.csv in bodlukas/ground-motion-correlation-bayes.
"""


def main() -> None:
    table = read_sites(DATA / "correlation" / "hayward_sites_sa1.csv")
    epicentre = read_epicentre(DATA / "correlation" / "hayward_rupture.csv")
    subregion = table.columns.table.numbers("subregion")
    figure, shares = Figure((8, 4.8), layout="constrained"), np.linspace(0.01, 1, 100)
    axes = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    print("| model | sites | fields | seconds | 40 % of 1 and 2 exceed 0.75 g, % | paper, % |")
    print("|---|---|---|---|---|---|")
    motions, beside_authors = table.motions(["SA(1.0)"]), []
    ln_median, tau, phi = vars(motions["SA(1.0)"]).values()
    own_levels = np.exp(ln_median + special.ndtri(0.9) * np.hypot(tau, phi))
    for model, paper in PAPER_PERCENT.items():
        start = time.perf_counter()
        simulation = Simulation(published(model), table.sites(model, epicentre), motions, FIELDS)
        fields = simulation.run()["SA(1.0)"]
        seconds = time.perf_counter() - start
        for axis, (regions, level) in zip(axes, PANELS.items(), strict=True):
            exceeding = (fields > level)[:, np.isin(subregion, regions)].mean(axis=1)
            axis.semilogy(shares, (exceeding[:, None] >= shares).mean(axis=0), label=f"Model {model}")
            axis.set_title(f"Subregion {' and '.join(map(str, regions))}, {level} g", fontsize=10)
            axis.set(xlim=(0, 1), ylim=(1e-3, 1))
            if regions == (1, 2):
                axis.plot(0.4, paper / 100, "ko", markersize=4, label="Paper" if model == "EAS" else None)
                percent = 100 * (exceeding >= 0.4).mean()
                print(f"| {model} | {fields.shape[1]} | {FIELDS} | {seconds:.1f} | {percent:.1f} | {paper} |")
        above = fields > own_levels
        ours = [100 * (above[:, np.isin(subregion, each)].mean(axis=1) > 0.42).mean() for each in PANELS]
        pairs = zip(ours, AUTHORS_PERCENT[model], strict=True)
        beside_authors.append([model, *(f"{found:.1f} ({theirs:.1f})" for found, theirs in pairs)])
    print()
    print_header("here (the authors), %", *(" and ".join(map(str, each)) for each in PANELS))
    for row in beside_authors:
        print_row(*row)
    if len(sys.argv) > 1:
        axes[2].legend(frameon=False)
        figure.supxlabel("Share of sites at which SA(1.0) exceeds the threshold", fontsize=10)
        figure.supylabel("Probability of at least that share", fontsize=10)
        figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()
