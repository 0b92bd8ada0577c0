"""Within-event correlation (Bodenmann, Baker and Stojadinović, 2023), and fields drawn with it."""

from oq_ngmm.correlation.fields import FieldSimulation, Motions
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.models import Correlation
from oq_ngmm.correlation.parameters import ParameterDraws, ParameterSet
from oq_ngmm.correlation.published import published
from oq_ngmm.correlation.storage import load_correlation, save_correlation

# Their names in the first release.
Posterior = ParameterDraws
Simulation = FieldSimulation

__all__ = [
    "Correlation",
    "FieldSimulation",
    "Motions",
    "ParameterDraws",
    "ParameterSet",
    "Posterior",
    "Simulation",
    "Sites",
    "load_correlation",
    "published",
    "save_correlation",
]
