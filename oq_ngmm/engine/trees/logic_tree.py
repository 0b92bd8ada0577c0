"""Writing the GSIM logic trees that `oq run` takes. This needs no engine unless the options concern the backbone."""

import hashlib
import json
import math
import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from oq_ngmm.base.checks import known_keywords, number, whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike, check_writable, write_bytes
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import unpack_bundle
from oq_ngmm.engine.backbone.changes import check_options
from oq_ngmm.engine.trees.tree_cautions import crossed_regions, scaled_copies
from oq_ngmm.engine.trees.tree_limit import MAX_TREE_BRANCHES, too_many_branches
from oq_ngmm.engine.trees.tree_xml import REGION, Tree, add_branch, our_arguments, plain_tree, read_tree
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import Options
from oq_ngmm.prediction.site_terms import SiteTerms


@dataclass(frozen=True)
class TreeBranch:
    """One branch to write: a bundle's content and file name, its other GSIM arguments, and its weight."""

    content: bytes
    name: str
    arguments: Mapping[str, Any]
    weight: float
    imt_weights: Mapping[str, float] = field(default_factory=dict)
    """Its weight at those IMTs that have their own."""
    site_terms: SiteTerms | None = None
    """What its `site_term_file` holds."""


def _toml_lines(table: Mapping[str, Any], path: str) -> Iterator[str]:
    """JSON's strings, numbers and booleans are TOML's too. The engine's parser is safest with tables apart."""
    keys = {name: name if re.fullmatch(r"\w+", name, re.ASCII) else json.dumps(name) for name in table}
    yield f"[{path}]"
    for name, value in table.items():
        if not isinstance(value, Mapping):
            yield f"{keys[name]} = {json.dumps(value, ensure_ascii=False)}"
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _toml_lines(value, f"{path}.{keys[name]}")


def gsim_text(arguments: Mapping[str, Any]) -> str:
    """NonErgodicGMPE as TOML."""
    return "\n".join(_toml_lines(arguments, "NonErgodicGMPE"))


def _name_beside(folder: Path, given: str, content: bytes, taken: dict[str, bytes]) -> str:
    """A file's name beside the tree. Another file of that name is never overwritten."""
    # The engine splits stored names at colons, and its TOML writer mangles quotes and backslashes.
    name = Path("".join(c if c.isalnum() or c in " .-_+" else "_" for c in given))
    for candidate in (str(name), f"{name.stem}_{hashlib.sha256(content).hexdigest()[:10]}{name.suffix}"):
        # Windows and macOS take Model.h5 and model.h5 for one file.
        namesakes = (own for other, own in taken.items() if other.casefold() == candidate.casefold())
        there = next(namesakes, None) or ((folder / candidate).exists() and read_file(folder / candidate))
        if there is False or there == content:
            if candidate != str(name) and candidate not in taken:
                warn(f"Another {name} is beside the tree already, so this one goes there as {candidate}.")
            taken[candidate] = content
            return candidate
    raise InputError(f"{folder / candidate} is in the way of a copy of {given}. Move it.")


def _text_of(branch: TreeBranch, folder: Path, files: dict[str, bytes]) -> str:
    arguments = {"bundle_file": _name_beside(folder, branch.name, branch.content, files), **branch.arguments}
    if own := branch.site_terms:
        arguments["site_term_file"] = _name_beside(folder, own.name, own.content, files)
    return gsim_text(arguments)


def sets_of(tree: Tree, region: str) -> list[int]:
    """The numbers of a region's branch sets: one, or one in each site label's tree."""
    regions = [each.get(REGION) for each in tree.sets]
    if region not in regions:
        known = ", ".join(map(repr, dict.fromkeys(regions)))
        raise InputError(f"{tree.label} has no tectonic region {region!r}. Choose with --trt from: {known}.")
    return [number for number, each in enumerate(regions) if each == region]


def write_sets(
    into: Tree, branches: Mapping[int, Sequence[TreeBranch]], path: PathLike, emptied: Collection[int]
) -> None:
    """Write a tree with new branches in some sets, by their numbers, and put the branches' files beside it.

    They replace the NonErgodicGMPE branches of those sets, and in the `emptied` ones all others too.
    """
    path = Path(path)
    root = into.moved_to(path.parent)
    sets = list(root.iter("logicTreeBranchSet"))
    for at in branches:
        sets[at][:] = [old for old in sets[at] if at not in emptied and our_arguments(old) is None]
    # At an IMT that has its own weights in any set, the engine weighs the branches that lack them equally.
    imts = {each.get("imt", "") for each in root.iter("uncertaintyWeight")} - {""}
    imts.update(imt for listed in branches.values() for branch in listed for imt in branch.imt_weights)
    used = {element.get("branchID") for element in root.iter("logicTreeBranch")}
    files: dict[str, bytes] = {}
    for at, listed in branches.items():
        if (count := len(listed) + len(sets[at].findall("logicTreeBranch"))) > MAX_TREE_BRANCHES:
            raise too_many_branches(count)
        texts = [_text_of(branch, path.parent, files) for branch in listed]
        if len(set(texts)) < len(texts):
            raise InputError("The same bundle is given twice. Give it once, with the sum of its weights.")
        for count, (branch, text) in enumerate(zip(listed, texts, strict=True), 1):
            name = f"ngmm{count}"
            while name in used:
                name += "_"
            used.add(name)
            by_imt = {imt: branch.imt_weights.get(imt, branch.weight) for imt in sorted(imts)}
            add_branch(sets[at], name, f"\n{text}\n", branch.weight, by_imt)
    ET.indent(root)
    for name, content in files.items():
        if not (path.parent / name).exists():
            write_bytes(path.parent / name, content)
    write_bytes(path, ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def write_branches(
    branches: Sequence[TreeBranch], path: PathLike, region: str, into: Tree | None = None
) -> None:
    """Write a tree with these branches for one tectonic region, and put their bundles beside it.

    They replace that region's branches in `into`.
    """
    if not region.isprintable():
        raise InputError(f"The tectonic region {region!r} holds a control character.")
    into = into or plain_tree({region: None}, Path(path).parent)
    sets = sets_of(into, region)
    write_sets(into, dict.fromkeys(sets, branches), path, sets)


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
        options: the GSIM's, like `seed`, `sigma` and `median_shift`. `ModelKeywords` lists them.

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
    check_writable(path, *paths, options.get("site_term_file"))
    chosen, count = Options(**options), whole(branches, "branches", 0)
    if count * len(paths) > MAX_TREE_BRANCHES:
        raise too_many_branches(count * len(paths))
    listed, regions, models, imts = [], set(), {}, listed_imts(imts)
    for bundle, weight in zip(paths, _bundle_weights(weights, len(paths)), strict=True):
        content = read_file(bundle)
        model = unpack_bundle(content, str(bundle), FittedModel)
        try:
            check_options(model, chosen, has_branch=count > 0)
            chosen.check_imts(model, imts)
        except InputError as error:
            raise InputError(f"{bundle}: {error}") from error
        regions.add(model.tectonic_region)
        models[Path(bundle).name] = model
        numbers = [{"branch": branch} for branch in range(1, count + 1)] or [{}]
        listed += [
            TreeBranch(
                content,
                Path(bundle).name,
                each | chosen.arguments(),
                weight / len(numbers),
                site_terms=chosen.own_sites,
            )
            for each in numbers
        ]
    if trt is None and (len(regions) > 1 or "" in regions):
        raise InputError("The bundles' backbones do not name one tectonic region. Give it with --trt.")
    write_branches(listed, path, trt or regions.pop(), None if into is None else read_tree(into))
    numbered = [
        each.get(REGION, "")
        for each in read_tree(path).sets
        if any("branch" in (our_arguments(branch) or ()) for branch in each)
    ]
    for caution in (*crossed_regions(numbered), *scaled_copies(models)):
        warn(caution)
