"""Read the names of columns: which are the source, target and value, and whether the ends are of one kind."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from graphc_ingestion.advice import Measure
from graphc_ingestion.dialect import Hints
from graphc_ingestion.explained import asked_for
from graphc_ingestion.layouts import (
    EDGE_LIST,
    ITEMS,
    LAYOUTS,
    SOURCE_TARGET,
    USER_ITEM,
    USERS,
    VALUE_NAMES,
    Layout,
    find,
    plain,
    without_type,
)

_USERS = {*USERS.split(), "rater", "voter", "buyer", "member", "player", "reader", "viewer", "listener", "profile"}
_USERS |= {"participant"}
_PEOPLE = _USERS | {"friend", "foe", "enemy", "follower", "peer", "person", "other", "partner", "rival", "neighbor"}
_PEOPLE |= {"author", "neighbour", "candidate", "receiver", "recipient", "seller", "opponent", "contact"}
_PEOPLE |= {"counterparty", "fid", "node", "vertex"}
_FIRST_ENDS = {"source", "src", "from", "sender", "rater", "truster", "trustor", "ego", "left", "l", "1", "a"}
_SECOND_ENDS = {"target", "tgt", "dst", "dest", "destination", "to", "receiver", "recipient", "ratee", "trustee"}
_SECOND_ENDS |= {"alter", "right", "r", "2", "b"}
_MEASURES: dict[Measure, set[str]] = {
    "codes": {"code", "type", "status", "category", "class", "cast", "position"},
    "distances": {"distance", "dist", "dissimilarity", "divergence"},
    "similarities": {"similarity", "sim", "probability", "prob", "score", "jaccard", "cosine", "confidence"},
}
_VALUES = {"sign", "rating", "ratings", "rate", "star", "stars", "score", "weight", "value", "vote", "sentiment"}
_VALUES |= {"polarity", "correlation", "corr", "cor", "probability", "prob", "trust", "like", "liked", "recommend"}
_VALUES |= {"recommended"}
_TIMES = "timestamp unixreviewtime time reviewtime datetime date reviewdate ts dat updatedat modifiedat createdat"
_INDEX = re.compile(r"|unnamed\d+|index|indexlevel\d+|row(num(ber)?|name|id)?|nulldaskindex")
_PLACEHOLDER = re.compile(r"(c|v|x|f|col|column|field|var)?\d+")


class Match(NamedTuple):
    """A layout, and the indices of the columns that have its names."""

    layout: Layout
    places: tuple[int, ...]


def words(name: str) -> list[str]:
    """Split a name such as `userId` or `match_score` into lower-case words."""
    found = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", without_type(name))
    return [part for word in found for part in re.sub(r"^(\w{3,})id$", r"\1 id", word.lower()).split()]


def is_index(name: str) -> bool:
    """Say whether a name is one that libraries give a column of row numbers."""
    return _INDEX.fullmatch(plain(name)) is not None


def is_time(name: str) -> bool:
    """Say whether a name suggests a time or a date."""
    return re.sub("(milli|second)s$", "", plain(name)) in _TIMES.split() or bool(
        {"time", "timestamp", "date", "datetime"} & set(words(name))
    )


def is_id(name: str) -> bool:
    """Say whether a name suggests ids."""
    return "id" in words(name) or plain(name) in ("node", "vertex", "name", "asin", "isbn", *ITEMS.split())


def is_value_name(name: str) -> bool:
    """Say whether a name suggests a sign, a rating or a weight."""
    return plain(name) in VALUE_NAMES.split() or (bool(_VALUES & set(words(name))) and "id" not in words(name))


def measure_of(name: str) -> Measure:
    """Return what the name of a column of values says that they measure, if anything."""
    return next((measure for measure, known in _MEASURES.items() if known & set(words(name))), "")


def are_placeholders(names: Sequence[str]) -> bool:
    """Say whether all names are of the kind that libraries make up, such as `V1` or `_c0`."""
    return all(is_index(name) or _PLACEHOLDER.fullmatch(plain(name)) for name in names)


def time_among(names: list[str]) -> int | None:
    """Return the index of the name that most likely stands for a time, or None."""
    place = find(_TIMES, names)
    return next((at for at, name in enumerate(names) if is_time(name)), None) if place is None else place


def is_user(name: str) -> bool:
    """Say whether a name stands for users, as `reviewer_id` does."""
    return bool(_USERS & set(words(name))) and set(words(name)) <= _USERS | {"id", "name", "idx", "index", "no"}


def _is_person(name: str) -> bool:
    """Say whether a name stands for a person at either end, as `friend`, `user2`, `trustee` and `blocked` do."""
    found = set(words(name))
    return bool(found & (_PEOPLE | _SECOND_ENDS)) or any(re.search(r"\w{3}(ee|ed)$", word) for word in found)


def _are_twins(one: str, other: str) -> bool:
    """Say whether two names differ only as a first and a second end do, like `id_l` and `id_r`."""
    ones, others = set(words(one)), set(words(other))
    has_ends = bool(ones - others) and bool(others - ones)
    return has_ends and ones - others <= _FIRST_ENDS and others - ones <= _SECOND_ENDS


def tables_of_ends(names: list[str], ends: Sequence[int]) -> list[list[int]]:
    """Return for each end the column, if any, that says which table its id is from, as Splink's linked tables do."""
    tables = [at for at, name in enumerate(names) if {"dataset", "table"} & set(words(name)) and at not in ends]
    pairs = [(one, other) for one in tables for other in tables if _are_twins(names[one], names[other])]
    if len(pairs) == 1 and _are_twins(names[ends[0]], names[ends[1]]):
        return [[pairs[0][0]], [pairs[0][1]]]
    return [[], []]


def layout_of_ends(one: str, other: str) -> Layout:
    """Return the layout that the names of two id columns suggest: one kind of vertex, users and items, or unknown."""
    if _are_twins(one, other) or _are_twins(other, one) or (_is_person(one) and _is_person(other)):
        return SOURCE_TARGET
    has_one_user = (is_user(one) and not _is_person(other)) or (is_user(other) and not _is_person(one))
    return USER_ITEM if has_one_user else EDGE_LIST


def known(names: list[str], hints: Hints) -> Match | None:
    """Return the first layout whose source, target and value are all among `names`, with their indices, or None.

    If `--format` names a layout that has column names, only that layout is tried.
    """
    chosen = [layout for layout in LAYOUTS if layout.name == hints.format and layout.names]
    for layout in chosen or LAYOUTS:
        places = tuple(place for wanted in layout.names or () if (place := find(wanted, names)) is not None)
        if len(places) == 3:
            return Match(layout, places)
    return None


def chosen(names: list[str], places: tuple[int, ...], hints: Hints) -> Match:
    """Return the layout for columns that the user has chosen."""
    picked = [names[place] for place in places[:3]]
    match = known(picked, hints) or known([*picked[:2], "value"], hints)
    return Match(match.layout if match else layout_of_ends(*picked[:2]), places)


def exact(names: list[str], hints: Hints) -> Match | None:
    """Return the columns with the names that the user gave, or else with those of a layout, or None."""
    if not hints.columns:
        return known(names, hints)
    found = asked_for(names, hints) if names else None
    is_distinct = found and len(set(map(tuple, found))) == len(found)
    return chosen(names, tuple(parts[-1] for parts in found), hints) if found and is_distinct else None


def _only(candidates: list[tuple[int, int]], names: list[str]) -> tuple[int, int] | None:
    """Return the one candidate pair of columns, or the one pair of ids among several, or None."""
    with_ids = [pair for pair in candidates if all(is_id(names[place]) for place in pair)]
    return next((found[0] for found in (candidates, with_ids) if len(found) == 1), None)


def ends_among(names: list[str], places: list[int]) -> tuple[int, int] | None:
    """Return the source and the target among the columns at `places`, by the words in their names, or None."""
    if len(places) == 2:
        one, other = (names[place] for place in places)
        is_swapped = _are_twins(other, one) or (layout_of_ends(one, other) == USER_ITEM and is_user(other))
        return (places[1], places[0]) if is_swapped else (places[0], places[1])
    pairs = [(one, other) for one in places[:100] for other in places[:100] if one != other]
    if twins := [(one, other) for one, other in pairs if _are_twins(names[one], names[other])]:
        return _only(twins, names)
    things = [
        at for at in places if is_id(names[at]) and not {"id", "review", "row", *_VALUES} >= set(words(names[at]))
    ]
    return _only(
        [(one, other) for one, other in pairs if is_user(names[one]) and other in things and not is_user(names[other])],
        names,
    )
