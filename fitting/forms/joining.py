"""A form with a user's changes, joined with a model's terms, and taken out again for the baselines."""

from collections.abc import Sequence
from dataclasses import replace

from oq_ngmm.base.checks import build_named, choice, known_keys, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.forms.published import coefficient
from oq_ngmm.model.kernels import Constant, Sum
from oq_ngmm.model.locations import Everywhere
from oq_ngmm.model.predictors import DISTANCES, PREDICTORS, Magnitude, MagnitudeLogDistance, PathLength
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term

SATURATED_MAGNITUDE = 8.5
"""Where a saturated form's parabola in magnitude levels off, as in equation 2.1 of the report."""


def with_distance(terms: Sequence[Term], distance: str) -> list[Term]:
    """The terms with every predictor of distance on Rrup, or on Rjb."""
    return [term.with_distance(choice(distance, "distance", DISTANCES)) for term in terms]


def _listed(entry: object) -> Term:
    given = known_keys(entry, "A coefficient", ("name", "predictor", "mean", "sd", "below_period"))
    if "name" not in given or "predictor" not in given:
        raise InputError("Each of [[coefficients]] needs a name and a predictor.")
    if "sd" in given:
        number(given["sd"], f"sd of {given['name']}", least=0)
    return coefficient(
        given.pop("name"), build_named(given.pop("predictor"), "predictor", PREDICTORS), **given
    )


def with_listed(form: Sequence[Term], entries: object) -> list[Term]:
    """A form with FIT.toml's [[coefficients]], which replace those of the same name."""
    if not isinstance(entries, list):
        raise InputError("Write each coefficient of a form under [[coefficients]].")
    listed = [_listed(entry) for entry in entries]
    return [term for term in form if term.name not in {each.name for each in listed}] + listed


def fully_saturated(form: Sequence[Term]) -> list[Term]:
    """The form with the linear magnitude scaling of large events tied to cancel at zero distance.

    That is equation 2.45 of Lavrentiadis and others (2022): c·M·(ln √(R² + h²) - ln h) is one predictor.
    """
    if not any(isinstance(term.predictor, MagnitudeLogDistance) for term in form):
        raise InputError(
            "Full saturation needs a coefficient on magnitude_log_distance, and the form has none."
        )
    saturated = []
    for term in form:
        predictor = term.predictor
        if isinstance(predictor, MagnitudeLogDistance):
            predictor = replace(predictor, zero_at_source=True)
        elif isinstance(predictor, Magnitude) and predictor.upper is None:
            if predictor.power == 1:
                continue
            predictor = replace(predictor, reference=SATURATED_MAGNITUDE, upper=SATURATED_MAGNITUDE)
        saturated.append(replace(term, predictor=predictor))
    return saturated


def joined(form: Sequence[Term], preset: Sequence[Term]) -> list[Term]:
    """A preset on a form. The form gives the predictors and all that is constant, the preset what varies."""
    distance = next((d for term in form if (d := getattr(term.predictor, "distance", None))), "Rrup")
    terms = {term.name: term for term in form}
    for term in with_distance(preset, distance):
        varying = tuple(part for part in term.kernel.parts if not isinstance(part, Constant))
        if not varying:
            continue
        if base := terms.get(term.name):
            below = term.below_period if base.below_period is None else base.below_period
            kernel = base.kernel + Sum(varying)
            terms[term.name] = replace(base, location=term.location, kernel=kernel, below_period=below)
        elif isinstance(term.predictor, PathLength):  # with no backbone, it must go on past the records
            terms[term.name] = replace(
                term, kernel=Sum(varying), predictor=replace(term.predictor, within_records=False)
            )
        else:
            terms[term.name] = replace(term, kernel=Sum(varying))
    return list(terms.values())


def constant_part(spec: Spec) -> tuple[Term, ...]:
    """The form that a model holds: its terms with nothing varying."""
    form = []
    for term in spec.terms:
        sds = [spec.hyperparameters[named.scale] for named in term.parts if isinstance(named.part, Constant)]
        if sds or term.mean:
            kernel = Sum(tuple(Constant(sd) for sd in sds or [0.0]))
            form.append(replace(term, location=Everywhere(), kernel=kernel))
    return tuple(form)
