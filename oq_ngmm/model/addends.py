"""The addends of a term's kernel, and the names and priors of their hyperparameters."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.amplitudes import Values
from oq_ngmm.model.axes import Axis, Location
from oq_ngmm.model.kernels import Constant, Independent, Kernel, Part, Product, Spatial
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort, hyper_from
from oq_ngmm.model.products import AxisKernel, correlation
from oq_ngmm.model.roles import Role

_MAP_LENGTH_PRIOR = Prior("inverse_gamma", (2.0, 50.0))
"""In km, for a term that varies with one place. In a product, each axis has its own."""


@dataclass(frozen=True)
class Addend:
    """scale² times a product of kernels, one on each axis. A constant has none."""

    part: Part
    """As the user wrote it."""
    scale: str
    """The name of its sd."""
    factors: tuple[AxisKernel, ...]

    @property
    def length(self) -> str:
        """The name of its length, if it is a single kernel that has one."""
        return self.factors[0].length if isinstance(self.part, Spatial) else ""

    def hyperparameters(self, scale_prior: Prior) -> dict[str, Hyperparameter]:
        """Its scale and lengths: the user's priors or values, or else the defaults."""
        first = vars(self.part.factors[0])
        sort = Sort.SCALE if self.factors else Sort.CONSTANT
        found = {
            self.scale: Hyperparameter(sort, hyper_from(first.get("sd", first.get("scale")), scale_prior))
        }
        for factor in self.factors:
            if isinstance(factor.part, Spatial):
                default = _MAP_LENGTH_PRIOR
                if isinstance(self.part, Product) and isinstance(factor.axis, Axis):
                    default = factor.axis.length_prior
                found[factor.length] = Hyperparameter(
                    Sort.LENGTH, hyper_from(factor.part.given_length, default)
                )
        return found

    def correlation(self, values: Values, a: Nodes, b: Nodes, distances: Floats | None = None) -> Floats:
        """Between two sets of nodes, whose distances may be known already."""
        if not self.factors:
            return np.ones((len(a), len(b)))
        return correlation(self.factors, values, a, b, distances)


def _of_product(term: str, location: Location, product: Part) -> Addend:
    """A length is named after its axis, like `path.station_length_km`."""
    n_axes = len(location.factors)
    n_kernels = len(product.factors)
    if n_kernels != n_axes:
        raise InputError(f"Term {term} has {n_axes} axes and {n_kernels} kernels. Give one for each.")
    factors = []
    for axis, part in zip(location.factors, product.factors, strict=True):
        assert isinstance(axis, Axis)
        if objection := axis.objection(part, is_aleatory=location.role is Role.EVENT):
            raise InputError(f"Term {term}: {objection}")
        length = ""
        if isinstance(part, Spatial):
            length = f"{term}.{axis.name}_length_km" if axis.unit == "km" else f"{term}.{axis.name}_length"
        factors.append(AxisKernel(axis, part, length))
    return Addend(product, f"{term}.scale", tuple(factors))


def addends_of(term: str, location: Location, kernel: Kernel) -> tuple[Addend, ...]:
    """Those of a term. A second addend of one sort has names that end in 2."""
    seen: Counter[str] = Counter()
    addends = []
    for part in kernel.parts:
        if isinstance(part, Product):
            addends.append(_of_product(term, location, part))
            continue
        sort = {Constant: "constant_sd", Independent: "independent_scale"}.get(type(part), "scale")
        seen[sort] += 1
        suffix = str(seen[sort]) if seen[sort] > 1 else ""
        length = f"{term}.length{suffix}_km" if isinstance(part, Spatial) else ""
        factors = () if isinstance(part, Constant) else (AxisKernel(location, part, length),)
        addends.append(Addend(part, f"{term}.{sort}{suffix}", factors))
    return tuple(addends)
