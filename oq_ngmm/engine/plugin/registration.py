"""What the import hook runs once hazardlib has loaded, in every engine process."""

import importlib


def register() -> None:
    """Make the GSIM and the correlation models known to the engine.

    The first two modules do that by being imported, since either may be the very one that is loading hazardlib.
    """
    importlib.import_module("oq_ngmm.engine.plugin.gsim")
    importlib.import_module("oq_ngmm.engine.plugin.workarounds")
    importlib.import_module("oq_ngmm.engine.plugin.correlation").register()
