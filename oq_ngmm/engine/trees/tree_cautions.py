"""Logic trees that run, and do not mean what their author would think."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from oq_ngmm.engine.backbone.branch_words import without_branch_words
from oq_ngmm.model.fitted import FittedModel

_ONE_SHIFT = 0.005  # the greatest sd of a difference between residuals that counts as a constant
_CONTINUOUS = re.compile(r"(?m)^\s*\w*epsilon\w*\s*=.*$|[\[\]\s]")


def crossed_regions(numbered: Iterable[str]) -> Iterator[str]:
    """Of a tree that has numbered branches in these tectonic regions."""
    if len(regions := list(dict.fromkeys(numbered))) > 1:
        yield (
            f"The tree has numbered branches in {' and '.join(regions)}. The engine crosses regions and cannot pair "
            "their branches, so a site gets unrelated site terms: its mean is right, and its fractiles are too "
            "narrow. `oq-ngmm hazard` pairs them."
        )


def _differ_by_a_scale(a: FittedModel, b: FittedModel) -> bool:
    """Whether they were fitted to the same records, on backbones that differ by a factor, an epsilon or a word."""
    if a.backbone is None or b.backbone is None or a.backbone.text == b.backbone.text:
        return False
    if not np.array_equal(a.records[["eqid", "ssn"]], b.records[["eqid", "ssn"]]):
        return False
    gaps = [a.fits[imt].response - b.fits[imt].response for imt in a.imts if imt in b.fits]
    gaps = [gap[~np.isnan(gap)] for gap in gaps if np.nan_to_num(gap).any()]
    texts = {_CONTINUOUS.sub("", without_branch_words(each.text)) for each in (a.backbone, b.backbone)}
    return bool(gaps) and (len(texts) == 1 or all(gap.std() < _ONE_SHIFT for gap in gaps))


def scaled_copies(models: Mapping[str, FittedModel]) -> Iterator[str]:
    """Of the bundles of one tectonic region, by their names."""
    pairs = (
        pair
        for pair in itertools.combinations(models, 2)
        if _differ_by_a_scale(*map(models.__getitem__, pair))
    )
    if names := list(dict.fromkeys(name for pair in pairs for name in pair)):
        yield (
            f"{', '.join(names)} were fitted to scaled copies of one backbone. Each fit's constant absorbs the scale, "
            "so their medians hardly differ and the tree loses that spread. Fit the backbone once, and give the "
            "branches median_shift or backbone_arguments, as `oq-ngmm fit --tree` does."
        )
