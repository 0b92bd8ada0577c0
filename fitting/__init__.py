"""Offline work: flatfiles, solvers, validation and simulation."""
