"""A term: a predictor times a coefficient that varies over some kind of location, under a kernel."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import build_named, known_keys, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model import products
from oq_ngmm.model.axes import LOCATIONS, Along, Axes, Axis
from oq_ngmm.model.kernels import KERNELS, Constant, Independent, Kernel, Part, Product, Spatial, Sum
from oq_ngmm.model.locations import Everywhere, Location
from oq_ngmm.model.predictors import PREDICTORS, LogVs30, One, Predictor
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort, hyper_from
from oq_ngmm.model.products import AxisKernel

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
        large: a word. For large events, the term is multiplied by the hyperparameter `large.<word>`, which terms
            with the same word share. It changes between the hinges of sigma, and not at all without them.

    Locations multiply, and the kernel is then a product with one factor for each axis:
    `Term("path", One(), Epicentre() * Station(), Exponential() * Exponential())`.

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
    large: str | None = None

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
        if self.large is not None and (self.mean or not re.fullmatch(r"[a-z][a-z0-9_]*", str(self.large))):
            raise InputError(
                f"`large` of term {self.name} is one word in lower case, on a term that has no mean."
            )
        if isinstance(self.location, Axis):
            object.__setattr__(self, "location", Axes((self.location,)))
        parts = self.kernel.parts
        if isinstance(self.location, Axes) or self.has(Product):
            if len(parts) > 1 or not isinstance(self.location, Axes) or self.mean:
                raise InputError(
                    f"Term {self.name} needs one kernel for each axis of its location, and no mean. For a sum of "
                    "products, write a term for each."
                )
            object.__setattr__(self, "kernel", Product(parts[0].factors))
            if self.is_aleatory and (
                len(self.axis_kernels) == 1 or self.predictor != One() or self.large or self.below_period
            ):
                raise InputError(
                    f"Term {self.name} has the event as an axis. It needs a second axis, since δB0 is in every model, "
                    "and takes no predictor, `large` or `below_period`."
                )

    @cached_property
    def axis_kernels(self) -> tuple[AxisKernel, ...]:
        """The factors of a product. Any other term has none."""
        if not isinstance(self.location, Axes):
            return ()
        return products.axis_kernels(self.name, self.location, self.kernel.parts[0].factors)

    @property
    def axes(self) -> list[str]:
        """The names of what the coefficient varies with."""
        return [kernel.name for kernel in self.axis_kernels] or [self.location.kind]

    @property
    def is_aleatory(self) -> bool:
        """Whether each earthquake draws it anew."""
        return "event" in self.axes

    @property
    def of_site(self) -> bool:
        """Whether it varies with the station or its Vs30, and not with the epicentre."""
        return bool({"station", "log_vs30"} & set(self.axes)) and "epicentre" not in self.axes

    @property
    def of_place(self) -> bool:
        """Whether it belongs to the ground at one place, so that a site-response analysis can stand for it."""
        return "station" in self.axes and "epicentre" not in self.axes

    @property
    def has_own_part(self) -> bool:
        """Whether each station has some of it to itself, which not even its neighbour shares."""
        if self.axis_kernels:
            return any(kernel.name == "station" and not kernel.length for kernel in self.axis_kernels)
        return "station" in self.axes and self.has(Independent)

    @property
    def has_regional_part(self) -> bool:
        """Whether some of its coefficient is the same all over the region."""
        return bool(self.mean) or self.has(Constant)

    def with_distance(self, distance: str) -> "Term":
        """The term with every distance as Rrup, or as Rjb."""

        def changed(predictor: Any) -> Any:
            return replace(predictor, distance=distance) if hasattr(predictor, "distance") else predictor

        location = self.location
        if isinstance(location, Axes):
            location = Axes(
                tuple(Along(changed(a.predictor)) if isinstance(a, Along) else a for a in location.of)
            )
        return replace(self, predictor=changed(self.predictor), location=location)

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
        """What it describes: "source", "site", "path", "scaling", or "constant" if it is the same everywhere."""
        if self.location.along_path:
            return "path"
        if "epicentre" in self.axes:
            return "source" if self.between_event else "path"
        return "site" if "station" in self.axes else "scaling" if self.axis_kernels else "constant"

    def applies_to(self, imt: str) -> bool:
        """Whether the model has this term at an IMT."""
        return self.below_period is None or (period_of(imt) or 0.0) < self.below_period

    def design(self, scenarios: Scenarios, exact: bool = False) -> Design:
        """The one function by which fitting, prediction, the GSIM and hazard all evaluate a term.

        With `exact`, a product has a node at each scenario's own distance, and none at knots.
        """
        if exact and isinstance(self.location, Axes):
            design = self.location.exact(scenarios)
        else:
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
            part, given = named.part, vars(named.part.factors[0])
            found[named.scale] = Hyperparameter(
                Sort.CONSTANT if isinstance(part, Constant) else Sort.SCALE,
                hyper_from(given.get("sd", given.get("scale")), scale_prior),
            )
            if isinstance(part, Spatial):
                found[named.length] = Hyperparameter(Sort.LENGTH, hyper_from(part.given_length, LENGTH_PRIOR))
        found |= {k.length: Hyperparameter(Sort.LENGTH, k.prior()) for k in self.axis_kernels if k.length}
        return found

    def has(self, sort: type[Part]) -> bool:
        """Whether its kernel has a part of this sort."""
        return any(isinstance(part, sort) for part in self.kernel.parts)

    def variance(self, values: Values, sort: type[Part] = Part) -> float:
        """The coefficient's prior variance at any one node, or that of its parts of one sort."""
        return sum(values[named.scale] ** 2 for named in self.parts if isinstance(named.part, sort))

    def prior_variances(self, values: Values, design: Design) -> Floats:
        """The term's prior variance in each scenario, for a term that is not along a path."""
        regional = design.matrix @ design.nodes.regional.astype(float)
        local = design.matrix.sum(axis=1) - regional
        return np.asarray(self.variance(values) * local**2 + self.variance(values, Constant) * regional**2)

    def varying(self, values: Values) -> dict[str, float]:
        """The hyperparameters with this term's constant parts switched off."""
        return {**values, **{named.scale: 0.0 for named in self.parts if isinstance(named.part, Constant)}}

    def covariance(self, values: Values, a: Nodes, b: Nodes, distances: Floats | None = None) -> Floats:
        """The coefficient's prior covariance between two sets of nodes."""
        if self.axis_kernels:
            return self.variance(values) * products.correlation(self.axis_kernels, values, a, b)
        total = np.zeros((len(a), len(b)))
        for named in self.parts:
            variance = values[named.scale] ** 2
            if isinstance(named.part, Spatial):
                distances = (
                    scipy.spatial.distance.cdist(a.points, b.points) if distances is None else distances
                )
                correlation = named.part.correlation(distances / values[named.length])
                correlation *= variance
                total += correlation
            elif isinstance(named.part, Independent):
                total[a.own[:, None] == b.own] += variance
            else:
                total += variance
        total[a.regional] = self.variance(values, Constant)
        total[:, b.regional] = self.variance(values, Constant)
        return total

    def cross(self, values: Values, new: Nodes, old: Nodes) -> Floats | products.Cross:
        """`covariance`, in the form that is cheapest to multiply by weights as (old nodes, columns)."""
        if not (self.axis_kernels and len(new)):
            return self.covariance(values, new, old)
        unit = products.Cross.of(self.axis_kernels, values, new, old)
        return replace(unit, table=self.variance(values) * unit.table)

    def covariance_slopes(
        self, values: Values, nodes: Nodes, distances: Floats | None, names: Collection[str]
    ) -> Iterator[tuple[str, Floats]]:
        """For a sum of kernels: the covariance's derivative by the logarithm of each of the named hyperparameters."""
        for named in self.parts:
            if named.scale not in names and named.length not in names:
                continue
            variance = values[named.scale] ** 2
            if isinstance(named.part, Spatial):
                assert distances is not None
                r = distances / values[named.length]
                correlation = named.part.correlation(r)
                if named.length in names:
                    yield named.length, variance * named.part.slope(r, correlation)
            elif isinstance(named.part, Independent):
                correlation = (nodes.own[:, None] == nodes.own).astype(float)
            else:
                correlation = np.ones((len(nodes), len(nodes)))
            if named.scale in names:
                yield named.scale, 2 * variance * correlation

    def to_dict(self) -> dict[str, Any]:
        """As FIT.toml writes it, less the hyperparameters."""
        kernel = [
            {key: value for key, value in part.to_dict().items() if key in ("kind", "nu")}
            for addend in self.kernel.parts
            for part in addend.factors
        ]
        entry = {
            "name": self.name,
            "predictor": self.predictor.to_dict(),
            "location": [k.axis.to_dict() for k in self.axis_kernels] or self.location.to_dict(),
            "kernel": kernel,
            "mean": self.mean,
        }
        optional = {"below_period": self.below_period, "large": self.large}
        return entry | {key: value for key, value in optional.items() if value is not None}

    @classmethod
    def from_dict(cls, entry: object) -> "Term":
        """A term from one of FIT.toml's [[terms]]."""
        given = known_keys(
            entry, "A term", ("name", "predictor", "location", "kernel", "mean", "below_period", "large")
        )
        for key in ("name", "kernel"):
            if key not in given:
                raise InputError(f"Every term needs a {key}.")
        parts = given["kernel"] if isinstance(given["kernel"], list) else [given["kernel"]]
        kernels = tuple(build_named(part, "kernel", KERNELS) for part in parts)
        where = given.get("location", "everywhere")
        location: Location
        if is_product := isinstance(where, list):  # its kernels then multiply
            location = Axes(tuple(build_named(axis, "location", LOCATIONS) for axis in where))
        else:
            location = build_named(where, "location", LOCATIONS)
        predictor = build_named(given.get("predictor", "one"), "predictor", PREDICTORS)
        kernel = Product(kernels) if is_product else Sum(kernels)
        mean, below_period, large = given.get("mean", 0.0), given.get("below_period"), given.get("large")
        return cls(given["name"], predictor, location, kernel, mean, below_period, large)
