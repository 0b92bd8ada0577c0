"""What this machine has to offer: memory, cores and a cache folder."""

import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from oq_ngmm.base.errors import InputError

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_ADDRESSES_OF_LIBRARIES = 300_000_000
"""In bytes: what numba and the buffers of linear algebra map on first use, and mostly never touch."""


def _left_by_ulimit() -> Iterator[int]:
    """Under `ulimit -v` and `ulimit -d`, which count all that is mapped. Only Linux enforces them."""
    if sys.platform == "linux":
        import resource

        mapped = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, mapped.vms), (resource.RLIMIT_DATA, mapped.data)):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit - used - _ADDRESSES_OF_LIBRARIES


def _left_in_group(folder: Path, limit_file: str, used_name: str) -> Iterator[int]:
    """Its limit, less what all its processes hold. Cached files do not count, since they give way."""
    try:
        limit = int((folder / limit_file).read_text("ascii"))
        used = re.search(rf"^{used_name} (\d+)", (folder / "memory.stat").read_text("ascii"), re.MULTILINE)
    except (OSError, ValueError):  # no such limit
        return
    yield limit - (int(used[1]) if used else psutil.Process().memory_info().rss)


def _left_by_cgroups() -> Iterator[int]:
    """In a container or a cluster's job, whose limit may be set on any group above this process's own."""
    try:
        lines = _OWN_GROUPS.read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield from _left_in_group(_GROUPS / group, "memory.max", "anon")
            elif "memory" in controllers.split(","):  # version 1
                yield from _left_in_group(_GROUPS / "memory" / group, "memory.limit_in_bytes", "total_rss")


def available_memory() -> int:
    """The bytes that this process can still take, within its ulimit and its container's or job's limit too."""
    return max(0, int(min([psutil.virtual_memory().available, *_left_by_ulimit(), *_left_by_cgroups()])))


def check_memory(needed: float, what: str, mend: str) -> None:
    """Refuse, before it starts, work whose peak of `needed` bytes would not fit."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.1f} GB, but {available / 1e9:.1f} GB are free. {mend}"
        )


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path:
    """Where compiled programs and finished work are kept: OQ_NGMM_CACHE, else oq-ngmm in the user's cache folder."""
    if chosen := os.environ.get("OQ_NGMM_CACHE"):
        return Path(chosen).absolute()
    system = platform.system()
    named = os.environ.get("LOCALAPPDATA" if system == "Windows" else "XDG_CACHE_HOME")
    usual = "Library/Caches" if system == "Darwin" else ".cache"
    return (Path(named) if named else Path.home() / usual).absolute() / "oq-ngmm"
