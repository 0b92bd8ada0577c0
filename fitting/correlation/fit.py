"""The posterior of a correlation model's parameters, pooled over events or for each."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice, whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.progress import progress
from oq_ngmm.correlation.models import from_unbounded, parameter_names
from oq_ngmm.correlation.parameters import TABLE, ParameterDraws, ParameterSet
from oq_ngmm.fitting.correlation import nuts
from oq_ngmm.fitting.correlation.cautions import lengths_beyond_data, other_sigma
from oq_ngmm.fitting.correlation.likelihood import independent_log_likelihoods, log_likelihoods
from oq_ngmm.fitting.correlation.priors import log_prior, prior_mode
from oq_ngmm.fitting.correlation.residuals import Residuals
from oq_ngmm.fitting.mcmc import cmdstan, importance

METHODS = ("importance", "stan")
REFUSED_RHAT = 1.05


def fit_correlation(
    data: Residuals | Sequence[Residuals],
    model: str = "EAS",
    *,
    method: str = "importance",
    by_event: bool = False,
    fix_sigmas: bool = False,
    seed: int = 42,
) -> ParameterSet:
    """Fit model E, EA or EAS to the residuals of one IMT, or of each of several.

    Args:
        data: from `read_residuals`.
        model: "E", "EA" or "EAS".
        method: "importance" (sampling about the mode) or "stan" (NUTS).
        by_event: fit each event alone.
        fix_sigmas: for a bundle, hold τ0 and φ0 at its values. Otherwise a pooled fit estimates them
            again, since how variance is split between the two depends on the correlation.
        seed: of the sampler.

    Returns:
        The posterior of each IMT in `pooled`, or of each of its events in `by_event`. `ell_E` is in km,
        `ell_A` in degrees and `ell_S` in m/s.

    Raises:
        InputError: if the sampler's diagnostics fail.

    Example:
        >>> import pandas as pd
        >>> from oq_ngmm.fitting.correlation import residuals_from_frame
        >>> random, km = np.random.default_rng(1), np.arange(60) * 2.0
        >>> field = random.multivariate_normal(0 * km, np.exp(-abs(km - km[:, None]) / 20), 10)
        >>> table = pd.DataFrame({"eqid": np.repeat(range(10), 60), "scaled_deltaW": field.ravel()})
        >>> table = table.assign(staLon=13.0, staLat=np.tile(42 + km / 111.2, 10))
        >>> found = fit_correlation(residuals_from_frame(table, "E", imt="PGA"), "E")
        >>> 15 < found.pooled["PGA"].means()["ell_E"] < 27  # the truth is 20 km
        True
    """
    sets = [data] if isinstance(data, Residuals) else list(data)
    names = parameter_names(model)
    method, seed = choice(method, "--method", METHODS), whole(seed, "--seed", 0)
    if method == "stan":
        cmdstan.find_cmdstan()
    if sets[0].kind != TABLE and not (fix_sigmas or by_event):
        names += ("tau0", "phi0")
    pooled: dict[str, ParameterDraws] = {}
    events: dict[str, dict[str, ParameterDraws]] = {}
    with progress("Fitting", sum(len(one.events) if by_event else 1 for one in sets)) as advance:
        for one in sets:
            if not by_event:
                pooled[one.imt] = _posterior(one, model, names, method, seed)
                if caution := pooled[one.imt].facts.get("caution"):
                    warn(str(caution))
                advance()
                continue
            for event in one.events:
                own = _posterior(one.only([event.eqid]), model, names, method, seed)
                events.setdefault(one.imt, {})[event.eqid] = own
                advance()
            if doubtful := [eqid for eqid, own in events[one.imt].items() if "caution" in own.facts]:
                warn(
                    f"{len(doubtful)} of {len(one.events)} events have a length far beyond their records, which "
                    f"their fit cannot tell from a longer one. The first is {doubtful[0]}."
                )
    return ParameterSet(model, pooled, events, sets[0].kind, method)


def _posterior(data: Residuals, model: str, names: tuple[str, ...], method: str, seed: int) -> ParameterDraws:
    def log_density(points: Floats) -> Floats:
        by_event = log_likelihoods(data, model, names, from_unbounded(names, points))
        return np.asarray(by_event.sum(axis=1) + log_prior(names, points, data))

    what = f"Model {model}" + (f" for event {data.events[0].eqid}" if len(data.events) == 1 else "")
    start = importance.find_mode(log_density, prior_mode(names, data))
    diagnostics: dict[str, Any]
    if method == "stan":
        draws, chains = nuts.sample_nuts(data, names, start.centre, start.covariance, seed)
        if not chains.rhat <= REFUSED_RHAT:
            raise InputError(f"{what} did not converge: {'; '.join(chains.problems())}. Try a simpler model.")
        if chains.problems():
            warn(f"{what}: {'; '.join(chains.problems())}. Compare with another seed or the default method.")
        weights, diagnostics = np.full(len(draws), 1 / len(draws)), asdict(chains)
        log_likelihood = log_likelihoods(data, model, names, draws).sum(axis=1)
    else:
        found, ess, k = importance.importance_sample(log_density, partial(from_unbounded, names), start, seed)
        if not importance.is_reliable(ess, k):
            raise InputError(
                f"{what}: importance sampling failed, with {ess:.0f} effective draws (it needs "
                f"{importance.MIN_ESS}) and a Pareto k of {k:.2f} (at most "
                f"{importance.MAX_PARETO_K}). Use --method stan."
            )
        kept = found.weights > 1e-12
        draws, weights = found.x[kept], found.weights[kept] / found.weights[kept].sum()
        log_likelihood = (found.log_density - log_prior(names, found.u, data))[kept]
        diagnostics = {"ess": ess, "pareto_k": k}
    facts: dict[str, Any] = {
        "records": data.records,
        "events": len(data.events),
        "lppd": float(logsumexp(log_likelihood, b=weights)),
        "lppd_independent": float(independent_log_likelihoods(data).sum()),
        "diagnostics": diagnostics,
    }
    posterior = ParameterDraws(names, draws, weights, facts)
    if cautions := [*other_sigma(data, posterior), *lengths_beyond_data(data, posterior)]:
        facts["caution"] = " ".join(cautions)
    return posterior
