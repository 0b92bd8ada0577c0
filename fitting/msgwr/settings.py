"""FIT.toml's [msgwr], and the terms that local regressions can fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from oq_ngmm.base.checks import choice, flag, known_keys, number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.model.axes import Location
from oq_ngmm.model.kernels import Constant, Kernel, SquaredExponential, Sum
from oq_ngmm.model.locations import Epicentre, Everywhere, Station
from oq_ngmm.model.spec import Spec
from oq_ngmm.posterior.msgwr import ORDERS, Bandwidths

CRITERIA = ("cv", "gcv")
MAX_PERMUTATIONS = 1_000_000


@dataclass(frozen=True)
class MsgwrSettings:
    """How MS-GWR is fitted and used."""

    bandwidths: Bandwidths | str = "cv"
    """In km, for events and stations; or the criterion that chooses them."""
    order: str = "SEC"
    fallback: bool = True
    permutations: int = 0
    """For each test. With none, no test is made."""


def _bandwidths(given: Any) -> Bandwidths | str:
    if isinstance(given, str) and given.strip().lower() in CRITERIA:
        return given.strip().lower()
    try:
        event, station = map(float, given.split(",")) if isinstance(given, str) else given
    except (TypeError, ValueError):
        raise InputError(
            f"The bandwidths are {given!r}. Give EVENT_KM,STATION_KM, as in 25,75, or else cv or gcv."
        ) from None
    return number(event, "The events' bandwidth", least=0.01), number(
        station, "The stations' bandwidth", least=0.01
    )


def _with_families(spec: Spec, event: Sequence[str], station: Sequence[str]) -> Spec:
    locations: dict[str, Location] = {}
    for names, location in ((event, Epicentre()), (station, Station())):
        if not isinstance(names, list | tuple):
            raise InputError('`event` and `station` of [msgwr] are lists of terms, like ["vs30"].')
        for name in names:
            choice(name, "A term of [msgwr]", (term.name for term in spec.terms if not term.is_fixed))
            if locations.setdefault(name, location) != location:
                raise InputError(f"{name} cannot vary with both the event and the station. Keep one.")
    terms = []
    for term in spec.terms:
        kernel: Kernel = Sum(
            tuple(part for part in term.kernel.parts if isinstance(part, Constant)) or (Constant(),)
        )
        if term.name in locations:
            kernel += SquaredExponential()
        terms.append(replace(term, location=locations.get(term.name, Everywhere()), kernel=kernel))
    return replace(spec, terms=tuple(terms))


def configured_msgwr(spec: Spec, table: object) -> tuple[Spec, MsgwrSettings]:
    """The model with the coefficients that [msgwr] lets vary, and the rest of that table."""
    given = known_keys(
        table, "[msgwr]", ("bandwidths", "order", "fallback", "permutations", "event", "station")
    )
    if spec.overrides or spec.hinges:
        raise InputError("MS-GWR has no priors and one sigma. Remove [priors], [fixed] and [sigma].")
    if spec.averaged:
        raise InputError("MS-GWR's regressions stand at the epicentres. Remove [rupture].")
    for term in spec.terms:
        if term.location.along_path:
            raise InputError(
                f"MS-GWR's coefficients vary with the epicentre or the station, and {term.name} does not."
            )
    event, station = (
        given.get(key, [term.name for term in spec.terms if term.varies and isinstance(term.location, kind)])
        for key, kind in (("event", Epicentre), ("station", Station))
    )
    order = given.get("order", "SEC")
    settings = MsgwrSettings(
        _bandwidths(given.get("bandwidths", "cv")),
        choice(order.upper() if isinstance(order, str) else order, "The order", ORDERS),
        flag(given.get("fallback", True), "fallback"),
        whole(given.get("permutations", 0), "permutations", 0, MAX_PERMUTATIONS),
    )
    if all(term.is_fixed for term in spec.terms):
        raise InputError("Every coefficient is fixed, so MS-GWR has nothing to fit.")
    return _with_families(spec, event, station), settings
