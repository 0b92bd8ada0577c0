"""What this machine has to offer: memory, cores and a cache folder."""

import os
import platform
from pathlib import Path

import psutil


def available_memory() -> int:
    """The bytes that this process can still take, within its container's or cluster job's limit too."""
    available = int(psutil.virtual_memory().available)
    try:
        group = Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip()
        limit = int(Path("/sys/fs/cgroup", group, "memory.max").read_text())
    except (OSError, ValueError):  # no such limit
        return available
    return min(available, limit - int(psutil.Process().memory_info().rss))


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
