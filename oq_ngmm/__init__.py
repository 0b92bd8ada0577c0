"""Non-ergodic ground-motion models for the OpenQuake engine."""

__version__ = "0.1.0"
