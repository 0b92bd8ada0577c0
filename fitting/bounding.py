"""What capping the attenuation cells would do to a fitted model, measured on its own records."""

from dataclasses import replace

import numpy as np

from oq_ngmm.api import Model
from oq_ngmm.model.batch import Batch
from oq_ngmm.model.branches import BranchGroup
from oq_ngmm.model.options import Options

NOTABLE_SHIFT = 0.02


def with_bounding_report(model: Model) -> Model:
    """The model with `bounding` among each IMT's details, if it knows its backbone's attenuation.

    `median_shift` is the mean change of ln median on the records, over the first group of branches.
    `amplifying_cells` counts the crossed cells whose mean, with the backbone's coefficient, is positive.
    """
    backbone = model.spec.backbone_attenuation
    if backbone is None:
        return model
    term, fits = model.spec.cell_term(), {}
    for imt, fit in model.fits.items():
        batch = Batch(model, model.records[~np.isnan(fit.response)], by_id=True)
        cells = batch.posterior.means(imt, term, batch.designs[model.spec.terms.index(term)].nodes)
        free, bounded = (
            BranchGroup(batch, [imt], Options(bound_attenuation=bound), 0).values(imt)
            for bound in (False, True)
        )
        shift = float((bounded - free).mean())
        report = {"cells": len(cells), "amplifying_cells": int((cells + backbone.at(imt) > 0).sum())}
        notes = fit.notes
        if -shift > NOTABLE_SHIFT:
            notes += (f"bound_attenuation would lower the records' ln medians by {-shift:.3f} on average.",)
        fits[imt] = replace(
            fit, details={**fit.details, "bounding": report | {"median_shift": shift}}, notes=notes
        )
    return replace(model, fits=fits)
