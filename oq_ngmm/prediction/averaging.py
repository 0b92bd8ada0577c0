"""Which periods AvgSA averages, under the names and defaults of the engine's GmpeIndirectAvgSA and GenericGmpeAvgSA."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from oq_ngmm.base.checks import number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import AVERAGED_PERIODS, Imt, parse_imt

_MOST_PERIODS = 1000
_DECIMALS = 10  # so that 1.5 times 0.2 s is the fitted period of 0.3 s


def _listed_periods(given: object) -> tuple[float, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"avg_periods is a list of periods in seconds, like [0.5, 1.0, 2.0], not {given!r}.")
    periods = tuple(sorted(number(period, "A period of avg_periods", above=0) for period in given))
    if not periods or len(set(periods)) < len(periods):
        raise InputError(f"avg_periods must have one period or more, and each once. It is {list(periods)}.")
    return periods


@dataclass(frozen=True)
class Averaging:
    """AvgSA(T) averages `n_per` evenly spaced periods from `t_low`·T to `t_high`·T, and plain AvgSA `avg_periods`."""

    t_low: float = AVERAGED_PERIODS[0]
    t_high: float = AVERAGED_PERIODS[1]
    n_per: int = 10
    avg_periods: Sequence[float] | None = None

    def __post_init__(self) -> None:
        checked = {
            "t_low": number(self.t_low, "t_low", above=0),
            "t_high": number(self.t_high, "t_high", above=0),
            "n_per": whole(self.n_per, "n_per", 2, _MOST_PERIODS),
            "avg_periods": None if self.avg_periods is None else _listed_periods(self.avg_periods),
        }
        if self.t_high <= self.t_low:
            raise InputError(f"t_high must be above t_low, but they are {self.t_high} and {self.t_low}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def ordinates(self, imt: str) -> list[str]:
        """The SA that an AvgSA averages, by rising period. Empty for plain AvgSA without `avg_periods`."""
        centre = parse_imt(imt).period
        if centre is None:
            periods = np.array(self.avg_periods or ())
        else:
            periods = np.linspace(self.t_low * centre, self.t_high * centre, self.n_per)
        return [str(Imt("SA", period)) for period in periods.round(_DECIMALS).tolist()]

    def unused_by(self, averaged: Iterable[str]) -> list[str]:
        """The choices that were changed, but bear on none of these AvgSA."""
        has_centre = {parse_imt(imt).period is not None for imt in averaged}
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return [name for name in changed if (name != "avg_periods") not in has_centre]


USUAL = Averaging()
"""The engine's defaults."""
