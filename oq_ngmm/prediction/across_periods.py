"""How a scenario's epistemic deviations correlate between fitted IMTs.

That has no cheap closed form, since each IMT is conditioned on its own records. So it is taken from branches, which
define it. They are always the same ones, whatever the seed and the other scenarios.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.cache import CACHE
from oq_ngmm.draws.deviates import GROUP, Group
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.prediction.imt_functions import Correlation

_GROUPS = (Group(0, 0), Group(0, 1))
"""The sds themselves are exact, so these 128 branches leave AvgSA's epistemic sd an error of about 2 %."""

Amplitudes = Callable[[Term, str], Floats | None]
"""What multiplies a term in each scenario, at a fitted IMT."""


def fixed_branches(
    posterior: Posterior,
    designs: Sequence[Design],
    amplitudes: Amplitudes,
    imts: tuple[str, ...],
    rows: slice,
) -> Floats:
    """The sum of all terms, and of the between-event ones, as (2, IMTs, rows, branches)."""
    taken = [design.take(rows)[0] for design in designs]
    n_rows = taken[0].n_rows
    within, between = np.zeros((2, len(_GROUPS), len(imts), n_rows, GROUP))
    for term, design in zip(posterior.model.spec.terms, taken, strict=True):
        sums = between if term.between_event else within
        for number, group in enumerate(_GROUPS):
            key = posterior.token, "draws", imts, term.name, group
            draws = CACHE.at_nodes(key, design.nodes, partial(posterior.draws, imts, term, group=group))
            for index, imt in enumerate(imts):
                amplitude = amplitudes(term, imt)
                by_row = None if amplitude is None else amplitude[rows]
                design.add_to(sums[number, index], np.ascontiguousarray(draws[:, index]), 0, by_row)
    return np.array([np.concatenate(each, axis=-1) for each in (within + between, between)])


def epistemic_correlation(
    posterior: Posterior,
    designs: Sequence[Design],
    amplitudes: Amplitudes,
    imts: tuple[str, ...],
    rows: slice,
) -> Correlation:
    """For some rows of a batch: that of all terms together and that of the between-event ones, as (2, rows)."""
    deviations = fixed_branches(posterior, designs, amplitudes, imts, rows)
    deviations -= deviations.mean(axis=-1, keepdims=True)
    deviations /= np.maximum(np.linalg.norm(deviations, axis=-1, keepdims=True), 1e-300)

    def between(first: str, second: str) -> Floats:
        pair = deviations[:, imts.index(first)], deviations[:, imts.index(second)]
        return np.asarray(np.einsum("krb,krb->kr", *pair))

    return between
