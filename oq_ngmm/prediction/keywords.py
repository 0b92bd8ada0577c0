"""The GSIM's options, as the keyword arguments of a function."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from oq_ngmm.base.files import PathLike


class ModelKeywords(TypedDict, total=False):
    """How a model is used. docs/openquake.md explains each choice.

    Attributes:
        seed: of the branches' random numbers. 42 by default.
        epistemic: whether a model with no branch adds its epistemic variance to sigma (the default).
        sigma: whether tau and phi are the fitted ones (the default), or the backbone's, scaled down.
        station_radius: in km, within which a site is taken for a recording station. 0.1 by default.
        bound_attenuation: whether branches keep each cell's total attenuation at or below zero.
        stream: any but 0 gives other random numbers to every term but the site's.
        median_shift: added to ln median after the fit. A number, or one for each IMT.
        sigma_scale: multiplies the aleatory tau and phi.
        median_sd: of a further shift that each branch draws, in ln units.
        sigma_cv: the coefficient of variation of a further scale that each branch draws.
        backbone_arguments: changes to the backbone's arguments after the fit, like `{"sigma_mu_epsilon": 1.0}`.
        site_term: whether sites take the fitted terms of their place (the default), or none.
        site_term_file: a table `lon, lat, imt, mean, sd` of the user's own site terms, in ln units.
        backbone_tolerance: in ln units, how far the backbone may have changed since the fit. 0.01 by default.
        t_low: AvgSA(T) that was not fitted averages SA from this multiple of T. 0.2 by default.
        t_high: and up to this one. 1.5 by default.
        n_per: at so many evenly spaced periods. 10 by default.
        avg_periods: those in seconds that plain AvgSA averages, if it was not fitted.
    """

    seed: int
    epistemic: Literal["sigma", "none"]
    sigma: Literal["fitted", "backbone"]
    station_radius: float
    bound_attenuation: bool
    stream: int
    median_shift: float | Mapping[str, float]
    sigma_scale: float
    median_sd: float
    sigma_cv: float
    backbone_arguments: Mapping[str, object]
    site_term: Literal["fitted", "none"]
    site_term_file: PathLike
    backbone_tolerance: float
    t_low: float
    t_high: float
    n_per: int
    avg_periods: Sequence[float]
