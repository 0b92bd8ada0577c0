"""A small model to try things on, as the examples in the docstrings do."""

import numpy as np
import pandas as pd

from oq_ngmm.api import Model
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.simulation import simulate


def example_model(*imts: str) -> Model:
    """A type1 model on BooreEtAl2014 at these IMTs, from 300 simulated records around Los Angeles."""
    event, station = np.divmod(np.arange(300), 15)
    lon, lat = np.random.default_rng(1).uniform((-119, 33.5), (-117.5, 34.5), (35, 2)).T
    paths = pd.DataFrame({"eqid": event, "eqLon": lon[15 + event], "eqLat": lat[15 + event], "mag": 5.0})
    paths = paths.assign(ssn=station, staLon=lon[station], staLat=lat[station])
    return fit(simulate(paths, "type1", imts=imts).flatfile, "BooreEtAl2014", model="type1")
