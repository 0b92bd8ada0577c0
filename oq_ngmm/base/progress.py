"""Progress on standard error, shown on a terminal only."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call once for each of `total` steps. Only the outermost bar shows."""
    global _showing
    if _showing or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    _showing = True
    try:
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(description), total=total)
            yield lambda: bar.advance(task)
    finally:
        _showing = False


_showing = False


def counted(description: str, items: Iterable[T], total: int) -> Iterator[T]:
    """The items, under a bar that advances as each is made."""
    with progress(description, total) as advance:
        for item in items:
            advance()
            yield item
