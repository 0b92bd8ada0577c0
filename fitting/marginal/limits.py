"""Refusing, before it starts, a fit that is too small to mean anything or too large for the machine."""

import numpy as np

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import Keys
from oq_ngmm.base.machine import available_memory
from oq_ngmm.solver.system import System

MAX_LATENT_VALUES = 40_000
MAX_RECORDS = 25_000
"""Of a model that is solved on its records."""
MIN_EVENTS, MIN_RECORDS = 2, 5


def memory_estimate(system: System) -> int:
    """The bytes that a fit needs at its peak: three dense matrices of the latent values, and the kernels."""
    blocks = [len(block.kept) ** 2 for block in system.blocks]
    return int(8 * (3 * system.size**2 + 3 * sum(blocks) + 4 * max(blocks) + 6 * system.matrix.nnz))


def check_enough(imt: str, event_keys: Keys, records: int) -> None:
    """Raise if an IMT has too few records."""
    events = len(np.unique(event_keys))
    if events < MIN_EVENTS or records < MIN_RECORDS:
        raise InputError(
            f"{imt} has {records} usable records of {events} events. A fit needs at least "
            f"{MIN_RECORDS} records of {MIN_EVENTS} events: add records, or leave this IMT out with --imt."
        )


def check_records(imt: str, event_keys: Keys) -> None:
    """Raise if a model cannot be solved on these records, each given by its event."""
    records, pairs = len(event_keys), int((np.unique(event_keys, return_counts=True)[1] ** 2).sum())
    check_enough(imt, event_keys, records)
    mend = (
        "Select fewer with --region, --min-mag, --max-distance, --min-records or --where, or fit --model type2, "
        "which takes hundreds of thousands."
    )
    if records > MAX_RECORDS:
        raise InputError(f"{imt} has {records:,} records, and this model's limit is {MAX_RECORDS:,}. {mend}")
    needed, available = 8 * records**2 + 100 * pairs + 20_000 * records, available_memory()
    if needed > available:
        raise InputError(
            f"{imt} has {records:,} records and needs about {needed / 1e9:.1f} GB, but {available / 1e9:.1f} GB "
            f"are free. {mend}"
        )


def check_size(system: System) -> None:
    """Raise if one IMT's system cannot be fitted."""
    check_enough(system.imt, system.event_keys, len(system.y))
    sizes = ", ".join(f"{b.term.name if b.term else 'events'} {len(b.kept):,}" for b in system.blocks)
    mend = "Use larger cells ([cells] km in FIT.toml), or fewer records (--region, --min-records, --max-distance)."
    if system.size > MAX_LATENT_VALUES:
        raise InputError(
            f"{system.imt} has {system.size:,} latent values ({sizes}), and the limit is {MAX_LATENT_VALUES:,}. {mend}"
        )
    needed, available = memory_estimate(system), available_memory()
    if needed > available:
        raise InputError(
            f"{system.imt} has {system.size:,} latent values ({sizes}) and needs about {needed / 1e9:.1f} GB, "
            f"but {available / 1e9:.1f} GB are free. {mend}"
        )
