"""What is to be fitted: a list of terms, the aleatory sigmas, and every hyperparameter's prior."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice, known_keys, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.model.aleatory import HINGES, Aleatory
from oq_ngmm.model.amplitudes import FADING, Amplitude, Columns, faded, for_large, product_of, replaced
from oq_ngmm.model.axes import Axis
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.predictors import DISTANCES, PathLength
from oq_ngmm.model.priors import Hyper, Hyperparameter, Prior, Sort, hyper_from
from oq_ngmm.model.terms import Term, Values

ROUTES = ("auto", "dense", "iterative")
"""How the records' covariance can be solved. "auto" takes the quickest exact way that suits the model, and a fit of
very many records turns it into the last."""

_RESULT_COLUMNS = ("imt", "adjustment", "epistemic_sd", "tau0", "phi0", "ln_median", "sigma", "tau", "phi")


@dataclass(frozen=True)
class BackboneAttenuation:
    """The backbone's own anelastic term: a coefficient per km, by IMT, from `beyond_km` on."""

    coefficients: Mapping[str, float]
    beyond_km: float

    def __post_init__(self) -> None:
        number(self.beyond_km, "beyond_km of the backbone's attenuation", least=0)
        if not isinstance(self.coefficients, Mapping):
            raise InputError('The backbone\'s attenuation needs coefficients by IMT, like {"PGA" = -0.0055}.')
        checked = {}
        for imt, value in self.coefficients.items():
            if not -0.1 < number(value, f"The backbone's attenuation at {imt}") <= 0:
                raise InputError(
                    f"The backbone's attenuation at {imt} is {value}. It is the change of ln motion per km: "
                    "zero or a few thousandths below."
                )
            checked[canonical_imt(imt)] = float(value)
        object.__setattr__(self, "coefficients", checked)

    def at(self, imt: str) -> float:
        """The coefficient of one IMT."""
        if imt not in self.coefficients:
            raise InputError(f"[backbone_attenuation] in FIT.toml has no coefficient for {imt}. Add it.")
        return self.coefficients[imt]


@dataclass(frozen=True)
class Spec:
    """A model before it has met any data.

    Args:
        name: what bundles and reports call it.
        terms: its addends.
        overrides: priors and fixed values by hyperparameter, in place of the terms' own.
        hinges: two magnitudes between which τ0 and φ0 go linearly to `tau0_large` and `phi0_large`. None
            means one sigma: a fit adds its usual hinges to a preset or a list of terms, but not to a `Spec`.
        backbone_attenuation: the backbone's own coefficient per km, which bounding the cells needs.
        within_event: the aleatory terms. Those of `terms` that have the event as an axis move here.
        route: which solver it takes: "auto", "dense" or "iterative". The last agrees with the others to a tolerance.

    >>> from oq_ngmm import STATION
    >>> Spec("station", STATION, {"phi0": 0.5}).hyperparameters["phi0"]
    0.5
    """

    name: str
    terms: tuple[Term, ...]
    overrides: Mapping[str, Hyper] = field(default_factory=dict)
    hinges: tuple[float, float] | None = None
    backbone_attenuation: BackboneAttenuation | None = None
    within_event: tuple[Term, ...] = ()
    route: str = "auto"

    def __post_init__(self) -> None:
        choice(self.route, "route of [solver]", ROUTES)
        given = []
        for term in self.all_terms:
            if term.stands_for is None:
                given += [term, term.replacement] if term.yields else [term]
        object.__setattr__(self, "terms", tuple(term for term in given if not term.is_aleatory))
        object.__setattr__(self, "within_event", tuple(term for term in given if term.is_aleatory))
        names = [term.name for term in given]
        for name in names:
            if names.count(name) > 1 or name in _RESULT_COLUMNS or name.startswith("branch_"):
                raise InputError(f"The name {name} is taken, by another term or a result. Choose another.")
        if self.hinges is not None:
            hinges = [number(hinge, "A hinge") for hinge in np.atleast_1d(self.hinges).tolist()]
            if len(hinges) != 2 or hinges[0] >= hinges[1]:
                raise InputError(f"hinges are two rising magnitudes, like [4.5, 5.5], not {self.hinges}.")
            object.__setattr__(self, "hinges", tuple(hinges))
        for name, hyper in self.hyperparameters.items():
            if hyper == 0 and not self.sort_of(name).may_be_zero:
                raise InputError(f"{name} cannot be fixed at 0.")
        for term in self.terms:
            self._check_lengths(term)

    def _check_lengths(self, term: Term) -> None:
        """Refuse a length that an axis's nodes cannot resolve."""
        for kernel in term.axis_kernels:
            if not (kernel.length and isinstance(kernel.axis, Axis)):
                continue
            hyper = self.hyperparameters[kernel.length]
            least = hyper.lower if isinstance(hyper, Prior) else hyper
            if least < kernel.axis.shortest_length:
                raise InputError(
                    f"{kernel.length} must be {kernel.axis.shortest_length} or more, and so must its prior's `lower`."
                )

    def check_names(self) -> None:
        """Refuse a term whose name starts those of other hyperparameters too, which it would then share.

        A new fit checks this. A bundle is read as it was fitted.
        """
        hinged = replace(self, hinges=HINGES)  # the records may yet give it hinges
        shared = [*hinged.aleatory.of_events, *hinged.aleatory.of_records]
        shared += [amplitude for term in self.terms for amplitude in hinged.amplitudes(term)]
        for name in (name for amplitude in shared for name in amplitude.hyperparameters):
            for term in self.all_terms:
                if name.startswith(f"{term.name}."):
                    raise InputError(
                        f"The name {term.name} is taken: the hyperparameter {name} belongs to no term. Choose another."
                    )

    @cached_property
    def aleatory(self) -> Aleatory:
        """The part that is drawn anew for each earthquake."""
        if not self.within_event:
            return Aleatory.independent(self.hinges)
        return Aleatory.correlated(self.hinges, self.within_event, self._distance)

    @property
    def _distance(self) -> str:
        """The one that its terms use."""
        return next((name for term in self.all_terms for name in term.columns if name in DISTANCES), "Rrup")

    @property
    def averaged(self) -> bool:
        """Whether it takes its terms along the rupture, and not at the hypocentre."""
        return any(term.of_rupture for term in self.all_terms)

    @property
    def nonlinear(self) -> bool:
        """Whether its site terms fade as soft soil is shaken harder."""
        return any(term.yields for term in self.terms)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        """The epistemic terms, then the aleatory ones."""
        return (*self.terms, *self.within_event)

    @property
    def is_plain(self) -> bool:
        """Whether each term is a predictor times one map of coefficients, as in the papers' models."""
        return not any(term.is_product or term.large or term.yields for term in self.all_terms)

    @property
    def on_records(self) -> bool:
        """Whether it must be solved on the records themselves, since no small set of nodes can stand for them."""
        return not self.is_plain

    @property
    def keeps_weights(self) -> bool:
        """Whether its bundles hold C⁻¹ y, which gives the means."""
        return self.route == "iterative"

    def amplitudes(self, term: Term) -> tuple[Amplitude, ...]:
        """What multiplies a term in each scenario, beside its predictor."""
        found = []
        if term.large and self.hinges:
            found.append(for_large(term.large, self.hinges))
        if term.yields:
            found.append(faded(self._distance))
        if term.stands_for:
            found.append(replaced(self._distance))
        return tuple(found)

    def amplitude(self, term: Term, values: Values, mag: Floats, columns: Columns) -> Floats | None:
        """Their product in some scenarios, or None if a term has none."""
        amplitudes = self.amplitudes(term)
        return product_of(amplitudes, values, mag, columns).value if amplitudes else None

    def for_large(self, term: Term, values: Values, mag: Floats) -> Floats | None:
        """A term's factor for large events at these magnitudes, or None if it has none."""
        if term.large and self.hinges:
            return for_large(term.large, self.hinges).at(values, mag, pd.DataFrame()).value
        return None

    @cached_property
    def _declared(self) -> dict[str, Hyperparameter]:
        found = self.aleatory.hyperparameters()
        for term in self.terms:
            found |= term.hyperparameters()
        for term in self.terms:
            for amplitude in self.amplitudes(term):
                found |= amplitude.hyperparameters
        return found

    def sort_of(self, name: str) -> Sort:
        """What a hyperparameter is."""
        return self._declared[name].sort

    @cached_property
    def hyperparameters(self) -> dict[str, Hyper]:
        """Every hyperparameter's prior or fixed value, by name."""
        found = {name: each.given for name, each in self._declared.items()}
        for name, hyper in self.overrides.items():
            if name not in found:
                raise InputError(f"The model has no hyperparameter {name}. It has: {', '.join(found)}.")
            try:
                found[name] = hyper_from(hyper, found[name])
            except InputError as error:
                raise InputError(f"{name}: {error}") from error
        return {
            name: hyper.resolved(self.sort_of(name) is Sort.LENGTH) if isinstance(hyper, Prior) else hyper
            for name, hyper in found.items()
        }

    def terms_at(self, imt: str) -> tuple[Term, ...]:
        """The terms that the model has at an IMT."""
        return tuple(term for term in self.terms if term.applies_to(imt))

    def hyperparameters_at(self, imt: str) -> dict[str, Hyper]:
        """The hyperparameters of those terms, and the sigmas."""
        absent = tuple(f"{term.name}." for term in self.terms if not term.applies_to(imt))
        return {name: hyper for name, hyper in self.hyperparameters.items() if not name.startswith(absent)}

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a scenario needs."""
        needed = [name for term in self.terms for name in term.columns]
        needed += [
            name for term in self.terms for amplitude in self.amplitudes(term) for name in amplitude.columns
        ]
        if self.hinges:
            needed.append("mag")
        return tuple(dict.fromkeys([*needed, *self.aleatory.columns]))

    @property
    def site_parameters(self) -> tuple[str, ...]:
        """The engine's names of those that its terms vary with. A scenario may leave them unknown."""
        axes = (axis for term in self.terms for axis in term.location.factors)
        return tuple(dict.fromkeys(name for axis in axes for name in axis.site_parameters))

    @property
    def record_columns(self) -> tuple[str, ...]:
        """The columns that a record needs: those of the aleatory terms too."""
        return tuple(
            dict.fromkeys([*self.columns, *(name for part in self.within_event for name in part.columns)])
        )

    def without(self, names: Collection[str]) -> "Spec":
        """The model less some terms, and their hyperparameters."""
        overrides = {
            key: value for key, value in self.overrides.items() if key.partition(".")[0] not in names
        }
        terms = tuple(term for term in self.all_terms if term.name not in names)
        if not any(term.yields for term in terms):
            overrides.pop(FADING, None)
        has_cells = any(isinstance(term.location, Cells) for term in terms)
        attenuation = self.backbone_attenuation if has_cells else None
        return replace(
            self, terms=terms, overrides=overrides, backbone_attenuation=attenuation, within_event=()
        )

    def cell_term(self) -> Term:
        """The term whose cells can be bounded."""
        found = [
            t for t in self.terms if isinstance(t.location, Cells) and isinstance(t.predictor, PathLength)
        ]
        if len(found) != 1:
            raise InputError(
                f"Bounding needs one term of attenuation cells, and {self.name} has {len(found)}."
            )
        return found[0]

    def to_dict(self) -> dict[str, Any]:
        """As a bundle stores it, with no default left implicit."""
        attenuation = self.backbone_attenuation
        # What release 0.2 lacks is written only where it is used, so that it refuses just those models.
        newer = {} if self.route == "auto" else {"route": self.route}
        return {
            "name": self.name,
            "terms": [term.to_dict() for term in self.all_terms if term.stands_for is None],
            "hyperparameters": {
                name: hyper.to_dict() if isinstance(hyper, Prior) else hyper
                for name, hyper in self.hyperparameters.items()
            },
            "hinges": self.hinges,
            "backbone_attenuation": attenuation and vars(attenuation),
            **newer,
        }

    @classmethod
    def from_dict(cls, entry: object) -> "Spec":
        """The inverse of `to_dict`."""
        given = known_keys(
            entry,
            "The model",
            ("name", "terms", "hyperparameters", "hinges", "backbone_attenuation", "route"),
        )
        attenuation = given["backbone_attenuation"]
        return cls(
            given["name"],
            tuple(Term.from_dict(term) for term in given["terms"]),
            given["hyperparameters"],
            given["hinges"],
            attenuation and BackboneAttenuation(**attenuation),
            route=given.get("route", "auto"),
        )
