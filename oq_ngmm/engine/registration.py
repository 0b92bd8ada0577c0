"""What the import hook runs once hazardlib has loaded, in every engine process."""

import importlib


def register() -> None:
    """Make the GSIM and the correlation models known to the engine."""
    import importlib.util

    if importlib.util.find_spec("oq_ngmm.engine.correlation"):
        importlib.import_module("oq_ngmm.engine.correlation").register()
