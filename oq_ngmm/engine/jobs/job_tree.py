"""The non-ergodic models in a job's GSIM logic tree, each of which `hazard` expands into its branches."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oq_ngmm.base.checks import known_keys
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.engine.plugin.payload import Payload, read_payload
from oq_ngmm.engine.trees.logic_tree import TreeBranch, write_branches
from oq_ngmm.engine.trees.tree_xml import REGION, Tree, our_arguments
from oq_ngmm.prediction.options import Options


@dataclass(frozen=True)
class BranchFamily:
    """A bundle with one set of options, and the weight of all its branches together."""

    payload: Payload
    name: str
    options: Options
    weight: float


@dataclass(frozen=True)
class JobTree:
    """A job's tree, and the families that stand in one of its regions."""

    tree: Tree
    region: str
    families: tuple[BranchFamily, ...]
    keep_ergodic: bool
    """Whether that region's other GSIMs stay beside the families."""

    def write(self, path: Path, branches: Sequence[tuple[int | None, float]], **more: Any) -> None:
        """Write the tree with these (branch, weight) pairs for each family. None is the posterior mean."""
        listed = []
        for family in self.families:
            for branch, weight in branches:
                arguments = family.options.arguments() | more
                if branch is not None:  # the choice holds for this bundle alone
                    arguments = {"branch": branch, **arguments, "bundle_sha256": family.payload.sha256[:16]}
                listed.append(
                    TreeBranch(family.payload.content, family.name, arguments, family.weight * weight)
                )
        write_branches(listed, path, self.region, self.tree, self.keep_ergodic)


def _options(arguments: Mapping[str, Any]) -> Options:
    """`epistemic` does not bear on a branch, so it cannot set two families apart."""
    return dataclasses.replace(Options(**arguments), epistemic="sigma")


def _named_in(tree: Tree, overrides: Mapping[str, Any]) -> dict[str, tuple[BranchFamily, ...]]:
    found: dict[str, tuple[BranchFamily, ...]] = {}
    names = ["bundle_file", "branch", "bundle_sha256", *(field.name for field in dataclasses.fields(Options))]
    for branch_set in tree.root.iter("logicTreeBranchSet"):
        families: dict[tuple[str, Options], BranchFamily] = {}
        for branch in branch_set.iter("logicTreeBranch"):
            if (arguments := our_arguments(branch)) is None:
                continue
            label = f"{tree.label}, branch {branch.get('branchID')}"
            arguments = known_keys(arguments, label, names)
            weights = [weight.text or "" for weight in branch.iter("uncertaintyWeight")]
            if len(weights) > 1:
                raise InputError(f"{label}: `hazard` cannot honour weights that depend on the IMT.")
            try:
                path, weight = tree.folder / arguments.pop("bundle_file"), float(weights[0])
            except (KeyError, TypeError, IndexError, ValueError):
                raise InputError(f"{label} needs a bundle_file and a weight.") from None
            arguments.pop("branch", None)
            payload = read_payload(path, arguments.pop("bundle_sha256", None))
            key = payload.sha256, _options(arguments | dict(overrides))
            before = families[key].weight if key in families else 0.0
            families[key] = BranchFamily(payload, path.name, key[1], before + weight)
        if families:
            found[branch_set.get(REGION, "")] = tuple(families.values())
    return found


def job_tree(tree: Tree, bundle: PathLike | None, trt: str | None, overrides: Mapping[str, Any]) -> JobTree:
    """The families of a tree: `bundle` in place of its region's GSIMs, or else those that the tree names."""
    sets = list(tree.root.iter("logicTreeBranchSet"))
    regions = {
        each.get(REGION, "") for each in sets if any(our_arguments(branch) is not None for branch in each)
    }
    if bundle is not None:
        payload = read_payload(bundle)
        region = trt or payload.model.tectonic_region
        if replaced := {each.get(REGION, "") for each in sets} & regions & {region}:
            warn(f"--bundle replaces the NonErgodicGMPE branches of {replaced.pop()}, and their options.")
        regions.add(region)
    if not regions:
        raise InputError(f"{tree.label} names no NonErgodicGMPE. Give the model with --bundle MODEL.h5.")
    if len(regions) > 1:
        raise InputError(
            f"`hazard` cannot honour non-ergodic models in several tectonic regions ({', '.join(sorted(regions))}): "
            "their branches would have to be crossed. Run one region at a time, or use `oq run`."
        )
    region = regions.pop()
    if bundle is not None:
        return JobTree(
            tree, region, (BranchFamily(payload, Path(bundle).name, _options(overrides), 1.0),), False
        )
    if trt not in (None, region):
        raise InputError(f"--trt is {trt!r}, but the tree has NonErgodicGMPE in {region!r}.")
    return JobTree(tree, region, _named_in(tree, overrides)[region], True)
