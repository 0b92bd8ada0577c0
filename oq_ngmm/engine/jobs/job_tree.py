"""The non-ergodic models in a job's GSIM logic tree, each of which `hazard` expands into its branches."""

import dataclasses
import itertools
import os
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from oq_ngmm.base.checks import known_keys
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.draws.schemes import share_site_streams
from oq_ngmm.engine.plugin.payload import Payload, read_payload
from oq_ngmm.engine.trees.logic_tree import TreeBranch, sets_of, write_sets
from oq_ngmm.engine.trees.tree_limit import MAX_TREE_BRANCHES
from oq_ngmm.engine.trees.tree_xml import REGION, Tree, our_arguments
from oq_ngmm.prediction.options import Options

Bundles = PathLike | Sequence[PathLike] | Mapping[str, PathLike]
"""One bundle, several, or one for each tectonic region. A text may also be `REGION=PATH`."""


@dataclass(frozen=True)
class BranchFamily:
    """A bundle with one set of options in one region, and the weight of all its branches together."""

    payload: Payload
    name: str
    options: Options
    region: str
    weight: float
    imt_weights: Mapping[str, float] = field(default_factory=dict)
    own_stream: bool = False
    """Whether the tree gives it a `stream`."""

    def branch(self, number: int, weight: float) -> TreeBranch:
        """One of its branches, with a share of its weight. The choice holds for this bundle alone."""
        arguments = {"branch": number, **self.options.arguments(), "bundle_sha256": self.payload.sha256[:16]}
        by_imt = {imt: own * weight for imt, own in self.imt_weights.items()}
        return TreeBranch(
            self.payload.content, self.name, arguments, self.weight * weight, by_imt, self.options.own_sites
        )


@dataclass(frozen=True)
class JobTree:
    """A job's tree, and the families that stand in its branch sets, by the sets' numbers."""

    tree: Tree
    by_set: Mapping[int, tuple[BranchFamily, ...]]
    emptied: frozenset[int] = frozenset()
    """The sets whose own GSIMs a bundle replaces."""

    @property
    def families(self) -> list[BranchFamily]:
        """Of all the sets."""
        return [family for families in self.by_set.values() for family in families]

    @property
    def replaced(self) -> dict[str, list[str]]:
        """The GSIMs that bundles replace in each region, each on one line."""
        found: dict[str, list[str]] = {}
        for each in (self.tree.sets[number] for number in sorted(self.emptied)):
            texts = [" ".join((model.text or "").split()) for model in each.iter("uncertaintyModel")]
            found.setdefault(each.get(REGION, ""), []).extend(texts)
        return {region: list(dict.fromkeys(texts)) for region, texts in found.items() if texts}

    @property
    def replaces_backbones_alone(self) -> bool:
        """Whether the job's own tree is this one with each model's backbone, unchanged, in its place."""
        for number, (family, *_) in self.by_set.items():
            models, backbone = (
                list(self.tree.sets[number].iter("uncertaintyModel")),
                family.payload.model.backbone,
            )
            options = family.options
            if number not in self.emptied or len(models) != 1 or models[0].attrib or backbone is None:
                return False
            changed = options.median_shift or options.sigma_scale != 1 or options.backbone_arguments
            if (
                changed
                or backbone.files
                or (models[0].text or "").strip("[] \t\n") != backbone.text.strip("[] \t\n")
            ):
                return False
        return True

    def write(self, path: Path, branches: Sequence[tuple[int, float]]) -> None:
        """Write the tree with these (branch, weight) pairs for each family."""
        listed = {
            number: [family.branch(*each) for family in families for each in branches]
            for number, families in self.by_set.items()
        }
        write_sets(self.tree, listed, path, self.emptied)

    def check_room(self, count: int) -> None:
        """Refuse more branches of each family than the engine holds in a set."""
        for number, families in self.by_set.items():
            kept = [] if number in self.emptied else self.tree.sets[number].findall("logicTreeBranch")
            room = MAX_TREE_BRANCHES - sum(our_arguments(branch) is None for branch in kept)
            if count * len(families) > room:
                raise InputError(
                    f"--reduce {count} for each model of {families[0].region} makes "
                    f"{count * len(families)} branches, and the engine holds {MAX_TREE_BRANCHES} in a set. Give "
                    f"--reduce {room // len(families)} or fewer."
                )


def _options(arguments: Mapping[str, Any]) -> Options:
    """`epistemic` does not bear on a branch, so it cannot set two families apart."""
    return replace(Options(**arguments), epistemic="sigma")


def _family_of(tree: Tree, region: str, branch: ET.Element, overrides: Mapping[str, Any]) -> BranchFamily:
    label = f"{tree.label}, branch {branch.get('branchID')}"
    names = ["bundle_file", "branch", "bundle_sha256", *(each.name for each in dataclasses.fields(Options))]
    arguments = known_keys(our_arguments(branch), label, names)
    try:
        path = tree.path_of(arguments.pop("bundle_file"))
        weights = {each.get("imt", ""): float(each.text or "") for each in branch.iter("uncertaintyWeight")}
        weight = weights.pop("")
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{label} needs a bundle_file and a weight.") from None
    if isinstance(arguments.get("site_term_file"), str):
        arguments["site_term_file"] = tree.path_of(arguments["site_term_file"])
    arguments.pop("branch", None)
    payload = read_payload(path, arguments.pop("bundle_sha256", None))
    options = _options(arguments | dict(overrides))
    own_stream = "stream" in arguments and "stream" not in overrides
    return BranchFamily(payload, path.name, options, region, weight, weights, own_stream)


def _named_in(tree: Tree, branch_set: ET.Element, overrides: Mapping[str, Any]) -> tuple[BranchFamily, ...]:
    """The branches of one bundle that differ in their number alone are one family."""
    families: dict[tuple[str, Options], BranchFamily] = {}
    for branch in (each for each in branch_set if our_arguments(each) is not None):
        new = _family_of(tree, branch_set.get(REGION, ""), branch, overrides)
        if old := families.get(key := (new.payload.sha256, new.options)):
            by_imt = {
                imt: sum(each.imt_weights.get(imt, each.weight) for each in (old, new))
                for imt in (*old.imt_weights, *new.imt_weights)
            }
            new = replace(old, weight=old.weight + new.weight, imt_weights=by_imt)
        families[key] = new
    return tuple(families.values())


def listed_bundles(bundles: Bundles | None) -> list[tuple[str | None, PathLike]]:
    """Each bundle's tectonic region, if one is given, and its path."""
    if isinstance(bundles, Mapping):
        return list(bundles.items())
    listed: list[tuple[str | None, PathLike]] = []
    for each in [bundles] if isinstance(bundles, str | os.PathLike) else bundles or ():
        region, _, path = str(each).partition("=")
        listed.append((region.strip(), path.strip()) if path and not os.path.exists(each) else (None, each))
    return listed


def _given(bundles: Bundles | None, trt: str | None, overrides: Mapping[str, Any]) -> dict[str, BranchFamily]:
    listed, families = listed_bundles(bundles), {}
    if trt is not None and (len(listed) > 1 or any(region for region, _ in listed)):
        raise InputError("--trt is for one bundle. Give each bundle its region as REGION=MODEL.h5 instead.")
    for region, path in listed:
        payload = read_payload(path)
        if (region := region or trt or payload.model.tectonic_region) in families:
            raise InputError(
                f"Two bundles are given for {region!r}. Give each its region as REGION=MODEL.h5, or weigh them in "
                "one region with `oq-ngmm logic-tree`."
            )
        families[region] = BranchFamily(payload, Path(path).name, _options(overrides), region, 1.0)
    return families


def _with_streams(by_set: Mapping[int, tuple[BranchFamily, ...]]) -> dict[int, tuple[BranchFamily, ...]]:
    """Give the bundles of each further region their own stream. One that was met before keeps its own.

    The bundles of one region are alternatives, which no realization has together, and share theirs.
    """
    families = [family for each in by_set.values() for family in each]
    streams = {family.payload.sha256: family.options.stream for family in families if family.own_stream}
    regions = {region: [f for f in families if f.region == region] for region in (f.region for f in families)}
    for region, listed in regions.items():
        elsewhere = {streams.get(f.payload.sha256) for f in families if f.region != region}
        for family in listed:
            free = (each for each in itertools.count(family.options.stream) if each not in elsewhere)
            streams.setdefault(family.payload.sha256, next(free))

    def streamed(family: BranchFamily) -> BranchFamily:
        stream = family.options.stream if family.own_stream else streams[family.payload.sha256]
        return replace(family, options=replace(family.options, stream=stream))

    return {number: tuple(map(streamed, each)) for number, each in by_set.items()}


def _unshared_ground(families: Sequence[BranchFamily]) -> Iterator[str]:
    """Bundles share the deviates of their site terms by place and by the order of their IMTs."""
    for a, b in itertools.combinations(families, 2):
        if a.region == b.region or "none" in (a.options.site_term, b.options.site_term):
            continue
        first, second = a.payload.model, b.payload.model
        lead = f"{a.name} and {b.name} should share their site terms' random numbers, since the ground is the same"
        if first.projection != second.projection:
            yield (
                f"{lead}, but have different projections. The fractiles will be too narrow: fit the second "
                f"with `--crs {a.name}`."
            )
        elif first.imts != second.imts or a.options.seed != b.options.seed:
            yield f"{lead}, but have different IMTs or seeds. The fractiles may be too narrow: give both the same."
        if not share_site_streams(first, second):
            yield (
                f"{lead}, but one was made by release 0.1 or 0.2, which drew them by each model's own names for its "
                "terms. The fractiles will be too narrow: fit it again, or fit the same model in both regions."
            )


def job_tree(tree: Tree, bundles: Bundles | None, trt: str | None, overrides: Mapping[str, Any]) -> JobTree:
    """The families of a tree: `bundles` in place of their regions' GSIMs, and those that the tree names."""
    by_set: dict[int, tuple[BranchFamily, ...]] = {}
    for region, family in _given(bundles, trt, overrides).items():
        by_set |= dict.fromkeys(sets_of(tree, region), (family,))
    emptied = frozenset(by_set)
    for number, branch_set in enumerate(tree.sets):
        if all(our_arguments(branch) is None for branch in branch_set):
            continue
        if number in emptied:
            warn(
                f"--bundle replaces the NonErgodicGMPE branches of {branch_set.get(REGION)}, and their options."
            )
        else:
            by_set[number] = _named_in(tree, branch_set, overrides)
    found = JobTree(tree, _with_streams(by_set), emptied)
    if not (regions := list(dict.fromkeys(family.region for family in found.families))):
        raise InputError(f"{tree.label} names no NonErgodicGMPE. Give the model with --bundle MODEL.h5.")
    if trt not in (None, *regions):
        raise InputError(
            f"--trt is {trt!r}, but the tree has NonErgodicGMPE in {', '.join(map(repr, regions))}."
        )
    for caution in dict.fromkeys(_unshared_ground(found.families)):
        warn(caution)
    return found
