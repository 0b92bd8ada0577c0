"""What the import hook runs once hazardlib has loaded, in every engine process."""

import importlib


def register() -> None:
    """Make the GSIM and the correlation models known to the engine."""
    importlib.import_module("oq_ngmm.engine.gsim")
    importlib.import_module("oq_ngmm.engine.workarounds").install()
    importlib.import_module("oq_ngmm.engine.correlation").register()
