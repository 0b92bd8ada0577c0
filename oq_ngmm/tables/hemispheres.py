"""Which way a header counts its degrees: to the north and east, or to the south and west."""

import re
from collections.abc import Iterable

_OPPOSITE = {"n": "s", "s": "n", "e": "w", "w": "e"}
_SIDE = re.compile(r"north|south|east|west|[nsew]")
_COORDINATE = re.compile(r"lat|lon|lng|deg")
_PLACE_LETTER = re.compile(r"(?:(?:long?|lng|longitude) s|(?:lat|latitude) e)$")
_POSITIVE = {"positive", "pos", "plus"}
_NEGATIVE = {"negative", "neg", "minus"}
# A dash is a sign in (+N, -S), (S- N+) and (W = -), but not where it joins words, as in sta-lat-S.
_MINUS = re.compile(r"(?<![^\s,;/(\[=])[-−](?=[A-Za-z])|(?<=[A-Za-z])[-−](?= )|[-−](?= ?(?:[,;/)\]]|$))|< ?0")
_PLUS = re.compile(r"\+|> ?0")


def _words(header: str) -> list[str]:
    """In lower case, with each sign as a word. Single letters count only after the coordinate's name."""
    text = re.sub(r"['’]s\b", "", header)
    text = _PLUS.sub(" plus ", _MINUS.sub(" minus ", text))
    words = [word.lower() for word in re.findall(r"(?:[A-Z]?[a-z]+|[A-Z]+(?![a-z]))\d*", text)]
    named_at = next((place for place, word in enumerate(words) if _COORDINATE.search(word)), len(words))
    return [word for place, word in enumerate(words) if len(word) > 1 or place > named_at]


def hemisphere_of(header: str) -> str:
    """The side, n, s, e or w, on which a header's degrees are positive. Empty if it does not say.

    >>> hemisphere_of("Station Latitude (°S)"), hemisphere_of("evLonW"), hemisphere_of("s_lat")
    ('s', 'w', '')
    >>> hemisphere_of("Lat (south negative)"), hemisphere_of("Lon (+W, -E)"), hemisphere_of("Lat (N/S)")
    ('n', 'w', '')
    """
    words = _words(header)
    sides = [word[0] for word in words if _SIDE.fullmatch(word)]
    signs = [word in _POSITIVE for word in words if word in _POSITIVE | _NEGATIVE]
    if not signs:
        # A lone letter in the middle, as in lat_s_dec, may stand for anything.
        last = [word for word in words if not word.startswith("deg")][-1:]
        is_plain = any(_SIDE.fullmatch(word) and (len(word) > 1 or [word] == last) for word in words)
        return sides[0] if is_plain and len(set(sides)) == 1 else ""
    # Signs go with the last sides that are named, in their order: N/S, north positive, south negative.
    pairs = zip(reversed(sides), reversed(signs), strict=False)
    positive = {side if is_positive else _OPPOSITE[side] for side, is_positive in pairs}
    return positive.pop() if len(positive) == 1 and len(sides) >= len(signs) else ""


def letters_name_places(headers: Iterable[str]) -> bool:
    """Whether a longitude is marked S or a latitude E, so that those are the station and the event."""
    return any(_PLACE_LETTER.search(" ".join(_words(header))) for header in headers)
