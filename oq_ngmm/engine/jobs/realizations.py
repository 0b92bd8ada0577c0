"""A job's realizations, with the regions that hold our models enumerated even where the job samples the rest."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from openquake.hazardlib.logictree import FullLogicTree

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.engine.jobs.tiles import TreePaths
from oq_ngmm.engine.plugin.our_gsims import ours


def _weighted(branch: Any, name: str, weights: Mapping[str, float]) -> Any:
    weight = copy.copy(branch.weight)
    weight.dic = dict(weights)
    return type(branch)(branch.trt, name, branch.gsim, weight, True)


def _normalised(weights: Floats) -> Floats:
    """A tree may give an IMT no weight at all."""
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300))


class Realizations:
    """Each is one of the engine's over the source tree and the ergodic regions, with one entry of each of ours.

    An entry is an ergodic GSIM, or all the branches of one family. Without `expand`, no region is ours.
    """

    def __init__(self, logic_tree: Any, imts: Sequence[str], expand: bool) -> None:
        self._whole, gsims = logic_tree, logic_tree.gsim_lt
        self.entries = {
            region: [branch for branch in gsims.branches if branch.trt == region]
            for region in gsims.values
            if expand and ours(gsims.values[region])
        }
        keys = sorted({key for branch in gsims.branches for key in branch.weight.dic})
        single = {
            region: [_weighted(first, first.id, dict.fromkeys(keys, 1.0))]
            for region, (first, *_) in self.entries.items()
        }
        self._rest = self._with(single)
        if self.is_sampled and self.rest_has_one_path:  # its samples are all the same
            sources = copy.copy(logic_tree.source_model_lt)
            sources.num_samples = 0
            self._rest = FullLogicTree(sources, self._rest.gsim_lt)
        weights = np.array([each.weight for each in self._rest.get_realizations()], float).T
        names = ["weight", *(imts if len(keys) > 1 else ())]
        weights = weights[[keys.index(name) if name in keys and len(weights) > 1 else -1 for name in names]]
        self._shape = weights.shape[1], *map(len, self.entries.values())
        self._of_rest, *self._chosen = np.indices(self._shape).reshape(len(self._shape), -1)
        weights = weights[:, self._of_rest]
        self.drawn = np.zeros((len(self._of_rest), len(self.entries)), bool)
        for index, (entries, chosen) in enumerate(zip(self.entries.values(), self._chosen, strict=True)):
            weights *= np.array([[each.weight[name] for each in entries] for name in names])[:, chosen]
            self.drawn[:, index] = np.array([bool(ours([each.gsim])) for each in entries])[chosen]
        self.weights, self.imt_weights = (
            _normalised(weights[0]),
            _normalised(weights[1:]) if len(names) > 1 else None,
        )

    def _with(self, branches: Mapping[str, Sequence[Any]]) -> Any:
        """The engine's tree with other branches in some regions. It samples the others as before."""
        gsims = copy.copy(self._whole.gsim_lt)
        gsims.values = {
            region: [each.gsim for each in branches[region]] if region in branches else listed
            for region, listed in gsims.values.items()
        }
        kept = [branch for branch in gsims.branches if branch.trt not in branches]
        gsims.branches = sorted(
            kept + [b for listed in branches.values() for b in listed], key=lambda b: b.trt
        )
        return FullLogicTree(self._whole.source_model_lt, gsims)

    @property
    def is_sampled(self) -> bool:
        """Whether the job samples its logic tree."""
        return bool(self._whole.source_model_lt.num_samples)

    @property
    def rest_has_one_path(self) -> bool:
        """Whether there is nothing to sample but our regions."""
        return bool(self._rest.source_model_lt.num_paths * self._rest.gsim_lt.get_num_paths() == 1)

    def of_entry(self, region: str, gsim: Any) -> Ints:
        """Those that take one GSIM of one of our regions."""
        entry = [each.gsim for each in self.entries[region]].index(gsim)
        return np.flatnonzero(self._chosen[list(self.entries).index(region)] == entry)

    def of_group(self, group: Any) -> tuple[str, dict[Any, Ints]]:
        """A source group's region in the GSIM tree, and for each of its GSIMs the realizations that have both."""
        paths = group.sources[0].trt_smrs
        region, by_gsim = self._rest.trt_by(paths[0]), self._rest.get_rlzs_by_gsim(paths)
        found = {gsim: np.flatnonzero(np.isin(self._of_rest, rest)) for gsim, rest in by_gsim.items()}
        if region in self.entries:
            [having] = found.values()
            found = {
                b.gsim: np.intersect1d(having, self.of_entry(region, b.gsim)) for b in self.entries[region]
            }
        return region, {gsim: each for gsim, each in found.items() if len(each)}

    def count_crossed(self, branches: int) -> int:
        """How many paths `crossed` would give."""
        return int((float(branches) ** self.drawn.sum(axis=1)).sum())

    def crossed(self, weights: Floats) -> TreePaths:
        """The paths of a tree that has so weighted branches of each family, as the engine enumerates them."""
        realization, slots, share = (
            np.arange(len(self.drawn)),
            np.zeros(self.drawn.shape, int),
            np.ones(len(self.drawn)),
        )
        for region in range(self.drawn.shape[1]):
            drawn = self.drawn[realization, region]
            counts = np.where(drawn, len(weights), 1)
            old = np.repeat(np.arange(len(counts)), counts)
            realization, slots = realization[old], slots[old]
            slots[:, region] = np.arange(len(old)) - (np.cumsum(counts) - counts)[old]
            share = share[old] * np.where(drawn[old], weights[slots[:, region]], 1)
        by_imt = self.weights[None] if self.imt_weights is None else self.imt_weights
        return TreePaths(realization, slots, by_imt[:, realization] * share)

    def sampled(self, weights: Floats) -> TreePaths:
        """The paths of the same tree that the engine would sample with the job's own seed."""
        expanded = {
            region: [
                _weighted(branch, f"{entry} {slot}", {"weight": branch.weight["weight"] * share})
                for entry, branch in enumerate(entries)
                for slot, share in enumerate(weights if ours([branch.gsim]) else [1.0])
            ]
            for region, entries in self.entries.items()
        }
        tree = self._with(expanded)
        paths, columns = tree.get_realizations(), [list(tree.gsim_lt.values).index(each) for each in expanded]
        taken = np.array([[each.gsim_rlz.lt_path[at].split() for at in columns] for each in paths], int)
        taken = taken.reshape(len(paths), len(columns), 2)
        realization = np.ravel_multi_index((np.arange(len(paths)), *taken[:, :, 0].T), self._shape)
        return TreePaths(realization, taken[:, :, 1], np.array([[each.weight[-1] for each in paths]], float))
