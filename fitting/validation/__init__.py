"""Cross-validation by event or by station, beside the `station` and `ergodic` baselines."""

from oq_ngmm.fitting.validation.result import Validation
from oq_ngmm.fitting.validation.running import validate

__all__ = ["Validation", "validate"]
