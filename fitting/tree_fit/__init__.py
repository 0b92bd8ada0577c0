"""Fitting every backbone of a logic tree."""

from oq_ngmm.fitting.tree_fit.running import FittedTree, fit_tree

__all__ = ["FittedTree", "fit_tree"]
