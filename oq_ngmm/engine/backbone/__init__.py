"""Building an ergodic GSIM from its text, and evaluating it."""

from oq_ngmm.engine.backbone.building import parse_backbone

__all__ = ["parse_backbone"]
