"""Writing the GSIM logic trees that `oq run` takes. This needs no engine unless the backbone's sigma is used."""

import hashlib
import json
import math
import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import unpack_bundle
from oq_ngmm.engine.sigma import check_ergodic_sigma
from oq_ngmm.engine.tree_limit import MAX_TREE_BRANCHES, too_many_branches
from oq_ngmm.files import PathLike, check_writable, write_bytes
from oq_ngmm.model.errors import InputError, warn
from oq_ngmm.model.fields import number, whole
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.options import Options
from oq_ngmm.model.periods import blend_of

_NRML = "http://openquake.org/xmlns/nrml/0.5"
_REGION = "applyToTectonicRegionType"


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


def read_tree(path: PathLike) -> ET.Element:
    """An existing GSIM logic tree, with its comments, and with plain tags."""
    try:
        parser = ET.XMLParser(target=ET.TreeBuilder(insert_comments=True))
        root = ET.fromstring(read_file(path), parser)
    except (ET.ParseError, ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not valid XML: {error}.") from error
    namespace = root.tag[1:].partition("}")[0] if root.tag.startswith("{") else _NRML
    for element in root.iter():
        if isinstance(element.tag, str):
            element.tag = element.tag.rpartition("}")[2]
    root.set("xmlns", namespace)
    sets = list(root.iter("logicTreeBranchSet"))
    if not sets or any(each.get("uncertaintyType") != "gmpeModel" for each in sets):
        raise InputError(f"{path} is not a GSIM logic tree: its branch sets must be of type gmpeModel.")
    return root


def _rebase_files(root: ET.Element, old_folder: Path, new_folder: Path) -> None:
    """Keep the other regions' table files within reach of a tree that is written elsewhere."""

    def moved(given: str) -> str:
        path = old_folder / given
        return Path(os.path.relpath(path, new_folder)).as_posix() if path.exists() else given

    line = re.compile(r"""^(\s*\w+_(?:file|table)\s*=\s*)(["'])(.+?)\2""", re.MULTILINE)
    for model in root.iter("uncertaintyModel"):
        model.text = line.sub(lambda m: m[1] + json.dumps(moved(m[3]), ensure_ascii=False), model.text or "")
        for name, given in model.attrib.items():
            model.set(name, moved(given) if name.endswith(("_file", "_table")) else given)


def _branch_sets(path: Path, region: str, into: PathLike | None) -> tuple[ET.Element, list[ET.Element]]:
    """The document, and the emptied branch sets of the region: one, or one for each site label's tree."""
    if into is None:
        root = ET.Element("nrml", xmlns=_NRML)
        tree = ET.SubElement(root, "logicTree", logicTreeID="non_ergodic")
        attributes = {"branchSetID": "ngmm", "uncertaintyType": "gmpeModel", _REGION: region}
        return root, [ET.SubElement(tree, "logicTreeBranchSet", attributes)]
    root = read_tree(into)
    sets = list(root.iter("logicTreeBranchSet"))
    chosen = [each for each in sets if each.get(_REGION) == region]
    if not chosen:
        regions = ", ".join(repr(each.get(_REGION)) for each in sets)
        raise InputError(f"{into} has no tectonic region {region!r}. Choose with --trt from: {regions}.")
    for each in chosen:
        each[:] = []
    if Path(into).resolve().parent != path.resolve().parent:
        _rebase_files(root, Path(into).resolve().parent, path.resolve().parent)
    return root, chosen


def write_branches(
    branches: Sequence[TreeBranch], path: PathLike, region: str, into: PathLike | None = None
) -> None:
    """Write a tree with these branches for one tectonic region, and put their bundles beside it."""
    if len(branches) > MAX_TREE_BRANCHES:
        raise too_many_branches(len(branches))
    if not region.isprintable():
        raise InputError(f"The tectonic region {region!r} holds a control character.")
    path = Path(path)
    root, sets = _branch_sets(path, region, into)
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
            element = ET.SubElement(branch_set, "logicTreeBranch", branchID=name)
            ET.SubElement(element, "uncertaintyModel").text = f"\n{text}\n"
            ET.SubElement(element, "uncertaintyWeight").text = repr(float(branch.weight))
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
    **options: Any,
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
        options: the GSIM's `seed`, `epistemic`, `sigma`, `station_radius` and `bound_attenuation`.
    """
    paths = list(bundles) if isinstance(bundles, list | tuple) else [bundles]
    check_writable(path, *paths)
    chosen, count = Options(**options), whole(branches, "branches", 0)
    if count * len(paths) > MAX_TREE_BRANCHES:
        raise too_many_branches(count * len(paths))
    listed, regions, imts = [], set(), list(imts or ())
    for bundle, weight in zip(paths, _bundle_weights(weights, len(paths)), strict=True):
        content = read_file(bundle)
        model = unpack_bundle(content, str(bundle), FittedModel)
        try:
            chosen.check(model, has_branch=count > 0)
            if chosen.sigma == "backbone":
                check_ergodic_sigma(model)
            for imt in imts:
                blend_of(model, imt)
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
    write_branches(listed, path, trt or regions.pop(), into)
