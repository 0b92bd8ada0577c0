"""Non-ergodic ground-motion models for the OpenQuake engine.

The names here load on first use, so that importing the package costs nothing. Fitting is in
`oq_ngmm.fitting`.
"""

from oq_ngmm.lazy import lazy_names

__version__ = "0.1.0"

__all__, __getattr__ = lazy_names(
    __name__,
    {
        "api": ("Model", "load"),
        "bundle.merge": ("merge",),
        "engine.gsim": ("NonErgodicGMPE",),
        "engine.logic_tree": ("write_logic_tree",),
        "exchange.coefficients": ("coefficient_at",),
        "exchange.export": ("export",),
        "exchange.maps": ("grid_over", "term_maps"),
        "hazard.result": ("HazardResult",),
        "hazard.study": ("site_hazard",),
        "model.errors": ("InputError", "NgmmWarning"),
        "model.kernels": ("Constant", "Independent", "Exponential", "Matern", "SquaredExponential"),
        "model.locations": ("Everywhere", "Epicentre", "Station", "Cells", "Midpoint"),
        "model.predictors": (
            *("One", "PathLength", "LogDistance", "LogVs30"),
            *("Magnitude", "MagnitudeLogDistance", "Mechanism", "Depth"),
        ),
        "model.presets": ("ERGODIC", "STATION", "TYPE_1", "TYPE_2", "TYPE_3", "MIDPOINT", "LANDWEHR"),
        "model.priors": ("Prior",),
        "model.spec": ("Spec",),
        "model.terms": ("Term",),
    },
)
