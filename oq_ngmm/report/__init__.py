"""Figures, and the two HTML reports that hold them."""
