"""Within-event correlation (Bodenmann, Baker and Stojadinović, 2023), and fields drawn with it."""

from oq_ngmm.correlation.fields import Motions, Simulation
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.models import Correlation
from oq_ngmm.correlation.parameters import ParameterSet, Posterior
from oq_ngmm.correlation.published import published
from oq_ngmm.correlation.storage import load_correlation, save_correlation

__all__ = [
    "Correlation",
    "Motions",
    "ParameterSet",
    "Posterior",
    "Simulation",
    "Sites",
    "load_correlation",
    "published",
    "save_correlation",
]
