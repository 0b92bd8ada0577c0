"""Fitting MS-GWR: its settings, its bandwidths and its permutation tests."""
