"""What a fit with truncated cells keeps of Stan's draws of them, and its scores."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.forms.coefficients import constant_coefficients
from oq_ngmm.fitting.marginal.comparison import FittedRecords, criteria, scored_draws
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.kernels import Constant
from oq_ngmm.model.terms import Values
from oq_ngmm.posterior.truncated import CELL_DRAWS, CELL_KEYS
from oq_ngmm.solver.nodes.factor import NodeFactor
from oq_ngmm.solver.nodes.system import Block, NodeSystem

KEPT_DRAWS = 256


def room_below(mode: Mode, block: Block, cap: float) -> Floats:
    """How far each cell lies below the cap in the marginal fit, in sds."""
    factor = mode.point.factor
    assert isinstance(factor, NodeFactor)
    prior = factor.system.prior(block, factor.values)
    explained = np.einsum("ij,ij->i", prior @ factor.information[block.span, block.span], prior)
    means = prior @ factor.mean_weights[block.span]
    return np.asarray((cap - means) / np.sqrt((prior.diagonal() - explained).clip(1e-30)))


class _GivenCells(NodeSystem):
    """A system in which the cells are known: their prior is zero, and they are taken off the records."""

    def __init__(self, system: NodeSystem, cells: Block, mean: Floats) -> None:
        vars(self).update(vars(system))
        self.y, self._cells = system.y - cells.design.matrix @ mean, cells

    def prior(self, block: Block, values: Values) -> Floats:
        return np.zeros((block.size,) * 2) if block is self._cells else super().prior(block, values)


def _members(fit: ImtFit, system: NodeSystem, block: Block, deviations: Floats) -> Iterator[FittedRecords]:
    for number, values in enumerate(scored_draws(fit, system)):
        factor = NodeFactor(system, values)
        fitted = FittedRecords.of(factor)
        moved = factor.solve(block.design.matrix @ deviations[:, number % 8 :: 8]).T * fitted.noise
        yield from (replace(fitted, residuals=fitted.residuals - each) for each in moved)


def _coefficients(given: NodeFactor, block: Block, latent: Floats) -> dict[str, dict[str, float]]:
    """`constant_coefficients`, averaged over the draws of the cells."""
    system, found = given.system, constant_coefficients(given)
    weights = given.weights_of(block.design.matrix @ (latent - latent.mean(axis=1, keepdims=True)))
    for each in system.blocks:
        if each.term is None or each.term.name not in found:
            continue
        prior, entry = each.term.variance(given.values, Constant), found[each.term.name]
        if each is block:
            gain = (
                prior
                * np.linalg.lstsq(NodeSystem.prior(system, block, given.values), np.ones(len(latent)), 1e-10)[
                    0
                ]
            )
            means, variance = each.term.mean + gain @ latent, max(prior * (1 - gain.sum()), 0)
        else:
            means, variance = entry["value"] - prior * weights[each.span].sum(axis=0), entry["sd"] ** 2
        found[each.term.name] = {"value": float(means.mean()), "sd": float(np.sqrt(variance + means.var()))}
    return found


def with_cells(
    fit: ImtFit, system: NodeSystem, block: Block, latent: Floats, cap: float, is_form: bool
) -> ImtFit:
    """The fit with an even choice of the (cells, draws). They and `cap` are less the term's mean."""
    below = (cap - latent[:, np.linspace(0, latent.shape[1] - 1, KEPT_DRAWS).round().astype(int)]).clip(0)
    # The mean of all the draws is better known than that of the few, and a factor keeps them below the cap.
    below *= ((cap - latent.mean(axis=1)).clip(0) / below.mean(axis=1).clip(1e-300))[:, None]
    kept = cap - below
    given = _GivenCells(system, block, kept.mean(axis=1))
    scores = criteria(_members(fit, given, block, kept - kept.mean(axis=1, keepdims=True)))
    details: dict[str, Any] = {**fit.details, "comparison": {"log_marginal_likelihood": None, **scores}}
    if is_form:
        details["coefficients"] = _coefficients(NodeFactor(given, fit.values), block, kept)
    arrays: dict[str, Any] = {CELL_DRAWS: below.astype(np.float32), CELL_KEYS: block.design.nodes.key}
    return replace(fit, details=details, arrays={**fit.arrays, **arrays})
