"""The mathematics of a fitted model. Imports nothing else of ours, and not the engine."""
