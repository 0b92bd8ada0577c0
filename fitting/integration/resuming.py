"""Keeping each finished IMT of a long fit in the cache folder, so that the same command resumes."""

import contextlib
import hashlib
import json
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import oq_ngmm
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.machine import cache_folder
from oq_ngmm.bundle.container import arrays_under, read_container, write_container
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.solver.nodes.system import NodeSystem

KEPT_DAYS = 30

_KIND = "oq-ngmm finished IMT"
_FIELDS = ("values", "sds", "converged")


def _path(system: NodeSystem, settings: Mapping[str, Any]) -> Path:
    """Named by everything that the result depends on."""
    facts = [oq_ngmm.__version__, system.imt, system.spec.to_dict(), settings]
    digest = hashlib.sha256(json.dumps(facts, default=repr).encode())
    matrix, nodes = system.matrix, [block.design.nodes for block in system.blocks]
    arrays: list[Any] = [
        system.y,
        system.mag,
        system.geometry.event_keys[system.rows],
        matrix.data,
        matrix.indices,
        matrix.indptr,
    ]
    for array in (*arrays, *(each.points for each in nodes), *(each.own for each in nodes)):
        digest.update(np.ascontiguousarray(array).tobytes())
    return cache_folder() / "fits" / f"{digest.hexdigest()[:32]}.h5"


def _read(path: Path, blank: ImtFit) -> ImtFit:
    meta, arrays = read_container(path, _KIND, 1)
    draws, others = (arrays_under(arrays, folder) for folder in ("draws/", "arrays/"))
    return replace(blank, draws=draws, arrays=others, **meta | {"notes": tuple(meta["notes"])})


def _write(path: Path, fit: ImtFit) -> None:
    arrays = {f"draws/{name}": array for name, array in fit.draws.items()}
    arrays |= {f"arrays/{name}": array for name, array in fit.arrays.items()}
    write_container(
        path, _KIND, 1, {name: getattr(fit, name) for name in (*_FIELDS, "notes", "details")}, arrays
    )
    for old in path.parent.glob("*.h5"):
        with contextlib.suppress(OSError):  # another process may be tidying too
            if time.time() - old.stat().st_mtime > KEPT_DAYS * 86_400:
                old.unlink()


def _kept(
    blank: ImtFit, system: NodeSystem, settings: Mapping[str, Any], work: Callable[[ImtFit], ImtFit]
) -> ImtFit:
    path = _path(system, settings)
    if path.is_file():
        try:
            found = _read(path, blank)
        except InputError:
            warn(f"{path} is damaged, so {system.imt} is fitted again.")
        else:
            print(f"{system.imt}: taken from an earlier run of the same fit ({path}).", file=sys.stderr)
            return found
    result = work(blank)
    try:
        _write(path, result)
    except InputError as error:
        warn(f"{system.imt} would not survive an interruption. {error} OQ_NGMM_CACHE names the place.")
    else:
        print(
            f"{system.imt}: finished and kept. If the run stops, the same command resumes.", file=sys.stderr
        )
    return result


def refined(
    fit: ImtFit, system: NodeSystem, key: Mapping[str, Any] | None, work: Callable[[ImtFit], ImtFit]
) -> ImtFit:
    """The marginal fit with what `work` adds to it. With a `key`, the method's settings, that is kept.

    `work` is given the fit without notes and details, which depend on where Newton's steps began.
    """
    blank = replace(fit, notes=(), details={})
    result = work(blank) if key is None else _kept(blank, system, key, work)
    return replace(result, notes=(*result.notes, *fit.notes), details={**fit.details, **result.details})
