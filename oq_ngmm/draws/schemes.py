"""Branch schemes: which stream of random numbers each part of a term draws from.

In schemes 1 and 2 a stream has the name of the part's hyperparameter. So `full`, whose station's own term is
`station.independent_scale`, shares nothing with type2, which calls the same thing `site.independent_scale`.
In scheme 3 the parts of the site term draw from type2's streams whatever they are called, since the ground is
the same under every model. A model that has those names anyway needs no newer scheme than it had.
"""

from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Independent, Spatial
from oq_ngmm.model.locations import Station
from oq_ngmm.model.predictors import One
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term

SCHEMES = (1, 2, 3)
BY_ROLE = 3
"""The scheme in which the site term's streams go by what a part is, and not by its name."""

_SMOOTH_PART = ("site.scale", "site.length_km")
_OWN_PART = "site.independent_scale"


def first_scheme(spec: Spec) -> int:
    """The oldest scheme that can draw a model. Scheme 2 adds products of kernels, and 3 ruptures and yielding soil."""
    if spec.averaged or spec.nonlinear:
        return 3
    return 1 if spec.is_plain else 2


def _site_streams(spec: Spec) -> dict[str, str]:
    """The hyperparameters of the site term's first smooth part and first independent one → their streams."""
    site_terms = (term for term in spec.terms if term.location == Station() and term.predictor == One())
    parts = [addend for term in site_terms for addend in term.parts]
    smooth = [addend for addend in parts if isinstance(addend.part, Spatial)]
    own = [addend for addend in parts if isinstance(addend.part, Independent)]
    streams: dict[str, str] = {}
    if smooth:
        streams |= zip((smooth[0].scale, smooth[0].length), _SMOOTH_PART, strict=True)
    if own:
        streams[own[0].scale] = _OWN_PART
    return streams


def scheme_for(spec: Spec) -> int:
    """The scheme of a new fit."""
    renamed = any(name != stream for name, stream in _site_streams(spec).items())
    return BY_ROLE if renamed else first_scheme(spec)


def scheme_of(model: FittedModel) -> int:
    """The scheme that a model's branches are drawn by."""
    return model.branch_scheme or first_scheme(model.spec)


def stream_of(model: FittedModel, hyperparameter: str) -> str:
    """The stream of the part that has this scale or length."""
    if scheme_of(model) < BY_ROLE:
        return hyperparameter
    streams = _site_streams(model.spec)
    if hyperparameter in streams:
        return streams[hyperparameter]
    # Another part that happens to have one of the site term's names must not draw the same numbers.
    return f"({hyperparameter})" if hyperparameter in streams.values() else hyperparameter


def apart(term: Term, stream: str) -> str:
    """A term that replaces another has the other's hyperparameters, and must not draw its numbers."""
    return stream if term.stands_for is None else f"{stream} (strong)"


def share_site_streams(first: FittedModel, second: FittedModel) -> bool:
    """Whether two models draw the like parts of their site terms from the same streams."""
    ours, theirs = (
        {role: stream_of(model, name) for name, role in _site_streams(model.spec).items()}
        for model in (first, second)
    )
    return all(ours[role] == theirs[role] for role in ours.keys() & theirs.keys())
