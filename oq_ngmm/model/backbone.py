"""A backbone as plain data. oq_ngmm.engine.backbone turns it into a GSIM."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from oq_ngmm.base.columns import Setting
from oq_ngmm.geometry.basin_depths import DepthRule


@dataclass(frozen=True)
class CheckValues:
    """What a backbone gave for a few scenarios when it was fitted. None stands where it gave no number."""

    text: str
    """That of the backbone which gave them. They say nothing of another that a program puts in its place."""
    engine: str
    """The engine's version."""
    scenarios: Mapping[str, Sequence[Setting]]
    """In the columns of a flatfile."""
    ln_medians: Mapping[str, Sequence[float | None]]
    """By IMT, one for each scenario."""
    sigmas: Mapping[str, Sequence[float | None]]


@dataclass(frozen=True)
class Backbone:
    """The ergodic GSIM that the terms are added to."""

    text: str
    """As a logic tree writes it: a name, or TOML with arguments. Files appear by their key in `files`."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """The content of each file that the GSIM reads, so that the bundle stands alone."""
    settings: Mapping[str, Setting] = field(default_factory=dict)
    """Parameters that were the same for every record (`--set`), by their OpenQuake names."""
    unknown_depths: Mapping[str, DepthRule] = field(default_factory=dict, compare=False)
    """For each basin depth that some records lacked, what stood for it in their residuals."""
    checks: tuple[CheckValues, ...] = field(default=(), compare=False, repr=False)
    """One for each fit whose IMTs the model has. Bundles of 0.1 and 0.2 have none."""
