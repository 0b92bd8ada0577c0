"""Writing the GSIM logic trees that `oq run` takes. This needs no engine unless the backbone's sigma is used."""

import hashlib
import json
import math
import os
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from oq_ngmm.base.checks import known_keywords, number, whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike, check_writable, write_bytes
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import unpack_bundle
from oq_ngmm.engine.backbone.sigma import check_ergodic_sigma
from oq_ngmm.engine.trees.tree_limit import MAX_TREE_BRANCHES, too_many_branches
from oq_ngmm.engine.trees.tree_xml import REGION, Tree, add_branch, our_arguments, plain_tree, read_tree
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import Options
from oq_ngmm.prediction.periods import period_weights


@dataclass(frozen=True)
class TreeBranch:
    """One branch to write: a bundle's content and file name, its other GSIM arguments, and its weight."""

    content: bytes
    name: str
    arguments: Mapping[str, Any]
    weight: float


def gsim_text(arguments: Mapping[str, Any]) -> str:
    """NonErgodicGMPE as TOML. JSON's strings, numbers and booleans are TOML's too."""
    lines = (f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in arguments.items())
    return "\n".join(["[NonErgodicGMPE]", *lines])


def _name_beside(folder: Path, branch: TreeBranch, taken: dict[str, bytes]) -> str:
    """The bundle's name beside the tree. Another file of that name is never overwritten."""
    # The engine splits stored names at colons, and its TOML writer mangles quotes and backslashes.
    name = Path("".join(c if c.isalnum() or c in " .-_+" else "_" for c in branch.name))
    for candidate in (
        str(name),
        f"{name.stem}_{hashlib.sha256(branch.content).hexdigest()[:10]}{name.suffix}",
    ):
        there = taken.get(candidate) or ((folder / candidate).exists() and read_file(folder / candidate))
        if there is False or there == branch.content:
            if candidate != str(name) and candidate not in taken:
                warn(f"Another {name} is beside the tree already, so this bundle goes there as {candidate}.")
            taken[candidate] = branch.content
            return candidate
    raise InputError(f"{folder / candidate} is in the way of the bundle's copy. Move it.")


def _branch_sets(root: ET.Element, region: str, keep_ergodic: bool, label: str) -> list[ET.Element]:
    """The region's branch sets, emptied: one, or one for each site label's tree."""
    sets = list(root.iter("logicTreeBranchSet"))
    chosen = [each for each in sets if each.get(REGION) == region]
    if not chosen:
        regions = ", ".join(repr(each.get(REGION)) for each in sets)
        raise InputError(f"{label} has no tectonic region {region!r}. Choose with --trt from: {regions}.")
    for each in chosen:
        each[:] = [branch for branch in each if keep_ergodic and our_arguments(branch) is None]
    return chosen


def write_branches(
    branches: Sequence[TreeBranch],
    path: PathLike,
    region: str,
    into: Tree | None = None,
    keep_ergodic: bool = False,
) -> None:
    """Write a tree with these branches for one tectonic region, and put their bundles beside it.

    They replace that region's branches in `into`: all of them, or with `keep_ergodic` only ours.
    """
    if not region.isprintable():
        raise InputError(f"The tectonic region {region!r} holds a control character.")
    path = Path(path)
    into = into or plain_tree({region: None}, path.parent)
    root = into.moved_to(path.parent)
    sets = _branch_sets(root, region, keep_ergodic, into.label)
    if (count := len(branches) + len(sets[0].findall("logicTreeBranch"))) > MAX_TREE_BRANCHES:
        raise too_many_branches(count)
    used = {element.get("branchID") for element in root.iter("logicTreeBranch")}
    bundles: dict[str, bytes] = {}
    texts = [
        gsim_text({"bundle_file": _name_beside(path.parent, b, bundles), **b.arguments}) for b in branches
    ]
    if len(set(texts)) < len(texts):
        raise InputError("The same bundle is given twice. Give it once, with the sum of its weights.")
    for branch_set in sets:
        for count, (branch, text) in enumerate(zip(branches, texts, strict=True), 1):
            name = f"ngmm{count}"
            while name in used:
                name += "_"
            add_branch(branch_set, name, f"\n{text}\n", branch.weight)
    ET.indent(root)
    for name, content in bundles.items():
        if not (path.parent / name).exists():
            write_bytes(path.parent / name, content)
    write_bytes(path, ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def _bundle_weights(weights: Sequence[float] | None, count: int) -> list[float]:
    if weights is None:
        return [1 / count] * count
    checked = [number(weight, "A weight", above=0) for weight in weights]
    if len(checked) != count:
        raise InputError(f"--weights has {len(checked)} values for {count} bundles. Give one for each.")
    if not math.isclose(sum(checked), 1, abs_tol=2e-3):
        raise InputError(f"--weights sum to {sum(checked):g}. Make them sum to 1.")
    return [weight / sum(checked) for weight in checked]


def write_logic_tree(
    bundles: PathLike | Sequence[PathLike],
    path: PathLike,
    branches: int,
    *,
    imts: Iterable[str] | None = None,
    weights: Sequence[float] | None = None,
    trt: str | None = None,
    into: PathLike | None = None,
    **options: Unpack[ModelKeywords],
) -> None:
    """Write a GSIM logic tree of branches 1 to `branches` of each bundle, and put the bundles beside it.

    Args:
        bundles: one bundle's path, or several.
        path: the tree to write.
        branches: for each bundle. 0 gives its one mean-hazard branch.
        imts: those that the job will ask for. Each bundle is checked to cover them.
        weights: of the bundles. Equal by default.
        trt: the tectonic region. By default, the backbone's.
        into: an existing tree, whose other regions are kept.
        options: the GSIM's `seed`, `epistemic`, `sigma`, `station_radius` in km and `bound_attenuation`.

    Raises:
        InputError: if a bundle cannot honour a choice, or the engine cannot hold so many branches (183).

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.h5")
        ...     write_logic_tree(f"{folder}/model.h5", tree := pathlib.Path(folder, "tree.xml"), 20, seed=7)
        ...     tree.read_text().count("[NonErgodicGMPE]")
        20
    """
    known_keywords("write_logic_tree", options, ModelKeywords.__annotations__)
    paths = [bundles] if isinstance(bundles, str | os.PathLike) else list(bundles)
    check_writable(path, *paths)
    chosen, count = Options(**options), whole(branches, "branches", 0)
    if count * len(paths) > MAX_TREE_BRANCHES:
        raise too_many_branches(count * len(paths))
    listed, regions, imts = [], set(), listed_imts(imts)
    for bundle, weight in zip(paths, _bundle_weights(weights, len(paths)), strict=True):
        content = read_file(bundle)
        model = unpack_bundle(content, str(bundle), FittedModel)
        try:
            chosen.check(model, has_branch=count > 0)
            if chosen.sigma == "backbone":
                check_ergodic_sigma(model)
            for imt in imts:
                period_weights(model, imt)
        except InputError as error:
            raise InputError(f"{bundle}: {error}") from error
        regions.add(model.tectonic_region)
        numbers = [{"branch": branch} for branch in range(1, count + 1)] or [{}]
        listed += [
            TreeBranch(content, Path(bundle).name, each | chosen.arguments(), weight / len(numbers))
            for each in numbers
        ]
    if trt is None and (len(regions) > 1 or "" in regions):
        raise InputError("The bundles' backbones do not name one tectonic region. Give it with --trt.")
    write_branches(listed, path, trt or regions.pop(), None if into is None else read_tree(into))
