"""A checksum of a job as the engine has read it, by which the cache tells one job from another.

It goes by what is in memory, and not by files: the engine also reads files that no job names, and a file may change
while it is read. The parameters and sources are taken as the engine would send them to a worker, which has no more.
"""

import hashlib
import pickle
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from openquake import baselib, hazardlib

import oq_ngmm
from oq_ngmm import engine
from oq_ngmm.base.files import sha256_of

_LIBRARIES = ("openquake.engine", "numpy", "scipy", "numba", "shapely", "pyproj")
_PLACES_AND_NAMES = ("base_path", "export_dir", "description", "inputs", "_input_files", "_risk_files")
_OF_GSIMS = ("gsim", "req_site_params", "_trts")
"""The GSIMs bear on an entry only by what they require, which is in its own key."""
_OF_AMPLIFICATION = ("_amplifier",)
"""It is applied to finished curves."""
_ESTIMATES_OF_WORK = ("weight", "nctxs", "esites", "dt")
"""The engine shares sources out by these. They depend on the GSIMs and on the clock."""


@cache
def state_of_code() -> list[tuple[str, int, int]]:
    """Changes when the code that makes contexts, or a GSIM's table, is edited, which no version would show."""
    state = []
    for package in (baselib, hazardlib, engine):
        for path in sorted(Path(str(package.__file__)).parent.rglob("*")):
            if "__pycache__" not in path.parts and path.is_file():
                state.append((path.name, path.stat().st_size, path.stat().st_mtime_ns))
    return state


@cache
def _versions() -> list[str]:
    return [version(library) for library in _LIBRARIES]


def _attributes(thing: Any, *left_out: str) -> list[tuple[str, Any]]:
    """By name. A set is sorted, since its order changes from one process to the next."""
    kept = {name: value for name, value in vars(thing).items() if name not in left_out}
    return [
        (name, sorted(kept[name]) if isinstance(kept[name], set) else kept[name]) for name in sorted(kept)
    ]


def job_digest(parameters: Any, groups: list[Any]) -> str:
    """The checksum of the engine's parameters, its source groups, its openquake.cfg, and the software."""
    checksum = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=checksum.update), protocol=4)
    pickler.fast = True  # so that the bytes depend on values alone, and not on which objects are shared

    settings = {name: dict(section) for name, section in baselib.config.items() if isinstance(section, dict)}
    pickler.dump((oq_ngmm.__version__, _versions(), state_of_code(), settings))
    pickler.dump(_attributes(parameters, *_PLACES_AND_NAMES, *_OF_GSIMS, *_OF_AMPLIFICATION))
    pickler.dump(parameters.get_reqv())

    fault_sections: dict[str, None] = {}  # multi-fault sources keep their geometry in a scratch file
    for group in groups:
        pickler.dump(_attributes(group, "sources"))
        for source in group:
            pickler.dump((type(source).__name__, _attributes(source, "hdf5path", *_ESTIMATES_OF_WORK)))
            if path := getattr(source, "hdf5path", ""):
                fault_sections[path] = None
    pickler.dump([sha256_of(path) for path in fault_sections])
    return checksum.hexdigest()
