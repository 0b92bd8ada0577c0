"""The contexts of a point source, by the engine's own functions, for all its magnitudes at once.

The engine makes them one magnitude at a time, and with few sites most of that time goes to handling tiny arrays.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from openquake.baselib import __version__ as engine_version
from openquake.baselib.general import RecordBuilder
from openquake.hazardlib import contexts
from openquake.hazardlib.tom import PoissonTOM

from oq_ngmm.base.arrays import joined
from oq_ngmm.engine.backbone.contexts import contexts_of

_CHECKED = ("3.25.", "3.26.")  # those whose own contexts the tests compare ours with


def _at_once(maker: Any, source: Any, sites: Any) -> Iterator[Any]:
    by_sites = defaultdict(list)
    for _, mag, farthest, [planes], reached in contexts._quintets(maker, source, sites):
        by_sites[reached.sids.tobytes()].append((mag, farthest, planes, reached))
    builder = RecordBuilder(**maker.defaultdict | {"probs_occur": np.zeros(0)})
    rates = dict(source.get_annual_occurrence_rates())
    for listed in by_sites.values():
        mags, farthest, planes, (reached, *_) = zip(*listed, strict=True)
        mag, rate, reach = np.repeat(
            [mags, [rates[m] for m in mags], farthest], list(map(len, planes)), axis=1
        )
        planar = joined(planes).reshape(-1, 3).view(np.recarray)
        ctx = contexts._get_ctx_planar(
            maker, builder, mag, rate, 0, planar, reached, source.id, source.offset, None
        )
        if len(within := ctx[ctx["rrup"] < np.repeat(reach, len(reached))]):
            yield within


def unused_copy(maker: Any) -> Any:
    """A context maker for one task. The engine's notes in it what it has seen, and each of its tasks gets a copy."""
    own = copy.copy(maker)
    own.defaultdict = dict(maker.defaultdict)
    own.dparam = {}
    return own


class SourceContexts:
    """Gives the engine's contexts of one source after another, those of a point source in another order."""

    def __init__(self, maker: Any) -> None:
        self._maker = unused_copy(maker)
        self._ready = False
        # While a maker holds the distances to fault sections, it takes every rupture for a multi-fault one.
        self._multi_fault_maker = unused_copy(maker)

    def __call__(self, source: Any, sites: Any) -> Iterator[Any]:
        if source.code == b"F":
            return contexts_of(self._multi_fault_maker, source, sites)
        if source.code == b"P" and type(source.temporal_occurrence_model) is PoissonTOM:
            if self._ready:
                return _at_once(self._maker, source, sites)
            self._ready = engine_version.startswith(_CHECKED)  # the engine sets its maker up on the first one
        return contexts_of(self._maker, source, sites)
