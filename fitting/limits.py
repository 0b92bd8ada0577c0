"""Refusing, before it starts, a fit that is too small to mean anything or too large for its solver."""

from oq_ngmm.base.errors import InputError
from oq_ngmm.solver.interface import System

MIN_EVENTS = 2
MIN_RECORDS = 5


def check_size(system: System) -> None:
    """Raise if one IMT's records cannot be fitted."""
    n_events = len(system.rows_of_events)
    if n_events < MIN_EVENTS or system.n_records < MIN_RECORDS:
        raise InputError(
            f"{system.imt} has {system.n_records} usable records of {n_events} events. A fit needs at least "
            f"{MIN_RECORDS} records of {MIN_EVENTS} events: add records, or leave this IMT out with --imt."
        )
    for term in system.terms:
        is_free = any(system.spec.hyperparameters[addend.scale] != 0 for addend in term.parts)
        if is_free and not len(system.designs[term.name].nodes):
            raise InputError(
                f"No record of {system.imt} informs the term {term.name}: its predictor is zero in all of them. "
                "Leave the term out, or change its settings."
            )
    system.check_size()
