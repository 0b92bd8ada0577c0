"""The axis of a site parameter, such as the site's frequency, a basin's depth or the geology."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Quantity, site_parameter_named
from oq_ngmm.geometry.scenarios import Places, Scenarios
from oq_ngmm.geometry.site_values import site_values
from oq_ngmm.model.axes import Axis, places_at
from oq_ngmm.model.kernels import Independent, Part, Spatial
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.roles import Role

_FAR_APART = 100.0
_LONGEST_LENGTH = 10.0


@dataclass(frozen=True)
class SiteParameter(Axis):
    """A coefficient that varies with one of the engine's site parameters, a number or a class.

    A number x lies at asinh(x / knee), which is its logarithm well above the knee. A site that has no value lies
    far from all others, so it has the coefficient's whole uncertainty.

    Args:
        parameter: the engine's name for it, like "f0", "z1pt0" or "geology".
        knee: for a number, in the engine's unit. Each parameter has its own default.

    >>> SiteParameter("z1pt0")
    SiteParameter(parameter='z1pt0', knee=20.0)
    """

    kind: ClassVar[str] = "site_parameter"
    role = Role.SITE
    unit = "ln"
    typical_length = 0.6
    places = ("staLon", "staLat")
    is_coarse = True
    parameter: str
    knee: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameter", site_parameter_named(self.parameter))
        sort = SITE_PARAMETERS[self.parameter]
        if isinstance(sort, Quantity):
            knee = sort.knee if self.knee is None else self.knee
            object.__setattr__(self, "knee", number(knee, f"The knee of {self.parameter}", above=0))
        elif self.knee is not None:
            raise InputError(f"{self.parameter} is a class, and has no knee.")

    @property
    def name(self) -> str:
        return self.parameter

    @property
    def is_class(self) -> bool:
        """Whether it sorts sites into classes, and is no number."""
        return self.knee is None

    @property
    def marks_place(self) -> bool:
        return True

    @property
    def site_parameters(self) -> tuple[str, ...]:
        return (self.parameter,)

    @property
    def length_prior(self) -> Prior:
        return Prior("lognormal", (math.log(self.typical_length), 0.7), upper=_LONGEST_LENGTH)

    def objection(self, kernel: Part, is_aleatory: bool) -> str | None:
        if is_aleatory:
            return f"{self.parameter} belongs to the site, and cannot stand beside the event."
        if self.is_class and not isinstance(kernel, Independent):
            return f"{self.parameter} is a class, so its kernel is independent."
        if not self.is_class and not isinstance(kernel, Spatial):
            return f"{self.parameter} is a number, so its kernel needs a length."
        return None

    def coordinates(self, values: Floats) -> Floats:
        """Where some values lie on the axis."""
        return values if self.knee is None else np.arcsinh(values / self.knee)

    def positions(self, scenarios: Scenarios) -> Places:
        known = self.coordinates(site_values(scenarios, self.parameter).used)
        sites = scenarios.sites
        number_of_site = (sites.nodes.own >> np.uint64(40)).astype(float)
        alone = _FAR_APART * (2 + number_of_site[sites.index])
        return places_at(np.where(np.isnan(known), alone, known)[:, None])
