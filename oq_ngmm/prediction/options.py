"""The choices that the GSIM, `predict`, `logic-tree` and `hazard` share."""

from dataclasses import dataclass, fields
from typing import Any

from oq_ngmm.base.checks import choice, flag, number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.model.fitted import FittedModel

MAX_BRANCHES = 100_000_000


@dataclass(frozen=True)
class Options:
    """How a model is used. docs/openquake.md explains each choice."""

    seed: int = 42
    epistemic: str = "sigma"
    sigma: str = "fitted"
    station_radius: float = 0.1
    bound_attenuation: bool = False
    stream: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole(self.seed, "seed", 0))
        object.__setattr__(self, "stream", whole(self.stream, "stream", 0))
        choice(self.epistemic, "epistemic", ("sigma", "none"))
        choice(self.sigma, "sigma", ("fitted", "backbone"))
        number(self.station_radius, "station_radius", least=0)
        flag(self.bound_attenuation, "bound_attenuation")

    def check(self, model: FittedModel, has_branch: bool) -> None:
        """Refuse a choice that this model cannot honour."""
        if self.sigma == "backbone" and model.backbone is None:
            raise InputError('sigma = "backbone" needs a backbone, and this model was fitted from scratch.')
        if not self.bound_attenuation:
            return
        if not has_branch:
            raise InputError(
                "bound_attenuation needs a branch: the mean and sd are those of unbounded cells."
            )
        model.spec.cell_term()
        if model.spec.backbone_attenuation is None:
            raise InputError(
                "bound_attenuation needs the backbone's own attenuation coefficient, which is never guessed. "
                "Give [backbone_attenuation] in FIT.toml, and fit again."
            )

    def arguments(self) -> dict[str, Any]:
        """The GSIM's arguments: the seed, and whatever is not at its default."""
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {
            name: value for name, (value, default) in values.items() if value != default or name == "seed"
        }
