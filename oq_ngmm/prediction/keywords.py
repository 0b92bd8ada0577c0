"""The GSIM's options, as the keyword arguments of a function."""

from typing import Literal, TypedDict


class ModelKeywords(TypedDict, total=False):
    """How a model is used. docs/openquake.md explains each choice.

    Attributes:
        seed: of the branches' random numbers. 42 by default.
        epistemic: whether a model with no branch adds its epistemic variance to sigma (the default).
        sigma: whether tau and phi are the fitted ones (the default), or the backbone's, scaled down.
        station_radius: in km, within which a site is taken for a recording station. 0.1 by default.
        bound_attenuation: whether branches keep each cell's total attenuation at or below zero.
        stream: any but 0 gives other random numbers to every term but the site's.
    """

    seed: int
    epistemic: Literal["sigma", "none"]
    sigma: Literal["fitted", "backbone"]
    station_radius: float
    bound_attenuation: bool
    stream: int
