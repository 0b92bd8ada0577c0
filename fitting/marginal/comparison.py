"""Scores for comparing models of the same records: marginal likelihood, WAIC, DIC and leave-one-out.

Given the hyperparameters, a record's fitted value is normal and every score has a closed form. Draws of
the hyperparameters, or of truncated cells, are averaged over.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.marginal.mode import Mode, ModeOf
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.solver.system import Factor, System

_LARGE = 1000  # latent values, above which a quarter of the draws stands for all


@dataclass(frozen=True)
class Fitted:
    """The records under one draw."""

    residuals: Floats
    """From the posterior mean of all terms and δB0."""
    variances: Floats
    """The posterior variance of that sum."""
    noise: Floats
    """φ0²."""


def fitted_variances(factor: Factor, information: Floats) -> Floats:
    """The diagonal of Z (K - K W K) Z', with each pair of blocks multiplied once."""
    blocks = list(zip(factor.system.blocks, factor.priors, strict=True))
    total = np.zeros(len(factor.noise.variance))
    for index, (block, prior) in enumerate(blocks):
        design, half = block.design, prior @ information[block.span, block.span]
        if block.term and block.term.location.along_path:
            total += design.paired(design, prior - half @ prior)
        else:
            total += design.matrix.power(2) @ (prior.diagonal() - np.einsum("ij,ij->i", half, prior))
        for other, other_prior in blocks[:index]:
            shared = other_prior @ information[other.span, block.span] @ prior
            total -= 2 * other.design.paired(design, shared)
    return np.asarray(total.clip(0, factor.noise.variance * (1 - 1e-9)))


def scored_draws(fit: ImtFit, system: System) -> Iterator[tuple[Factor, Floats]]:
    """The factor and `fitted_variances` of each draw that the scores average over."""
    for values in fit.hyperparameter_draws[: 8 if system.size > _LARGE else None]:
        factor = Factor(system, values)
        yield factor, fitted_variances(factor, factor.information())


def _log_normal(residuals: Floats, variances: Floats) -> Floats:
    return np.asarray(-(np.log(2 * np.pi * variances) + residuals**2 / variances) / 2)


def criteria(members: Iterable[Fitted]) -> dict[str, float]:
    """WAIC and DIC, which are deviances (lower is better), and the sum of ln CPO (higher is better)."""
    count, sums, log_sums = 0, np.zeros((4, 1)), np.full((2, 1), -np.inf)
    for member in members:
        r, h, noise = member.residuals, member.variances, member.noise
        mean = _log_normal(r, noise) - h / noise / 2
        sums = sums + np.array([mean, mean**2 + (h * h / 2 + r * r * h) / noise**2, r, noise])
        inflation = noise / (noise - h)
        left_out = _log_normal(r * inflation, noise * inflation)
        log_sums = np.logaddexp(log_sums, [_log_normal(r, noise + h), -left_out])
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


def laplace_evidence(mode: ModeOf[Any, Any]) -> float:
    """The log marginal likelihood, with the hyperparameters' posterior taken for normal."""
    objective, sds = mode.objective, np.sqrt(mode.covariance.diagonal())
    evidence = mode.point.log_posterior + np.linalg.slogdet(2 * np.pi * mode.covariance)[1] / 2
    if np.isfinite([objective.lower, objective.upper]).any():
        from oq_ngmm.fitting.marginal.warp import log_prior_mass

        # Each bound cuts the normal, whose centre lies beyond the bound if that holds the mode.
        centre = mode.point.x + mode.gradient * sds**2
        low, high = (objective.lower - centre) / sds, (objective.upper - centre) / sds
        low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
        inside = special.log_ndtr(high) + np.log(-np.expm1(special.log_ndtr(low) - special.log_ndtr(high)))
        evidence += (inside + (mode.gradient * sds) ** 2 / 2).sum() - log_prior_mass(
            objective.priors.values()
        )
    return float(evidence)


def at_mode(mode: Mode) -> dict[str, float]:
    """The scores of a marginal fit, with Laplace's approximation of the marginal likelihood."""
    factor = mode.point.factor
    fitted = Fitted(factor.residuals, fitted_variances(factor, mode.point.information), factor.noise.variance)
    mode.point.release()
    return {"log_marginal_likelihood": laplace_evidence(mode), **criteria([fitted])}


def over_draws(fit: ImtFit, system: System, log_evidence: float) -> dict[str, float]:
    """The scores of a fit that has draws of its hyperparameters."""
    members = (
        Fitted(each.residuals, variances, each.noise.variance)
        for each, variances in scored_draws(fit, system)
    )
    return {"log_marginal_likelihood": log_evidence, **criteria(members)}
