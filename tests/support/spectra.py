"""A small model of a whole spectrum."""

import functools

import numpy as np
import pandas as pd

from oq_ngmm.fitting import fit
from support import synthetic

PERIODS = (0.1, 0.2, 0.3, 0.5, 1.0, 1.5)
IMTS = [f"SA({period})" for period in PERIODS]
CORRELATION = 0.6
SCENARIOS = pd.DataFrame(
    [
        synthetic.scenario((-118.5, 34.3), (-118.2, 34.0), 300, 5.5),
        synthetic.scenario((-118.0, 33.8), (-118.6, 34.4), 600, 5.0),
        synthetic.scenario((-119.9, 35.2), (-119.8, 35.3), 400, 7.0),
    ]
)


@functools.cache
def records():
    """Every part of the residuals has the same correlation between any two periods. Some are unusable at 1.5 s."""
    table = synthetic.records(IMTS, CORRELATION)
    return table.assign(**{"res_SA(1.5)": table["res_SA(1.5)"].mask(table.index % 7 == 0)})


@functools.cache
def model():
    return fit(records(), synthetic.BACKBONE, model="type1")


def saved(folder):
    model().save(folder / "spectrum.h5")
    return folder / "spectrum.h5"


def by_imt(table, column):
    """A column of `predict` as (scenarios, IMTs), or those that start so as (scenarios, IMTs, branches)."""
    values = table[column] if column in table else table.filter(regex=f"^{column}_\\d")
    return np.reshape(values.to_numpy(), (-1, table.imt.nunique(), *values.shape[1:]))
