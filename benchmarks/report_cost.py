"""What explaining a study costs: python benchmarks/report_cost.py [--keep DIR] [--branches N] [MODEL...]

The site study of benchmarks/studies.py runs in this process, and the processor time of each part is taken. With
--whole, the command then runs on the engine's workers, and the same parts are set against its wall time. That is the
harder test, since the page is drawn by one process.
"""

import argparse
import contextlib
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from engine_jobs import BACKBONE, hazard
from geometries import DATA
from processes import print_header, print_row

from oq_ngmm import study
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import fit
from oq_ngmm.hazard import curves, runner

PARTS: dict[str, list[tuple[object, str]]] = {
    "steps": [(curves.Curves, "steps")],
    "scenarios, stations and checksums": [
        (runner, "controlling_ruptures"),
        (runner, "adjustment_map"),
        (runner, "station_matches"),
        (study, "inputs_of"),
    ],
    "the whole page": [(study, "write_hazard_report")],
}


def _timed(function: Callable[..., Any], seconds: dict[str, float], part: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        start = time.process_time()
        found = function(*arguments)
        seconds[part] += time.process_time() - start
        return found

    return call


@contextlib.contextmanager
def _timing() -> Iterator[dict[str, float]]:
    """The processor seconds that each of `PARTS` takes within the block."""
    seconds = dict.fromkeys(PARTS, 0.0)
    with contextlib.ExitStack() as patches:
        for part, functions in PARTS.items():
            for owner, name in functions:
                patches.enter_context(
                    mock.patch.object(owner, name, _timed(getattr(owner, name), seconds, part))
                )
        yield seconds


def _measure(folder: Path, model: str, branches: int, whole: bool) -> None:
    bundle = folder / f"{model}.h5"
    if not bundle.exists():
        fit(DATA / "california/cb14_residuals.csv", BACKBONE, model=model, imts=["SA(0.2)", "SA(1.0)"]).save(
            bundle
        )
    start = time.process_time()
    with _timing() as seconds:
        study.site_hazard(folder / "job.ini", folder / "out", branches, bundle=bundle)
    totals = {"processor": time.process_time() - start}
    if whole:
        shutil.copyfile(bundle, folder / "m.h5")
        totals["wall, on the workers"] = hazard(folder, "job", branches).seconds
    extra = sum(seconds.values())
    for clock, total in totals.items():
        parts = (f"{each:.1f}" for each in seconds.values())
        print_row(model, clock, f"{total - extra:.0f}", *parts, f"{extra / (total - extra):.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the bundles, which a later run reuses")
    parser.add_argument("--branches", type=int, default=10_000)
    parser.add_argument("--whole", action="store_true", help="also run the command on the engine's workers")
    parser.add_argument("models", nargs="*", default=["type2", "full"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = (arguments.keep or Path(name)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        for path in (DATA.parent / "jobs/site_study").iterdir():
            shutil.copyfile(path, folder / path.name)
        print_header("model", "seconds of", "the rest of the study", *PARTS, "they add")
        for model in arguments.models:
            _measure(folder, model, arguments.branches, arguments.whole)


if __name__ == "__main__":
    main()
