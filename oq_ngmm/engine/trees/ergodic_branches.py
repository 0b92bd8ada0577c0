"""The branches of an ergodic GSIM logic tree, as backbones."""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import parse_backbone
from oq_ngmm.engine.runtime.startup import import_engine
from oq_ngmm.engine.trees.logic_tree import sets_of
from oq_ngmm.engine.trees.tree_xml import REGION, Tree
from oq_ngmm.model.backbone import Backbone


@dataclass(frozen=True, eq=False)
class ErgodicBranch:
    """One branch, with the number of its set. `imt_weights` has the IMTs that have a weight of their own."""

    name: str
    in_set: int
    backbone: Backbone
    weight: float
    imt_weights: dict[str, float]


def only_region(tree: Tree) -> str:
    """The tectonic region of a tree that has just one."""
    regions = list(dict.fromkeys(each.get(REGION, "") for each in tree.sets))
    if len(regions) > 1:
        raise InputError(
            f"{tree.label} has several tectonic regions. Choose that of the records with --trt from: "
            f"{', '.join(map(repr, regions))}."
        )
    return regions[0]


def _branch(element: ET.Element, in_set: int, tree: Tree) -> ErgodicBranch:
    from openquake.hazardlib.valid import to_toml

    name, model = element.get("branchID", ""), element.find("uncertaintyModel")
    try:
        weights = {each.get("imt", ""): float(each.text or "") for each in element.iter("uncertaintyWeight")}
    except ValueError:
        weights = {}
    if model is None or "" not in weights or not all(0 <= each <= 1 for each in weights.values()):
        raise InputError(f"{tree.label}: branch {name} needs an uncertaintyModel, and a weight from 0 to 1.")
    try:
        backbone = parse_backbone(to_toml(model), tree.folder)
    except InputError as error:
        raise InputError(f"{tree.label}, branch {name}: {error}") from error
    return ErgodicBranch(name, in_set, backbone, weights.pop(""), weights)


def ergodic_branches(tree: Tree, region: str) -> list[ErgodicBranch]:
    """A region's branches, in the tree's order."""
    import_engine()
    found = []
    for number in sets_of(tree, region):
        branches = [_branch(each, number, tree) for each in tree.sets[number].iter("logicTreeBranch")]
        if not math.isclose(total := sum(each.weight for each in branches), 1, abs_tol=2e-3):
            raise InputError(f"{tree.label}: the weights of {region!r} sum to {total:g}. Make them sum to 1.")
        found += branches
    return found
