"""Within-event correlation, a bundle's own or that of Bodenmann, Baker and Stojadinović (2023), and its fields."""

from oq_ngmm.correlation.bundle_fields import BundleSimulation, within_event_covariance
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
    "BundleSimulation",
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
    "within_event_covariance",
]
