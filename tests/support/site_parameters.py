"""Records whose stations resonate at 1 Hz, and a model with terms on f0 and the geology."""

import numpy as np

from oq_ngmm.fitting import fit
from support import synthetic

VALUES = {
    "tau0": 0.25,
    "phi0": 0.3,
    "site.independent_scale": 0.2,
    "site_f0.scale": 0.3,
    "site_f0.f0_length": 0.5,
    "site_geology.scale": 0.25,
}


def table_with_parameters():
    """Every seventh station has no f0, and every ninth no geology."""
    table = synthetic.geometry()
    rng = np.random.default_rng(3)
    event, station = (table[name].str[1:].astype(int).to_numpy() for name in ("eqid", "ssn"))
    f0 = np.exp(rng.uniform(-1.5, 2.2, 40)).round(2)[station]
    kind = rng.integers(3, size=40)[station]
    repeatable = np.exp(-(np.log(f0) ** 2) / 0.5) + 0.1 * kind + rng.normal(0, 0.1, 40)[station]
    for imt in ("SA(0.2)", "SA(1.0)"):
        table[f"res_{imt}"] = repeatable + rng.normal(0, 0.25, 24)[event] + rng.normal(0, 0.3, len(table))
    geology = np.array(["Clay", "sand", "rock"], object)[kind]
    return table.assign(f0=np.where(station % 7, f0, np.nan), geology=np.where(station % 9, geology, None))


def fitted(table):
    return fit(
        table,
        synthetic.BACKBONE,
        model="station",
        config={"fixed": VALUES},
        site_parameters=["f0", "geology"],
    )
