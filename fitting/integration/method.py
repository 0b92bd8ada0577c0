"""`--method integrate`: the hyperparameters' posterior by numerical integration, as INLA finds it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from oq_ngmm.base.checks import choice, flag, known_keys, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.wording import in_a_sentence
from oq_ngmm.fitting.integration.designs import ROUND, on_ccd, on_grid
from oq_ngmm.fitting.integration.draws import with_posterior
from oq_ngmm.fitting.integration.resuming import refined
from oq_ngmm.fitting.integration.surface import Surface
from oq_ngmm.fitting.integration.tails import missed_tails
from oq_ngmm.fitting.marginal.comparison import over_draws
from oq_ngmm.fitting.marginal.method import Marginal
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec
from oq_ngmm.solver.nodes.system import on_nodes

FEWEST_EFFECTIVE = 60

_ENOUGH_EFFECTIVE = 100
_POINTS = ((200, 8192), (350, 4096), (600, 2048), (1200, 1024))  # by the most latent values
_WORTH_KEEPING = 1500  # latent values, from which an IMT takes long enough to be kept for a rerun
_MOST_CCD_DIMENSIONS = 21  # 555 points


def default_points(latent_values: int) -> int:
    """More points where they are cheap, since few records also leave the posterior least normal."""
    return next((points for most, points in _POINTS if latent_values <= most), 256)


def _notes_of_ccd(surface: Surface) -> list[str]:
    """Its points all lie about the mode."""
    scales = list(dict.fromkeys(tail.scale for tail in missed_tails(surface)))
    if not scales:
        return []
    return [
        f"the records leave a chance that {in_a_sentence(scales)} may be near zero. The central composite design "
        'misses that, so some sds of the hyperparameters are too small. Take design = "grid" under [integrate].'
    ]


class Integrate(Marginal):
    """Settings: `design` ("grid" or "ccd"), `points` of the grid, and `resume`."""

    name = "integrate"
    fits_any_model = False
    can_smooth = False

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        given = known_keys(settings, "[integrate]", ("design", "points", "resume"))
        self.design = choice(given.get("design", "grid"), "design of [integrate]", ("grid", "ccd"))
        self.resume = flag(given.get("resume", True), "resume")
        self.points = whole(given["points"], "points", ROUND, 2**20) if "points" in given else None
        if self.design == "ccd" and self.points:
            raise InputError(
                'A central composite design has its own points. Remove `points`, or take "grid".'
            )
        count = sum(not isinstance(hyper, float | int) for hyper in spec.hyperparameters.values())
        if self.design == "ccd" and count > _MOST_CCD_DIMENSIONS:
            raise InputError(f'{count} hyperparameters are too many for "ccd". Take design = "grid".')

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        system = on_nodes(mode.objective.system)
        if not mode.objective.names:  # nothing to integrate over
            return super().refine(fit, mode)
        key = {"method": "integrate", **vars(self)} if self.resume and system.size >= _WORTH_KEEPING else None
        return refined(fit, system, key, partial(self._integrated, mode))

    def _integrated(self, mode: Mode, fit: ImtFit) -> ImtFit:
        mode.point.release()
        system, surface = mode.objective.system, Surface(mode)
        count, enough = (self.points, 0) if self.points else (default_points(system.size), _ENOUGH_EFFECTIVE)
        points = on_ccd(surface) if self.design == "ccd" else on_grid(surface, count, enough)
        notes = _notes_of_ccd(surface) if self.design == "ccd" else []
        del surface
        fit = with_posterior(fit, mode, points.x, points.weights)
        converged = fit.converged
        if self.design == "grid":
            converged = points.effective >= FEWEST_EFFECTIVE
            if not converged:
                notes.append(
                    f"a few of the grid's {len(points.x)} points carry most of the weight ({points.effective:.0f} "
                    "effective points), so the posterior is rough. Raise `points` under [integrate], "
                    "or use --method stan."
                )
        facts = {"design": self.design, "points": len(points.x), "effective_points": points.effective}
        details = {"integration": facts, "comparison": over_draws(fit, system, points.log_evidence)}
        return replace(fit, converged=converged, notes=tuple(notes), details={**fit.details, **details})
