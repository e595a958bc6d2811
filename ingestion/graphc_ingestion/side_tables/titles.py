"""Read the names of ids from an Amazon metadata dump, or from any table of ids and names. It is streamed."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.cleaning.rows import as_integers, with_plain_spaces
from graphc_ingestion.detection.names import is_id, measure_of
from graphc_ingestion.detection.sample import Column
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import ITEMS, USERS, find, plain
from graphc_ingestion.readers.records import Fault
from graphc_ingestion.side_tables.table import SAMPLE, SideTable, Source, read_tables

_IDS = f"{ITEMS} id node nodeid vertex key sku ticker symbol {USERS}"
_ITEM_NAMES = "producttitle productname itemname movietitle booktitle"  # In reviews, a bare `title` is the review's.
_NAMES = f"{_ITEM_NAMES} title name displayname label fullname"
_LONGEST_NAME = 300
_DIGIT = re.compile(r"\d")
_SHAPE = (
    "--names takes an Amazon metadata dump, or a table of ids and titles, whose columns --name-columns ID,NAME gives"
)


class Title(NamedTuple):
    """The name of one id."""

    id: str
    name: str
    kind: str | None  # None for an item or a node.


def _texts_among(table: SideTable, id_place: int) -> list[int]:
    """Return the columns of a delimited table that could hold titles, since they hold text that seldom repeats."""
    columns = [Column([row[at] for row in table.rows if at < len(row)]) for at in range(table.framing.width)]
    return [
        at
        for at, column in enumerate(columns)
        if at != id_place
        and 2 * sum(any(map(str.isalpha, cell)) for cell in column.filled) > len(column.filled)
        and not (table.names and measure_of(table.names[at]) == "codes")
        and not column.is_time
        and 2 * len(set(column.filled)) > len(column.filled)
    ]


def _chosen(table: SideTable, wanted: Sequence[str]) -> list[int]:
    """Return the columns that `--name-columns` gives, by name or by number."""
    places, width = [], len(table.names) or table.framing.width
    for column in wanted:
        place = table.names.index(column) if column in table.names else find(plain(column), table.names)
        if place is None and not (column.isdecimal() and 0 < int(column) <= width):
            raise InputError(f"{table.file}: --name-columns asks for {column}, but {table.listed()}.")
        places.append(int(column) - 1 if place is None else place)
    return places


def _detected(table: SideTable) -> list[int]:
    """Return the columns of ids and titles, by their names or else by what they hold. Ratings are refused."""
    names = table.names
    if find(USERS, names) is not None and find(ITEMS, names) is not None and find(_ITEM_NAMES, names) is None:
        raise InputError(f"{table.file}: this holds ratings or reviews, and no titles of items; {_SHAPE}.")
    by_word = [at for word in ("title", "name") for at, name in enumerate(names) if plain(name).endswith(word)]
    name_place = next(
        (at for at in (find(_NAMES, names), *by_word, find("description", names)) if at is not None), None
    )
    ids = [at for at, name in enumerate(names) if is_id(name) and at != name_place]
    ids += [at for at, cells in enumerate(zip(*table.rows, strict=False)) if names and all(map(_DIGIT.search, cells))]
    id_place = next(at for at in (find(_IDS, names), *ids, int(name_place == 0)) if at not in (None, name_place)) or 0
    if name_place is None and table.framing.syntax == "csv":
        texts = _texts_among(table, id_place)
        has_phrases = any(" " in row[at] for row in table.rows for at in texts[:1] if at < len(row))
        is_rated = texts == [1] and table.framing.width > 2 and not has_phrases and not names
        name_place = texts[0] if texts and not is_rated and (len(texts) == 1 or not names) else None
    if name_place is None or max(id_place, name_place) >= (len(names) or table.framing.width):
        raise InputError(f"{table.file}: {_SHAPE}, but {table.listed()}.")
    return [id_place, name_place]


def _decoded(data: bytes | None) -> str:
    """Decode UTF-8, or else the Windows code page that old tables of titles often have."""
    try:
        return (data or b"").decode()
    except UnicodeError:
        return (data or b"").decode("cp1252", errors="replace")


def _titles_in(table: SideTable, wanted: Collection[str] | None, columns: Sequence[str] | None) -> Iterator[Title]:
    """Yield the titles in the first `SAMPLE` rows of a table, and in the later ones that have a wanted id.

    A row with too many fields is skipped, unless the title is the last column, which then takes in the extra ones.
    """
    places = _chosen(table, columns) if columns else _detected(table)
    kind_place = find("kind", table.names)
    framing = table.framing
    kind = "user" if find(USERS, table.names) == places[0] else None
    known, left = pa.array([text.encode(errors="replace") for text in wanted or ()], pa.large_binary()), SAMPLE
    for records in table.read(places if kind_place is None else [*places, kind_place], wanted):
        ids = records.fields[0]
        for spelling in (with_plain_spaces(ids)[0], as_integers(ids)):  # The graph may have these forms.
            ids = pc.if_else(pc.is_in(spelling, known), spelling, ids)
        rows = np.flatnonzero(pc.is_in(ids, known).to_numpy(zero_copy_only=False) | (np.arange(len(ids)) < left))
        rows = np.arange(len(ids)) if wanted is None else rows
        left -= len(ids)
        fields = zip(
            *(map(_decoded, field.take(rows).to_pylist()) for field in (ids, *records.fields[1:])), strict=True
        )
        for row, (text, name, *own_kind) in zip(rows.tolist(), fields, strict=True):
            if records.faults[row] == Fault.WRONG_WIDTH:
                if places[1] != framing.width - 1:
                    continue  # Nothing tells which of its fields has the stray delimiter.
                name = records.show(np.array([row]))[0].split(framing.delimiter, places[1])[-1]
            name = " ".join(name.split())
            if name:
                yield Title(
                    text.strip(), name[:_LONGEST_NAME] + "…" * (len(name) > _LONGEST_NAME), next(iter(own_kind), kind)
                )


def read_titles(source: Source, wanted: Collection[str] | None, columns: Sequence[str] | None) -> Iterator[Title]:
    """Yield the titles of the `wanted` ids in a file, and of some others, or with None all of them.

    `columns` are those of `--name-columns`.
    """
    known = " ".join([_IDS, _NAMES, *(plain(column) for column in columns or () if not column.isdecimal())])
    return read_tables(source, known, lambda table: _titles_in(table, wanted, columns))


def no_match(file: str, ids: Sequence[str], vertices: Sequence[Mapping[str, Any]]) -> InputError:
    """Return the error for a file whose `ids` name no vertex. It shows a few of them, and of the graph's `vertices`."""
    if not ids:
        return InputError(f"{file} names no vertex of this graph: no row has both an id and a name.")
    ours = [vertex["id"] for vertex in sorted(vertices, key=lambda vertex: vertex["kind"] == "user")]
    theirs, ours_shown = (", ".join(repr(text[:60]) for text in some[:3]) for some in (ids, ours))
    return InputError(
        f"{file} names no vertex of this graph: its ids are like {theirs}, and the graph's like {ours_shown}. "
        "Ids are exact text, leading zeros included."
    )
