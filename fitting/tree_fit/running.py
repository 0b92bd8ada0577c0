"""From an ergodic logic tree and a flatfile to the bundles and the tree that uses them."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, count
from pathlib import Path
from typing import Any, TypedDict, Unpack

from oq_ngmm.api import Model
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.folders import OutputFolder
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.bundle.format import pack_bundle
from oq_ngmm.engine.backbone.building import name_and_arguments
from oq_ngmm.engine.backbone.check_values import with_check_values
from oq_ngmm.engine.trees.ergodic_branches import ErgodicBranch, ergodic_branches, only_region
from oq_ngmm.engine.trees.logic_tree import TreeBranch, write_sets
from oq_ngmm.engine.trees.tree_folder import files_of, files_of_other_trees, noting_copies, written_branches
from oq_ngmm.engine.trees.tree_xml import our_arguments, read_tree
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.planning.choices import FitKeywords, make_plan
from oq_ngmm.fitting.planning.dataset import RecordsLike, as_records, prepare
from oq_ngmm.fitting.planning.site_parameters import parsed_site_parameters
from oq_ngmm.fitting.tree_fit.sharing import (
    Family,
    arguments_of,
    cautions_between,
    cautions_within,
    families_of,
)
from oq_ngmm.fitting.tree_fit.spread import NewBranch, Spread, lost_spread, spread_of
from oq_ngmm.model.backbone import Backbone


class BranchFate(TypedDict):
    """What became of one branch of the old tree. `fitted_as` names the branch whose backbone was fitted."""

    branch: str
    weight: float
    bundle: str
    fitted_as: str
    arguments: dict[str, Any]


@dataclass(frozen=True, eq=False)
class FittedTree:
    """What `fit_tree` wrote.

    Attributes:
        path: the new logic tree.
        region: the tectonic region whose branches were replaced.
        models: each bundle's file name, beside the tree → its model.
        branches: for each old branch, its `branch` id and `weight`, its `bundle`, the branch that this was
            `fitted_as`, and the GSIM's `arguments` that keep its difference from that one.
        spread: for each `imt` and a few large scenarios (`mag`, and `Rjb` in km), the weighted sd of the branches'
            ln medians `before` the fit and `after` it.
    """

    path: Path
    region: str
    models: Mapping[str, Model]
    branches: Sequence[BranchFate]
    spread: Sequence[Spread] = ()


def _motions(records: Records) -> Records:
    """Residuals are against one backbone, and a tree has several."""
    if residuals := [f"res_{imt}" for imt in records.imts if f"res_{imt}" in records.table]:
        imts = tuple(imt for imt in records.imts if imt in records.table)
        if not imts:
            raise InputError(
                f"{records.source} has only residuals, which hold for one backbone. --tree needs the motions."
            )
        warn(f"{records.source}: --tree works from the motions, so {', '.join(residuals[:4])} is not used.")
        return replace(records, imts=imts, table=records.table.drop(columns=residuals))
    return records


def _file_names(families: Sequence[Family]) -> list[list[str]]:
    """For each family, a name for each of its carriers."""
    stems = [[name_and_arguments(carrier)[0] for carrier in family.carriers()] for family in families]
    totals = Counter(stem for listed in stems for stem in listed)
    numbers = {stem: count(1) for stem in totals}
    return [
        [f"{stem}_{next(numbers[stem])}.h5" if totals[stem] > 1 else f"{stem}.h5" for stem in listed]
        for listed in stems
    ]


def _carried_by(model: Model, carrier: Backbone, records: Records) -> Model:
    """The fit of one branch, on top of another branch of the same backbone."""
    fitted = model.backbone
    assert fitted is not None
    backbone = replace(fitted, text=carrier.text, files=carrier.files)
    moved = model.annotated(backbone=backbone, provenance={**model.provenance, "fitted_on": fitted.text})
    return with_check_values(moved, records.table)


def _joined(one: TreeBranch, other: TreeBranch) -> TreeBranch:
    """The engine refuses a GSIM that stands twice in a set."""
    imts = one.imt_weights.keys() | other.imt_weights.keys()
    by_imt = {imt: sum(each.imt_weights.get(imt, each.weight) for each in (one, other)) for imt in imts}
    return replace(one, weight=one.weight + other.weight, imt_weights=by_imt)


def _new_sets(
    branches: Sequence[ErgodicBranch], fates: Sequence[BranchFate], models: Mapping[str, Model]
) -> dict[int, list[TreeBranch]]:
    contents = {name: pack_bundle(model) for name, model in models.items()}
    sets: dict[int, dict[str, TreeBranch]] = {}
    for old, fate in zip(branches, fates, strict=True):
        new = TreeBranch(
            contents[fate["bundle"]], fate["bundle"], fate["arguments"], old.weight, old.imt_weights
        )
        listed, key = sets.setdefault(old.in_set, {}), json.dumps([new.name, new.arguments], sort_keys=True)
        listed[key] = _joined(listed[key], new) if key in listed else new
    return {number: list(listed.values()) for number, listed in sets.items()}


def _as_written(path: Path, sets: Mapping[int, Sequence[TreeBranch]]) -> dict[str, str]:
    """Each bundle's name beside the tree, which differs from the one asked for where another file had that."""
    written = read_tree(path).sets
    return {
        branch.name: (our_arguments(element) or {})["bundle_file"]
        for number, branches in sets.items()
        for branch, element in zip(branches, written[number].iter("logicTreeBranch"), strict=True)
    }


def _without_record(folder: Path) -> list[str]:
    """The tree of a fit that left no record. Its bundles cannot be told from the user's own, and so stay."""
    branches = written_branches(folder / "tree.xml")
    return ["tree.xml"] if branches and not any("branch" in each for each in branches) else []


def fit_tree(
    records: RecordsLike,
    tree: PathLike,
    folder: PathLike,
    *,
    trt: str | None = None,
    imts: Iterable[str] | None = None,
    distribute: bool = False,
    **choices: Unpack[FitKeywords],
) -> FittedTree:
    """Fit each distinct backbone of one region of a GSIM logic tree, and write that tree with the bundles in it.

    Branches that differ only in an epsilon or a like argument, in a word like Upper, or in a scale of the median or
    of sigma, share the fit of the heaviest and keep their differences. Weights and other regions stay as they are.
    It warns if the branches' medians lie much closer together after the fit than before.

    Args:
        records: from `read_flatfile`, or a DataFrame or a flatfile's path. They must have motions.
        tree: the ergodic GSIM logic tree.
        folder: where the bundles and `tree.xml` go. They replace an earlier fit's, and no other file is touched.
        trt: the tectonic region of the records, as the tree spells it. Needed if the tree has several.
        imts: those to fit. By default, all that the file and each backbone have.
        distribute: spread the IMTs over the engine's workers, as OQ_DISTRIBUTE says.
        choices: `model`, `method`, `config` and the rest, as `fit` takes them.

    Returns:
        The new tree's path, its models, what became of each branch, and the spread before and after.

    Raises:
        InputError: naming the cause and the mend. Every backbone is tried on the records before any is fitted.

    Examples:
        >>> import tempfile
        >>> from importlib.resources import files
        >>> from oq_ngmm.fitting.examples import example_records
        >>> table = example_records("PGA").assign(Vs30=400).eval("PGA = 0.02 * exp(res_PGA)").drop(columns="res_PGA")
        >>> tree = files("oq_ngmm.demo_jobs") / "wellington/gmpe_logic_tree.xml"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     list(fit_tree(table, tree, folder, trt="Active Shallow Crust", model="station").models)
        ['BooreEtAl2014.h5']
    """
    if choices.get("fourier") is not None:
        raise InputError("--tree cannot be used with --fourier. Fit each backbone with --backbone.")
    old, path = read_tree(tree), Path(folder, "tree.xml")
    region, asked = only_region(old) if trt is None else trt, listed_imts(imts)
    branches = ergodic_branches(old, region)
    records = _motions(as_records(records, parsed_site_parameters(choices.get("site_parameters"))))
    families, usable = families_of(branches), []
    for family in families:
        try:
            usable.append(prepare(records, make_plan(family.core, **choices), asked).records)
            family.put_first_the_central(usable[-1])
        except InputError as error:
            raise InputError(f"{tree}, branch {family.branches[0].name}: {error}") from error
    output = OutputFolder(folder, "fit", _without_record)
    output.spare(tree, *files_of(Path(tree)), *files_of_other_trees(path))
    output.check([path.name])
    names, found = _file_names(families), {}
    for listed, family, own in zip(names, families, usable, strict=True):
        for each in family.branches:
            name = listed[family.carrier_of(each)]
            first, arguments = family.branches[0].name, arguments_of(each, family, own)
            found[each] = BranchFate(
                branch=each.name, weight=each.weight, bundle=name, fitted_as=first, arguments=arguments
            )
        for caution in cautions_within(family, own):
            warn(caution)
    for (one, own), (other, _) in combinations(zip(families, usable, strict=True), 2):
        for caution in cautions_between(one, other, own):
            warn(caution)
    models: dict[str, Model] = {}
    fits: dict[str, Model] = {}
    for listed, family, own in zip(names, families, usable, strict=True):
        fitted = fit(records, family.core, imts=asked, distribute=distribute, **choices)
        models[listed[0]] = fitted.annotated(tectonic_region=region)
        for name, carrier in zip(listed[1:], family.carriers()[1:], strict=True):
            models[name] = _carried_by(models[listed[0]], carrier, own)
        fits |= dict.fromkeys(listed, fitted)
    fates = [found[each] for each in branches]
    new = [NewBranch(fits[fate["bundle"]], models[fate["bundle"]], fate["arguments"]) for fate in fates]
    spread = spread_of(branches, new, usable[0].table)
    for caution in lost_spread(spread):
        warn(caution)
    sets = _new_sets(branches, fates, models)
    with output.replacing(in_place=[path.name]) as made, noting_copies(path, made):
        write_sets(old, sets, path, emptied=sets)
    written = _as_written(path, sets)
    for fate in fates:
        fate["bundle"] = written[fate["bundle"]]
    return FittedTree(path, region, {written[name]: model for name, model in models.items()}, fates, spread)
