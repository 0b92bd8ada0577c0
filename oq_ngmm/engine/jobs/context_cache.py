"""A folder that keeps the engine's contexts, and the rates of ergodic GSIMs, from one study to the next."""

import hashlib
import io
import itertools
import pickle
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from openquake.hazardlib.gsim.base import registry

from oq_ngmm.base.arrays import Floats, joined
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import check_writable, write_bytes
from oq_ngmm.engine.jobs.engine_version import untested_version
from oq_ngmm.engine.jobs.job_digest import job_digest

Made = list[tuple[int, Any]]
"""Blocks of contexts, each with the number of its source in a group."""

_NAMES_A_FILE = re.compile(r"file|table|[/\\]|\.[A-Za-z]\w*[\"']")


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _is_the_engines_alone(gsim: str) -> bool:
    """Whether a GSIM's text names neither a file nor a class of another package."""
    foreign = (
        name for name, cls in registry.items() if not cls.__module__.startswith("openquake.hazardlib.gsim.")
    )
    return not (_NAMES_A_FILE.search(gsim) or any(name in gsim for name in foreign))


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


def _warn_of_unwritable(folder: Path) -> None:
    warn(f"The cache {folder} cannot be written, so this run adds nothing to it. The results are the same.")


@dataclass(frozen=True)
class ContextCache:
    """The entries of one job. Each is written whole or not at all, so that two runs may share the folder."""

    folder: Path
    job: str
    """The checksum of the sources, the parameters and the software."""
    writable: bool

    @classmethod
    def of(cls, folder: Path, calculator: Any) -> "ContextCache | None":
        """For a calculator that has just read the job. None, with a warning, if we cannot tell it from another."""
        if untested_version():
            warn("The cache is not used, since we do not know all that this engine reads.")
            return None
        try:
            job = job_digest(calculator.oqparam, calculator.csm.src_groups)
        except (OSError, TypeError, ValueError, AttributeError, RecursionError, pickle.PickleError) as error:
            warn(f"The cache is not used, since we could not tell when this job changes ({error}).")
            return None
        folder = folder.absolute()
        try:
            check_writable(folder / "entry")
        except InputError:
            _warn_of_unwritable(folder)
            return cls(folder, job, writable=False)
        return cls(folder, job, writable=True)

    def _key(self, group: Any, sites: Any, maker: Any) -> str:
        sources = [(each.grp_id, each.id, each.source_id) for each in group]
        wanted = (
            sorted(maker.defaultdict),
            sorted(maker.REQUIRES_DISTANCES),
            type(maker).__name__,
            maker.fewsites,
        )
        ground = sites.array.dtype.descr, sites.array.tolist(), len(sites.complete)
        return _digest(self.job, maker.trt, sources, wanted, ground)

    def _read(self, path: Path, key: str) -> Made | None:
        try:
            return _unpacked(path, key)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except PermissionError:
            warn(f"An entry in {self.folder} may not be read, and is made again.")
        except Exception:  # zipfile and NumPy have many errors for damage
            warn(f"An entry in {self.folder} was damaged, and is made again.")
        return None

    def _kept(self, key: str, make: Callable[[], Made]) -> Made:
        path = self.folder / f"{key}.npz"
        if (made := self._read(path, key)) is not None:
            return made
        made = make()
        if self.writable:
            try:
                write_bytes(path, _packed(made, key))
            except InputError:  # the disk is full, or this worker does not have it
                _warn_of_unwritable(self.folder)
        return made

    def contexts(self, group: Any, sites: Any, maker: Any, make: Callable[[], Made]) -> Made:
        """Those of a source group at some sites: from the folder, or else made and kept there."""
        return self._kept(self._key(group, sites, maker), make)

    def rates(self, group: Any, sites: Any, maker: Any, make: Callable[[], Floats]) -> Floats:
        """The same for its rates under the maker's GSIMs, flattened, unless they may have changed unseen."""
        texts = [str(gsim) for gsim in maker.gsims]
        if not all(map(_is_the_engines_alone, texts)):
            warn(
                f"The cache keeps no curves of the ergodic GSIMs of {maker.trt}: one names a file or is not the "
                "engine's own, and could change unseen. They are computed in each run."
            )
            return make().ravel()
        key = _digest(self._key(group, sites, maker), texts)
        return np.asarray(self._kept(key, lambda: [(0, make().ravel())])[0][1])
