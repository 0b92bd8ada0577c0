"""The time of fits and studies against an earlier release: python benchmarks/against_release.py [--keep DIR] [WORK...]

EARLIER_RELEASE names a folder in which that is installed (`pip install --no-deps --target`). Each release runs
whole commands on bundles that it fitted itself. The work `spectrum`, which is `full` at all of California's 23 IMTs, is
run only if it is named.
"""

import argparse
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from engine_jobs import BACKBONE, engine, hazard, prepare
from geometries import DATA
from processes import Cost, measure, print_header, print_row

AS_IN_0_2 = "[rupture]\naveraged = false\n[soil]\nnonlinear = false\n[periods]\nsmooth = false\n"
MODELS = {
    "type2": ["--model", "type2"],
    "full": ["--model", "full"],
    "full, switches off": ["--model", "full", "--config", "off.toml"],
}


def _fit(folder: Path, model: str, bundle: str, every_imt: bool = False) -> Cost:
    flatfile = DATA / "california/cb14_residuals.csv"
    imts = [] if every_imt else ["--imt", "SA(0.2)", "--imt", "SA(1.0)"]
    return measure(
        "oq_ngmm", ["fit", flatfile, "--backbone", BACKBONE, *imts, *MODELS[model], "-o", bundle], folder
    )


def _in_the_engine(folder: Path, job: str, branches: int) -> Cost:
    measure("oq_ngmm", ["logic-tree", "m.h5", "--branches", branches, "-o", "tree.xml"], folder)
    return engine(folder, job, "tree")


STUDIES: dict[str, Callable[[Path], Cost]] = {
    "hazard": lambda folder: hazard(folder, "job", 10_000),
    "branches": lambda folder: _in_the_engine(folder, "map100", 100),
    "mean": lambda folder: _in_the_engine(folder, "map100", 0),
}
"""The site study of 10,000 branches; and a map of 100 sites in `oq run`, with 100 branches or the mean-hazard one."""


def _cost(folder: Path, work: str, model: str, release: str) -> Cost:
    bundle = f"{release} {model}.h5"
    if work == "fit":
        return _fit(folder, model, bundle)
    if work == "spectrum":
        return _fit(folder, model, f"whole {bundle}", every_imt=True)
    if not (folder / bundle).exists():
        _fit(folder, model, bundle)
    shutil.copyfile(folder / bundle, folder / "m.h5")
    shutil.rmtree(folder / "out", ignore_errors=True)
    return STUDIES[work](folder)


def compare(folder: Path, work: str, repeats: int) -> None:
    """A row for each model, with the quickest of so many runs. The releases take turns."""
    models = ["full"] if work == "spectrum" else list(MODELS)
    costs: dict[tuple[str, str], list[Cost]] = defaultdict(list)
    for model in models * repeats:
        if "," not in model:
            with mock.patch.dict(os.environ, PYTHONPATH=os.environ["EARLIER_RELEASE"]):
                costs["earlier", model].append(_cost(folder, work, model, "earlier"))
        costs["this", model].append(_cost(folder, work, model, "this"))
    quickest = {key: min(runs, key=lambda cost: cost.seconds) for key, runs in costs.items()}
    for model in models:
        before = quickest["earlier", model.partition(",")[0]]
        now = quickest["this", model]
        seconds = f"{now.seconds:.0f}", f"{before.seconds:.0f}", f"{now.seconds / before.seconds:.2f}"
        print_row(work, model, *seconds, f"{now.total_gb:.1f}", f"{before.total_gb:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the bundles, which a later run reuses")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each, of which the quickest counts")
    parser.add_argument("works", nargs="*", default=["fit", *STUDIES])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = (arguments.keep or Path(name)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "scaled.xml").exists():
            prepare(folder)
        (folder / "off.toml").write_text(AS_IN_0_2)
        print_header("work", "model", "seconds", "earlier", "ratio", "GB", "earlier")
        for work in arguments.works:
            compare(folder, work, arguments.repeats)


if __name__ == "__main__":
    main()
