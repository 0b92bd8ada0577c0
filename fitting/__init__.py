"""Offline work: flatfiles, solvers, validation and simulation. The names here load on first use."""

from oq_ngmm.lazy import lazy_names

__all__, __getattr__ = lazy_names(
    __name__,
    {
        "demo": ("run_demo",),
        "exchange": ("import_model", "read_cells", "read_cell_paths"),
        "fitter": ("fit",),
        "flatfile": ("Records", "read_flatfile", "read_scenarios", "records_from_frame", "with_residuals"),
        "forms": ("coefficient", "ITA18", "LANDWEHR16", "CYBERSHAKE"),
        "simulation": ("simulate", "Simulation", "SCALES"),
        "validation": ("validate", "Validation"),
    },
)
