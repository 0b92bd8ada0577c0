"""Which backbone an IMT stands on: a Fourier model has one for each kind of spectrum."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import parse_imt
from oq_ngmm.engine.backbone.building import backbone_values
from oq_ngmm.model.fitted import FittedModel

Evaluate = Callable[[list[str]], Floats]
"""Gives a backbone's ln median, sigma, tau and phi at some IMTs, as (4, IMTs, rows)."""


def with_fourier_backbone(
    model: FittedModel, evaluate: Evaluate, table: Callable[[], pd.DataFrame]
) -> Evaluate:
    """`evaluate`, but with the Fourier spectra of a Fourier model taken from their own backbone, for a table."""
    fourier = model.fourier
    if fourier is None:
        return evaluate

    def of_both(imts: Sequence[str]) -> Floats:
        spectral = [imt for imt in imts if parse_imt(imt).is_fourier]
        others = [imt for imt in imts if imt not in spectral]
        parts = [evaluate(others)] if others else []
        parts += [backbone_values(fourier.backbone, table(), spectral)] if spectral else []
        return np.concatenate(parts, axis=1)[:, [[*others, *spectral].index(imt) for imt in imts]]

    return of_both
