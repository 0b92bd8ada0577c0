"""The words by which GSIMs, their arguments and their tables name the branches of one model."""

import re

_WORDS = (
    "upperlimit|upper|upp|up|high|lowerlimit|lower|low|"
    "middle|mid|medium|median|med|mean|central|centre|center|best"
)
_ENDS_A_NAME = rf"(?<=[A-Za-z0-9])(?=[A-Z])(?i:{_WORDS})(?![A-Za-z0-9])"
"""The Low of WesternCan15Low, and not that of BooreEtAl2014LowQ."""
_STANDS_ALONE = rf"(?<![A-Za-z0-9])(?i:{_WORDS})(?=clC|[^A-Za-z0-9]|$)"
"""Lower, or the low of Canada's tables Wcrust_low_clC.hdf5 and WinterfaceCombo_lowclC.hdf5."""
_BRANCH_WORD = re.compile(f"{_ENDS_A_NAME}|{_STANDS_ALONE}")


def without_branch_words(text: str) -> str:
    """A name or a text, less each word that only says which branch it is.

    >>> [without_branch_words(text) for text in ("SSlabCan15Upp", "Combo_medclC.hdf5", "BooreEtAl2014LowQ")]
    ['SSlabCan15', 'Combo_clC.hdf5', 'BooreEtAl2014LowQ']
    """
    return _BRANCH_WORD.sub("", text)
