"""The two switches for the design earthquake, as changes to a list of terms: long ruptures, and soil that yields."""

from collections.abc import Iterable
from dataclasses import replace

from oq_ngmm.model.axes import Axes, Location
from oq_ngmm.model.kernels import Independent, Part
from oq_ngmm.model.locations import Cells, Epicentre, Midpoint
from oq_ngmm.model.off_map import Along
from oq_ngmm.model.predictors import Depth, Predictor
from oq_ngmm.model.terms import Term


def _predictor(predictor: Predictor, averaged: bool) -> Predictor:
    if isinstance(predictor, Depth) and predictor.depth != "Ztor":
        return replace(predictor, depth="Zmid" if averaged else "Zhyp")
    return predictor


def _location(location: Location, averaged: bool) -> Location:
    if isinstance(location, Epicentre | Cells | Midpoint):
        return replace(location, averaged=averaged)
    if isinstance(location, Along):
        return Along(_predictor(location.predictor, averaged))
    return location


def _axis(axis: Location, kernel: Part, averaged: bool) -> Location:
    """In a product, an independent kernel means the very same epicentre, which stays a point."""
    return _location(axis, averaged and not isinstance(kernel, Independent))


def with_ruptures(terms: Iterable[Term], averaged: bool) -> tuple[Term, ...]:
    """The terms with the repeatable ones taken along the rupture, or at the hypocentre."""
    changed = []
    for term in terms:
        if term.is_aleatory:
            changed.append(term)
            continue
        location = _location(term.location, averaged)
        if term.is_product:
            location = Axes(tuple(_axis(kernel.axis, kernel.part, averaged) for kernel in term.axis_kernels))
        changed.append(replace(term, predictor=_predictor(term.predictor, averaged), location=location))
    return tuple(changed)


def can_yield(term: Term) -> bool:
    """Whether a term is the ground's own response, as weak motions show it.

    One that also varies with magnitude or distance already forgets them in a large, near earthquake. One with a
    regional part may hold a form's whole scaling with Vs30, which must not fade.
    """
    return term.of_site and len(term.axes) == 1 and not term.has_regional_part


def with_soil(terms: Iterable[Term], nonlinear: bool) -> tuple[Term, ...]:
    """The terms with the site's fading in strong shaking, or with all of them linear."""
    originals = (term for term in terms if term.stands_for is None)
    return tuple(replace(term, yields=nonlinear and (term.yields or can_yield(term))) for term in originals)
