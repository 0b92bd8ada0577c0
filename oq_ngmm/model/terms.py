"""A term: a predictor times a coefficient that varies over some axes.

The coefficient's prior covariance is Σ scale² · Π kernel(axis), summed over the term's addends.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import build_named, flag, known_keys, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import period_of
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.addends import Addend, addends_of
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.amplitudes import Values as Values
from oq_ngmm.model.axes import Axes, Location
from oq_ngmm.model.cross import CrossCovariance
from oq_ngmm.model.kernels import KERNELS, Constant, Kernel, Part, Product, Sum
from oq_ngmm.model.locations import LOCATIONS, Everywhere
from oq_ngmm.model.off_map import Along
from oq_ngmm.model.predictors import PREDICTORS, One, Predictor
from oq_ngmm.model.priors import Hyperparameter, Prior
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.roles import Role

_MOST_PLACES = 2048  # in one table of covariances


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
        yields: whether it fades as soft soil is shaken harder. The model then gets a term `<name>_strong` of the same
            kernel, which grows as this one fades, and which weak motions say little of.
        stands_for: for such a term, the name of the one that it replaces. A model sets it.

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
    yields: bool = False
    stands_for: str | None = field(default=None, kw_only=True)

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
        if not self.location.on_map or self.has(Product):
            self._make_product()
        if flag(self.yields, f"yields of term {self.name}") and (self.has_regional_part or self.is_aleatory):
            raise InputError(
                f"Term {self.name} cannot yield: it is aleatory, or has a mean or a constant kernel."
            )

    def _make_product(self) -> None:
        """Write the location and the kernel as products, even of one factor, and check that they match."""
        parts = self.kernel.parts
        if len(parts) > 1 or self.location.on_map or self.mean:
            raise InputError(
                f"Term {self.name} needs one kernel for each axis of its location, and no mean. For a sum of "
                "products, write a term for each."
            )
        object.__setattr__(self, "location", Axes(self.location.factors))
        object.__setattr__(self, "kernel", Product(parts[0].factors))
        has_one_axis = len(self.axis_kernels) == 1
        if self.is_aleatory and (has_one_axis or self.predictor != One() or self.large or self.below_period):
            raise InputError(
                f"Term {self.name} has the event as an axis. It needs a second axis, since δB0 is in every model, "
                "and takes no predictor, `large` or `below_period`."
            )

    @cached_property
    def parts(self) -> tuple[Addend, ...]:
        """The addends of its kernel, with the names of their hyperparameters."""
        return addends_of(self.stands_for or self.name, self.location, self.kernel)

    @property
    def replacement(self) -> "Term":
        """What takes its place as it fades: an independent coefficient with the same hyperparameters."""
        return replace(self, name=f"{self.name}_strong", yields=False, stands_for=self.name)

    @property
    def of_rupture(self) -> bool:
        """Whether it reads where the whole rupture lies, and not only its hypocentre."""
        return self.predictor.of_rupture or self.location.of_rupture

    @property
    def is_product(self) -> bool:
        """Whether it varies with several axes, or with one that is no place, so that no map can show it."""
        return not self.location.on_map

    @property
    def axis_kernels(self) -> tuple[AxisKernel, ...]:
        """The factors of a product. Any other term has none."""
        return self.parts[0].factors if self.is_product else ()

    @property
    def axes(self) -> list[str]:
        """The names of what the coefficient varies with."""
        return [axis.name for axis in self.location.factors]

    def _has_place(self, role: Role) -> bool:
        return any(axis.marks_place and axis.role is role for axis in self.location.factors)

    @property
    def is_aleatory(self) -> bool:
        """Whether each earthquake draws it anew."""
        return self.location.role is Role.EVENT

    @property
    def between_event(self) -> bool:
        """Whether it has one value for all the sites of a rupture."""
        roles = [self.predictor.role, *(axis.role for axis in self.location.factors)]
        return all(role.between_event for role in roles)

    @property
    def knows_stations(self) -> bool:
        """Whether it varies with where the site is, so that a site can take a station's value of it."""
        return self._has_place(Role.SITE) and self.varies

    @property
    def of_site(self) -> bool:
        """Whether it varies with the site or its ground, and not with where the earthquake is."""
        has_site_axis = any(axis.role is Role.SITE for axis in self.location.factors)
        return has_site_axis and not self._has_place(Role.SOURCE)

    @property
    def of_place(self) -> bool:
        """Whether it belongs to the ground at one place, so that a site-response analysis can stand for it."""
        return self._has_place(Role.SITE) and not self._has_place(Role.SOURCE)

    @property
    def has_own_part(self) -> bool:
        """Whether each station has some of it to itself, which not even its neighbour shares."""
        independent = (factor.axis for addend in self.parts for factor in addend.factors if not factor.length)
        return any(axis.on_map and axis.role is Role.SITE for axis in independent)

    @property
    def has_regional_part(self) -> bool:
        """Whether some of its coefficient is the same all over the region."""
        return bool(self.mean) or self.has(Constant)

    @property
    def origin(self) -> str:
        """What it describes: "source", "site", "path", "scaling", or "constant" if it is the same everywhere."""
        if self._has_place(Role.PATH):
            return "path"
        if self._has_place(Role.SOURCE):
            return "source" if self.between_event else "path"
        if self._has_place(Role.SITE):
            return "site"
        return "scaling" if self.is_product else "constant"

    family = origin  # its name in release 0.2

    def with_distance(self, distance: str) -> "Term":
        """The term with every distance as Rrup, or as Rjb."""

        def changed(predictor: Any) -> Any:
            return replace(predictor, distance=distance) if hasattr(predictor, "distance") else predictor

        axes = [
            Along(changed(axis.predictor)) if isinstance(axis, Along) else axis
            for axis in self.location.factors
        ]
        location = Axes(tuple(axes)) if self.is_product else self.location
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

    def applies_to(self, imt: str) -> bool:
        """Whether the model has this term at an IMT."""
        return self.below_period is None or (period_of(imt) or 0.0) < self.below_period

    def design(self, scenarios: Scenarios, exact: bool = False) -> Design:
        """The one function by which fitting, prediction, the GSIM and hazard all evaluate a term.

        With `exact`, a product has a node at each scenario's own distance, and none at knots.
        """
        shares = self.location.exact if exact else self.location.shares
        design = shares(scenarios, self.predictor.skipped(scenarios))
        design.matrix.data *= np.repeat(self.predictor(scenarios), np.diff(design.matrix.indptr))
        if design.matrix.data.all():
            return design
        design.matrix.eliminate_zeros()
        return design.take(slice(None))[0]

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """Each hyperparameter's prior or fixed value, with the defaults filled in."""
        scale_prior = Prior("exponential", (self.predictor.scale_rate,))
        found: dict[str, Hyperparameter] = {}
        for addend in self.parts:
            found |= addend.hyperparameters(scale_prior)
        return found

    def has(self, sort: type[Part]) -> bool:
        """Whether its kernel has a part of this sort."""
        return any(isinstance(part, sort) for part in self.kernel.parts)

    def variance(self, values: Values, sort: type[Part] = Part) -> float:
        """The coefficient's prior variance at any one node, or that of its parts of one sort."""
        return sum(values[addend.scale] ** 2 for addend in self.parts if isinstance(addend.part, sort))

    def scale_in(self, values: Values, n_rows: int) -> Sd:
        """The sd of a term that has one addend, in each of some scenarios."""
        [addend] = self.parts
        return Sd(np.full(n_rows, values[addend.scale]), {addend.scale: np.ones(n_rows)})

    def prior_variances(self, values: Values, design: Design) -> Floats:
        """The term's prior variance in each scenario."""
        if self.location.has_many_nodes:
            return self._variances_of_means(values, design)
        regional = design.matrix @ design.nodes.regional.astype(float)
        local = design.matrix.sum(axis=1) - regional
        return np.asarray(self.variance(values) * local**2 + self.variance(values, Constant) * regional**2)

    def _variances_of_means(self, values: Values, design: Design) -> Floats:
        """Where a scenario takes a mean over several places on one axis. On any other it has one position."""
        axis = next(number for number, each in enumerate(self.location.factors) if each.has_many_nodes)
        on_axis = design.on_axis(axis).at_support()
        variances = np.zeros(design.n_rows)
        for rows, some in on_axis.in_parts(_MOST_PLACES):
            table = np.full((len(some.nodes),) * 2, float(self.variance(values, Constant)))
            for addend in self.parts:
                if addend.factors:
                    table += values[addend.scale] ** 2 * addend.factors[axis].between(
                        values, some.nodes, some.nodes
                    )
            variances[rows] = some.paired(some, table)
        return variances

    def varying(self, values: Values) -> dict[str, float]:
        """The hyperparameters with this term's constant parts switched off."""
        return {**values, **{addend.scale: 0.0 for addend in self.parts if not addend.factors}}

    def covariance(self, values: Values, a: Nodes, b: Nodes, distances: Floats | None = None) -> Floats:
        """The coefficient's prior covariance between two sets of nodes, whose distances may be known already."""
        total = np.full((len(a), len(b)), float(self.variance(values, Constant)))
        for addend in self.parts:
            if addend.factors:
                covariance = addend.correlation(values, a, b, distances)
                covariance *= values[addend.scale] ** 2
                total += covariance
        return total

    def cross(self, values: Values, new: Nodes, old: Nodes) -> Floats | CrossCovariance:
        """`covariance`, in the form that is cheapest to multiply by weights as (old nodes, columns)."""
        if self.is_product and len(new):
            return CrossCovariance.of(self.axis_kernels, values, self.variance(values), new, old)
        return self.covariance(values, new, old)

    def covariance_slopes(
        self, values: Values, nodes: Nodes, distances: Floats | None, names: Collection[str]
    ) -> Iterator[tuple[str, Floats]]:
        """For a term on the map: the covariance's derivative by the logarithm of each of the named hyperparameters."""
        for addend in self.parts:
            if addend.scale not in names and addend.length not in names:
                continue
            variance = values[addend.scale] ** 2
            if addend.length in names:
                correlation, slope = addend.factors[0].with_slope(values, nodes, distances)
                yield addend.length, variance * slope
            else:
                correlation = addend.correlation(values, nodes, nodes, distances)
            if addend.scale in names:
                yield addend.scale, 2 * variance * correlation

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
            "location": [factor.axis.to_dict() for factor in self.axis_kernels] or self.location.to_dict(),
            "kernel": kernel,
            "mean": self.mean,
        }
        optional = {"below_period": self.below_period, "large": self.large, "yields": self.yields or None}
        return entry | {key: value for key, value in optional.items() if value is not None}

    @classmethod
    def from_dict(cls, entry: object) -> "Term":
        """A term from one of FIT.toml's [[terms]]."""
        given = known_keys(
            entry,
            "A term",
            ("name", "predictor", "location", "kernel", "mean", "below_period", "large", "yields"),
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
        optional = {key: given[key] for key in ("mean", "below_period", "large", "yields") if key in given}
        return cls(given["name"], predictor, location, kernel, **optional)
