"""Ruptures as the nodes of a term, in two ways that give the same mean along each."""

import numpy as np

from oq_ngmm.base.keys import distinct, join, text_keys
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.ruptures import Ruptures, ruptures_of
from oq_ngmm.geometry.scenarios import Places, Scenarios


def _ruptures(scenarios: Scenarios) -> Ruptures:
    """Worked out once for all the terms."""
    if "ruptures" not in scenarios.memory:
        scenarios.memory["ruptures"] = ruptures_of(scenarios)
    found: Ruptures = scenarios.memory["ruptures"]
    return found


def rupture_places(scenarios: Scenarios) -> Places:
    """A node for each rupture, spread over its points. Records have one for each event, even where two coincide."""
    ruptures = _ruptures(scenarios)
    keys = join(ruptures.keys[ruptures.index], np.uint64(1))  # so that no point has a rupture's key
    if scenarios.are_records:
        keys = join(keys, text_keys(scenarios.columns["eqid"]))
    index, first = distinct(keys)
    shares = ruptures.shares.take(ruptures.index[first])[0]
    middles = shares.matrix @ shares.nodes.points
    return Places(index, Nodes(middles, keys[first], keys[first], spread=shares))


def rupture_shares(scenarios: Scenarios) -> Design:
    """Each scenario's shares of the points themselves."""
    ruptures = _ruptures(scenarios)
    return ruptures.shares.take(ruptures.index)[0]
