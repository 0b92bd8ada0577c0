"""`NonErgodic` as a job's `ground_motion_correlation_model` and `cross_correlation`: what a job may ask of it.

The two classes only stand for the choice. The engine tells a correlation model neither the rupture nor the GSIM,
so `gmf_computer` does the drawing, and they refuse wherever it has not stepped in.

Every engine process imports this module, so the science is imported only when a job asks for it.
"""

import functools
import logging
import re
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.plugin.our_gsims import ours

NAME = "NonErgodic"
SPATIAL = "ground_motion_correlation_model"
CROSS = "cross_correlation"
PARAMS = "ground_motion_correlation_params"
INDEPENDENT = "independent"

_OF_FIELDS = ("scenario", "event_based", "ebrisk")
_OTHERS = ("JB2009", "HM2018", "E", "EA", "EAS", INDEPENDENT)
_OTHERS_CROSS = ("GodaAtkinson2009", "Bradley2012", "FullCrossCorrelation", "NoCrossCorrelation")


def _refuse(option: str, where: str, mend: str) -> NoReturn:
    raise InputError(f"{option} = {NAME} cannot serve {where}. {mend}")


def _not_reached(option: str) -> NoReturn:
    _refuse(
        option,
        "this version or calculator of the engine",
        "Draw the fields with `oq-ngmm correlation simulate --bundle`, or choose another model.",
    )


class NonErgodicCorrelationModel:
    """What the engine builds from `ground_motion_correlation_params`.

    Args:
        others: the correlation between sites for GSIMs that have none of their own.
        others_cross: likewise of δB between IMTs, under `cross_correlation = NonErgodic`.
        neighbours: forces the nearest-neighbour approximation.
        of_others: the parameters of `others`.
    """

    def __init__(
        self,
        others: str | None = None,
        others_cross: str | None = None,
        neighbours: int | None = None,
        **of_others: Any,
    ) -> None:
        for key, name, names in (("others", others, _OTHERS), ("others_cross", others_cross, _OTHERS_CROSS)):
            if name is not None and name not in names:
                raise InputError(f"{PARAMS}: {key} is {name!r}. Choose from {', '.join(names)}.")
        if neighbours is not None and not (type(neighbours) is int and 1 <= neighbours <= 500):
            raise InputError(f"{PARAMS}: neighbours is {neighbours!r}. Give a whole number from 1 to 500.")
        self.serves_others = others is not None
        self.others_cross = others_cross
        self.neighbours = neighbours
        self.others: Any = None
        if others in (None, INDEPENDENT):
            if of_others:
                raise InputError(
                    f"{PARAMS} has {', '.join(of_others)}, which {NAME} does not use. It takes others, "
                    "others_cross and neighbours, and the parameters of the model that others names."
                )
            return
        cls = getattr(sys.modules["openquake.hazardlib.correlation"], f"{others}CorrelationModel")
        if hasattr(cls, "for_epicentre"):
            of_others["neighbours"] = neighbours
        try:
            self.others = cls(**of_others)
        except TypeError as error:
            raise InputError(f"{PARAMS} does not suit others = {others}: {error}.") from None

    def apply_correlation(self, *arguments: Any) -> NoReturn:
        """What the engine calls if nothing has stepped in."""
        _not_reached(SPATIAL)

    _get_correlation_matrix = apply_correlation


class NonErgodic:
    """What the engine builds for `cross_correlation`."""

    def get_inter_eps(self, *arguments: Any) -> NoReturn:
        """What the engine calls if nothing has stepped in."""
        _not_reached(CROSS)

    get_correlation = _get_correlation_matrix = get_inter_eps


def why_unserved(gsim: Any, *, across_sites: bool) -> str | None:
    """Why a GSIM has no correlation of its own across sites, or of δB across IMTs. None if it has."""
    if not ours([gsim]):
        return f"{type(gsim).__name__} has no bundle"
    from oq_ngmm.correlation.deviates import refusal

    reason = refusal(gsim.evaluator.payload.model, across_sites=across_sites)
    return reason and f"{gsim.evaluator.name} {reason}"


def check_gsims(spatial: Any, cross: Any, gsims: Iterable[Any]) -> None:
    """Refuse a GSIM that has no correlation of its own, unless the job names one for it."""
    own = spatial if isinstance(spatial, NonErgodicCorrelationModel) else None
    for gsim in gsims:
        if own and not own.serves_others and (reason := why_unserved(gsim, across_sites=True)):
            _refuse(
                SPATIAL,
                f"every GSIM of the job: {reason}",
                f'Name a model for such GSIMs, like {PARAMS} = {{"others": "EAS"}}, or "{INDEPENDENT}".',
            )
        needs_own = isinstance(cross, NonErgodic) and not (own and own.others_cross)
        if needs_own and (reason := why_unserved(gsim, across_sites=False)):
            _refuse(
                CROSS,
                f"every GSIM of the job: {reason}",
                f"Beside {SPATIAL} = {NAME}, name a model for such GSIMs, like "
                f'{PARAMS} = {{"others_cross": "GodaAtkinson2009"}}.',
            )


def _options_chosen(job: Any) -> list[str]:
    return [option for option in (SPATIAL, CROSS) if getattr(job, option) == NAME]


def _check_job(job: Any) -> None:
    """Refuse now what would otherwise fail in a worker, or be passed over in silence."""
    # The engine takes a cross_correlation that it does not know for none.
    if job.cross_correlation != NAME and re.match("non.?ergodic", job.cross_correlation, re.IGNORECASE):
        raise InputError(f"{CROSS} is {job.cross_correlation}. Write it as {NAME}.")
    for option in _options_chosen(job):
        if "station_data" in job.inputs:
            _refuse(
                option,
                "fields that are conditioned on station_data_file",
                "The engine conditions on distances alone: choose model E, and leave cross_correlation out.",
            )
        if job.shakemap_id or job.shakemap_uri or "shakemap" in job.inputs:
            _refuse(option, "fields from a ShakeMap", "Leave it out.")
        if option == CROSS and "conditional_spectrum" in f"{job.calculation_mode} {job.postproc_func}":
            _refuse(
                option,
                "a conditional spectrum, which needs the correlation of whole residuals",
                "Choose BakerJayaram2008.",
            )
        if not job.calculation_mode.startswith(_OF_FIELDS) or "gmfs" in job.inputs:
            logging.warning("oq-ngmm: %s = %s is not used, since this job draws no fields.", option, NAME)
    if _options_chosen(job) == [SPATIAL] and "others_cross" in job.ground_motion_correlation_params:
        raise InputError(f"{PARAMS} has others_cross, which needs {CROSS} = {NAME}.")


def _meet_gsims(job: Any, gsims: list[Any]) -> None:
    from openquake.hazardlib.site import site_param_dt

    from oq_ngmm.engine.plugin.event_columns import aleatory_parameters

    check_gsims(job.correl_model, job.cross_correl, gsims)
    for gsim in ours(gsims):
        job.req_site_params.update(aleatory_parameters(gsim.evaluator.payload.model) & set(site_param_dt))


def extend_jobs() -> None:
    """Let a job name it. Call it once `oqvalidation` has loaded."""
    module = sys.modules["openquake.commonlib.oqvalidation"]
    job = module.OqParam
    if NAME in module.GROUND_MOTION_CORRELATION_MODELS:
        return
    check_tree = job.check_gsim_lt
    check_listed = job.check_gsims
    check_imts = job.is_valid_intensity_measure_types

    @functools.wraps(check_tree)
    def check_gsim_lt(self: Any) -> Any:
        _check_job(self)
        return check_tree(self)

    @functools.wraps(check_listed)
    def check_with_correlation(self: Any, gsims: Any) -> Any:
        if _options_chosen(self):
            _meet_gsims(self, [gsim for gsim in gsims if type(gsim).__name__ != "FromFile"])
        return check_listed(self, gsims)

    @functools.wraps(check_imts)
    def is_valid_intensity_measure_types(self: Any) -> Any:
        # The engine's own models know PGA, PGV and SA alone. A bundle knows all that its GSIM gives.
        if self.ground_motion_correlation_model != NAME:
            return check_imts(self)
        others = self.ground_motion_correlation_params.get("others")
        self.ground_motion_correlation_model = others if others in ("JB2009", "HM2018") else None
        try:
            return check_imts(self)
        finally:
            self.ground_motion_correlation_model = NAME

    job.check_gsim_lt = check_gsim_lt
    job.check_gsims = check_with_correlation
    job.is_valid_intensity_measure_types = is_valid_intensity_measure_types
    # Last, so that an engine in which any of the above fails refuses the name.
    job.ground_motion_correlation_model.validator.cast.choices += (NAME,)
    module.GROUND_MOTION_CORRELATION_MODELS.append(NAME)


def add_spatial() -> None:
    """Put the class where the engine looks it up. Call it once its `correlation` has loaded."""
    module = sys.modules["openquake.hazardlib.correlation"]
    setattr(module, NonErgodicCorrelationModel.__name__, NonErgodicCorrelationModel)


def add_cross() -> None:
    """Likewise, once its `cross_correlation` has loaded."""
    setattr(sys.modules["openquake.hazardlib.cross_correlation"], NAME, NonErgodic)
