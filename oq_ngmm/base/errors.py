"""What we raise and what we warn with."""

import warnings


class InputError(ValueError):
    """Bad input. The message names the cause and the mend; the command exits with 2."""


class KeywordError(InputError, TypeError):
    """A keyword argument that a function does not take."""


class NgmmWarning(UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str) -> None:
    """Issue an NgmmWarning, which the command prints on standard error."""
    warnings.warn(message, NgmmWarning, stacklevel=2)
