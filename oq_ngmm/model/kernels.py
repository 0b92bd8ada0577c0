"""Kernels: how alike a coefficient is at two places. They know nothing of terms or solvers."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import Named
from oq_ngmm.base.errors import InputError
from oq_ngmm.model.priors import Hyper


class Kernel:
    """One part, or a sum of parts. A hyperparameter left as None takes its default prior."""

    @property
    def parts(self) -> tuple["Part", ...]:
        raise TypeError("Kernel is a base class")

    def __add__(self, other: "Kernel") -> "Sum":
        return Sum(self.parts + other.parts)


@dataclass(frozen=True)
class Sum(Kernel):
    """Independent parts added together."""

    addends: tuple["Part", ...]

    @property
    def parts(self) -> tuple["Part", ...]:
        return self.addends


@dataclass(frozen=True)
class Part(Named, Kernel):
    """One addend of a kernel."""

    @property
    def parts(self) -> tuple["Part", ...]:
        return (self,)

    @property
    def factors(self) -> tuple["Part", ...]:
        """What it is a product of."""
        return (self,)

    def __mul__(self, other: "Part") -> "Product":
        if not isinstance(other, Part):
            raise InputError("Kernels multiply one by one. For a sum of products, write a term for each.")
        return Product(self.factors + other.factors)


@dataclass(frozen=True)
class Product(Part):
    """One kernel for each axis of a location, multiplied. The first one's scale is that of the whole."""

    kind: ClassVar[str] = "product"
    of: tuple[Part, ...]

    def __post_init__(self) -> None:
        if not all(isinstance(part, Independent | Spatial) for part in self.of):
            raise InputError("A constant kernel does not vary along its axis. Leave both out of the product.")
        if any(vars(part)["scale"] is not None for part in self.of[1:]):
            raise InputError("A product of kernels has one scale. Give it to the first.")

    @property
    def factors(self) -> tuple[Part, ...]:
        return self.of


@dataclass(frozen=True)
class Constant(Part):
    """One value everywhere.

    Args:
        sd: its prior standard deviation, in the coefficient's unit. 0 fixes it at the term's mean.
    """

    kind: ClassVar[str] = "constant"
    sd: Hyper = 0.5


@dataclass(frozen=True)
class Independent(Part):
    """A value of its own at each station, epicentre or cell.

    Args:
        scale: its standard deviation, in the coefficient's unit. A number fixes it; a `Prior` lets it be fitted,
            and None takes the default prior.
    """

    kind: ClassVar[str] = "independent"
    scale: Hyper | None = None


@dataclass(frozen=True)
class Spatial(Part):
    """A smooth field. Its methods take distance over length, and frequency times length."""

    scale: Hyper | None = None
    length_km: Hyper | None = None
    length: Hyper | None = field(default=None, kw_only=True)

    @property
    def given_length(self) -> Hyper | None:
        """Under either of its names."""
        if self.length is not None and self.length_km is not None:
            raise InputError("A kernel has both a length and a length_km. Keep one.")
        return self.length_km if self.length is None else self.length

    def smoothness(self) -> float:
        """Matérn's ν."""
        return 0.5

    def correlation(self, r: Floats) -> Floats:
        """The correlation at distances r."""
        nu = self.smoothness()
        if nu == 0.5:
            return np.exp(-r)
        if nu == np.inf:
            return np.exp(-r * r / 2)
        s = np.sqrt(2 * nu) * r
        if nu == 1:
            s = np.maximum(s, 1e-12)
            return np.asarray(s * scipy.special.k1(s))
        return np.asarray((1 + s if nu == 1.5 else 1 + s + s * s / 3) * np.exp(-s))

    def slope(self, r: Floats, correlation: Floats) -> Floats:
        """The derivative of the correlation with respect to ln(length)."""
        nu = self.smoothness()
        if nu == 0.5:
            return r * correlation
        if nu == np.inf:
            return r * r * correlation
        s = np.maximum(np.sqrt(2 * nu) * r, 1e-12)
        if nu == 1:
            return np.asarray(s * s * scipy.special.k0(s))
        return np.asarray((s * s if nu == 1.5 else s * s * (1 + s) / 3) * np.exp(-s))

    def spectral_mass(self, w: Floats, dimensions: int) -> Floats:
        """The share of the variance at frequencies below w. Matérn's spectrum is a Student t of 2ν degrees."""
        nu = self.smoothness()
        if nu == np.inf:
            return np.asarray(scipy.special.gammainc(dimensions / 2, w * w / 2))
        return np.asarray(scipy.special.betainc(dimensions / 2, nu, w * w / (2 * nu + w * w)))


@dataclass(frozen=True)
class Exponential(Spatial):
    """A coefficient that varies roughly from place to place: scale² · exp(−distance / length_km).

    Args:
        scale: its standard deviation, in the coefficient's unit. A number fixes it; a `Prior` lets it be fitted,
            and None takes the default prior.
        length_km: the distance at which the correlation falls to 0.37. Likewise a number, a `Prior` or None.
        length: the same, on an axis whose unit is not km.
    """

    kind: ClassVar[str] = "exponential"


@dataclass(frozen=True)
class Matern(Spatial):
    """Matérn's kernel in √(2ν)·d / length, with ν = 1, 1.5 or 2.5.

    Args:
        scale: its standard deviation, in the coefficient's unit. A number fixes it; a `Prior` lets it be fitted,
            and None takes the default prior.
        length_km: the distance over which it varies. Likewise a number, a `Prior` or None.
        length: the same, on an axis whose unit is not km.
        nu: the smoothness.
    """

    kind: ClassVar[str] = "matern"
    nu: float = 1.5

    def __post_init__(self) -> None:
        if self.nu not in (1, 1.5, 2.5):
            raise InputError(
                f"nu of a Matérn kernel is 1, 1.5 or 2.5, not {self.nu!r}. 0.5 is `exponential`."
            )

    def smoothness(self) -> float:
        return self.nu


@dataclass(frozen=True)
class SquaredExponential(Spatial):
    """A coefficient that varies very smoothly: scale² · exp(−distance² / 2·length_km²).

    Args:
        scale: its standard deviation, in the coefficient's unit. A number fixes it; a `Prior` lets it be fitted,
            and None takes the default prior.
        length_km: the distance at which the correlation falls to 0.61. Likewise a number, a `Prior` or None.
        length: the same, on an axis whose unit is not km.
    """

    kind: ClassVar[str] = "squared_exponential"

    def smoothness(self) -> float:
        return np.inf


KERNELS: tuple[type[Part], ...] = (Constant, Independent, Exponential, Matern, SquaredExponential)
