"""Names for array types, and the typed wrapper of numba's compiler."""

from collections.abc import Callable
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


def compiled(function: F, **options: Any) -> F:
    """Compile a hot loop with numba on its first call, and keep the machine code on disk."""
    import numba

    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder: compile in each process instead
        return cast(F, numba.njit(**options)(function))


def vectorised(function: F) -> F:
    """As `compiled`, but sums may be taken in any order, which lets the processor do several at once."""
    return compiled(function, fastmath={"reassoc", "contract"})
