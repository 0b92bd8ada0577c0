"""A folder that keeps the engine's contexts, and the rates of ergodic GSIMs, from one study to the next."""

import copy
import hashlib
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from openquake.hazardlib import gsim as gsim_package
from openquake.hazardlib.gsim.base import registry

import oq_ngmm
from oq_ngmm.base.arrays import Floats, joined
from oq_ngmm.base.errors import warn
from oq_ngmm.base.files import write_bytes

Made = list[tuple[int, Any]]
"""Blocks of contexts, each with the number of its source in a group."""

_NO_BEARING = ("base_path", "export_dir", "description", "inputs", "gsim")
_NAMES_A_FILE = re.compile(r"file|table|[/\\]|\.[A-Za-z]\w*[\"']")


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _contents(parameters: Any) -> list[tuple[str, str]]:
    """Each input file's name and checksum. The GSIMs matter only by what they require, which is in each key."""
    from openquake.commonlib import readinput

    job, found = copy.copy(parameters), []
    job.inputs = {key: each for key, each in job.inputs.items() if key not in ("gsim_logic_tree", "job_ini")}
    for path in (Path(name) for name in readinput.get_input_files(job) if name != "<in-memory>"):
        with (path if path.exists() else path.with_suffix(".zip")).open("rb") as file:
            found.append((path.name, hashlib.file_digest(file, "sha256").hexdigest()))
    return found


def _is_the_engines_alone(gsim: str) -> bool:
    """Whether a GSIM's text names neither a file nor a class of another package."""
    foreign = (
        name for name, cls in registry.items() if not cls.__module__.startswith("openquake.hazardlib.gsim.")
    )
    return not (_NAMES_A_FILE.search(gsim) or any(name in gsim for name in foreign))


@cache
def _state_of_gsims() -> str:
    """Changes when one of the engine's GSIMs or tables is edited, which its version would not show."""
    paths = sorted(Path(gsim_package.__file__).parent.rglob("*"))
    files = (path for path in paths if "__pycache__" not in path.parts and path.is_file())
    return _digest([(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in files])


def _packed(made: Made, key: str) -> bytes:
    runs = [[block for _, block in run] for _, run in itertools.groupby(made, lambda each: each[1].dtype)]
    blocks = np.array([(source, len(block)) for source, block in made], np.int64).reshape(-1, 2)
    np.savez(
        buffer := io.BytesIO(),
        *map(joined, runs),
        key=key,
        blocks=blocks,
        runs=np.array(list(map(len, runs)), np.int64),
    )
    return buffer.getvalue()


def _unpacked(path: Path, key: str) -> Made:
    """The archive's own checksums notice damage, and the key inside a file that took another's name."""
    with zipfile.ZipFile(path) as archive:
        stored = {name[:-4]: np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()}
    if stored["key"] != key:
        raise ValueError("it is another entry")
    made: Made = []
    for number, count in enumerate(stored["runs"]):
        sources, sizes = stored["blocks"][len(made) : len(made) + count].T
        made += zip(sources.tolist(), np.split(stored[f"arr_{number}"], np.cumsum(sizes)[:-1]), strict=True)
    return made


@dataclass(frozen=True)
class ContextCache:
    """The entries of one job. Each is written whole or not at all, so that two runs may share the folder."""

    folder: Path
    job: str
    """The checksum of the input files, the parameters and the versions."""

    @classmethod
    def of(cls, folder: Path, calculator: Any, given: Mapping[str, Any]) -> "ContextCache":
        """For a calculator that has read the job with these raw parameters."""
        job = calculator.oqparam
        versions = (
            oq_ngmm.__version__,
            *map(version, ("openquake.engine", "numpy", "scipy", "numba", "shapely")),
        )
        parameters = sorted((name, str(value)) for name, value in given.items() if name not in _NO_BEARING)
        paths = [each.lt_path for each in calculator.csm.full_lt.sm_rlzs]
        inputs = sorted(given["inputs"]), _contents(job)
        return cls(folder.absolute(), _digest(versions, parameters, paths, inputs))

    def _key(self, group: Any, sites: Any, maker: Any) -> str:
        sources = [
            (each.source_id, each.trt_smrs, each.num_ruptures, getattr(each, "location", 0)) for each in group
        ]
        wanted = (
            sorted(maker.defaultdict),
            sorted(maker.REQUIRES_DISTANCES),
            type(maker).__name__,
            maker.fewsites,
        )
        ground = sites.array.dtype.descr, sites.array.tolist(), len(sites.complete)
        return _digest(self.job, maker.trt, sources, wanted, ground)

    def _kept(self, key: str, make: Callable[[], Made]) -> Made:
        path = self.folder / f"{key}.npz"
        try:
            return _unpacked(path, key)
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            warn(f"An entry in {self.folder} was damaged, and is made again.")
        made = make()
        write_bytes(path, _packed(made, key))
        return made

    def contexts(self, group: Any, sites: Any, maker: Any, make: Callable[[], Made]) -> Made:
        """Those of a source group at some sites: from the folder, or else made and kept there."""
        return self._kept(self._key(group, sites, maker), make)

    def rates(self, group: Any, sites: Any, maker: Any, make: Callable[[], Floats]) -> Floats:
        """The same for its rates under the maker's GSIMs, flattened, unless they may have changed unseen."""
        texts = [str(gsim) for gsim in maker.gsims]
        if not all(map(_is_the_engines_alone, texts)):
            return make().ravel()
        key = _digest(self._key(group, sites, maker), texts, _state_of_gsims())
        return np.asarray(self._kept(key, lambda: [(0, make().ravel())])[0][1])
