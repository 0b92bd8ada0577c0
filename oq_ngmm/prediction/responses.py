"""PGA, SA and AvgSA of a Fourier model, in a batch of scenarios.

They are no linear function of the terms. So their moments are taken over the fixed branches of `across_periods`, after
those have been moved to the exact mean at each frequency, and for an sd stretched to the exact sd too.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import Response
from oq_ngmm.prediction.oscillator import Vibrations

PERIOD_CONSTANT = "period_constant"
OSCILLATOR = "oscillator"
"""Beside the terms' means: the period's constant, and what the oscillator adds to their weighted sum."""

ROWS_AT_ONCE = 512


class Frequencies(Protocol):
    """What a batch knows at the fitted frequencies."""

    model: FittedModel
    scenarios: Scenarios

    def mean(self, imt: str) -> Floats:
        """Of all terms together."""

    def term_means(self, imt: str) -> dict[str, Floats]:
        """Of each."""

    def fitted_sds(self, fitted: str) -> Floats:
        """Of all terms and of the between-event ones, as two rows."""

    def fixed_branches(self, rows: slice) -> Floats:
        """The same two sums, as (2, frequencies, rows, branches)."""

    def responses_asked(self) -> list[Response]:
        """Those that are worked out together."""


class Responses:
    """All that follows for the oscillators. What has been worked out is kept in `known`, which is the batch's."""

    def __init__(self, batch: Frequencies, known: dict[tuple[str, str], Floats]) -> None:
        self._batch = batch
        self._known = known
        self._n_rows = len(batch.scenarios)

    def _together(self, what: str, function: Response, make: Callable[[list[Response]], Floats]) -> Floats:
        if (what, function.imt) not in self._known:
            functions = [
                each for each in self._batch.responses_asked() if (what, each.imt) not in self._known
            ]
            self._known |= {
                (what, each.imt): made for each, made in zip(functions, make(functions), strict=True)
            }
        return self._known[what, function.imt]

    def mean_terms(self, rows: slice = slice(None)) -> Floats:
        """The posterior mean of all terms together, as (rows, frequencies)."""
        return np.column_stack([self._batch.mean(imt)[rows] for imt in self._batch.model.imts])

    def _vibrations(self, functions: Sequence[Response], rows: slice) -> Vibrations:
        """Of all their oscillators. They take too much memory to keep for a whole batch."""
        if ("inputs", "") not in self._known:
            inputs = [self._batch.scenarios[name] for name in ("mag", "Rrup", "Vs30")]
            self._known["inputs", ""] = np.array(inputs)
        oscillators = [each for function in functions for each in function.oscillators]
        interpolation = oscillators[0].reference.interpolation(*self._known["inputs", ""][:, rows])
        return Vibrations.of(oscillators, interpolation)

    def adjustments(self, functions: Sequence[Response], terms: Floats, rows: slice) -> Floats:
        """As (functions, rows, branches), from the terms' sums as (rows, frequencies, branches)."""
        of_oscillators = self._vibrations(functions, rows).adjustments(terms)
        starts = np.cumsum([len(function.oscillators) for function in functions])[:-1]
        by_function = zip(functions, np.split(of_oscillators, starts, axis=1), strict=True)
        return np.array([function.constant + each.mean(axis=1) for function, each in by_function])

    def _sensitivities_in(self, function: Response, rows: slice) -> Floats:
        slopes = self._vibrations([function], rows).sensitivities(self.mean_terms(rows))
        return np.asarray(slopes.mean(axis=1))

    def sensitivities(self, function: Response) -> Floats:
        """Of its adjustment to the terms at each frequency, about their means, as (scenarios, frequencies)."""
        blocks = spans(max(self._n_rows, 1), ROWS_AT_ONCE)
        return np.concatenate([self._sensitivities_in(function, rows) for rows in blocks])

    def _deviations(self, rows: slice) -> Floats:
        """Of the fixed branches from their own mean, as (2, rows, frequencies, branches)."""
        samples = self._batch.fixed_branches(rows).transpose(0, 2, 1, 3)
        return np.asarray(samples - samples.mean(axis=-1, keepdims=True))

    def _means(self, functions: list[Response]) -> Floats:
        means = np.empty((len(functions), self._n_rows))
        for rows in spans(self._n_rows, ROWS_AT_ONCE):
            terms = self._deviations(rows)[0] + self.mean_terms(rows)[:, :, None]
            means[:, rows] = self.adjustments(functions, terms, rows).mean(axis=-1)
        return means

    def mean(self, function: Response) -> Floats:
        """The posterior mean. It exceeds the adjustment at the terms' means, since peaks count more than troughs."""
        return self._together("mean", function, self._means)

    def term_means(self, function: Response) -> dict[str, Floats]:
        """Each term's means, weighted over the frequencies; then the constant, and the rest of `mean`."""
        slopes = self.sensitivities(function)
        by_frequency = [self._batch.term_means(imt) for imt in self._batch.model.imts]
        means = {
            term.name: (slopes * np.column_stack([each[term.name] for each in by_frequency])).sum(axis=1)
            for term in self._batch.model.spec.terms
        }
        means[PERIOD_CONSTANT] = np.full(self._n_rows, function.constant)
        return means | {OSCILLATOR: self.mean(function) - sum(means.values())}

    def _sds(self, functions: list[Response]) -> Floats:
        exact = np.stack([self._batch.fitted_sds(imt) for imt in self._batch.model.imts], axis=-1)
        sds = np.empty((len(functions), 2, self._n_rows))
        for rows in spans(self._n_rows, ROWS_AT_ONCE):
            deviations = self._deviations(rows)
            stretch = exact[:, rows] / np.maximum(deviations.std(axis=-1), 1e-300)
            total, between = deviations * stretch[..., None]
            terms = total + self.mean_terms(rows)[:, :, None]
            slopes = np.array([self._sensitivities_in(function, rows) for function in functions])
            sds[:, 0, rows] = self.adjustments(functions, terms, rows).std(axis=-1)
            sds[:, 1, rows] = np.einsum("irf,rfb->irb", slopes, between).std(axis=-1)
        sds[:, 1] = sds.min(axis=1)
        return sds

    def sds(self, function: Response) -> Floats:
        """The posterior sd, and that of the between-event part, as two rows."""
        return self._together("sds", function, self._sds)

    def covariance(self, function: Response, covariance_at: Callable[[str], Floats]) -> Floats:
        """Between every two scenarios. Their correlation is a weighted mean of that at each frequency."""
        sd = self.sds(function)[0]
        total = np.zeros((len(sd), len(sd)))
        for fitted, slope in zip(function.weights, self.sensitivities(function).T, strict=True):
            covariance = covariance_at(fitted)
            factor = sd * np.sqrt(slope / np.maximum(covariance.diagonal(), 1e-300))
            total += np.outer(factor, factor) * covariance
        return total
