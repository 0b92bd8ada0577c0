"""Correlation in California's residuals at 1 s, before and after the non-ergodic terms are taken out."""

import warnings

from geometries import DATA, ONE_SIGMA

from oq_ngmm.fitting.correlation import fit_correlation, residuals_from_model
from oq_ngmm.fitting.fitter import fit

IMT = "SA(1.0)"
NAMES = ("ell_E", "gamma_E", "ell_A", "ell_S", "w", "tau0", "phi0")


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"| residuals | model | {' | '.join(NAMES)} | LPPD | independent |\n{'|---' * (len(NAMES) + 4)}|")
    for kind in ("ergodic", "type2"):
        fitted = fit(
            DATA / "california" / "cb14_residuals.csv",
            "CampbellBozorgnia2014",
            imts=[IMT],
            model=kind,
            config=ONE_SIGMA,
        )
        [data] = residuals_from_model(fitted)
        for model, fixed in (("E", False), ("E", True), ("EAS", False)):
            posterior = fit_correlation(data, model, fix_sigmas=fixed).pooled[IMT]
            cells = {"tau0": f"{data.tau0:.3f}, held", "phi0": f"{data.phi0:.3f}, held"}
            for name, one in posterior.summary().items():
                digits = 1 if name.startswith("ell") else 2
                cells[name] = "{mean:.{0}f} ({q05:.{0}f} to {q95:.{0}f})".format(digits, **one)
            row = " | ".join(cells.get(name, "") for name in NAMES)
            facts = posterior.facts
            print(
                f"| {kind} | {model} | {row} | {facts['lppd']:.0f} | {facts['lppd_independent']:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
