"""The same posterior by Stan's No-U-Turn sampler."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.correlation.geometry import Separations
from oq_ngmm.correlation.models import from_unbounded
from oq_ngmm.fitting.correlation.priors import SIGMA_PRIOR_SD
from oq_ngmm.fitting.correlation.residuals import Residuals
from oq_ngmm.fitting.mcmc import cmdstan
from oq_ngmm.fitting.mcmc.chains import Diagnostics

PROGRAM = Path(__file__).with_name("correlation.stan")
CHAINS, WARMUP, DRAWS = 4, 200, 500


def _stan_data(data: Residuals, names: Sequence[str]) -> dict[str, Any]:
    apart, variances, covariances = [], [], []
    for event in data.events:
        column, row = np.triu_indices(len(event.sites), 1)
        apart.append(Separations(event.sites[row], event.sites[column]))
        epistemic = np.zeros((len(event.sites),) * 2) if event.epistemic is None else event.epistemic
        variances.append(np.diagonal(epistemic))
        covariances.append(epistemic[row, column])
    ln_km = np.concatenate([pairs.ln_km for pairs in apart])
    return {
        "has_path": int("ell_A" in names),
        "has_soil": int("ell_S" in names),
        "fits_sigmas": int("phi0" in names),
        "events": len(data.events),
        "records": data.records,
        "pairs": len(ln_km),
        "counts": [len(event.sites) for event in data.events],
        "residuals": np.concatenate([event.residuals for event in data.events]),
        "ln_km": ln_km,
        "angle_deg": np.concatenate([pairs.angle_deg for pairs in apart]) if "ell_A" in names else [],
        "vs30_gap": np.concatenate([pairs.vs30_gap for pairs in apart]) if "ell_S" in names else [],
        "epistemic_variance": np.concatenate(variances),
        "epistemic_covariance": np.concatenate(covariances),
        "given_tau0": data.tau0,
        "given_phi0": data.phi0,
        "tau_ratio": [event.tau_ratio for event in data.events],
        "phi_ratio": [event.phi_ratio for event in data.events],
        "sigma_prior_sd": SIGMA_PRIOR_SD,
    }


def sample_nuts(
    data: Residuals, names: Sequence[str], mode: Floats, covariance: Floats, seed: int
) -> tuple[Floats, Diagnostics]:
    """Draws, a column a name. Stan's unconstrained scale is ours, shifted, so the metric carries over."""
    deviates = np.random.default_rng(seed).standard_normal((CHAINS, len(names)))
    starts = from_unbounded(names, mode + 2 * deviates @ np.linalg.cholesky(covariance).T).tolist()
    inits = [
        {
            name: value if name in ("ell_E", "gamma_E") else [value]
            for name, value in zip(names, start, strict=True)
        }
        for start in starts
    ]
    samples = cmdstan.sample(
        PROGRAM,
        _stan_data(data, names),
        names,
        seed=seed,
        chains=CHAINS,
        warmup=WARMUP,
        draws=DRAWS,
        inits=inits,
        inverse_metric=(covariance + covariance.T) / 2,
        adapt_delta=0.85,
    )
    return np.column_stack([samples.draws[name].ravel() for name in names]), samples.diagnostics
