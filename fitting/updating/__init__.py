"""Conditioning a model on new records."""

from oq_ngmm.fitting.updating.running import update

__all__ = ["update"]
