"""Near-identical IMTs, such as PGA and SA(0.01), lend each other the records that only one of them has.

Otherwise a few records would move one posterior and not the other, and a branch's two motions would part by far more
than any record's do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import spectra_among
from oq_ngmm.model.fitted import FittedModel, ImtFit

NEAR_IDENTICAL = 0.1
"""In ln: the greatest sd of the difference between two neighbouring IMTs that are near-identical."""
FARTHEST_LOAN = 0.2
"""The same between an IMT and any that it borrows from, along a chain of such neighbours."""
LENDERS = "near_identical"
"""The detail of a fit that lists the IMTs it may borrow from."""

_MOST_OF_THE_SCATTER = 0.25  # two IMTs that hardly scatter differ little, however unlike they are
_FEWEST_SHARED = 30

Responses = Mapping[str, Floats]
"""By IMT, a value for each record, which is NaN where the record is unusable."""
Lenders = Mapping[str, Sequence[str]]
"""By IMT, those that it may borrow from, the most alike first."""


def _difference_sd(first: Floats, second: Floats) -> float:
    """Over the records that have both. Infinite if those are too few to judge by."""
    differences = (first - second)[~np.isnan(first - second)]
    return float(differences.std()) if len(differences) >= _FEWEST_SHARED else np.inf


def _are_near_identical(first: Floats, second: Floats) -> bool:
    sd = _difference_sd(first, second)
    return sd <= NEAR_IDENTICAL and sd <= _MOST_OF_THE_SCATTER * min(np.nanstd(first), np.nanstd(second))


def _chains(responses: Responses) -> list[list[str]]:
    """The runs of a spectrum's IMTs in which each is near-identical to the next."""
    chains = []
    for spectrum in spectra_among(responses):
        chains.append([spectrum[0]])
        for shorter, longer in pairwise(spectrum):
            if _are_near_identical(responses[shorter], responses[longer]):
                chains[-1].append(longer)
            else:
                chains.append([longer])
    return chains


def find_lenders(responses: Responses) -> dict[str, list[str]]:
    """Which IMTs may borrow from which, judged by the records that they share.

    Args:
        responses: each IMT's own, in ln units.

    Returns:
        For each IMT that has any, those that it may borrow from, the most alike first.
    """
    lenders = {}
    for chain in _chains(responses):
        for imt in chain:
            sds = {other: _difference_sd(responses[imt], responses[other]) for other in chain if other != imt}
            if alike := [other for other in sorted(sds, key=sds.__getitem__) if sds[other] <= FARTHEST_LOAN]:
                lenders[imt] = alike
    return lenders


def with_borrowed(responses: Responses, lenders: Lenders) -> dict[str, Floats]:
    """The responses, with each gap filled from the first lender that has the record.

    Args:
        responses: each IMT's own, in ln units. What is borrowed is never lent on.
        lenders: from `find_lenders`, or a model's from `lenders_in`.

    Returns:
        New arrays. A borrowed value is the lender's, plus the mean difference of the two over their shared records.
    """
    filled = {}
    for imt, own in responses.items():
        filled[imt] = own.copy()
        for lender in lenders.get(imt, ()):
            lent = responses[lender] + np.nanmean(own - responses[lender])
            filled[imt] = np.where(np.isnan(filled[imt]), lent, filled[imt])
    return filled


def with_loans(fit: ImtFit, own: Floats, lenders: Sequence[str]) -> ImtFit:
    """A fit whose `response` came from `with_borrowed`, marked with what it borrowed and from whom it may."""
    if not lenders:
        return fit
    borrowed = np.isnan(own) & ~np.isnan(fit.response)
    details = {**fit.details, LENDERS: list(lenders), "borrowed_records": int(borrowed.sum())}
    return replace(fit, borrowed=borrowed if borrowed.any() else None, details=details)


def lenders_in(model: FittedModel) -> dict[str, list[str]]:
    """Those that a model was fitted with."""
    return {imt: fit.details[LENDERS] for imt, fit in model.fits.items() if LENDERS in fit.details}


def own_responses(model: FittedModel) -> dict[str, Floats]:
    """A model's responses without what they borrowed."""
    return {imt: fit.own_response for imt, fit in model.fits.items()}
