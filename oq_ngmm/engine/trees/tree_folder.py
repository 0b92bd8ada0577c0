"""A tree that a command writes into its folder of results, with the copies of bundles beside it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.trees.tree_xml import our_arguments, read_tree

_LARGEST_TREE = 2**24  # in bytes. A larger XML file is a source model


def written_branches(path: Path) -> list[dict[str, Any]]:
    """The arguments of the branches that oq-ngmm wrote into a tree. None, if the file is no tree."""
    return [arguments for name, arguments in _our_branches(path) if re.fullmatch(r"ngmm\d+_*", name)]


def _our_branches(path: Path) -> list[tuple[str, dict[str, Any]]]:
    if not os.path.isfile(path) or path.stat().st_size > _LARGEST_TREE:
        return []
    try:
        branches = read_tree(path).root.iter("logicTreeBranch")
        found = [(branch.get("branchID", ""), our_arguments(branch)) for branch in branches]
    except InputError:
        return []
    return [(name, arguments) for name, arguments in found if arguments is not None]


def files_of(path: Path) -> list[Path]:
    """The bundles and tables of site terms that a tree names."""
    names = (
        arguments.get(argument)
        for _, arguments in _our_branches(path)
        for argument in ("bundle_file", "site_term_file")
    )
    return list(dict.fromkeys(path.parent / name for name in names if isinstance(name, str)))


def files_of_other_trees(path: Path) -> list[Path]:
    """Those that the other trees in a tree's folder name, and so still need."""
    return [file for other in path.parent.glob("*.xml") if other != path for file in files_of(other)]


@contextmanager
def noting_copies(path: Path, made: list[str]) -> Iterator[None]:
    """Add to `made` the names of the files that the block puts beside the tree that it writes."""
    before = set(path.parent.iterdir())
    yield
    new = set(path.parent.iterdir()) - before
    made += [file.name for file in files_of(path) if file in new]
