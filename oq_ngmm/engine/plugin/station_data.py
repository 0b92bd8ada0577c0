"""Fields that are conditioned on stations' records, which may have more IMTs than the model."""

from collections.abc import Iterable, Sequence
from typing import Any

from openquake.hazardlib.imt import from_string

from oq_ngmm.base.errors import InputError
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.averaging import Averaging
from oq_ngmm.prediction.imt_functions import imt_function

_NEVER_CONDITIONED_ON = ("MMI", "PGV")


def _conditioning(target: str, observed: Sequence[str]) -> list[str]:
    """The observed IMTs that the engine conditions one IMT on: itself, else its neighbours in period."""
    wanted = from_string(target)
    by_imt = {from_string(name): name for name in observed if name not in _NEVER_CONDITIONED_ON}
    if not wanted.period and target != "PGA":
        return []
    if wanted in by_imt:
        return [by_imt[wanted]]
    ordered = sorted([*sorted(by_imt), wanted])
    place = ordered.index(wanted)
    return [by_imt[imt] for imt in ordered[max(place - 1, 0) : place + 2] if imt != wanted]


def keep_conditioning_imts(job: Any, models: Iterable[tuple[FittedModel, Averaging]]) -> None:
    """Spare the GSIMs the station file's IMTs that condition nothing. The engine would ask for them all."""
    needed = {name: target for target in job.imtls for name in _conditioning(target, job.observed_imts)}
    for model, averaging in models:
        for name, target in needed.items():
            try:
                imt_function(model, name, averaging)
            except InputError as error:
                raise InputError(
                    f"The engine conditions {target} on the station file's {name}. {error} Leaving it out means "
                    "taking its two columns out of that file."
                ) from error
    job.observed_imts = [name for name in job.observed_imts if name in needed] or job.observed_imts
