"""What runs inside the engine: the GSIM, the correlation models and their registration."""
