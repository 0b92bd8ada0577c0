"""What a predictor or a location belongs to. Terms are sorted by these, never by the names of their columns."""

from enum import Enum


class Role(Enum):
    """What something varies with."""

    NOTHING = "it is the same in every scenario"
    SOURCE = "the earthquake, so that all its sites share one value"
    PATH = "both the earthquake and the site"
    SITE = "the site alone"
    EVENT = "one occurrence of an earthquake, so that it never repeats"

    @property
    def between_event(self) -> bool:
        """Whether all the sites of a rupture have one value of it."""
        return self not in (Role.PATH, Role.SITE)
