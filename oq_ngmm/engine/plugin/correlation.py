"""Models E, EA and EAS as values of a job's `ground_motion_correlation_model`.

The engine needs three things done for them, and each is skipped in a job that names another model:

- `GmfComputer` does not pass its rupture on, so it is handed a copy of the model that knows the epicentre.
  Wherever that did not happen, EA and EAS refuse.
- A fitted file is read once, with the job, and its means go into `ground_motion_correlation_params`,
  which the engine sends to its workers and keeps in the datastore.
- EAS needs Vs30, also where the GSIM does not.

Every engine process imports this module, so the science is imported only when a job asks for it.
"""

from __future__ import annotations

import copy
import functools
import logging
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.plugin.bundle_correlation import NAME as NON_ERGODIC
from oq_ngmm.engine.plugin.bundle_correlation import why_unserved

if TYPE_CHECKING:
    from oq_ngmm.base.arrays import Floats
    from oq_ngmm.correlation.models import Correlation
    from oq_ngmm.correlation.sampler import Sampler

NAMES = ("E", "EA", "EAS")
FILE_INPUT = "ground_motion_correlation"
"""The engine's name for the job's `ground_motion_correlation_file`."""
_CACHE_BYTES = 1 << 30


class EngineCorrelation:
    """What the engine builds from `ground_motion_correlation_params`.

    Args:
        stand_ins: IMT → the IMT whose parameters it borrows.
        neighbours: forces the nearest-neighbour approximation.
        fitted: the means of `ground_motion_correlation_file`, put here when the job is read.
        values: `ell_E` and the model's other parameters, to be used at every IMT.
    """

    model = ""

    def __init__(
        self,
        stand_ins: Mapping[str, str] | None = None,
        neighbours: int | None = None,
        fitted: Mapping[str, Any] | None = None,
        **values: float,
    ) -> None:
        from oq_ngmm.correlation import Correlation, parameters, published

        self.stand_ins, self.neighbours = parameters.parse_stand_ins(stand_ins or {}), neighbours
        self.epicentre: tuple[float, float] | None = None
        self._samplers: dict[tuple[str, bytes], Sampler] = {}
        self.means: parameters.Means
        if fitted and values:
            raise InputError(
                f"The job has {FILE_INPUT}_file and {', '.join(values)} in {FILE_INPUT}_params. Keep one."
            )
        if fitted:
            if fitted["model"] != self.model:
                raise InputError(
                    f"{fitted['source']} holds model {fitted['model']}, but {FILE_INPUT}_model is "
                    f"{self.model}. Make the two agree."
                )
            self.means, self.source, self.residuals = fitted["means"], fitted["source"], fitted["residuals"]
        elif values:
            try:
                self.means = {parameters.ANY_IMT: Correlation(self.model, values).values}
            except InputError as error:
                raise InputError(f"{FILE_INPUT}_params: {error} Or give none, for the published.") from None
            self.source, self.residuals = f"{FILE_INPUT}_params", parameters.TABLE
        else:
            table = published(self.model)
            self.means, self.source, self.residuals = table.means(), table.source, table.residuals

    def at(self, imt: object) -> Correlation:
        """The model at an IMT."""
        from oq_ngmm.base.imts import canonical_imt
        from oq_ngmm.correlation.parameters import correlation_at

        name = canonical_imt(str(imt))
        return correlation_at(self.model, self.means, self.stand_ins.get(name, name), self.source)

    def for_epicentre(self, lon: float, lat: float) -> EngineCorrelation:
        """A copy for one rupture."""
        own = copy.copy(self)
        own.epicentre, own._samplers = (float(lon), float(lat)), {}
        return own

    def _no_epicentre(self, where: str) -> InputError:
        return InputError(
            f"Correlation model {self.model} needs each rupture's epicentre, which the engine does not pass "
            f"{where}. Choose model E, or draw the fields with `oq-ngmm correlation simulate`."
        )

    def apply_correlation(self, sites: Any, imt: object, residuals: Floats, stddev_intra: Any) -> Floats:
        """Correlate within-event residuals, a row a site. Each site keeps its own φ."""
        import numpy as np

        from oq_ngmm.correlation.geometry import Sites
        from oq_ngmm.correlation.sampler import Sampler

        if self.model != "E" and self.epicentre is None:
            raise self._no_epicentre("in this version or calculator")
        phi = np.broadcast_to(np.ravel(stddev_intra), len(sites))
        varies = phi != 0
        if not varies.any():
            raise InputError(f"Correlation model {self.model} needs φ, and the GSIM gives none for {imt}.")
        vs30 = None
        if self.model == "EAS":
            if "vs30" not in sites.array.dtype.names:
                raise InputError("Correlation model EAS needs vs30. Add it to the site model, or choose EA.")
            vs30 = sites.array["vs30"][varies]
        lon, lat = sites.array["lon"][varies], sites.array["lat"][varies]
        key = str(imt), lon.tobytes() + lat.tobytes() + (b"" if vs30 is None else vs30.tobytes())
        sampler = self._samplers.get(key)
        if sampler is None:
            sampler = Sampler(
                self.at(imt), Sites.from_degrees(lon, lat, self.epicentre, vs30), self.neighbours
            )
            if sampler.error:
                warn_once(f"Correlation model {self.model} is approximate here. ", str(sampler.error))
            if sampler.nbytes + sum(kept.nbytes for kept in self._samplers.values()) < _CACHE_BYTES:
                self._samplers[key] = sampler  # the next GSIM of this rupture needs the same
        result = np.zeros_like(residuals)
        scale = phi[varies, None]
        result[varies] = scale * sampler.correlate(residuals[varies] / scale)
        return result

    def _get_correlation_matrix(self, distances_km: Floats, imt: object) -> Floats:
        """What the engine calls, with distances alone, for fields conditioned on stations."""
        import numpy as np

        from oq_ngmm.correlation.geometry import Sites

        if self.model != "E":
            raise self._no_epicentre("to fields conditioned on station data")
        along_a_line = Sites(np.asarray(distances_km, float)[..., None] * np.array([1.0, 0, 0]))
        return self.at(imt).between(along_a_line, Sites(np.zeros(3)))


class ECorrelationModel(EngineCorrelation):
    """Correlation by distance."""

    model = "E"


class EACorrelationModel(EngineCorrelation):
    """Correlation by distance and epicentral azimuth."""

    model = "EA"


class EASCorrelationModel(EngineCorrelation):
    """Correlation by distance, epicentral azimuth and Vs30."""

    model = "EAS"


_CLASSES = {cls.model: cls for cls in (ECorrelationModel, EACorrelationModel, EASCorrelationModel)}
_said: set[str] = set()


def warn_once(message: str, detail: str = "") -> None:
    """In each process."""
    if message not in _said:
        _said.add(message)
        logging.warning("%s%s", message, detail)


def _name_in(oq: Any) -> str | None:
    """The job's model. Beside NonErgodic, it is the one for the GSIMs that have none of their own."""
    name: str | None = oq.ground_motion_correlation_model
    return oq.ground_motion_correlation_params.get("others") if name == NON_ERGODIC else name


def _model_in(oq: Any) -> Any:
    return oq.correl_model.others if oq.ground_motion_correlation_model == NON_ERGODIC else oq.correl_model


def _read_job(oq: Any) -> None:
    """Take in the fitted file, and refuse now what would otherwise fail in a worker."""
    name = _name_in(oq)
    path = oq.inputs.get(FILE_INPUT)
    if name not in NAMES:
        if path:
            raise InputError(
                f"{FILE_INPUT}_file needs {FILE_INPUT}_model = E, EA or EAS. The job has "
                f"{oq.ground_motion_correlation_model}."
            )
        return
    from pathlib import Path

    from oq_ngmm.correlation import load_correlation, parameters

    if path:
        loaded = load_correlation(path)
        fitted = {"model": loaded.model, "means": loaded.means(), "residuals": loaded.residuals}
        fitted["source"] = Path(path).name
        oq.ground_motion_correlation_params = {**oq.ground_motion_correlation_params, "fitted": fitted}
        if parameters.ANY_IMT in loaded.pooled:
            logging.warning(parameters.unstated_imt(Path(path).name, list(oq.imtls) or ["every IMT"]))
        for caution in loaded.cautions():
            logging.warning(caution)
    model = _model_in(oq)
    if name != "E" and "station_data" in oq.inputs:
        raise model._no_epicentre("to fields conditioned on station data")
    if not oq.hazard_calculation_id:  # else the parent's parameters may still be inherited
        for imt in oq.imtls:
            model.at(imt)


def _meet_gsims(oq: Any, gsims: Iterable[Any]) -> None:
    from oq_ngmm.correlation.parameters import mismatch

    if _name_in(oq) == "EAS":
        oq.req_site_params.add("vs30")
    if oq.ground_motion_correlation_model == NON_ERGODIC:
        gsims = [gsim for gsim in gsims if why_unserved(gsim, across_sites=True)]
    # The text of a GSIM names any that it wraps.
    for non_ergodic in {"NonErgodicGMPE" in f"{type(gsim).__name__} {gsim}" for gsim in gsims}:
        if message := mismatch(_model_in(oq).residuals, non_ergodic):
            logging.warning(message)


def extend_jobs() -> None:
    """Let a job name the models and their file. Call it once `oqvalidation` has loaded."""
    module = sys.modules["openquake.commonlib.oqvalidation"]
    job = module.OqParam
    if FILE_INPUT in job.KNOWN_INPUTS:
        return
    check_tree, check_gsims = job.check_gsim_lt, job.check_gsims

    @functools.wraps(check_tree)
    def check_gsim_lt(self: Any) -> Any:
        _read_job(self)
        return check_tree(self)

    @functools.wraps(check_gsims)
    def check_with_correlation(self: Any, gsims: Any) -> Any:
        if _name_in(self) in NAMES:
            _meet_gsims(self, [gsim for gsim in gsims if type(gsim).__name__ != "FromFile"])
        return check_gsims(self, gsims)

    job.check_gsim_lt, job.check_gsims = check_gsim_lt, check_with_correlation
    job.KNOWN_INPUTS.add(FILE_INPUT)
    # Last, so that an engine in which any of the above fails refuses the names.
    job.ground_motion_correlation_model.validator.cast.choices += NAMES
    module.GROUND_MOTION_CORRELATION_MODELS.extend(NAMES)


def pass_epicentres() -> None:
    """Hand each rupture's epicentre to its model. Call it once `calc.gmf` has loaded."""
    computer = sys.modules["openquake.hazardlib.calc.gmf"].GmfComputer
    original = computer.__init__
    if getattr(original, "passes_epicentre", False):
        return

    @functools.wraps(original)
    def init(self: Any, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        model = getattr(self, "correlation_model", None)
        if isinstance(model, EngineCorrelation) and hasattr(self, "ebrupture"):
            hypocentre = self.ebrupture.rupture.hypocenter
            self.correlation_model = model.for_epicentre(hypocentre.longitude, hypocentre.latitude)

    vars(init)["passes_epicentre"] = True
    computer.__init__ = init


def add_classes() -> None:
    """Put the models where the engine looks them up. Call it once its `correlation` has loaded."""
    for cls in _CLASSES.values():
        setattr(sys.modules["openquake.hazardlib.correlation"], cls.__name__, cls)
