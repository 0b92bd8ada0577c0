"""The Gaussian log-likelihood of each event, for many sets of parameters at once."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import ThreadpoolController

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import available_cores
from oq_ngmm.correlation.geometry import Separations
from oq_ngmm.correlation.models import rho
from oq_ngmm.correlation.patterns import NON_ERGODIC
from oq_ngmm.fitting.correlation.residuals import Event, Residuals

INDEPENDENT = "independent"
_VALUES_A_BATCH = 60_000  # so that a batch's scratch arrays stay in the processor's cache
_LIBRARIES = ThreadpoolController()


def log_likelihoods(data: Residuals, model: str, names: Sequence[str], draws: Floats) -> Floats:
    """A row a draw and a column an event. Draws of `tau0` and `phi0` overrule a bundle's."""
    values = {name: draws[:, [column]] for column, name in enumerate(names)}
    for name, fixed in (("tau0", data.tau0), ("phi0", data.phi0)):
        if name not in values or data.events[0].epistemic is None:
            values[name] = np.full((len(draws), 1), fixed)
    if len(data.events) == 1:
        return _of_event(data.events[0], model, values)[:, None]
    largest_first = sorted(range(len(data.events)), key=lambda index: -len(data.events[index].sites))
    result = np.empty((len(draws), len(data.events)))
    with _LIBRARIES.limit(limits=1), ThreadPoolExecutor(available_cores()) as pool:
        columns = pool.map(lambda index: _of_event(data.events[index], model, values), largest_first)
        result[:, largest_first] = np.column_stack(list(columns))
    return result


def independent_log_likelihoods(data: Residuals) -> Floats:
    """Each event's log-likelihood with no within-event correlation."""
    return np.asarray(log_likelihoods(data, INDEPENDENT, (), np.empty((1, 0)))[0])


def own_log_likelihoods(data: Residuals) -> Floats:
    """Each event's log-likelihood under the correlation of the bundle that left its residuals."""
    found = []
    for event in data.events:
        if event.within is None or event.epistemic is None:
            raise InputError(
                f"{NON_ERGODIC} is a bundle's own correlation, and these residuals are a table's. Give the bundle "
                "in its place, or choose E, EA or EAS."
            )
        count = len(event.residuals)
        bordered = np.zeros((1, count + 1, count + 1))
        bordered[0, :count, :count] = event.epistemic + (event.tau_ratio * data.tau0) ** 2 + event.within
        bordered[0, count] = [*event.residuals, 1e300]
        found.append(_log_densities(bordered)[0])
    return np.array(found)


def _of_event(event: Event, model: str, values: dict[str, Floats]) -> Floats:
    count, total = len(event.sites), len(values["phi0"])
    column, row = np.triu_indices(count, 1)
    apart = Separations(event.sites[row], event.sites[column])
    below, diagonal = row * (count + 1) + column, np.arange(count) * (count + 2)
    # With the residuals as one more row, the factor's last row is the whitened residuals.
    step = min(total, max(1, _VALUES_A_BATCH // max(len(row), 1)))
    bordered = np.zeros((step, count + 1, count + 1))
    bordered[:, count, :count], bordered[:, count, count] = event.residuals, 1e300
    flat = bordered.reshape(step, -1)
    epistemic = None if event.epistemic is None else event.epistemic[row, column]
    variance = 0.0 if event.epistemic is None else np.diagonal(event.epistemic)
    result = np.empty(total)
    for start in range(0, total, step):
        batch = {name: value[start : start + step] for name, value in values.items()}
        between, within = (event.tau_ratio * batch["tau0"]) ** 2, (event.phi_ratio * batch["phi0"]) ** 2
        size = len(within)
        pairs = np.zeros((size, len(row))) if model == INDEPENDENT else rho(model, batch, apart)
        if epistemic is not None or between.any() or (within != 1).any():
            pairs *= within
            pairs += between if epistemic is None else between + epistemic
        for matrix, entries in zip(flat, pairs, strict=False):
            matrix[below] = entries
        flat[:size, diagonal] = within + between + variance
        result[start : start + size] = _log_densities(bordered[:size])
    return result


def _log_densities(bordered: Floats) -> Floats:
    try:
        lower = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:  # so smooth a model that close sites cannot differ, as these do
        if len(bordered) == 1:
            return np.array([-np.inf])
        return np.concatenate([_log_densities(matrix[None]) for matrix in bordered])
    ln_root = np.log(np.diagonal(lower, axis1=1, axis2=2)[:, :-1]).sum(axis=1)
    squares = np.square(lower[:, -1, :-1]).sum(axis=1)
    return np.asarray(-0.5 * (squares + (lower.shape[1] - 1) * math.log(2 * math.pi)) - ln_root)
