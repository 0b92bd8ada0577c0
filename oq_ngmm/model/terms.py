"""A term: a predictor times a coefficient that varies over some kind of location, under a kernel."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import build_named, known_keys, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.kernels import KERNELS, Constant, Independent, Kernel, Part, Spatial, Sum
from oq_ngmm.model.locations import LOCATIONS, Epicentre, Everywhere, Location, Station
from oq_ngmm.model.predictors import PREDICTORS, LogVs30, Predictor
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort, hyper_from

Values = Mapping[str, float]
"""Hyperparameters by name."""

LENGTH_PRIOR = Prior("inverse_gamma", (2.0, 50.0))
SCALE_PRIOR = Prior("exponential", (5.0,))
SCALE_PER_KM_PRIOR = Prior("exponential", (250.0,))

_SITE_COLUMNS = {"staLon", "Rrup", "Rjb", "Vs30"}


@dataclass(frozen=True)
class NamedPart:
    """A part of a term's kernel, and what its hyperparameters are called."""

    part: Part
    scale: str
    length: str = ""


@dataclass(frozen=True)
class Term:
    """One addend of the model: a predictor times a coefficient that varies over a location.

    Args:
        name: letters, digits and underscores. It heads the term's column in predictions, and starts the names
            of its hyperparameters.
        predictor: what the coefficient multiplies, like `One()` or `PathLength()`.
        location: what the coefficient varies with, like `Station()`.
        kernel: how alike it is at two places. Kernels add with `+`.
        mean: the coefficient's prior mean, in ln motion per unit of the predictor. Under `Constant(sd=0)` the
            coefficient is fixed at it.
        below_period: if set, the term is left out from this period (s) up.

    >>> from oq_ngmm import Exponential, Independent, One, Station
    >>> list(Term("site", One(), Station(), Exponential() + Independent()).hyperparameters())
    ['site.scale', 'site.length_km', 'site.independent_scale']
    """

    name: str
    predictor: Predictor
    location: Location
    kernel: Kernel
    mean: float = 0.0
    below_period: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", self.name):
            raise InputError(f"A term's name is letters, digits and underscores, not {self.name!r}.")
        number(self.mean, f"mean of term {self.name}")
        if self.below_period is not None:
            number(self.below_period, f"below_period of term {self.name}", above=0)
        if not self.kernel.parts:
            raise InputError(f"Term {self.name} has no kernel.")
        if isinstance(self.location, Everywhere) and self.varies:
            raise InputError(f"Term {self.name} is the same everywhere, so its kernel can only be constant.")

    @property
    def varies(self) -> bool:
        """Whether the coefficient differs from place to place."""
        return not all(isinstance(part, Constant) for part in self.kernel.parts)

    @property
    def is_fixed(self) -> bool:
        """Whether the coefficient is its `mean`, whatever the records say."""
        return all(isinstance(part, Constant) and part.sd == 0 for part in self.kernel.parts)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it needs."""
        return self.predictor.columns + self.location.columns

    @property
    def between_event(self) -> bool:
        """Whether it has one value for all the sites of a rupture."""
        return not _SITE_COLUMNS.intersection(self.columns)

    @property
    def family(self) -> str:
        """What it describes: "source", "site", "path", or "constant" if it is the same everywhere."""
        if self.location.along_path:
            return "path"
        if isinstance(self.location, Station):
            return "site"
        if isinstance(self.location, Epicentre):
            return "source" if self.between_event else "path"
        return "constant"

    def applies_to(self, imt: str) -> bool:
        """Whether the model has this term at an IMT."""
        return self.below_period is None or (period_of(imt) or 0.0) < self.below_period

    def design(self, scenarios: Scenarios) -> Design:
        """The one function by which fitting, prediction, the GSIM and hazard all evaluate a term."""
        design = self.location.shares(scenarios, self.predictor.skipped(scenarios))
        design.matrix.data *= np.repeat(self.predictor(scenarios), np.diff(design.matrix.indptr))
        if design.matrix.data.all():
            return design
        design.matrix.eliminate_zeros()
        return design.take(slice(None))[0]

    @cached_property
    def parts(self) -> tuple[NamedPart, ...]:
        """The kernel's parts. A second part of one sort has names that end in 2."""
        seen: Counter[str] = Counter()
        named = []
        for part in self.kernel.parts:
            sort = {Constant: "constant_sd", Independent: "independent_scale"}.get(type(part), "scale")
            seen[sort] += 1
            suffix = str(seen[sort]) if seen[sort] > 1 else ""
            length = f"{self.name}.length{suffix}_km" if isinstance(part, Spatial) else ""
            named.append(NamedPart(part, f"{self.name}.{sort}{suffix}", length))
        return tuple(named)

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """Each hyperparameter's prior or fixed value, with the defaults filled in."""
        scale_prior = SCALE_PER_KM_PRIOR if self.predictor.per_km else SCALE_PRIOR
        if isinstance(self.predictor, LogVs30):  # against a reference of 1 m/s it is six times as large
            scale_prior = Prior("exponential", (SCALE_PRIOR.parameters[0] * self.predictor.size,))
        found = {}
        for named in self.parts:
            part = named.part
            found[named.scale] = Hyperparameter(
                Sort.CONSTANT if isinstance(part, Constant) else Sort.SCALE,
                hyper_from(vars(part).get("sd", vars(part).get("scale")), scale_prior),
            )
            if isinstance(part, Spatial):
                found[named.length] = Hyperparameter(Sort.LENGTH, hyper_from(part.length_km, LENGTH_PRIOR))
        return found

    def has(self, sort: type[Part]) -> bool:
        """Whether its kernel has a part of this sort."""
        return any(isinstance(part, sort) for part in self.kernel.parts)

    def variance(self, values: Values, sort: type[Part] = Part) -> float:
        """The coefficient's prior variance at any one node, or that of its parts of one sort."""
        return sum(values[named.scale] ** 2 for named in self.parts if isinstance(named.part, sort))

    def varying(self, values: Values) -> dict[str, float]:
        """The hyperparameters with this term's constant parts switched off."""
        return {**values, **{named.scale: 0.0 for named in self.parts if isinstance(named.part, Constant)}}

    def covariance(self, values: Values, a: Nodes, b: Nodes, distances: Floats | None = None) -> Floats:
        """The coefficient's prior covariance between two sets of nodes."""
        total = np.zeros((len(a), len(b)))
        for named in self.parts:
            variance = values[named.scale] ** 2
            if isinstance(named.part, Spatial):
                distances = cdist(a.points, b.points) if distances is None else distances
                correlation = named.part.correlation(distances / values[named.length])
                correlation *= variance
                total += correlation
            elif isinstance(named.part, Independent):
                total[a.own[:, None] == b.own] += variance
            else:
                total += variance
        return total

    def to_dict(self) -> dict[str, Any]:
        """As FIT.toml writes it, less the hyperparameters."""
        kernel = [
            {key: value for key, value in part.to_dict().items() if key in ("kind", "nu")}
            for part in self.kernel.parts
        ]
        entry = {
            "name": self.name,
            "predictor": self.predictor.to_dict(),
            "location": self.location.to_dict(),
            "kernel": kernel,
            "mean": self.mean,
        }
        return entry if self.below_period is None else entry | {"below_period": self.below_period}

    @classmethod
    def from_dict(cls, entry: object) -> "Term":
        """A term from one of FIT.toml's [[terms]]."""
        given = known_keys(
            entry, "A term", ("name", "predictor", "location", "kernel", "mean", "below_period")
        )
        for key in ("name", "kernel"):
            if key not in given:
                raise InputError(f"Every term needs a {key}.")
        parts = given["kernel"] if isinstance(given["kernel"], list) else [given["kernel"]]
        term = cls(
            given["name"],
            build_named(given.get("predictor", "one"), "predictor", PREDICTORS),
            build_named(given.get("location", "everywhere"), "location", LOCATIONS),
            Sum(tuple(build_named(part, "kernel", KERNELS) for part in parts)),
        )
        return replace(term, mean=given.get("mean", 0.0), below_period=given.get("below_period"))
