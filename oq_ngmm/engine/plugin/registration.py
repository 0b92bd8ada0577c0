"""What the import hook runs once hazardlib has loaded, in every engine process."""

from collections.abc import Callable


def register(after_import: Callable[[str, Callable[[], None]], None]) -> None:
    """Make the GSIM and the correlation models known to each part of the engine, as it loads.

    `gsim`, `rupture_contexts` and `workarounds` do their part by being imported. Each may be the very module
    that is loading hazardlib, and so be half loaded here: nothing of theirs is looked up until later.

    Args:
        after_import: calls a function once the module of that name has loaded.
    """
    from oq_ngmm.engine.plugin import (  # noqa: F401
        bundle_correlation,
        correlation,
        gmf_computer,
        gsim,
        rupture_contexts,
        workarounds,
    )

    after_import("openquake.calculators.base", lambda: workarounds.extend_calculators())
    after_import("openquake.hazardlib.correlation", correlation.add_classes)
    after_import("openquake.hazardlib.calc.gmf", correlation.pass_epicentres)
    after_import("openquake.commonlib.oqvalidation", correlation.extend_jobs)
    after_import("openquake.hazardlib.correlation", bundle_correlation.add_spatial)
    after_import("openquake.hazardlib.cross_correlation", bundle_correlation.add_cross)
    after_import("openquake.hazardlib.calc.gmf", gmf_computer.step_in)
    after_import("openquake.commonlib.oqvalidation", bundle_correlation.extend_jobs)
