"""Offline work: flatfiles, solvers, validation and simulation. The names here load on first use."""

from oq_ngmm.lazy import lazy_names

__all__, __getattr__ = lazy_names(
    __name__,
    {
        "fitter": ("fit",),
        "flatfile": ("Records", "read_flatfile", "read_scenarios", "records_from_frame"),
        "validation": ("validate",),
    },
)
