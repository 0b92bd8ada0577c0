"""Offline work: flatfiles, solvers, validation and simulation. The names here load on first use."""

from oq_ngmm.base.lazy import lazy_names

__all__, __getattr__, __dir__ = lazy_names(__file__)
