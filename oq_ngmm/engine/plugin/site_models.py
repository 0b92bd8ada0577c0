"""A job that does not give a site parameter which one of its bundles has a term on."""

from collections.abc import Iterable
from typing import Any

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Quantity
from oq_ngmm.model.fitted import FittedModel

_HAVE_DEFAULTS = ("vs30", "vs30measured", "z1pt0", "z2pt5", "backarc")


def _mend(name: str) -> str:
    sort = SITE_PARAMETERS[name]
    if isinstance(sort, Quantity):
        return f"Give it a column {name}, with -999 where that is unknown."
    return f"Give it a column {name}" + (", which is empty where that is unknown." if sort.letters else ".")


def _zero_is_unknown(name: str) -> bool:
    sort = SITE_PARAMETERS[name]
    return sort.least > 0 if isinstance(sort, Quantity) else sort.letters is not None


def refuse_zeros(job: Any, models: Iterable[FittedModel]) -> None:
    """Without a site model, the engine takes every parameter for zero, which is a real slope or region."""
    if "site_model" in job.inputs or job.hazard_calculation_id:
        return
    for name in (name for model in models for name in model.spec.site_parameters):
        if name not in _HAVE_DEFAULTS and not _zero_is_unknown(name):
            raise InputError(
                f"The bundle has a term on {name}, so the job needs a site_model_file. {_mend(name)}"
            )


def refuse_lacking(name: str) -> None:
    """For a column that a site model lacks, and that job.ini cannot give."""
    if name in SITE_PARAMETERS:
        raise InputError(f"The site model has no {name}, which a GSIM of the job needs. {_mend(name)}")
