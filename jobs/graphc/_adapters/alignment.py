"""Put a run's clusters into the caller's own order of vertices."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc._adapters.given import Given, Vertices, own_array, texts_of
from graphc_ingestion.cleaning.rows import as_integers


class Aligned(NamedTuple):
    """The id, the cluster and the kind of each vertex, in one order."""

    ids: NDArray[Any]
    membership: NDArray[np.int32]
    kinds: NDArray[np.str_]


def _joined(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """Concatenate arrays of ids, as objects if their types differ."""
    are_alike = len({array.dtype.kind for array in arrays}) == 1
    return np.concatenate(arrays if are_alike else [array.astype(object) for array in arrays])


def _rows_of(vertices: Vertices, kind: str, labels: pa.Table) -> NDArray[np.int64]:
    """Return the row in `labels` of each of these vertices of one kind, or -1."""
    rows = np.flatnonzero(pc.equal(labels["kind"], kind))
    known = labels["id"].take(rows).combine_chunks().cast(pa.large_binary())
    found = pc.index_in(vertices.texts, known)
    if found.null_count:
        found = pc.coalesce(found, pc.index_in(as_integers(vertices.texts), known))
    return np.asarray(np.append(rows, -1)[found.fill_null(-1).to_numpy()])


def align(given: Given, labels: pa.Table, summary: dict[str, Any]) -> Aligned:
    """Return the ids, clusters and kinds of the vertices, in the order in which the caller gave them.

    For a list of edges, that is the order of first appearance, and ids without a label are left out. A matrix's user or
    item without entries is no vertex. It gets a cluster of its own, or joins the last one once `max_clusters` is
    reached.
    """
    sides = given.sides or [
        Vertices(own_array(ids), texts_of(texts.combine_chunks()))
        for ids, texts in zip(given.ends, given.table.columns, strict=False)
    ]
    kinds = (("user", "item") if summary["options"]["bipartite"] else ("node", "node"))[: len(sides)]
    found = [_rows_of(side, kind, labels) for side, kind in zip(sides, kinds, strict=True)]
    rows, order = np.concatenate(found), np.arange(sum(map(len, found)))
    if not given.sides:
        order = order.reshape(2, -1).T.ravel()
        distinct, firsts = np.unique(rows[order], return_index=True)
        order = order[np.sort(firsts[distinct >= 0])]
    membership, is_absent = labels["cluster"].to_numpy()[rows[order]], rows[order] < 0
    alone = summary["quality"]["clusters"] + np.arange(np.count_nonzero(is_absent))
    membership[is_absent] = alone.clip(max=(summary["options"]["max_clusters"] or len(order)) - 1)
    ids = _joined([side.ids for side in sides])[order]
    return Aligned(ids, membership, np.repeat(kinds, list(map(len, found)))[order])


def in_vertex_order(labels: pa.Table) -> Aligned:
    """Return the clusters in the order of the `labels` table."""
    return Aligned(labels["id"].to_numpy(), labels["cluster"].to_numpy(), labels["kind"].to_numpy().astype(str))
