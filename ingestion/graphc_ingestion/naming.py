"""Which columns hold the source, target and value, and what their names and ids say of the graph."""

import re
from collections.abc import Sequence

from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import (
    AMAZON_ITEM,
    AMAZON_USER,
    CERTAINLY_STARS,
    EDGE_LIST,
    LAYOUTS,
    VALUE_NAMES,
    Layout,
    Syntax,
    find,
    plain,
)

Match = tuple[Layout, tuple[int, ...]]


def _known(names: list[str], hints: Hints) -> Match | None:
    chosen = [layout for layout in LAYOUTS if layout.name == hints.format and layout.names]
    for layout in chosen or LAYOUTS:
        places = tuple(place for wanted in layout.names or () if (place := find(wanted, names)) is not None)
        if len(places) == 3:
            return layout, places
    return None


def _chosen(names: list[str], places: tuple[int, ...], hints: Hints) -> Match:
    picked = [names[place] for place in places]
    known = _known(picked, hints) or _known([*picked[:2], "value"], hints)
    return known[0] if known else EDGE_LIST, places


def numbered_columns(hints: Hints) -> tuple[int, ...] | None:
    if hints.columns and all(column.isdecimal() and int(column) for column in hints.columns):
        return tuple(int(column) - 1 for column in hints.columns)
    return None


def match_names(names: list[str], hints: Hints) -> Match | None:
    """The layout that these column names belong to, and the places of its three columns."""
    if not hints.columns:
        return _known(names, hints)
    found = (names.index(wanted) if wanted in names else find(plain(wanted), names) for wanted in hints.columns)
    places = tuple(place for place in found if place is not None)
    return _chosen(names, places, hints) if len(set(places)) == 3 else None


def require_names(file: str, names: list[str], hints: Hints) -> Match:
    """As `match_names`, but also by position where that cannot go wrong."""
    if match := match_names(names, hints):
        return match
    if (places := numbered_columns(hints)) and max(places) < len(names):
        return _chosen(names, places, hints)
    listed = ", ".join(name[:40] for name in names[:30])
    if hints.columns:
        raise InputError(f"{file}: --columns asks for {', '.join(hints.columns)}, but the columns are {listed}.")
    if find("asin parentasin", names) is not None and find("reviewerid userid", names) is None:
        raise InputError(f"{file}: this is product metadata, with no reviewers; give the reviews or ratings file.")
    is_time_extra = all(re.search("time|date", name, re.IGNORECASE) for name in names[3:])
    if hints.format in (None, "csv", "json", "parquet") and find(VALUE_NAMES, names) == 2 and is_time_extra:
        return EDGE_LIST, (0, 1, 2)
    raise InputError(
        f"{file}: cannot tell the source, target and value among the columns {listed}; "
        "name them with --columns SOURCE,TARGET,VALUE."
    )


def are_amazon_ids(users: Sequence[str], items: Sequence[str]) -> bool:
    def share(shape: re.Pattern[str], ids: Sequence[str]) -> float:
        return sum(bool(shape.fullmatch(text)) and not text.isalpha() for text in ids) / max(len(ids), 1)

    return share(AMAZON_USER, users) >= 0.6 and share(AMAZON_ITEM, items) >= 0.6


def dialect_of(
    layout: Layout, syntax: Syntax, names: Sequence[str], ids: tuple[Sequence[str], Sequence[str]], hints: Hints
) -> Dialect:
    """`names` are those of the three columns, if any, and `ids` a sample of sources and targets."""
    values, bipartite = layout.values, layout.bipartite
    if are_amazon_ids(*ids):
        values, bipartite = "stars", True
    value_name = plain(names[2]) if names else ""
    if value_name == "sign":
        values = "sign"
    if hints.threshold is not None and (values or layout != EDGE_LIST):  # Any scale will do, so no value is a stray.
        values = "sign"
    return Dialect(
        layout.name,
        syntax,
        tuple(names),
        values=hints.values or values,
        is_sure_of_values=bool(hints.values) or value_name in CERTAINLY_STARS.split(),
        bipartite=bipartite if hints.bipartite is None else hints.bipartite,
        threshold=hints.threshold,
        is_weighted=hints.is_weighted,
        anonymous=layout.anonymous,
    )
