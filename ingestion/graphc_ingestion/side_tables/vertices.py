"""Read `--vertices`: the ids that get a label even if they have no edge."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_ingestion.cleaning.rows import is_not_text, joined_id
from graphc_ingestion.detection.names import is_index, is_user
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import ITEMS, USERS, find, plain
from graphc_ingestion.side_tables.table import SideTable, Source, read_tables

_HEADERS = f"id ids kind node nodeid vertex uniqueid recordid key name {USERS} {ITEMS}"

Vertices = tuple[pa.Array, NDArray[np.bool_]]  # Some ids, and which of them are items.


def are_items(file: str, kinds: pa.Array) -> NDArray[np.bool_]:
    """Return which of some kinds are `item`. One that is neither that nor `user` is an error."""
    lowered = pc.ascii_lower(kinds.view(pa.large_string())).view(pa.large_binary())
    if odd := sorted(set(lowered.unique().to_pylist()) - {b"user", b"item"}):
        raise InputError(
            f"{file}: a kind in a bipartite graph is user or item, not {odd[0].decode(errors='replace')!r}."
        )
    return np.asarray(pc.equal(lowered, b"item").to_numpy(zero_copy_only=False))


def _id_columns(table: SideTable, has_composite_ids: bool) -> list[int]:
    """Return the columns that make up an id: the `id` column or else the first, after Splink's column of tables."""
    names = table.names
    firsts = [at for at, name in enumerate(names) if plain(name) != "kind" and not is_index(name)]
    place = next(at for at in (find("id uniqueid", names), *firsts, 0) if at is not None)
    source = find("sourcedataset", names) if has_composite_ids else None
    return [place] if source is None or source == place else [source, place]


def _vertices_in(table: SideTable, is_bipartite: bool, has_composite_ids: bool) -> Iterator[Vertices]:
    """Yield the ids in a table a batch at a time."""
    names, places = table.names, _id_columns(table, has_composite_ids)
    kind = find("kind", names) if is_bipartite else None
    is_of_items = find(ITEMS, names[places[-1] : places[-1] + 1]) is not None
    columns = dict(zip(("table", "id")[-len(places) :], places, strict=True))
    if kind is not None:
        columns["kind"] = kind
    elif is_bipartite and not is_of_items and not (names and is_user(names[places[-1]])):
        raise InputError(
            f"{table.file}: the graph is bipartite, so --vertices needs a column named kind that says user or item, "
            f"or ids in a column named user_id or item_id; but {table.listed()}."
        )
    elif is_bipartite and (other := find(USERS if is_of_items else ITEMS, names)) is not None:
        raise InputError(
            f"{table.file}: --vertices takes one id in each row, but this has {names[places[-1]]} and {names[other]}; "
            "give it the columns id and kind."
        )
    for fields in table.whole_rows(columns):
        if is_not_text(ids := joined_id(fields[: len(places)])).any():
            raise InputError(f"{table.file}: an id is not UTF-8 text; see --encoding.")
        yield ids, np.full(len(ids), is_of_items) if kind is None else are_items(table.file, fields[-1])


def vertex_batches(source: Source, is_bipartite: bool, has_composite_ids: bool) -> Iterator[Vertices]:
    """Yield the ids in a file's `id` column, or else in its first, a batch at a time."""
    return read_tables(source, _HEADERS, lambda table: _vertices_in(table, is_bipartite, has_composite_ids))
