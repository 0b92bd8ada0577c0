"""The caches of a process, bounded in bytes, for all that a model can compute again."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Nodes

T = TypeVar("T")

_NODES_AT_ONCE = 2048


class Cache:
    """Forgets the least recently used entries beyond `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.nbytes = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def find(self, key: Hashable) -> Any:
        """The entry, or None."""
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def keep(self, key: Hashable, value: Any, nbytes: int) -> None:
        """Add or replace an entry. The newest always stays, whatever its size."""
        nbytes += 1024
        self.nbytes += nbytes - self._entries.pop(key, (None, 0))[1]
        self._entries[key] = value, nbytes
        while self.nbytes > self.limit and len(self._entries) > 1:
            self.nbytes -= self._entries.popitem(last=False)[1][1]

    def make_room(self, nbytes: int) -> None:
        """Forget now what an entry of this size would push out, so that both are never in memory at once."""
        while self._entries and self.nbytes + nbytes > self.limit:
            self.nbytes -= self._entries.popitem(last=False)[1][1]

    def forget(self, key: Hashable) -> None:
        """Drop an entry that will not be needed again, so that it pushes out no other."""
        self.nbytes -= self._entries.pop(key, (None, 0))[1]

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The entry, made if need be. It must have `nbytes`."""
        value = self.find(key)
        if value is None:
            value = make()
            self.keep(key, value, cast(Any, value).nbytes)
        return cast(T, value)

    def at_nodes(self, key: Hashable, nodes: Nodes, make: Callable[[Nodes], Floats]) -> Floats:
        """A row for each node, made only for the nodes that have not been seen under this key."""
        table: _Rows = self.find(key) or _Rows()
        where = table.lookup(nodes)
        if (where < 0).any() or table.rows is None:
            if table.nbytes > self.limit // 4:
                table = _Rows()
                where = np.full(len(nodes), -1)
            new = np.flatnonzero(where < 0)
            where[new] = table.used + np.arange(len(new))
            fresh = nodes.take(new)
            for start in range(0, max(len(new), 1), _NODES_AT_ONCE):
                table.append(make(fresh.take(slice(start, start + _NODES_AT_ONCE))), len(new) - start)
            table.index(fresh, where[new])
            self.keep(key, table, table.nbytes)
        return np.asarray(cast(Floats, table.rows)[where])


class _Rows:
    """A growing table, looked up by the nodes' keys."""

    def __init__(self) -> None:
        self.rows: Floats | None = None
        self.used = 0
        self._keys = np.zeros(0, np.uint64)
        self._where = np.zeros(0, np.int64)

    @property
    def nbytes(self) -> int:
        return 0 if self.rows is None else self.rows.nbytes + 2 * self._keys.nbytes

    def lookup(self, nodes: Nodes) -> Any:
        if not len(self._keys):
            return np.full(len(nodes), -1)
        place = np.minimum(np.searchsorted(self._keys, nodes.key), len(self._keys) - 1)
        return np.where(self._keys[place] == nodes.key, self._where[place], -1)

    def append(self, rows: Floats, coming: int) -> None:
        if self.rows is None or self.used + len(rows) > len(self.rows):
            grown = np.empty((max(self.used + coming, self.used * 3 // 2), *rows.shape[1:]))
            if self.rows is not None:
                grown[: self.used] = self.rows[: self.used]
            self.rows = grown
        self.rows[self.used : self.used + len(rows)] = rows
        self.used += len(rows)

    def index(self, nodes: Nodes, where: Any) -> None:
        keys = np.concatenate([self._keys, nodes.key])
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._where = np.concatenate([self._where, where])[order]


CACHE = Cache(448 * 2**20)
"""For values at nodes and other small things."""

FACTORS = Cache(768 * 2**20)
"""For the solvers' large matrices, which take longest to make again."""

WEIGHTS = Cache(384 * 2**20)
"""For the branches' weights, which are kept in place of factors that do not all fit."""


_USUAL_LIMITS = {FACTORS: FACTORS.limit, WEIGHTS: WEIGHTS.limit}


def widen_caches(factor: float) -> None:
    """Let the caches of factors and weights hold so many times as much as usual, from now on."""
    if factor > 1:
        for cache, usual in _USUAL_LIMITS.items():
            cache.limit = max(cache.limit, int(factor * usual))


def empty_caches() -> None:
    """Forget all that this process has kept for any model."""
    for cache in (CACHE, FACTORS, WEIGHTS):
        cache.make_room(cache.limit)
