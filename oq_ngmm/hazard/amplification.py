"""Hazard curves on soil from those on rock, by the engine's convolution, for many curves at once."""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.jobs.tiles import Amplification

_LEAST_POE = 1e-100


def on_soil(amplification: Amplification, code: bytes, rock: Floats) -> Floats:
    """Probabilities of exceedance, from (..., IMTs, levels on rock) to (..., IMTs, levels on soil).

    Each curve is interpolated log-log to the steps, as far as it stays above zero. The chance of a motion between
    two steps then meets the chance that it is amplified beyond each level.
    """
    by_imt = []
    for imt, chances in enumerate(amplification.chances[code]):
        ln_levels, poes = np.log(amplification.rock_levels[imt]), rock[..., imt, :]
        position = np.interp(np.log(amplification.steps), ln_levels, np.arange(len(ln_levels)))
        left, right = np.floor(position).astype(int), np.ceil(position).astype(int)
        ln_poes = np.log(np.maximum(poes, _LEAST_POE))
        at_steps = np.exp(ln_poes[..., left] + (position - left) * (ln_poes[..., right] - ln_poes[..., left]))
        by_imt.append((-np.diff(at_steps) * (poes[..., right[1:]] > _LEAST_POE)) @ chances)
    return np.asarray(np.stack(by_imt, axis=-2)).clip(min=0)
