"""Which of a file's earthquakes or stations a bundle already has: the user's word, and the ids that result."""

from collections.abc import Collection, Iterable, Mapping

from oq_ngmm.base.errors import InputError

Matches = dict[str, str | None]
"""An id of the new file → the bundle's id of the same thing, or None if the bundle does not have it."""


def checked_answers(
    option: str, given: Mapping[str, str | None] | None, new: Iterable[str], known: Iterable[str]
) -> Matches:
    """What the user says, once it is known that all its ids exist."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} takes the file's ids with the bundle's, not {given!r}.")
    answers: Matches = {}
    for new_id, known_id in (given or {}).items():
        known_id = None if known_id in (None, "") else str(known_id)
        if str(new_id) not in set(new):
            raise InputError(f"{option} names {new_id!r}, which none of the file's kept records has.")
        if known_id is not None and known_id not in set(known):
            raise InputError(f"{option} names {known_id!r}, which is not in the bundle.")
        answers[str(new_id)] = known_id
    return answers


def free_ids(new: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Ids for what the bundle does not have. Each keeps its own, unless the bundle uses that for something else."""
    ids = list(new)
    in_use = {*known, *ids}
    found = {}
    for name in ids:
        number = 2
        while f"{name} ({number})" in in_use:
            number += 1
        found[name] = f"{name} ({number})" if name in known else name
    return found
