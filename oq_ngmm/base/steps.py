"""Progress of long work in code that a worker may run too, and that therefore cannot import the bars."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

T = TypeVar("T")

Bar = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""As `progress`."""

_bars: list[Bar] = []


@contextmanager
def steps_shown_by(bar: Bar) -> Iterator[None]:
    """Within this, and in this process alone, `steps_of` shows a bar."""
    _bars.append(bar)
    try:
        yield
    finally:
        _bars.pop()


def steps_of(description: str, items: Sequence[T]) -> Iterator[T]:
    """The items in turn. If there are several, a bar advances as the work on each is done."""
    if not _bars or len(items) < 2:
        yield from items
        return
    with _bars[-1](description, len(items)) as advance:
        for item in items:
            yield item
            advance()
