"""Telling NonErgodicGMPE from the engine's other GSIMs."""

from collections.abc import Iterable
from typing import Any


def ours(gsims: Iterable[Any]) -> list[Any]:
    """Those of the GSIMs that are NonErgodicGMPE."""
    return [gsim for gsim in gsims if type(gsim).__name__ == "NonErgodicGMPE"]
