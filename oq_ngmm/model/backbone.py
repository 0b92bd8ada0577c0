"""A backbone as plain data. oq_ngmm.engine.backbone turns it into a GSIM."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from oq_ngmm.base.columns import Setting


@dataclass(frozen=True)
class Backbone:
    """The ergodic GSIM that the terms are added to."""

    text: str
    """As a logic tree writes it: a name, or TOML with arguments. Files appear by their key in `files`."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """The content of each file that the GSIM reads, so that the bundle stands alone."""
    settings: Mapping[str, Setting] = field(default_factory=dict)
    """Parameters that were the same for every record (`--set`), by their OpenQuake names."""
