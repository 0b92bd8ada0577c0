"""A small model to try things on, as the examples in the docstrings do."""

import numpy as np
import pandas as pd

from oq_ngmm.api import Model
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.simulation import simulate


def example_records(*imts: str) -> pd.DataFrame:
    """300 residuals at these IMTs, simulated from a type1 model around Los Angeles."""
    event, station = np.divmod(np.arange(300), 15)
    lon, lat = np.random.default_rng(1).uniform((-119, 33.5), (-117.5, 34.5), (35, 2)).T
    paths = pd.DataFrame({"eqid": event, "eqLon": lon[15 + event], "eqLat": lat[15 + event], "mag": 5.0})
    paths = paths.assign(ssn=station, staLon=lon[station], staLat=lat[station])
    return simulate(paths, "type1", imts=imts).flatfile


def example_model(*imts: str) -> Model:
    """A type1 model of those records, on BooreEtAl2014."""
    return fit(example_records(*imts), "BooreEtAl2014", model="type1")
