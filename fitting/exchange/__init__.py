"""Reading the files of ngmm_tools (Lavrentiadis and others, 2022, chapters 4, 6 and 7)."""

from oq_ngmm.base.lazy import lazy_names

__all__, __getattr__, __dir__ = lazy_names(__file__)
