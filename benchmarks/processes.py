"""Timing whole processes, and printing what was measured."""

import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from oq_ngmm.engine.runtime.sandbox import private_environment


@dataclass(frozen=True)
class Cost:
    """Wall time, and the peak resident memory of the largest process and of all together."""

    seconds: float
    largest_gb: float
    total_gb: float


def measure(module: str, arguments: Sequence[object], folder: Path) -> Cost:
    """Run `python -m module` in a folder, with an engine home of its own there."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    largest = total = 0
    with (folder / "log.txt").open("w") as log:
        start = time.perf_counter()
        process = psutil.Popen(
            command, cwd=folder, env=private_environment(folder / "home"), stdout=log, stderr=log
        )
        while process.poll() is None:
            try:
                sizes = [each.memory_info().rss for each in (process, *process.children(recursive=True))]
                largest, total = max(largest, *sizes), max(total, sum(sizes))
            except psutil.Error:  # one ended between the listing and the reading
                pass
            time.sleep(min(0.1, (time.perf_counter() - start) / 100))  # so that a short run is timed to 1 %
        seconds = time.perf_counter() - start
    if process.returncode:
        raise subprocess.SubprocessError((folder / "log.txt").read_text()[-3000:])
    return Cost(seconds, largest / 1e9, total / 1e9)


def print_header(*names: str) -> None:
    """The head of a Markdown table."""
    print_row(*names)
    print("|" + "---|" * len(names))


def print_row(*cells: object) -> None:
    """A row of a Markdown table, at once."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
