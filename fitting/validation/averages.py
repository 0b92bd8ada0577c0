"""What `validate` scores: the file's own IMTs, and any AvgSA that it has only as SA."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import parse_imt, period_of, sorted_imts
from oq_ngmm.engine.backbone.ordinates import sd_of_mean
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.fourier.spectra import is_response
from oq_ngmm.fitting.planning.dataset import Dataset
from oq_ngmm.fitting.planning.plan import Plan
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.imt_functions import Average, ImtFunction, average_among, warn_of_unused


@dataclass(frozen=True)
class Targets:
    """The IMTs that are scored, each as a function of those that are fitted."""

    functions: Mapping[str, ImtFunction]
    averaging: Averaging

    def data_for(self, imts: Iterable[str], data: Dataset, plan: Plan) -> Dataset:
        """With only the responses that a plan needs for some of them."""
        needed = [fitted for imt in imts for fitted in self.functions[imt].weights]
        frequencies = [imt for imt in data.responses if plan.fourier and not is_response(imt)]
        return data.only([*needed, *frequencies])

    def observed(self, data: Dataset) -> dict[str, Floats]:
        """Each one's response. Between the file's periods, that of SA is linear in log period."""
        found = {imt: function.mean(data.responses.__getitem__) for imt, function in self.functions.items()}
        for imt, response in found.items():
            if np.isnan(response).all():
                periods = ", ".join(self.functions[imt].weights)
                raise InputError(f"No record is usable at all of {periods}, so {imt} cannot be scored.")
        return found

    def backbone_sigma(self, imt: str, sigmas: Mapping[str, Floats]) -> Floats:
        """From those at the fitted IMTs."""
        function = self.functions[imt]
        if not isinstance(function, Average):
            return sigmas[imt]
        at_ordinates = np.array([part.mean(sigmas.__getitem__) for part in function.parts])
        return sd_of_mean(at_ordinates, function.ordinates)


def _function_of(imt: str, known: Collection[str], averaging: Averaging, owner: str) -> ImtFunction:
    """An IMT that is neither known nor an average is left for the reader to refuse."""
    if imt in known or not imt.startswith("AvgSA") or not any(map(period_of, known)):
        return ImtFunction(imt, {imt: 1.0})
    return average_among(imt, known, averaging, owner)


def imts_to_read(records: Records, asked: Sequence[str], averaging: Averaging) -> list[str]:
    """The file's IMTs that those asked for need. None means all."""
    functions = [_function_of(imt, records.imts, averaging, records.source) for imt in sorted_imts(asked)]
    warn_of_unused(averaging, functions)
    return sorted_imts(imt for function in functions for imt in function.weights)


def targets_of(fitted: Collection[str], asked: Sequence[str] = (), averaging: Averaging = USUAL) -> Targets:
    """Those asked for, or else all that are fitted."""
    imts = sorted_imts(asked) or fitted
    return Targets({imt: _function_of(imt, fitted, averaging, "The flatfile") for imt in imts}, averaging)


def scored_under(
    plan: Plan, data: Dataset, asked: Sequence[str] = (), averaging: Averaging = USUAL
) -> Targets:
    """A Fourier model is scored on its response spectra alone. The frequencies that are asked for are only fitted."""
    if plan.fourier is None:
        return targets_of(data.responses, asked, averaging)
    periods = list(filter(is_response, data.responses))
    return targets_of(periods, [imt for imt in asked if not parse_imt(imt).is_fourier], averaging)
