"""What capping the attenuation cells would do to a fitted model, measured on its own records."""

from dataclasses import replace
from typing import Any

import numpy as np

from oq_ngmm.api import Model
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.posterior.truncated import TruncatedPosterior
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options

NOTABLE_SHIFT = 0.02


def _pairing(model: Model, imt: str) -> dict[str, Any]:
    posterior = posterior_of(model)
    if not isinstance(posterior, TruncatedPosterior) or imt not in list(posterior.crossed)[1:]:
        return {}
    imts = list(posterior.crossed)
    previous = imts[imts.index(imt) - 1]
    estimated = model.correlations[posterior.term.name][model.imts.index(imt), model.imts.index(previous)]
    return {"with": previous, "kept": posterior.crossed[imt].correlation, "estimated": float(estimated)}


def with_bounding_report(model: Model) -> Model:
    """The model with `bounding` among each IMT's details, if it knows its backbone's attenuation.

    `median_shift` is the mean change of ln median on the records, over the first group of branches.
    `amplifying_cells` counts the crossed cells whose mean, with the backbone's coefficient, is positive.
    A truncated fit also gets `cell_pairing`: the correlation that its cells keep with the previous IMT's.
    """
    backbone = model.spec.backbone_attenuation
    if backbone is None:
        return model
    term, fits = model.spec.cell_term(), {}
    for imt, fit in model.fits.items():
        batch = Batch(model, model.records[~np.isnan(fit.response)], by_id=True)
        cells = batch.posterior.means(imt, term, batch.designs[model.spec.terms.index(term)].nodes)
        free, bounded = (
            BranchGroup(batch, [imt], Options().group(0), bound).values(imt) for bound in (False, True)
        )
        shift = float((bounded - free).mean())
        report = {"cells": len(cells), "amplifying_cells": int((cells + backbone.at(imt) > 0).sum())}
        notes = tuple(note for note in fit.notes if not note.startswith("bound_attenuation"))
        if -shift > NOTABLE_SHIFT:
            notes += (
                f"bound_attenuation would lower the records' ln medians by {-shift:.3f} on average. "
                "That option is off unless you set it.",
            )
        details = {**fit.details, "bounding": report | {"median_shift": shift}}
        if pairing := _pairing(model, imt):
            details["cell_pairing"] = pairing
        fits[imt] = replace(fit, details=details, notes=notes)
    return model.annotated(fits=fits)
