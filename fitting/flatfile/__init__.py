"""Flatfiles as people have them, read into records in the canonical columns."""

from oq_ngmm.fitting.flatfile.options import FlatfileOptions
from oq_ngmm.fitting.flatfile.reading import (
    read_flatfile,
    read_scenarios,
    records_from_frame,
    scenarios_from_frame,
)
from oq_ngmm.fitting.flatfile.records import Records, ScenarioTable
from oq_ngmm.fitting.flatfile.residuals import with_columns, with_residuals
from oq_ngmm.fitting.flatfile.ruptures import with_ruptures
from oq_ngmm.fitting.flatfile.selection import with_imts
from oq_ngmm.fitting.flatfile.strays import warn_of_strays

Scenarios = ScenarioTable
"""Its name in the first release."""

__all__ = [
    "FlatfileOptions",
    "Records",
    "ScenarioTable",
    "Scenarios",
    "read_flatfile",
    "read_scenarios",
    "records_from_frame",
    "scenarios_from_frame",
    "warn_of_strays",
    "with_columns",
    "with_imts",
    "with_residuals",
    "with_ruptures",
]
