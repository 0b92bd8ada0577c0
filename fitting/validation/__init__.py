"""Cross-validation by event, station, place or magnitude, beside simpler models and the bare backbone."""

from oq_ngmm.fitting.validation.result import Validation
from oq_ngmm.fitting.validation.running import validate

__all__ = ["Validation", "validate"]
