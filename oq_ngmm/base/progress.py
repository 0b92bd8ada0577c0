"""Progress on standard error, shown on a terminal only."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


_display: list[Any] = []
"""The bars that are showing, if any."""


@contextmanager
def _bars() -> Iterator[Any]:
    if _display:
        yield _display[0]
        return
    from rich.console import Console
    from rich.progress import Progress

    # Steps may take minutes, and the time left is estimated from those within this many seconds.
    bars = Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, speed_estimate_period=3600
    )
    _display.append(bars)
    try:
        with bars:
            yield bars
    finally:
        _display.clear()


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call once for each of `total` steps, under a bar that shows the time left.

    A bar within another stands below it. One whose steps outnumber its total keeps one more to go.
    """
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.markup import escape

    with _bars() as bars:
        task, done = bars.add_task(escape(description), total=total), itertools.count(1)
        bars.advance(task, 0)  # so that the first step gives a speed

        def advance() -> None:
            if (steps := next(done)) > total:
                bars.update(task, total=steps + 1)
            bars.advance(task)

        try:
            yield advance
        finally:
            bars.remove_task(task)


def counted(description: str, items: Iterable[T], total: int) -> Iterator[T]:
    """The items, under a bar that advances as each is made."""
    with progress(description, total) as advance:
        for item in items:
            advance()
            yield item
