"""NonErgodicGMPE. The engine's metaclass allows it no helper methods, so the work is in `evaluation`."""

# No `from __future__ import annotations`: the metaclass wants compute's ctx annotated with the real class.
import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from openquake.hazardlib import const
from openquake.hazardlib.gsim.base import GMPE

from oq_ngmm.base.arrays import Floats


class NonErgodicGMPE(GMPE):  # type: ignore[misc]
    """A backbone GSIM plus the source, path and site terms of an oq-ngmm bundle.

    Args:
        bundle_file: the bundle, relative to the logic tree.
        branch: 1, 2, ...: that joint draw of all terms, with the aleatory sigma alone. Left out: the
            posterior mean.
        seed: with `branch`, fixes the draw.
        epistemic: without a branch, "sigma" adds the epistemic variance to sigma, which gives the mean
            rate (exactly so only without truncation). "none" leaves it out, which understates hazard.
        sigma: "fitted" takes the fit's τ0 and φ0. "backbone" scales the backbone's τ and φ by them.
        station_radius: km within which a site takes a recording station's own term; 0 for never.
        bound_attenuation: cap each cell's total coefficient at zero. Needs a branch.
        bundle_sha256: if given, the start of the file's SHA-256. Any other file is refused.
        stream: any but 0 gives other random numbers to every term but the site's.
        median_shift: added to ln median. A number, or a table by IMT.
        sigma_scale: multiplies the aleatory τ and φ.
        median_sd: of a shift that each branch draws. Without a branch, it joins the epistemic variance.
        sigma_cv: the coefficient of variation of a scale of sigma that each branch draws. Needs a branch.
        backbone_arguments: changes to the stored backbone's arguments.
        site_term: "none" leaves out the fitted terms of the site's place, with their uncertainty. The region's
            correction for Vs30 stays.
        site_term_file: a table `lon, lat, imt, mean, sd` that stands for them within 0.1 km of its sites.
        backbone_tolerance: in ln units, how far the backbone may have changed since the fit, as with the engine.
        t_low: AvgSA(T) that was not fitted is the mean of ln SA from this multiple of T, as in GmpeIndirectAvgSA.
        t_high: the multiple of T at which it ends.
        n_per: the number of its periods, which are evenly spaced.
        avg_periods: those in seconds of plain AvgSA, as in GenericGmpeAvgSA.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.h5")
        ...     gsim = NonErgodicGMPE(bundle_file=f"{folder}/model.h5", branch=3)
        >>> "rjb" in gsim.REQUIRES_DISTANCES  # the backbone's
        True
    """

    # Each instance replaces these with its bundle's.
    DEFINED_FOR_TECTONIC_REGION_TYPE = ""
    DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = ""
    DEFINED_FOR_INTENSITY_MEASURE_TYPES: ClassVar[set[object]] = set()
    DEFINED_FOR_STANDARD_DEVIATION_TYPES: ClassVar[set[object]] = {const.StdDev.TOTAL}
    REQUIRES_SITES_PARAMETERS: ClassVar[set[str]] = set()
    REQUIRES_RUPTURE_PARAMETERS: ClassVar[set[str]] = set()
    REQUIRES_DISTANCES: ClassVar[set[str]] = set()

    def __init__(
        self,
        bundle_file: str,
        branch: int | None = None,
        seed: int = 42,
        epistemic: str = "sigma",
        sigma: str = "fitted",
        station_radius: float = 0.1,
        bound_attenuation: bool = False,
        bundle_sha256: str | None = None,
        stream: int = 0,
        median_shift: float | Mapping[str, float] = 0.0,
        sigma_scale: float = 1.0,
        median_sd: float = 0.0,
        sigma_cv: float = 0.0,
        backbone_arguments: Mapping[str, object] | None = None,
        site_term: str = "fitted",
        site_term_file: str | None = None,
        backbone_tolerance: float = 0.01,
        t_low: float = 0.2,
        t_high: float = 1.5,
        n_per: int = 10,
        avg_periods: Sequence[float] | None = None,
    ) -> None:
        arguments = dict(locals())  # so that no option can be accepted and then not passed on

        from oq_ngmm.engine.plugin.evaluation import Evaluator
        from oq_ngmm.engine.plugin.payload import read_payload
        from oq_ngmm.engine.plugin.workarounds import refuse_if_nested, warn_of_untested_engine
        from oq_ngmm.prediction.options import Options

        refuse_if_nested(self)
        warn_of_untested_engine()
        options = Options(**{field.name: arguments[field.name] for field in dataclasses.fields(Options)})
        payload = read_payload(bundle_file, bundle_sha256)
        self.evaluator = Evaluator(payload, branch, options, os.path.basename(bundle_file))
        for name, value in payload.declarations_under(options).items():
            setattr(self, name, value)

    def compute(
        self, ctx: np.recarray, imts: Sequence[object], mean: Floats, sig: Floats, tau: Floats, phi: Floats
    ) -> None:
        """Fill the engine's arrays, each of shape (IMTs, contexts).

        Args:
            ctx: the engine's contexts: a row for each rupture and site.
            imts: the engine's IMTs.
            mean: takes the ln median, in g (cm/s for PGV).
            sig: takes the total sd, in ln units.
            tau: takes the between-event sd.
            phi: takes the within-event sd.
        """
        if len(ctx):
            self.evaluator.fill(ctx, imts, mean, (sig, tau, phi))
