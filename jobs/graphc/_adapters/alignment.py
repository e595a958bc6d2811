"""Put a run's clusters into the caller's own order of vertices."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc._adapters.given import Given, own_array_at, texts_of, to_arrow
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


def _rows_of(texts: pa.Array, kind: str, labels: pa.Table) -> NDArray[np.int64]:
    """Return the row in `labels` of each of these ids of one kind, or -1."""
    rows = np.flatnonzero(pc.equal(labels["kind"], kind))
    known = labels["id"].take(rows).combine_chunks().cast(pa.large_binary())
    found = pc.index_in(texts, known)
    if found.null_count:
        found = pc.coalesce(found, pc.index_in(as_integers(texts), known))
    return np.asarray(np.append(rows, -1)[found.fill_null(-1).to_numpy()])


def _with_declared(aligned: Aligned, labels: pa.Table, rows: NDArray[np.int64]) -> Aligned:
    """Append the vertices that are not among these `rows` of the labels. Their ids are numbers if the others are."""
    rest = labels.take(np.setdiff1d(np.arange(len(labels)), rows))
    more = in_vertex_order(rest)
    if aligned.ids.dtype.kind in "iu" and "int_id" in rest.column_names:
        more = more._replace(ids=rest["int_id"].to_numpy())
    return Aligned(
        _joined([aligned.ids, more.ids]),
        np.append(aligned.membership, more.membership),
        np.append(aligned.kinds, more.kinds),
    )


def align(given: Given, labels: pa.Table, summary: dict[str, Any], *, has_declared: bool) -> Aligned:
    """Return the ids, clusters and kinds of the vertices, in the order in which the caller gave them.

    For a list of edges, that is the order of first appearance, and ids without a label are left out. A matrix's user or
    item without entries is no vertex. It gets a cluster of its own, or joins the last one once `max_clusters` is
    reached. If the run `has_declared` vertices, those that are in no row come last.
    """
    sides = [(side.ids, side.texts) for side in given.sides] or [(ids, texts_of(to_arrow(ids))) for ids in given.ends]
    kinds = (("user", "item") if summary["options"]["bipartite"] else ("node", "node"))[: len(sides)]
    found = [_rows_of(texts, kind, labels) for (_, texts), kind in zip(sides, kinds, strict=True)]
    rows, order = np.concatenate(found), np.arange(sum(map(len, found)))
    if not given.sides:
        order, firsts = order.reshape(2, -1).T.ravel(), np.full(len(labels) + 1, len(rows))
        np.minimum.at(firsts, rows[order], np.arange(len(rows)))  # The last entry serves the ids without a label.
        order = order[np.sort(firsts[:-1][firsts[:-1] < len(rows)])]
    membership, is_absent = labels["cluster"].to_numpy()[rows[order]], rows[order] < 0
    alone = summary["quality"]["clusters"] + np.arange(np.count_nonzero(is_absent))
    membership[is_absent] = alone.clip(max=(summary["options"]["max_clusters"] or len(order)) - 1)
    side_of = (order >= len(found[0])).astype(np.intp)
    places = order - side_of * len(found[0])
    by_side = _joined([own_array_at(own, places[side_of == side]) for side, (own, _) in enumerate(sides)])
    ids = np.empty_like(by_side)
    ids[np.argsort(side_of, kind="stable")] = by_side
    aligned = Aligned(ids, membership, np.array(kinds)[side_of])
    return _with_declared(aligned, labels, rows) if has_declared else aligned


def in_vertex_order(labels: pa.Table) -> Aligned:
    """Return the clusters in the order of the `labels` table."""
    return Aligned(labels["id"].to_numpy(), labels["cluster"].to_numpy(), labels["kind"].to_numpy().astype(str))
