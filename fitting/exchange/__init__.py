"""Reading the files of ngmm_tools (Lavrentiadis and others, 2022, chapters 4, 6 and 7)."""

from oq_ngmm.lazy import lazy_names

__all__, __getattr__ = lazy_names(
    __name__, {"cell_files": ("read_cells", "read_cell_paths"), "importing": ("import_model",)}
)
