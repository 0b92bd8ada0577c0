"""A folder in which the branches' weights wait for another process, or for a later pass over the same branches.

A file is named after all that decides its content, so it is never stale. It changes no result.
"""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import atomic_path
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.interface import System

VARIABLE = "OQ_NGMM_WEIGHTS"
"""Of the environment, which the workers inherit."""

_LEFT_FREE = 5 * 10**9  # bytes of the disk


@contextlib.contextmanager
def weights_shelved() -> Iterator[None]:
    """Within this there is such a folder: the user's, or else one that goes at its end."""
    if os.environ.get(VARIABLE):
        yield
        return
    with tempfile.TemporaryDirectory(prefix="oq-ngmm-weights-") as folder:
        os.environ[VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[VARIABLE]


def _name_of(system: System, values: Values, records: Floats, tolerance: float) -> str:
    settings = [
        system.spec.to_dict(),
        system.imt,
        dict(values),
        system.geometry.scenarios.projection.crs,
        tolerance,
    ]
    digest = hashlib.sha256(json.dumps([*settings, records.shape], default=str).encode())
    digest.update(pd.util.hash_pandas_object(system.geometry.records, index=False).to_numpy().tobytes())
    digest.update(system.rows.tobytes())
    digest.update(np.ascontiguousarray(records).data)
    return f"{digest.hexdigest()}.npy"


def from_shelf(
    system: System, values: Values, records: Floats, tolerance: float, solve: Callable[[], Floats]
) -> Floats:
    """What `solve` gives, which is C⁻¹ records to a tolerance. It is taken from the folder, or else left there."""
    if not (folder := os.environ.get(VARIABLE)):
        return solve()
    path = Path(folder, _name_of(system, values, records, tolerance))
    with contextlib.suppress(OSError, ValueError, EOFError):  # not there yet, or cut short
        return np.asarray(np.load(path))
    weights = solve()
    try:
        if shutil.disk_usage(folder).free < _LEFT_FREE + weights.nbytes:
            raise OSError("its disk is nearly full")
        with atomic_path(path) as scratch:
            np.save(scratch, weights)
    except (OSError, InputError) as error:
        reason = getattr(error, "strerror", None) or error
        warn(
            f"The branches' weights cannot be kept in {folder} ({reason}), so some may be solved twice. Name another "
            f"folder in {VARIABLE}."
        )
    return weights
