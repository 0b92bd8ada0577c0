"""An IMT that was asked for, as a function of the fitted ones."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import between_periods, canonical_imt, central_period, parse_imt, period_of
from oq_ngmm.base.wording import first_few
from oq_ngmm.model.fitted import FEWEST_SHARED, FittedModel
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.oscillator import Oscillator

ByImt = Callable[[str], Floats]
"""Gives something of each scenario at a fitted IMT."""
Correlation = Callable[[str, str], Floats]
"""Gives, for each scenario, the correlation of something between two fitted IMTs."""

_WIDEST_GAP = 2.0  # as a ratio of periods


@dataclass(frozen=True)
class ImtFunction:
    """How an IMT follows from the fitted ones. This base is the simplest case: it is one of them."""

    imt: str
    weights: Mapping[str, float]
    """Of the fitted IMTs that it reads."""

    needs_correlation: ClassVar[bool] = False
    """Whether its sds depend on how the fitted IMTs correlate."""

    @property
    def needs_whole_group(self) -> bool:
        """Whether a branch depends on the others of its group."""
        return False

    @property
    def ordinates(self) -> list[str]:
        """The IMTs whose mean is its backbone."""
        return [self.imt]

    @property
    def of_records(self) -> "ImtFunction":
        """The same IMT as a function of those whose records give its aleatory sigma."""
        return self

    @property
    def taught_by(self) -> list[str]:
        """The fitted IMTs at which a record must be usable, to count as one that its terms were learnt from."""
        return list(self.weights)

    @property
    def wide_gaps(self) -> list[tuple[str, str]]:
        """The pairs of fitted IMTs that it interpolates between, and that are too far apart for that."""
        return []

    def mean(self, mean_at: ByImt) -> Floats:
        """The posterior mean of some terms."""
        return np.asarray(sum(weight * mean_at(fitted) for fitted, weight in self.weights.items()))

    def sds(self, sds_at: ByImt, correlation: Correlation) -> Floats:
        """Standard deviations, epistemic or aleatory, of what has that correlation."""
        return self.mean(sds_at)

    def caution(self, sd_at: ByImt) -> str | None:
        """What the epistemic sds show that a user should know."""
        return None

    def covariance(self, covariance_at: ByImt, sd_at: ByImt, sd: Floats) -> Floats:
        """The epistemic covariance between every two scenarios, whose own sds are `sd`.

        Their correlation is the weighted mean of that at the fitted IMTs.
        """

        def rescaled(fitted: str) -> Floats:
            ratio = sd / np.maximum(sd_at(fitted), 1e-300)
            return np.asarray(np.outer(ratio, ratio) * covariance_at(fitted))

        return self.mean(rescaled)

    def deviation_weights(self, sd_at: ByImt, correlation: Correlation) -> dict[str, Floats] | None:
        """For each scenario, what a branch's deviation from the mean takes of its deviation at each fitted IMT.

        None means that a branch is its own value at `imt`. `correlation` is that of two IMTs' deviations.
        """
        return None


@dataclass(frozen=True)
class Interpolation(ImtFunction):
    """A period between two fitted ones. Its mean, sds and correlations are linear in log period."""

    @property
    def needs_whole_group(self) -> bool:
        return True

    @property
    def wide_gaps(self) -> list[tuple[str, str]]:
        shorter, longer = self.weights
        is_wide = (central_period(longer) or 0) > _WIDEST_GAP * (central_period(shorter) or 0) * (1 + 1e-9)
        return [(shorter, longer)] if is_wide else []

    def caution(self, sd_at: ByImt) -> str | None:
        sds = np.array([sd_at(fitted) for fitted in self.weights])
        if (sds.max(axis=0) > 2 * sds.min(axis=0)).any():
            return f"{self.imt} is interpolated between periods whose epistemic sds differ by more than a factor of 2."
        return None

    def deviation_weights(self, sd_at: ByImt, correlation: Correlation) -> dict[str, Floats]:
        # A blend of two standardised deviations is narrower than either, so it is stretched to the interpolated sd.
        shorter, longer = self.weights.values()
        width = np.sqrt(shorter**2 + longer**2 + 2 * shorter * longer * correlation(*self.weights))
        stretch = self.mean(sd_at) / width
        found = {}
        for fitted, weight in self.weights.items():
            sd = sd_at(fitted)
            found[fitted] = np.divide(weight * stretch, sd, out=np.zeros_like(sd), where=sd > 1e-12)
        return found


@dataclass(frozen=True)
class Average(ImtFunction):
    """AvgSA: in the mean and in each branch, the mean of ln SA at some periods, fitted or interpolated."""

    parts: tuple[ImtFunction, ...]

    needs_correlation = True

    @classmethod
    def of(cls, imt: str, parts: Collection[ImtFunction]) -> "Average":
        """With equal weights."""
        weights: dict[str, float] = {}
        for part in parts:
            for fitted, weight in part.weights.items():
                weights[fitted] = weights.get(fitted, 0.0) + weight / len(parts)
        return cls(imt, weights, tuple(parts))

    @property
    def needs_whole_group(self) -> bool:
        return any(part.needs_whole_group for part in self.parts)

    @property
    def ordinates(self) -> list[str]:
        return [part.imt for part in self.parts]

    @property
    def wide_gaps(self) -> list[tuple[str, str]]:
        return list(dict.fromkeys(gap for part in self.parts for gap in part.wide_gaps))

    def sds(self, sds_at: ByImt, correlation: Correlation) -> Floats:
        weights = self.deviation_weights(sds_at, correlation)
        shares = {fitted: weight * sds_at(fitted) for fitted, weight in weights.items()}
        variance = sum(share**2 for share in shares.values())
        for first, second in combinations(shares, 2):
            variance = variance + 2 * shares[first] * shares[second] * correlation(first, second)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def caution(self, sd_at: ByImt) -> str | None:
        if any(part.caution(sd_at) for part in self.parts):
            return f"{self.imt} interpolates between periods whose epistemic sds differ by more than a factor of 2."
        return None

    def deviation_weights(self, sd_at: ByImt, correlation: Correlation) -> dict[str, Floats]:
        found: dict[str, Floats] = {fitted: np.zeros(1) for fitted in self.weights}
        for part in self.parts:
            of_part = part.deviation_weights(sd_at, correlation) or {part.imt: np.ones(1)}
            for fitted, weight in of_part.items():
                found[fitted] = found[fitted] + weight / len(self.parts)
        return found


@dataclass(frozen=True, eq=False)
class Response(ImtFunction):
    """PGA, SA or AvgSA of a Fourier model: a constant, plus the mean of its oscillators' adjustments.

    It reads every frequency, by weights that depend on the scenario. `responses` has the arithmetic.
    """

    periods: ImtFunction
    """The same IMT among the periods that have a constant and a sigma."""
    constant: float
    oscillators: tuple[Oscillator, ...]
    """One at each ordinate."""

    @classmethod
    def of(cls, periods: ImtFunction, model: FittedModel) -> "Response":
        """In a Fourier model."""
        assert model.fourier is not None
        fitted_hz = [parse_imt(imt).number for imt in model.imts]
        reference = model.fourier.reference
        oscillators = tuple(Oscillator.of(imt, reference, fitted_hz) for imt in periods.ordinates)
        constant = periods.mean(lambda imt: np.array(model.period_fits[imt].values["constant"]))
        weights = dict.fromkeys(model.imts, 1 / len(model.imts))
        return cls(periods.imt, weights, periods, float(constant), oscillators)

    @property
    def ordinates(self) -> list[str]:
        return self.periods.ordinates

    @property
    def of_records(self) -> ImtFunction:
        return self.periods

    @property
    def taught_by(self) -> list[str]:
        frequencies = list(self.weights)
        return list(dict.fromkeys(frequencies[each.leading] for each in self.oscillators))


def fitted_imt(model: FittedModel, imt: str) -> str:
    """An IMT's spelling, if the model's terms were fitted for it."""
    if canonical_imt(imt) in model.period_fits:
        raise InputError(
            f"This is a Fourier model, whose terms at {imt} depend on the scenario. Name one of its frequencies: "
            f"{', '.join(model.fits)}. `predict` gives {imt}."
        )
    if (name := canonical_imt(imt)) not in model.fits:
        raise InputError(f"The model has no {name}. It was fitted for {', '.join(model.fits)}.")
    return name


def _fitted_or_between(imt: str, fitted: Collection[str]) -> ImtFunction | None:
    if imt in fitted:
        return ImtFunction(imt, {imt: 1.0})
    weights = between_periods(imt, fitted)
    return Interpolation(imt, weights) if weights else None


def average_among(imt: str, known: Collection[str], averaging: Averaging, owner: str) -> Average:
    """An AvgSA, as the mean of SA at or between some known periods. `owner` is what errors say has those."""
    ordinates = averaging.ordinates(imt)
    if not ordinates:
        raise InputError(
            f"{owner} has no AvgSA. To average its SA, list the periods in avg_periods (--avg-periods), or ask "
            "for AvgSA(T)."
        )
    parts = {ordinate: _fitted_or_between(ordinate, known) for ordinate in ordinates}
    if beyond := [f"{period_of(ordinate):.4g}" for ordinate, part in parts.items() if part is None]:
        periods = [period for name in known if (period := period_of(name))]
        choices = "t_low and t_high" if central_period(imt) else "avg_periods"
        raise InputError(
            f"{imt} needs SA at {first_few(beyond)} s. {owner} has SA only from "
            f"{min(periods):g} to {max(periods):g} s. Fit periods that reach so far, or change {choices}."
        )
    return Average.of(imt, [part for part in parts.values() if part is not None])


def _find(fitted: Collection[str], asked: str, averaging: Averaging) -> ImtFunction:
    try:
        imt = canonical_imt(asked)
    except InputError:
        imt = ""
    if function := _fitted_or_between(imt, fitted):
        return function
    if imt.startswith("AvgSA") and any(map(period_of, fitted)):
        average = average_among(imt, fitted, averaging, "The model")
        if others := [name for name in fitted if name.startswith("AvgSA")]:
            warn(
                f"{imt} is the mean of SA from {period_of(average.ordinates[0]):.4g} to "
                f"{period_of(average.ordinates[-1]):.4g} s, while {', '.join(others)} come from fits of their own. "
                "Check that both average alike."
            )
        return average
    covered = ", ".join(fitted)
    kinds = [parse_imt(name).kind for name in fitted if central_period(name)]
    if len(set(kinds)) < len(kinds):
        covered += ", and interpolates between the periods"
    raise InputError(
        f"The model has no {asked}. It was fitted for {covered}. Fit that IMT too, or leave it out."
    )


def _check_correlations(model: FittedModel, function: ImtFunction) -> None:
    """A correlation that could not be estimated is stored as zero, which would make a mean's sigma far too small."""
    has_residual = {}
    for fitted in function.weights:
        response = model.all_fits[fitted].response
        is_placeholder = model.posterior_kind == "imported" and not np.nan_to_num(response).any()
        has_residual[fitted] = ~np.isnan(response) & (not is_placeholder)
    for first, second in combinations(has_residual, 2):
        if (has_residual[first] & has_residual[second]).sum() < FEWEST_SHARED:
            raise InputError(
                f"{function.imt} needs the correlation of {first} and {second}, and the model has too few residuals "
                "at both to know it. Fit them to the same records, or import them with their residuals."
            )


def imt_function(model: FittedModel, asked: str, averaging: Averaging = USUAL) -> ImtFunction:
    """That of an IMT: its own fit, else an interpolation between its own kind, else for AvgSA the mean of SA.

    One that the model does not cover is an error, never the bare backbone.
    """
    known: dict[tuple[str, Averaging], ImtFunction] = model.memory.setdefault("imt functions", {})
    if (asked, averaging) not in known:
        function = _find(model.all_fits, asked, averaging)
        if function.needs_correlation:
            _check_correlations(model, function)
        if function.weights.keys() <= model.period_fits.keys():
            function = Response.of(function, model)
        known[asked, averaging] = function
        if gaps := [f"{shorter} and {longer}" for shorter, longer in function.wide_gaps]:
            warn(
                f"{function.imt} is interpolated between {', and between '.join(gaps)}, which differ by more than a "
                "factor of 2. Terms change much over such a gap: fit that period, or closer ones."
            )
    return known[asked, averaging]


def responses_asked(model: FittedModel, averaging: Averaging) -> list[Response]:
    """Those that the model has been asked for so far. Working them out together costs little more than one."""
    known = model.memory.get("imt functions", {})
    found = (each for (_, its), each in known.items() if its == averaging and isinstance(each, Response))
    return list({function.imt: function for function in found}.values())


def warn_of_unused(averaging: Averaging, functions: Iterable[ImtFunction]) -> None:
    """Name the choices of AvgSA's periods that none of these IMTs takes."""
    averages = (function.imt for function in functions if isinstance(function.of_records, Average))
    if unused := averaging.unused_by(averages):
        warn(
            f"{' and '.join(unused)} {'are' if len(unused) > 1 else 'is'} not used. avg_periods is for plain AvgSA, "
            "and t_low, t_high and n_per are for AvgSA(T), where those are made from SA and have no fit of their own."
        )
