"""Small pieces that the declarations of options share."""

from typing import Any

import typer

from oq_ngmm.base.errors import InputError


def option(flag: str, metavar: str, text: str) -> Any:
    """An option whose help states its own default."""
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def pairs(flag: str, example: str, given: list[str] | None, may_be_empty: bool = False) -> dict[str, str]:
    """A repeatable NAME=VALUE option as a dictionary."""
    found: dict[str, str] = {}
    for text in given or ():
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and (value or may_be_empty)):
            raise InputError(f"{flag} is {text!r}. Write it like {flag} {example}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
    return found
