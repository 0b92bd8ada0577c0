"""What went into a study: its bundles, its sites' parameters, and all that is needed to run it again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.options import Options


@dataclass(frozen=True)
class TreeEntry:
    """A bundle with one set of options, in one region of the logic tree."""

    region: str
    weight: float
    options: Options


@dataclass(frozen=True)
class StudiedBundle:
    """A bundle, wherever the tree has it."""

    name: str
    sha256: str
    model: FittedModel
    entries: Sequence[TreeEntry]
    backbone_component: str | None
    validations: Sequence[Mapping[str, Any]]
    """What `validate` found of its model, if the user gave that."""


@dataclass(frozen=True)
class StudyInputs:
    """What a reviewer asks for beside the results."""

    bundles: Mapping[str, StudiedBundle]
    """By their checksums."""
    site_parameters: pd.DataFrame
    """A row for each site: Vs30 and whatever else the job's GSIMs read, under the engine's names and in its units."""
    converts_component: bool
    """Whether the job sets `horiz_comp_to_geom_mean`."""
    has_ergodic_gsims: bool
    """Whether some ruptures go to GSIMs that are no bundle's."""
    command: str
    files: Sequence[tuple[str, str]]
    """The name and SHA-256 of each input file."""
    versions: Mapping[str, str]

    @property
    def entries(self) -> list[TreeEntry]:
        """Of all the bundles."""
        return [entry for bundle in self.bundles.values() for entry in bundle.entries]
