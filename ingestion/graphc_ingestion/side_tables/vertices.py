"""Read `--vertices`: the ids that get a label even if they have no edge."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_ingestion.cleaning.rows import is_not_text
from graphc_ingestion.detection.names import is_index, is_user
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import ITEMS, USERS, find
from graphc_ingestion.side_tables.table import SideTable, Source, read_tables

_HEADERS = f"id ids kind node nodeid vertex uniqueid recordid key name {USERS} {ITEMS}"


def are_items(file: str, kinds: pa.Array) -> NDArray[np.bool_]:
    """Return which of some kinds are `item`. One that is neither that nor `user` is an error."""
    lowered = pc.ascii_lower(kinds.view(pa.large_string())).view(pa.large_binary())
    if odd := sorted(set(lowered.unique().to_pylist()) - {b"user", b"item"}):
        raise InputError(
            f"{file}: a kind in a bipartite graph is user or item, not {odd[0].decode(errors='replace')!r}."
        )
    return np.asarray(pc.equal(lowered, b"item").to_numpy(zero_copy_only=False))


def _vertices_in(table: SideTable, is_bipartite: bool) -> Iterator[tuple[pa.Array, NDArray[np.bool_]]]:
    """Yield the ids in a table a batch at a time, and which of them are items."""
    names, kind = table.names, find("kind", table.names)
    firsts = [at for at, name in enumerate(names) if at != kind and not is_index(name)]
    place = next(at for at in (find("id", names), *firsts, 0) if at is not None)
    is_of_items = find(ITEMS, names[place : place + 1]) is not None
    if is_bipartite and kind is None and not is_of_items and not (names and is_user(names[place])):
        raise InputError(
            f"{table.file}: the graph is bipartite, so --vertices needs a column named kind that says user or item, "
            f"or ids in a column named user_id or item_id; but {table.listed()}."
        )
    for ids, *kinds in table.whole_rows({"id": place} | ({"kind": kind} if is_bipartite and kind is not None else {})):
        if is_not_text(ids).any():
            raise InputError(f"{table.file}: an id is not UTF-8 text; see --encoding.")
        yield ids, are_items(table.file, kinds[0]) if kinds else np.full(len(ids), is_of_items)


def vertex_batches(source: Source, is_bipartite: bool) -> Iterator[tuple[pa.Array, NDArray[np.bool_]]]:
    """Yield the ids in a file's `id` column, or else in its first, a batch at a time, and which of them are items."""
    return read_tables(source, _HEADERS, lambda table: _vertices_in(table, is_bipartite))
