"""Non-ergodic ground-motion models for the OpenQuake engine.

The names here load on first use, so that importing the package costs nothing. Fitting is in
`oq_ngmm.fitting`.
"""

from oq_ngmm.base.lazy import lazy_names

__version__ = "0.3.0"

__all__, __getattr__, __dir__ = lazy_names(__file__)
