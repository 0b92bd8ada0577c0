"""One IMT's system as the data of terms.stan."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.fitting.mcmc.warp import KNOTS, SPACING, Warp
from oq_ngmm.fitting.stan.flow import Flow
from oq_ngmm.model.kernels import Constant, Part, Spatial
from oq_ngmm.model.priors import FAMILIES
from oq_ngmm.solver.nodes.system import Block, on_nodes

_SIGMAS = ("tau0", "tau0_large", "phi0", "phi0_large")
_SMOOTHNESS = (0.5, 1, 1.5, 2.5, math.inf)


def _kind(part: Part) -> int:
    if isinstance(part, Spatial):
        return 3 + _SMOOTHNESS.index(part.smoothness())
    return 1 if isinstance(part, Constant) else 2


def spread_order(points: Floats) -> Ints:
    """From the middle on, each point as far as can be from the earlier ones, as nearest neighbours need."""
    order = [int(cdist(points, points.mean(axis=0, keepdims=True)).argmin())]
    gaps = np.full(len(points), np.inf)
    while len(order) < len(points):
        gaps = np.minimum(gaps, cdist(points, points[order[-1:]])[:, 0])
        gaps[order[-1]] = -1
        order.append(int(gaps.argmax()))
    return np.array(order)


def _earlier_neighbours(points: Floats, count: int) -> Ints:
    """From 1. The first rows, which have too few, are not read."""
    found = np.ones((len(points), count), int)
    for node in range(count + 1, len(points) if count else 0):
        found[node] = (
            np.argsort(cdist(points[:node], points[node : node + 1])[:, 0], kind="stable")[:count] + 1
        )
    return found


class StanData:
    """The blocks in Stan's order: the largest last, as its inverse is then cheapest, or else the cells."""

    def __init__(self, objective: Objective, neighbours: int = 0, cells: Block | None = None) -> None:
        self.objective, self.neighbours, self.cells = objective, neighbours, cells
        self.system = on_nodes(objective.system)
        used = (block for block in self.system.blocks if block.size)
        self.blocks = sorted(used, key=lambda block: (block is cells, block.size))
        self.orders = [spread_order(block.design.nodes.points) for block in self.blocks]

    def _records(self) -> dict[str, Any]:
        system = self.system
        matrix = sparse.hstack(
            [block.design.matrix[:, order] for block, order in zip(self.blocks, self.orders, strict=True)],
            format="csr",
        )
        return {
            "records": len(system.y),
            "q": system.size,
            "y": system.y,
            "share": system.spec.aleatory.share_large(system.mag),
            "starts": matrix.indptr + 1,
            "entries": matrix.data,
            "nodes": matrix.indices + 1,
        }

    def _nodes(self) -> dict[str, Any]:
        system, rows, node, pair = self.system, [], 0, 0
        pieces: dict[str, list[Any]] = {
            key: [] for key in ("points", "own", "event", "event_share", "neighbours")
        }
        for block, order in zip(self.blocks, self.orders, strict=True):
            nodes, size = block.design.nodes.take(order), len(order)
            pairs = size * (size + 1) // 2
            rows.append([node + 1, node + size, pair + 1, pair + pairs, int(block.holds_events)])
            node, pair = node + size, pair + pairs
            first_rows = system.rows[system.row_of_event_node]
            events = system.geometry.event_keys[first_rows][order] if block.holds_events else nodes.own
            mag = system.geometry.mag[first_rows][order] if block.holds_events else np.zeros(size)
            pieces["points"].append(np.pad(nodes.points, ((0, 0), (0, 3 - nodes.points.shape[1]))))
            pieces["own"].append(np.unique(nodes.own, return_inverse=True)[1])
            pieces["event"].append(np.unique(events, return_inverse=True)[1])
            pieces["event_share"].append(system.spec.aleatory.share_large(mag))
            pieces["neighbours"].append(_earlier_neighbours(nodes.points, self.neighbours))
        joined = {key: np.concatenate(each) for key, each in pieces.items()}
        return {"B": len(rows), "blocks": rows, "M": self.neighbours, **joined}

    def owners(self) -> dict[str, int]:
        """For each free hyperparameter, the block that it acts in, from 1. The records' own have 0."""
        owner: dict[str | None, int] = {}
        for number, block in enumerate(self.blocks, 1):
            if block.holds_events:
                owner |= dict.fromkeys(_SIGMAS[:2], number)
            for named in block.term.parts if block.term else ():
                owner |= dict.fromkeys((named.scale, named.length), number)
        return {name: owner.get(name, 0) for name in self.objective.names}

    def _hyperparameters(self) -> dict[str, Any]:
        objective = self.objective
        names = list(dict.fromkeys((*_SIGMAS, *objective.fixed, *objective.names)))
        parts, owners = [], self.owners()
        for number, block in enumerate(self.blocks, 1):
            for named in block.term.parts if block.term else ():
                indices = [names.index(name) + 1 for name in (named.scale, named.length or named.scale)]
                parts.append([number, _kind(named.part), *indices])
        priors = objective.priors.values()
        return {
            "P": len(parts),
            "parts": parts,
            "H": len(names),
            "fixed": [objective.fixed.get(name, 1.0) for name in names],
            "owner": [owners.get(name, 0) for name in names],
            "D": len(priors),
            "free": [names.index(name) + 1 for name in objective.names],
            "family": [list(FAMILIES).index(prior.family) + 1 for prior in priors],
            "prior": [[*(*p.parameters, 0.0)[:2], p.lower, 1 / (p.upper - p.lower)] for p in priors],
        }

    def content(self, warp: Warp, flow: Flow, cap: float = 0.0, room: Floats | None = None) -> dict[str, Any]:
        """`room` is how far each truncated cell seems to lie below `cap`, in sds. The tightest go first."""
        cell_order = np.zeros(0, int) if room is None else np.argsort(room[self.orders[-1]], kind="stable")
        return {
            **self._records(),
            **self._nodes(),
            **self._hyperparameters(),
            "knots": len(KNOTS),
            "spacing": SPACING,
            "control": warp.control,
            **asdict(flow),
            "C": len(cell_order),
            "cell_order": cell_order + 1,
            "cap": cap,
        }
