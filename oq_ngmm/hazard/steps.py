"""The steps from the ergodic hazard to the non-ergodic mean, in their order.

Each step is a whole hazard calculation that keeps the steps before it. Hazard is not linear in the median, so another
order would share the same change out a little differently.
"""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.jobs.tiles import FamilyRuptures
from oq_ngmm.prediction.adjustment import Adjustment
from oq_ngmm.prediction.responses import OSCILLATOR, PERIOD_CONSTANT

MEDIAN_STEPS = ("backbone", "constant", "scaling", "source", "path", "site", "oscillator")
"""These move the median, under the ergodic sigma. `backbone` goes from the backbone as an ergodic job runs it, to the
backbone as the fit ran it: they differ in an unknown basin depth, or in the component that the job converts."""

STEPS = (*MEDIAN_STEPS, "sigma", "spread")
"""Then the aleatory sigma takes the ergodic one's place, and last the branches take that of their mean."""

_STEP_OF_PART = {
    "median_shift": "backbone",  # the ergodic median has it too, so it cancels there
    PERIOD_CONSTANT: "constant",
    "site_term_file": "site",
    OSCILLATOR: "oscillator",
}


def median_shifts(family: FamilyRuptures, adjustment: Adjustment, imt: str, index: int) -> Floats:
    """Each rupture's ln median after each of `MEDIAN_STEPS`, less the ergodic one, as (rows, steps).

    `index` is the IMT's place in the family's arrays.
    """
    assert family.ergodic is not None
    step_of_term = {term.name: term.origin for term in family.model.spec.terms}
    shifts = np.zeros((family.median.shape[1], len(MEDIAN_STEPS)))
    shifts[:, MEDIAN_STEPS.index("backbone")] = family.median[index] - family.ergodic[0, index]
    for name, mean in adjustment.batch.term_means(imt).items():
        step = step_of_term.get(name) or _STEP_OF_PART[name]
        shifts[:, MEDIAN_STEPS.index(step)] += mean
    for name, mean in adjustment.added(imt).items():
        shifts[:, MEDIAN_STEPS.index(_STEP_OF_PART[name])] += mean
    return np.cumsum(shifts, axis=1)
