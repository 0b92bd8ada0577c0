"""Scores for comparing models of the same records: marginal likelihood, WAIC, DIC and leave-one-out.

Given the hyperparameters, a record's fitted value is normal and every score has a closed form. Draws of
the hyperparameters, or of truncated cells, are averaged over.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.choice import factorise
from oq_ngmm.solver.interface import Factor, System

_LARGE = 1000  # latent values, above which a quarter of the draws stands for all


@dataclass(frozen=True)
class FittedRecords:
    """The records under one draw."""

    residuals: Floats
    """From the posterior mean of all terms and δB0."""
    variances: Floats
    """The posterior variance of that sum."""
    noise: Floats
    """φ0²."""

    @classmethod
    def of(cls, factor: Factor) -> "FittedRecords":
        """For a model whose δWS0 is independent, with the variances D."""
        system = factor.system
        noise = system.spec.aleatory.independent_sd(factor.values, system.mag, system.scenarios).value ** 2
        # The fitted values have the posterior covariance D - D C⁻¹ D.
        of_records, _ = factor.precision_sums()
        return cls(factor.residuals, (noise - noise**2 * of_records).clip(0), noise)


def scored_draws(fit: ImtFit, system: System) -> Sequence[Values]:
    """The draws of the hyperparameters that the scores average over."""
    return fit.hyperparameter_draws[: 8 if system.size > _LARGE else None]


def _log_normal(residuals: Floats, variances: Floats) -> Floats:
    return np.asarray(-(np.log(2 * np.pi * variances) + residuals**2 / variances) / 2)


def criteria(members: Iterable[FittedRecords]) -> dict[str, float]:
    """WAIC and DIC, which are deviances (lower is better), and the sum of ln CPO (higher is better)."""
    count = 0
    sums = np.zeros((4, 1))
    log_sums = np.full((2, 1), -np.inf)
    for member in members:
        residuals = member.residuals
        variances = member.variances
        noise = member.noise
        # The mean and variance of each record's log density, over the posterior of its fitted value.
        mean = _log_normal(residuals, noise) - variances / noise / 2
        variance = (variances**2 / 2 + residuals**2 * variances) / noise**2
        sums = sums + np.array([mean, mean**2 + variance, residuals, noise])
        inflation = noise / (noise - variances)
        left_out = _log_normal(residuals * inflation, noise * inflation)
        log_sums = np.logaddexp(log_sums, [_log_normal(residuals, noise + variances), -left_out])
        count += 1
    mean, square, residuals, noise = sums / count
    density, surprise = log_sums - np.log(count)
    waic_parameters = float((square - mean**2).sum())
    dic_parameters = float(2 * (_log_normal(residuals, noise) - mean).sum())
    return {
        "waic": float(-2 * (density.sum() - waic_parameters)),
        "waic_parameters": waic_parameters,
        "dic": float(-2 * mean.sum() + dic_parameters),
        "dic_parameters": dic_parameters,
        "log_cpo": float(-surprise.sum()),
    }


def laplace_evidence(mode: Mode) -> float:
    """The log marginal likelihood, with the hyperparameters' posterior taken for normal."""
    objective = mode.objective
    evidence = mode.point.log_posterior + np.linalg.slogdet(2 * np.pi * mode.covariance)[1] / 2
    if np.isfinite([objective.lower, objective.upper]).any():
        from oq_ngmm.fitting.mcmc.warp import log_prior_mass

        # Each bound cuts the normal, whose centre lies beyond the bound if that holds the mode.
        sds = np.sqrt(mode.covariance.diagonal())
        centre = mode.point.x + mode.gradient * sds**2
        log_inside = _log_mass_between((objective.lower - centre) / sds, (objective.upper - centre) / sds)
        evidence += (log_inside + (mode.gradient * sds) ** 2 / 2).sum()
        evidence -= log_prior_mass(objective.priors.values())
    return float(evidence)


def _log_mass_between(low: Floats, high: Floats) -> Floats:
    """Of a standard normal. An interval in the upper tail is mirrored into the lower, which keeps its digits."""
    is_upper = low > 0
    below_low = special.log_ndtr(np.where(is_upper, -high, low))
    below_high = special.log_ndtr(np.where(is_upper, -low, high))
    return np.asarray(below_high + np.log(-np.expm1(below_low - below_high)))


def at_mode(mode: Mode, log_likelihood: float) -> dict[str, float]:
    """The scores of a marginal fit, whose records have this log likelihood at the mode, twins included.

    The marginal likelihood is Laplace's approximation. The others take records one by one, so a model whose δWS0
    is correlated has none.
    """
    factor = mode.point.factor
    scores = {"log_marginal_likelihood": laplace_evidence(mode) + (log_likelihood - factor.log_likelihood)}
    if not factor.system.spec.within_event:
        scores |= criteria([FittedRecords.of(factor)])
    return scores


def over_draws(fit: ImtFit, system: System, log_evidence: float) -> dict[str, float]:
    """The scores of a fit that has draws of its hyperparameters."""
    members = (FittedRecords.of(factorise(system, values)) for values in scored_draws(fit, system))
    return {"log_marginal_likelihood": log_evidence, **criteria(members)}
