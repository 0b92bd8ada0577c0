"""The names of components, and of the directions of a record's traces."""

import re
from collections.abc import Collection

_COMPONENTS = {
    "RotD50": "rotd50 rd50",
    "geomean": "geometricmean geomean geom gmean gm",
    "GMRotI50": "gmroti50",
    "RotD100": "rotd100 rd100",
    "larger": "greateroftwohorizontals largerhorizontal larger greater lhc",
    "vertical": "vertical verticale vert ver vrt vt ud ud1 ud2 du updown up down dwn z w h3",
}
COMPONENTS = tuple(_COMPONENTS)
"""Those that a file may be read for. Where it has several, the first is taken."""
HORIZONTAL = "horizontal"
"""One number for both horizontals, made in a way that is not said."""
PAIR = ("first", "second")

_OTHERS = {
    "residual": "residual resid res",
    "RotD0": "rotd00 rotd0",
    HORIZONTAL: "horizontal horiz hor hz h",
    "1": "1 h1 hor1 horizontal1 comp1 ch1",
    "2": "2 h2 hor2 horizontal2 comp2 ch2",
    "3": "3 comp3 ch3",
    "n": "n ns sn north northsouth",
    "e": "e ew we eo east eastwest",
    "l": "l long longitudinal r rad radial",
    "t": "t tr tran trans transverse transversal tangential",
    "0": "0 00 000 180 360",
    "90": "90 090 270",
    **{mark: mark for mark in ("u", "v", "x", "y", "fn", "fp", "ns1", "ew1", "ns2", "ew2")},
}
_MARKS = {word: mark for mark, words in (_COMPONENTS | _OTHERS).items() for word in words.split()}
_CHANNEL = "[behs][hnlg][enz123]"
_AXES = {
    "ns": "n(?:orth)?[-/._ ]s(?:outh)?",
    "ew": "e(?:ast)?[-/._ ]w(?:est)?",
    "ud": "up?[-/._ ]d(?:own)?",
}
MARK_PATTERN = "|".join([_CHANNEL, *sorted(_MARKS, key=len, reverse=True)])
HORIZONTAL_PAIRS = (
    *(("1", "2"), ("u", "v"), ("n", "e"), ("x", "y"), ("0", "90"), ("l", "t"), ("fn", "fp")),
    *(("ns2", "ew2"), ("ns1", "ew1")),  # KiK-net's surface, then its borehole
)
"""Best first."""


def joined_directions(text: str) -> str:
    """A header in lower case, with N-S, E/W and U.D as one word each, also where they are spelled out."""
    for word, pattern in _AXES.items():
        text = re.sub(f"(?<![a-z]){pattern}(?![a-z])", word, text)
    return text


def mark_of(text: str) -> tuple[str, str | None]:
    """The instrument that a label names, if any; and our mark for its component or direction, if it is one.

    >>> mark_of("HNE"), mark_of("N-S"), mark_of("RotD50"), mark_of("140"), mark_of("N45W")
    (('hn', 'e'), ('', 'n'), ('', 'RotD50'), ('', '90'), ('', '90'))
    >>> mark_of("NZ.WEL.20.HN1")
    ('nz.wel.20.hn', '1')
    """
    if stream := re.fullmatch(rf".+[._]{_CHANNEL}", text.lower()):
        return stream[0][:-1], _MARKS[stream[0][-1]]
    key = re.sub(r"[\W_]", "", text.lower().replace(".0", ""))
    if re.fullmatch(_CHANNEL, key):
        return key[:2], _MARKS[key[2]]
    if key not in _MARKS and re.fullmatch(r"[0-3]?\d\d|[ns]\d\d[ew]", key):
        azimuth = int(key.strip("nsew")) * (-1 if key[0] + key[-1] in ("nw", "se") else 1)
        return "", "0" if azimuth % 180 < 90 else "90"
    return "", _MARKS.get(key)


def is_vertical(mark: str | None, marks: Collection[str | None]) -> bool:
    """Whether a mark is the vertical's, among those beside it. ESM has U, V, W; others E, N, U or L, T, V."""
    if mark == "u":
        return "v" not in marks and ("n" in marks or "e" in marks)
    if mark == "v":
        return "u" not in marks
    return mark in ("vertical", "3")


def kinds_of(marks: Collection[str]) -> dict[str, str]:
    """What each of one IMT's marks stands for. Of several pairs of horizontals, all but the best are left out.

    >>> kinds_of(["l", "t", "v"])
    {'l': 'first', 't': 'second', 'v': 'vertical'}
    """
    best = max(HORIZONTAL_PAIRS, key=lambda pair: sum(m in marks and not is_vertical(m, marks) for m in pair))
    kinds = {}
    for mark in marks:
        if is_vertical(mark, marks):
            kinds[mark] = "vertical"
        elif mark in best:
            kinds[mark] = PAIR[best.index(mark)]
        elif not any(mark in pair for pair in HORIZONTAL_PAIRS):
            kinds[mark] = mark
    return kinds


def component_named(text: str) -> str | None:
    """Our name for a component, if the text is one."""
    mark = mark_of(text)[1]
    return "vertical" if mark == "v" else mark if mark in COMPONENTS else None
