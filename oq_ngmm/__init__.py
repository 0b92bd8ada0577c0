"""Non-ergodic ground-motion models for the OpenQuake engine.

The names here load on first use, so that importing the package costs nothing. Fitting is in
`oq_ngmm.fitting`.
"""

from typing import TYPE_CHECKING

from oq_ngmm.lazy import lazy_names

if TYPE_CHECKING:
    from oq_ngmm.api import Model as Model
    from oq_ngmm.api import load as load

__version__ = "0.1.0"

__all__, __getattr__ = lazy_names(
    __name__,
    {
        "api": ("Model", "load"),
        "bundle.merge": ("merge",),
        "engine.logic_tree": ("write_logic_tree",),
        "hazard.study": ("site_hazard",),
        "model.errors": ("InputError", "NgmmWarning"),
        "model.kernels": ("Constant", "Independent", "Exponential", "Matern", "SquaredExponential"),
        "model.locations": ("Everywhere", "Epicentre", "Station", "Cells", "Midpoint"),
        "model.predictors": ("One", "PathLength", "LogDistance", "LogVs30"),
        "model.presets": ("ERGODIC", "STATION", "TYPE_1", "TYPE_2", "TYPE_3"),
        "model.priors": ("Prior",),
        "model.spec": ("Spec",),
        "model.terms": ("Term",),
    },
)
