"""The choices that the GSIM, `predict`, `logic-tree` and `hazard` share."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice, flag, json_values, number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import between_periods, canonical_imt
from oq_ngmm.draws.deviates import GROUP, Group
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.imt_functions import ImtFunction, imt_function, warn_of_unused
from oq_ngmm.prediction.site_terms import SiteTerms

MAX_BRANCHES = 100_000_000

BACKBONE_TOLERANCE = 0.01
"""In ln units: how far a backbone may have moved from its check values, unless the user says otherwise."""


class FrozenTable(Mapping[str, Any]):
    """A TOML table that can be hashed."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._table: dict[str, Any] = json_values(table)

    def __getitem__(self, key: str) -> Any:
        return self._table[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def __hash__(self) -> int:
        return hash(frozenset(self._table))

    def __repr__(self) -> str:
        return json.dumps(self._table, default=str)


def _shift(given: object) -> float | FrozenTable:
    if not isinstance(given, Mapping):
        return number(given, "median_shift")
    table = {canonical_imt(str(imt)): number(value, f"median_shift of {imt}") for imt, value in given.items()}
    if not 0 < len(table) == len(given):
        raise InputError("median_shift is a number, or a table that has each IMT once.")
    return FrozenTable(table)


@dataclass(frozen=True)
class Options:
    """How a model is used. docs/openquake.md explains each choice.

    These are the names, defaults and checks. Three signatures must repeat the names: the GSIM's for the engine's
    users, `ModelKeywords` for mypy and `ModelOptions` for Typer. tests/prediction/test_options.py compares them.
    """

    seed: int = 42
    epistemic: str = "sigma"
    sigma: str = "fitted"
    station_radius: float = 0.1
    bound_attenuation: bool = False
    stream: int = 0
    median_shift: float | Mapping[str, float] = 0.0
    sigma_scale: float = 1.0
    median_sd: float = 0.0
    sigma_cv: float = 0.0
    backbone_arguments: Mapping[str, Any] | None = None
    site_term: str = "fitted"
    site_term_file: str | os.PathLike[str] | SiteTerms | None = None
    """A path is read at once."""
    backbone_tolerance: float = BACKBONE_TOLERANCE
    t_low: float = USUAL.t_low
    t_high: float = USUAL.t_high
    n_per: int = USUAL.n_per
    avg_periods: Sequence[float] | None = None

    def __post_init__(self) -> None:
        choice(self.epistemic, "epistemic", ("sigma", "none"))
        choice(self.sigma, "sigma", ("fitted", "backbone"))
        choice(self.site_term, "site_term", ("fitted", "none"))
        number(self.station_radius, "station_radius", least=0)
        flag(self.bound_attenuation, "bound_attenuation")
        arguments = self.backbone_arguments
        file = self.site_term_file
        if not isinstance(arguments, Mapping | None):
            raise InputError(
                f"backbone_arguments is a table like {{sigma_mu_epsilon = 1.0}}, not {arguments!r}."
            )
        if not isinstance(file, str | os.PathLike | SiteTerms | None):
            raise InputError(f"site_term_file is the name of a file, not {file!r}.")
        checked = {
            "seed": whole(self.seed, "seed", 0),
            "stream": whole(self.stream, "stream", 0),
            "median_shift": _shift(self.median_shift),
            "sigma_scale": number(self.sigma_scale, "sigma_scale", above=0),
            "median_sd": number(self.median_sd, "median_sd", least=0),
            "sigma_cv": number(self.sigma_cv, "sigma_cv", least=0),
            "backbone_tolerance": number(self.backbone_tolerance, "backbone_tolerance", above=0),
            "backbone_arguments": FrozenTable(arguments) if arguments else None,
            "site_term_file": SiteTerms(file) if isinstance(file, str | os.PathLike) else file,
            **vars(self.averaging),
        }
        if self.sigma_cv > 1:
            raise InputError(f"sigma_cv is a share of sigma, like 0.1, and at most 1. It is {self.sigma_cv}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def own_sites(self) -> SiteTerms | None:
        """What `site_term_file` holds."""
        return self.site_term_file if isinstance(self.site_term_file, SiteTerms) else None

    @cached_property
    def averaging(self) -> Averaging:
        """The periods of an AvgSA that is made from SA."""
        return Averaging(**{field.name: getattr(self, field.name) for field in fields(Averaging)})

    @cached_property
    def of_sites(self) -> "Options":
        """Only the choices that decide a site's terms and an IMT's periods. Those who agree can share a batch."""
        return Options(
            station_radius=self.station_radius,
            site_term=self.site_term,
            site_term_file=self.site_term_file,
            **vars(self.averaging),
        )

    @cached_property
    def of_draws(self) -> "Options":
        """Only the choices that decide the terms' draws on a batch."""
        return Options(seed=self.seed, stream=self.stream, bound_attenuation=self.bound_attenuation)

    def group(self, number: int, columns: tuple[int, ...] | None = None, quick: bool = False) -> Group:
        """A group of branches under this seed and stream, or some of its columns."""
        return Group(
            self.seed, number, tuple(range(GROUP)) if columns is None else columns, self.stream, quick
        )

    def shift_at(self, imt: str) -> float:
        """`median_shift`, which a table interpolates in log period. An AvgSA that it lacks takes its periods' mean."""
        if not isinstance(table := self.median_shift, Mapping):
            return table
        imt = canonical_imt(imt)
        if weights := {imt: 1.0} if imt in table else between_periods(imt, table):
            return sum(weight * table[name] for name, weight in weights.items())
        if imt.startswith("AvgSA") and (ordinates := self.averaging.ordinates(imt)):
            with contextlib.suppress(InputError):
                return sum(map(self.shift_at, ordinates)) / len(ordinates)
        raise InputError(f"median_shift has no {imt}, only {', '.join(table)}. Add it, if only as 0.")

    def own_terms_at(self, function: ImtFunction) -> Floats:
        """The `site_term_file` at an IMT, as `SiteTerms.at` gives it.

        An AvgSA that has no rows there takes the mean of its periods' rows. So does its sd, since a branch draws one
        deviate for all of a site's IMTs.
        """
        assert self.own_sites is not None
        try:
            return self.own_sites.at(function.imt)
        except InputError:
            with contextlib.suppress(InputError):
                return np.asarray(np.mean([self.own_sites.at(imt) for imt in function.ordinates], axis=0))
            raise

    def check(self, model: FittedModel, has_branch: bool) -> None:
        """Refuse a choice that this model cannot honour."""
        if self.sigma == "backbone" and model.backbone is None:
            raise InputError('sigma = "backbone" needs a backbone, and this model was fitted from scratch.')
        if self.backbone_arguments and model.backbone is None:
            raise InputError("backbone_arguments needs a backbone, and this model was fitted from scratch.")
        if self.sigma_cv and not has_branch:
            raise InputError(
                "sigma_cv needs a branch, which draws its own scale. For one scale, give sigma_scale."
            )
        if not self.bound_attenuation:
            return
        if not has_branch:
            raise InputError(
                "bound_attenuation needs a branch: the mean and sd are those of unbounded cells."
            )
        model.spec.cell_term()
        if model.spec.backbone_attenuation is None:
            raise InputError(
                "bound_attenuation needs the backbone's own attenuation coefficient, which is never guessed. "
                "Give [backbone_attenuation] in FIT.toml, and fit again."
            )

    def check_imts(self, model: FittedModel, imts: Iterable[str]) -> None:
        """Refuse an IMT that the model, the table of shifts or the user's site terms lack."""
        functions = [imt_function(model, imt, self.averaging) for imt in imts]
        for function in functions:
            self.shift_at(function.imt)
            if self.own_sites:
                self.own_terms_at(function)
        if functions:
            warn_of_unused(self.averaging, functions)

    def arguments(self) -> dict[str, Any]:
        """The GSIM's arguments: the seed, and whatever is not at its default. A file goes by its name."""
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {
            name: value.name if isinstance(value, SiteTerms) else json_values(value)
            for name, (value, default) in values.items()
            if value != default or name == "seed"
        }
