"""GSIM logic trees as XML: reading, making and moving them, without the engine."""

import ast
import contextlib
import copy
import hashlib
import json
import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import toml

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike, write_bytes
from oq_ngmm.bundle.container import read_file

REGION = "applyToTectonicRegionType"

_NRML = "http://openquake.org/xmlns/nrml/0.5"
_FILE_ARGUMENT = re.compile(r"""^(\s*\w+_(?:file|table)\s*=\s*)(["'])(.+?)\2""", re.MULTILINE)


def _named_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # no path leads from one of Windows' drives to another
        content = read_file(file)
        copied = folder / f"{file.stem}_{hashlib.sha256(content).hexdigest()[:10]}{file.suffix}"
        if not copied.exists():
            write_bytes(copied, content)
        elif read_file(copied) != content:
            raise InputError(f"{copied} is in the way of a copy of {file}. Move it.") from None
        return copied.name


@dataclass(frozen=True)
class Tree:
    """A tree's XML with plain tags, and the folder from which it names its files."""

    root: ET.Element
    folder: Path
    label: str

    @property
    def sets(self) -> list[ET.Element]:
        """The branch sets, of every site label's tree."""
        return list(self.root.iter("logicTreeBranchSet"))

    def path_of(self, given: str) -> Path:
        """A file that it names. As in the engine, `..` is taken off the path, and no link is followed."""
        return Path(os.path.abspath(self.folder / given))

    def moved_to(self, folder: Path) -> ET.Element:
        """A copy of the XML that finds the same table files from another folder.

        The engine takes relative paths only, so a file on another drive is copied into that folder.
        """
        root, old, new = copy.deepcopy(self.root), self.path_of("."), Path(os.path.abspath(folder))

        def moved(given: str) -> str:
            file = self.path_of(given)
            return _named_from(new, file) if file.exists() else given

        def moved_line(match: re.Match[str]) -> str:
            return match[1] + json.dumps(moved(match[3]), ensure_ascii=False)

        for model in root.iter("uncertaintyModel") if old != new else ():
            model.text = _FILE_ARGUMENT.sub(moved_line, model.text or "")
            for name, given in model.attrib.items():
                model.set(name, moved(given) if name.endswith(("_file", "_table")) else given)
        return root


def read_tree(path: PathLike) -> Tree:
    """An existing GSIM logic tree, with its comments."""
    content = read_file(path)
    try:
        root = ET.fromstring(content, ET.XMLParser(target=ET.TreeBuilder(insert_comments=True)))
    except (ET.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not valid XML: {error}.") from error
    namespace = root.tag[1:].partition("}")[0] if root.tag.startswith("{") else _NRML
    for element in root.iter():
        if isinstance(element.tag, str):
            element.tag = element.tag.rpartition("}")[2]
    for model in root.iter("uncertaintyModel"):  # a comment within a GSIM's text would split it
        model.text = "".join([model.text or "", *(comment.tail or "" for comment in model)])
        model[:] = []
    root.set("xmlns", namespace)
    sets = list(root.iter("logicTreeBranchSet"))
    if not sets or any(each.get("uncertaintyType") != "gmpeModel" for each in sets):
        raise InputError(f"{path} is not a GSIM logic tree: its branch sets must be of type gmpeModel.")
    return Tree(root, Path(path).parent, str(path))


def add_branch(
    branch_set: ET.Element, name: str, gsim: str, weight: float, by_imt: Mapping[str, float] | None = None
) -> None:
    """Add one branch to a set, with the weights of those IMTs that have their own."""
    branch = ET.SubElement(branch_set, "logicTreeBranch", branchID=name)
    ET.SubElement(branch, "uncertaintyModel").text = gsim
    ET.SubElement(branch, "uncertaintyWeight").text = repr(float(weight))
    for imt, own in (by_imt or {}).items():
        ET.SubElement(branch, "uncertaintyWeight", imt=imt).text = repr(float(own))


def plain_tree(gsims: Mapping[str, str | None], folder: Path, label: str = "The tree") -> Tree:
    """A tree with one GSIM, or none yet, for each tectonic region."""
    root = ET.Element("nrml", xmlns=_NRML)
    tree = ET.SubElement(root, "logicTree", logicTreeID="non_ergodic")
    for number, (region, gsim) in enumerate(gsims.items(), 1):
        attributes = {"branchSetID": f"set{number}", "uncertaintyType": "gmpeModel", REGION: region}
        branch_set = ET.SubElement(tree, "logicTreeBranchSet", attributes)
        if gsim is not None:
            add_branch(branch_set, f"gsim{number}", gsim, 1.0)
    return Tree(root, folder, label)


def our_arguments(branch: ET.Element) -> dict[str, Any] | None:
    """A branch's arguments if its GSIM is NonErgodicGMPE, whether they stand as TOML or as attributes."""
    model = branch.find("uncertaintyModel")
    text = "" if model is None else (model.text or "").strip()
    if model is None or not re.match(r"\[?NonErgodicGMPE\]?(\s|$)", text):
        return None
    try:
        arguments: dict[str, Any] = toml.loads(text if text.startswith("[") else f"[{text}]")[
            "NonErgodicGMPE"
        ]
    except (ValueError, IndexError, KeyError) as error:
        raise InputError(f"Branch {branch.get('branchID')} is not valid TOML: {error}.") from error
    for name, value in model.attrib.items():
        arguments[name] = value
        with contextlib.suppress(SyntaxError, ValueError):
            arguments[name] = ast.literal_eval(value)
    return arguments
