"""Names for array types, and the typed wrapper of numba's compiler."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])


def spans(count: int, size: int) -> list[slice]:
    """Slices that cover `count` rows, `size` at a time."""
    return [slice(start, start + size) for start in range(0, count, size)]


def end_to_end(counts: Iterable[int]) -> list[slice]:
    """A slice of so many rows for each count, one after the other."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(counts, initial=0))]


def halves(count: int) -> list[slice]:
    """Two slices that cover `count` rows."""
    return [slice(0, count // 2), slice(count // 2, count)]


def rows_of_each(number: Ints) -> list[Ints]:
    """The rows that have the number 0, those that have 1, and so on, each in rising order."""
    if not len(number):
        return []
    return np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])


def joined(blocks: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Many small record arrays of one type as one flat array, much sooner than by `np.concatenate`."""
    return np.frombuffer(bytearray().join(block.tobytes() for block in blocks), blocks[0].dtype)


class _Deferred:
    """A function that numba takes over at its first call, so that a command which calls none never imports numba."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options | {"nogil": True, "error_model": "numpy"}

    @cached_property
    def dispatcher(self) -> Any:
        import numba

        module = self._function.__globals__
        for name in self._function.__code__.co_names:  # numba can call only its own functions
            if isinstance(module.get(name), _Deferred):
                module[name] = module[name].dispatcher
        try:
            return numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # no writable cache folder: compile in each process instead
            return numba.njit(**self._options)(self._function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)


def compiled(function: F, **options: Any) -> F:
    """Compile a hot loop with numba on its first call, and keep the machine code on disk."""
    return cast(F, _Deferred(function, options))


def vectorised(function: F) -> F:
    """As `compiled`, but sums may be taken in any order, which lets the processor do several at once."""
    return compiled(function, fastmath={"reassoc", "contract"})
