"""Figures, and the two HTML reports that hold them. Each `plot_` function returns a Matplotlib figure."""

from oq_ngmm.base.lazy import lazy_names

__all__, __getattr__, __dir__ = lazy_names(__file__)
