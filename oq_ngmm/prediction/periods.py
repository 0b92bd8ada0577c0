"""Which fitted IMTs stand for an IMT that was asked for."""

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import between_periods, canonical_imt, period_of
from oq_ngmm.model.fitted import FittedModel

PeriodWeights = tuple[tuple[str, float], ...]
"""Fitted IMTs and their weights: the IMT itself, or its two neighbours in log period."""


def fitted_imt(model: FittedModel, imt: str) -> str:
    """An IMT's spelling, if the model was fitted for it."""
    if (name := canonical_imt(imt)) not in model.fits:
        raise InputError(f"The model has no {name}. It was fitted for {', '.join(model.fits)}.")
    return name


def period_weights(model: FittedModel, asked: str) -> PeriodWeights:
    """The blend for an IMT. One that the model does not cover is an error, never the bare backbone."""
    known: dict[str, PeriodWeights] = model.memory.setdefault("blends", {})
    if asked not in known:
        known[asked] = _find(model, asked)
    return known[asked]


def _find(model: FittedModel, asked: str) -> PeriodWeights:
    try:
        imt = canonical_imt(asked)
    except InputError:
        imt = ""
    if imt in model.fits:
        return ((imt, 1.0),)
    if not (weights := between_periods(imt, model.fits)):
        between = ", and interpolates between the periods" * (sum(map(bool, map(period_of, model.fits))) > 1)
        raise InputError(
            f"The model has no {asked}. It was fitted for {', '.join(model.fits)}{between}. "
            "Fit that IMT too, or leave it out."
        )
    shorter, longer = weights
    if (period_of(longer) or 0) > 2 * (period_of(shorter) or 0):
        warn(
            f"{imt} is interpolated between {shorter} and {longer}, which differ by more than a factor of 2. "
            "Terms change much over such a gap: fit that period, or closer ones."
        )
    return tuple(weights.items())
