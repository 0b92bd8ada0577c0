"""Small pieces of sentences."""

from collections.abc import Sequence


def counted_as(count: int, noun: str) -> str:
    """Like "1 record" or "2,000 records"."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def in_a_sentence(items: Sequence[str]) -> str:
    """Like "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def first_few(items: Sequence[object], joint: str = ", ", most: int = 10) -> str:
    """The first of some things, and how many more there are."""
    return joint.join(map(str, items[:most])) + f" and {len(items) - most:,} more" * (len(items) > most)
