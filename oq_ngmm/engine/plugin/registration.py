"""What the import hook runs once hazardlib has loaded, in every engine process."""

from collections.abc import Callable


def register(after_import: Callable[[str, Callable[[], None]], None]) -> None:
    """Make the GSIM and the correlation models known to each part of the engine, as it loads.

    `gsim`, `rupture_contexts` and `workarounds` do their part by being imported. Each may be the very module
    that is loading hazardlib, and so be half loaded here: nothing of theirs is looked up until later.

    Args:
        after_import: calls a function once the module of that name has loaded.
    """
    from oq_ngmm.engine.plugin import correlation, gsim, rupture_contexts, workarounds  # noqa: F401

    after_import("openquake.calculators.base", lambda: workarounds.extend_calculators())
    after_import("openquake.hazardlib.correlation", correlation.add_classes)
    after_import("openquake.hazardlib.calc.gmf", correlation.pass_epicentres)
    after_import("openquake.commonlib.oqvalidation", correlation.extend_jobs)
