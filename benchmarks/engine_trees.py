"""`fit --tree` on every GSIM tree that ships with the engine: python benchmarks/engine_trees.py

Each distinct branch set of two branches or more is fitted to motions that scatter about its heaviest branch. So is
each set of the engine's GSIMs and aliases whose names differ by a word like Upper.
"""

import tempfile
import warnings
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from every_parameter import flatfile, shipped_trees
from openquake.hazardlib.gsim import get_available_gsims
from processes import print_header, print_row

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.branch_words import without_branch_words
from oq_ngmm.engine.backbone.building import build_gsim
from oq_ngmm.engine.trees.ergodic_branches import ergodic_branches
from oq_ngmm.engine.trees.tree_xml import REGION, add_branch, plain_tree, read_tree
from oq_ngmm.fitting import Records, fit_tree

_ANY_REGION = "Active Shallow Crust"


def _shipped_sets() -> Iterator[tuple[str, Path, str]]:
    """A label, the file and the region of each distinct set."""
    seen = set()
    for label, path in shipped_trees():
        for branch_set in read_tree(path).sets:
            models = tuple(
                b"".join(ET.tostring(each).split()) for each in branch_set.iter("uncertaintyModel")
            )
            region = branch_set.get(REGION, "")
            if len(models) > 1 and models not in seen:
                seen.add(models)
                yield f"{label}, {region}", path, region


def _worded_sets(folder: Path) -> Iterator[tuple[str, Path, str]]:
    by_model: dict[str, list[str]] = {}
    for name in get_available_gsims():
        by_model.setdefault(without_branch_words(name).removesuffix("NSHMP"), []).append(name)
    for model, listed in by_model.items():
        names = [name for name in listed if not name.endswith("NSHMPMean")]  # a mixture of the others
        if len(names) > 1:
            tree = plain_tree({_ANY_REGION: None}, folder)
            tree.sets[0][:] = []
            for number, name in enumerate(names):
                add_branch(tree.sets[0], f"b{number}", name, 1 / len(names), {})
            ET.ElementTree(tree.root).write(path := folder / f"{model}.xml")
            yield " ".join(names), path, _ANY_REGION


def _records(path: Path, region: str) -> Records:
    """With the columns of all the branches, and the motions of the heaviest that gives any."""
    branches = sorted(ergodic_branches(read_tree(path), region), key=lambda each: -each.weight)
    files = [file for branch in branches if (file := flatfile(build_gsim(branch.backbone), most_imts=1))]
    if not files:
        raise InputError("No branch has a median of an IMT that we fit.")
    table = files[0].table
    for file in files[1:]:
        table = table.combine_first(file.table)
    return files[0]._replace(table=table).records()


def _outcome(path: Path, region: str, folder: Path) -> tuple[str, str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            made = fit_tree(_records(path, region), path, folder, trt=region, model="station")
        except InputError as error:
            return "refused", str(error)[-160:]
    spread = pd.DataFrame(made.spread)[["before", "after"]].mean()
    fits = len({fate["fitted_as"] for fate in made.branches})
    told = (
        f"{len(made.branches)} branches, {fits} fits, spread {spread['before']:.2f} to {spread['after']:.2f}"
    )
    if fits == 1:
        return "one fit", told
    warned = any("lost much of its spread" in str(each.message) for each in caught)
    return f"several fits, {'with a warning of lost spread' if warned else 'most of the spread kept'}", told


def main() -> None:
    """Print what became of each set, then the counts."""
    counts: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for kind, sets in (("names", _worded_sets(Path(folder))), ("trees", _shipped_sets())):
            for number, (label, path, region) in enumerate(sets):
                outcome, told = _outcome(path, region, Path(folder, f"{kind}{number}"))
                counts[kind, outcome] += 1
                print(f"{label}: {outcome}: {told}", flush=True)
    print_header("sets of branches, from the engine's", "outcome", "count")
    for (kind, outcome), count in sorted(counts.items()):
        print_row(kind, outcome, count)


if __name__ == "__main__":
    main()
