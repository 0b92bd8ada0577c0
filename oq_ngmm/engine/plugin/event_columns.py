"""What a bundle's aleatory part reads of one of the engine's ruptures and its sites."""

from typing import Any

import numpy as np
from openquake.hazardlib.calc.filters import get_distances

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import RUPTURE_PARAMETERS, column_of, parameter_of
from oq_ngmm.model.fitted import FittedModel


def aleatory_parameters(model: FittedModel) -> set[str]:
    """By the engine's names, beside the places. The GSIM need not require them, since φ does not depend on all."""
    spec = model.spec
    columns = [*spec.aleatory.columns, *(name for part in spec.within_event for name in part.columns)]
    return set(map(parameter_of, columns)) - {"lon", "lat"}


def event_columns(gsim: Any, ctx: Any, rupture: Any, sites: Any) -> dict[str, Floats]:
    """Those columns, for a NonErgodicGMPE and a rupture's contexts. `sites` are all the job's."""
    model = gsim.evaluator.payload.model
    in_contexts = set().union(*gsim.evaluator.payload.parameters.values())
    hypocentre = rupture.hypocenter
    of_rupture = {"hypo_lon": hypocentre.x, "hypo_lat": hypocentre.y, "hypo_depth": hypocentre.z}
    wanted = {"mag", "lon", "lat", *aleatory_parameters(model), *in_contexts.intersection(RUPTURE_PARAMETERS)}
    columns = {}
    for name in sorted(wanted):
        if name in in_contexts:
            values = ctx[name]
        elif name in of_rupture:
            values = np.full(len(ctx), of_rupture[name])
        elif name in sites.array.dtype.names:
            values = sites.array[name][ctx["sids"]]
        else:
            values = get_distances(rupture, sites.filtered(ctx["sids"]), name)
        columns[column_of(name)] = np.asarray(values, float)
    return columns
