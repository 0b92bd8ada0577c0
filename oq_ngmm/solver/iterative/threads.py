"""Sharing compiled loops among the cores. The parts write to different rows, so no result depends on their number."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from oq_ngmm.base.machine import available_cores

_MOST_THREADS = 8  # beyond which memory is what they wait for
_WORTH_THREADS = 200_000  # values


def _thread_count() -> int:
    """A worker shares the machine with the others."""
    return 1 if multiprocessing.parent_process() else min(available_cores(), _MOST_THREADS)


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def own_threads() -> Iterator[None]:
    """Within this, BLAS leaves the cores to `in_parallel`, whose parts each call it."""
    if _thread_count() == 1:
        yield
        return
    with _libraries().limit(limits=1, user_api="blas"):
        yield


def in_parallel(work: Callable[[slice], None], parts: Sequence[slice], n_values: int) -> None:
    """Do each part of some work that writes so many values."""
    if _thread_count() == 1 or n_values < _WORTH_THREADS:
        for part in parts:
            work(part)
        return
    with ThreadPoolExecutor(_thread_count()) as pool:
        list(pool.map(work, parts))


def parts_of(count: int) -> list[slice]:
    """Enough runs of so many items to keep the threads busy."""
    n_parts = min(count, 4 * _MOST_THREADS)
    return [slice(count * part // n_parts, count * (part + 1) // n_parts) for part in range(n_parts)]
