"""Where `NonErgodic` steps into the engine's `GmfComputer`, which alone holds the rupture, the GSIM and all the IMTs.

The computer draws independent deviates, and then makes each GSIM's fields one IMT at a time. Before each such step,
the deviates are exchanged for the bundle's. Medians, sigmas and all that follows stay the engine's own work. A computer
whose job does not name `NonErgodic` is left as it is.

Every engine process imports this module, so the science is imported only when a job asks for it.
"""

import functools
import sys
from typing import Any

from oq_ngmm.engine.plugin.bundle_correlation import NonErgodic, NonErgodicCorrelationModel


def step_in() -> None:
    """Call it once `calc.gmf` has loaded."""
    computer = sys.modules["openquake.hazardlib.calc.gmf"].GmfComputer
    initialise = computer.__init__
    compute = computer._compute
    if getattr(compute, "takes_own_deviates", False):
        return

    @functools.wraps(initialise)
    def __init__(self: Any, rupture: Any, sitecol: Any, *arguments: Any, **keywords: Any) -> None:
        initialise(self, rupture, sitecol, *arguments, **keywords)
        is_spatial = isinstance(self.correlation_model, NonErgodicCorrelationModel)
        if is_spatial or isinstance(self.cross_correl, NonErgodic):
            from oq_ngmm.engine.plugin.rupture_deviates import RuptureDeviates

            self.own_deviates = RuptureDeviates(self, sitecol.complete)

    @functools.wraps(compute)
    def _compute(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if hasattr(self, "own_deviates"):
            return self.own_deviates.fields(self, compute, *arguments, **keywords)
        return compute(self, *arguments, **keywords)

    vars(_compute)["takes_own_deviates"] = True
    computer.__init__ = __init__
    computer._compute = _compute
