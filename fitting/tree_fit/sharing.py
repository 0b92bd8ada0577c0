"""Which branches of a tree share a fit, and what each keeps of its difference.

A fit's constant absorbs any scale of its backbone. So branches that express the uncertainty of one model's median
are fitted once, and their differences go on top of that fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import backbone_inputs, build_gsim
from oq_ngmm.engine.backbone.changes import changed_backbone
from oq_ngmm.engine.backbone.contexts import values_of
from oq_ngmm.engine.backbone.families import are_one_model, argument_changes, unwrapped
from oq_ngmm.engine.trees.ergodic_branches import ErgodicBranch
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.model.backbone import Backbone

_RECORDS_COMPARED = 300
_OFF_CENTRE = 0.05
"""In ln motion: how far the weighted mean of a family's medians may lie from the fitted one without a word."""
_SAME_SIGMA = 0.01
"""The share by which a branch's sigma may differ from the fitted one's, on the mean of the records."""
_NEARLY_CONSTANT = 0.07
"""The sd, over the records, of a difference in ln median that a constant term would absorb."""


@dataclass
class Family:
    """A backbone to fit, and the branches that will use that fit. The first is the one that the fit stands for."""

    core: Backbone
    branches: list[ErgodicBranch] = field(default_factory=list)

    def put_first_the_central(self, records: Records) -> None:
        """Of equally heavy branches, take the one whose median is nearest to the weighted mean."""
        offsets = self.offsets(records)
        ranks = [(-each.weight, abs(offset)) for each, offset in zip(self.branches, offsets, strict=True)]
        self.branches.insert(0, self.branches.pop(ranks.index(min(ranks))))
        self.core = unwrapped(self.branches[0].backbone).core

    def carriers(self) -> list[Backbone]:
        """The backbones of its bundles, the fitted one first. They all carry the one fit.

        A branch that is another class or table cannot be had by `backbone_arguments`, and so needs its own.
        """
        found = [self.core]
        for branch in self.branches:
            core = unwrapped(branch.backbone).core
            if all(argument_changes(each, core) is None for each in found):
                found.append(core)
        return found

    def carrier_of(self, branch: ErgodicBranch) -> int:
        """Which of the `carriers` a branch uses."""
        core = unwrapped(branch.backbone).core
        return [argument_changes(each, core) is not None for each in self.carriers()].index(True)

    def offsets(self, records: Records) -> Floats:
        """How far each branch's ln median lies above their weighted mean, over the records and IMTs."""
        means = np.array([np.nanmean(values_at(each.backbone, records)[0]) for each in self.branches])
        return np.asarray(means - np.average(means, weights=[each.weight + 1e-12 for each in self.branches]))


def values_at(backbone: Backbone, records: Records) -> Floats:
    """ln median and total sigma, of shape (2, IMTs, rows), at records spread through the file."""
    table = records.table.iloc[:: len(records) // _RECORDS_COMPARED + 1]
    return values_of(build_gsim(backbone), backbone_inputs(backbone, table).table, records.imts)[:2]


def families_of(branches: Sequence[ErgodicBranch]) -> list[Family]:
    """In order of their heaviest branches."""
    families: list[Family] = []
    for branch in sorted(branches, key=lambda each: -each.weight):
        core = unwrapped(branch.backbone).core
        family = next((each for each in families if are_one_model(each.core, core)), None)
        if family is None:
            families.append(family := Family(core))
        family.branches.append(branch)
    return families


def _ln_scale(backbone: Backbone, records: Records) -> Floats:
    """By IMT, what the wrapper adds to the ln median, which the engine interpolates in its own way."""
    core, _, scales_median = unwrapped(backbone)
    if not scales_median:
        return np.zeros(len(records.imts))
    return np.asarray(np.nanmean(values_at(backbone, records)[0] - values_at(core, records)[0], axis=1))


def arguments_of(branch: ErgodicBranch, family: Family, records: Records) -> dict[str, Any]:
    """The GSIM's arguments that keep a branch's difference from the first of its family."""
    first, own = family.branches[0].backbone, unwrapped(branch.backbone)
    carrier = family.carriers()[family.carrier_of(branch)]
    changes = argument_changes(carrier, own.core)
    rebuilt, wanted = (values_at(each, records) for each in (changed_backbone(carrier, changes), own.core))
    if not np.allclose(rebuilt, wanted, equal_nan=True):
        raise InputError(
            f"Branch {branch.name} looks like {family.branches[0].name} with other arguments, but giving those does "
            "not reproduce it. Write out all the arguments of both in the tree."
        )
    shifts = (_ln_scale(branch.backbone, records) - _ln_scale(first, records)).round(10).tolist()
    shift = shifts[0] if len(set(shifts)) == 1 else dict(zip(records.imts, shifts, strict=True))
    scale = round(own.sigma_scale / unwrapped(first).sigma_scale, 10)
    found = {"median_shift": shift, "sigma_scale": scale != 1 and scale, "backbone_arguments": changes}
    return {name: value for name, value in found.items() if value}


def _other_sigma(sigma: Floats, fitted: Floats) -> bool:
    """Both are as (IMTs, rows). Where the soil yields, a branch on the median moves sigma a little too."""
    return bool((np.nanmean(np.abs(sigma - fitted), axis=1) > _SAME_SIGMA * np.nanmean(fitted, axis=1)).any())


def cautions_within(family: Family, records: Records) -> Iterator[str]:
    """What a family loses, or gains, by its one fit."""
    first, sigma = family.branches[0], values_at(family.core, records)[1]
    sigmas = {each.name: values_at(unwrapped(each.backbone).core, records)[1] for each in family.branches}
    if lost := [name for name, own in sigmas.items() if _other_sigma(own, sigma)]:
        yield _sigma_lost(lost, first.name)
    if abs(offset := family.offsets(records)[0]) > _OFF_CENTRE:
        yield (
            f"The fit brings {first.name}, the heaviest of its branches, onto the records. It is not their centre: "
            f"their weighted mean now lies a factor of {np.exp(-offset):.2f} from the records."
        )


def _sigma_lost(names: Sequence[str], other: str) -> str:
    return (
        f"The sigma of {', '.join(names)} differs from that of {other}, and that difference is lost: the fitted sigma "
        "replaces both. To keep a branch on sigma, give it sigma_scale in the new tree."
    )


def cautions_between(one: Family, other: Family, records: Records) -> Iterator[str]:
    """What is lost by fitting apart two backbones whose medians have the same shape."""
    try:
        ours, theirs = (values_at(each.branches[0].backbone, records) for each in (one, other))
    except InputError:  # the other needs columns or IMTs that these records lack, so it is unlike
        return
    gap, names = theirs[0] - ours[0], (one.branches[0].name, other.branches[0].name)
    if np.nanmax(np.nanstd(gap, axis=1)) > _NEARLY_CONSTANT:
        return
    if np.nanmax(np.abs(gap)) > _OFF_CENTRE:
        yield (
            f"{names[0]} and {names[1]} are fitted apart, and their medians differ by little but a factor "
            f"({np.exp(np.nanmean(gap)):.2f}). Each fit absorbs it, so the new tree loses that spread. To keep it, "
            "give the branches median_shift."
        )
    if _other_sigma(theirs[1], ours[1]):
        yield _sigma_lost([names[1]], names[0])
