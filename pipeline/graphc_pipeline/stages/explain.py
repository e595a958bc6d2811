"""Explain one vertex: where its edges go, and what it would cost to put it elsewhere. Only the columns needed are
read.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from graphc_core.graph.objective import Objective
from graphc_ingestion.errors import InputError
from graphc_pipeline.stages.lookup import find_vertices
from graphc_pipeline.storage.parallel import for_each
from graphc_pipeline.storage.tables import PARTS_AT_ONCE, Table

SHOWN_CLUSTERS, _SHOWN_NEIGHBORS = 10, 4


class _IncidentEdges(NamedTuple):
    """The edges of one vertex, each by its other end."""

    others: NDArray[Any]
    signs: NDArray[Any]
    weights: NDArray[Any]


class _Connections(NamedTuple):
    """The edges from a vertex to its own cluster, and to each other cluster that it has an edge to."""

    clusters: NDArray[Any]
    counts: NDArray[Any]  # A row for each: positive, and negative.
    weights: NDArray[Any]


def find_one_vertex(vertices: Table, name: str, kind: str | None, on_titles: str) -> dict[str, Any]:
    """Return the row of `vertices/` with this id and, if given, this kind. None, or more than one, is an error.

    The error for an unknown id ends with the sentence `on_titles`.
    """
    found = find_vertices(vertices, [name])
    kinds = [row["kind"] for row in found]
    if not found:
        with vertices.opened(max(range(len(vertices.parts)), key=lambda at: vertices.parts[at]["rows"])) as file:
            rows = next(file.iter_batches(1000, columns=["id", "kind"])).to_pylist()
        examples = {row["kind"]: row["id"] for row in rows}
        shown = " and ".join(f"{kind} {text[:60]!r}" for kind, text in examples.items())
        raise InputError(
            f"No vertex has the id {name!r}. Ids are exact text, leading zeros included, "
            f"and this graph's look like {shown}. {on_titles}"
        )
    if kind and kind not in kinds:
        raise InputError(f"No {kind} has the id {name!r}; pass --kind {' or --kind '.join(kinds)}.")
    if not kind and len(found) > 1:
        raise InputError(f"Both a user and an item have the id {name!r}; pass --kind user or --kind item.")
    return found[kinds.index(kind) if kind else 0]


def _groups_with(file: pq.ParquetFile, column: str, vertex: int) -> list[int]:
    """Return the row groups of a file whose statistics allow `column` to hold the vertex."""
    place = file.schema_arrow.get_field_index(column)
    ranges = (file.metadata.row_group(group).column(place).statistics for group in range(file.num_row_groups))
    return [at for at, one in enumerate(ranges) if not one or not one.has_min_max or one.min <= vertex <= one.max]


def _edges_of(edges: Table, vertex: int, kind: str, is_weighted: bool) -> _IncidentEdges:
    """Return the edges of a vertex, in order of their other end. A user is only ever a source, and an item a target."""
    ends = [("source", "target")] * (kind != "item") + [("target", "source")] * (kind != "user")

    def search(index: int) -> list[_IncidentEdges]:
        found = []
        with edges.opened(index) as file:
            for own, other in ends:
                for group in _groups_with(file, own, vertex):
                    if len(rows := np.flatnonzero(file.read_row_group(group, [own])[own].to_numpy() == vertex)):
                        table = file.read_row_group(group, [other, "sign", *["weight"] * is_weighted]).take(rows)
                        weights = table["weight"].to_numpy() if is_weighted else np.ones(len(rows))
                        found.append(_IncidentEdges(table[other].to_numpy(), table["sign"].to_numpy(), weights))
        return found

    by_part = for_each("reading edges", search, range(len(edges.parts)), PARTS_AT_ONCE)
    none = _IncidentEdges(np.empty(0, np.int32), np.empty(0, np.int8), np.empty(0))
    joined = _IncidentEdges(*map(np.concatenate, zip(none, *itertools.chain(*by_part), strict=True)))
    order = np.argsort(joined.others)
    return _IncidentEdges(*(column[order] for column in joined))


def _count_connections(edges: _IncidentEdges, clusters: NDArray[Any], own: int) -> _Connections:
    """Count and weigh a vertex's edges by sign and by the cluster of their other end."""
    present = np.union1d(clusters, [own]).astype(np.int64)
    cells = 2 * np.searchsorted(present, clusters) + (edges.signs < 0)
    counts, weights = (np.bincount(cells, by, 2 * len(present)).reshape(-1, 2) for by in (None, edges.weights))
    return _Connections(present, counts, weights)


def _volumes(rows: pa.Table, objective: Objective) -> NDArray[Any]:
    """Return the volumes of some rows of `clusters/`."""
    if objective.weight_quantum:
        return np.asarray(rows["volume"].to_numpy())
    return np.asarray(2 * rows["pos_inside"].to_numpy() + rows["pos_leaving"].to_numpy())


def _columns(objective: Objective) -> list[str]:
    """Return the columns of `clusters/` that give a cluster's size and volume."""
    return ["size", *(["volume"] if objective.weight_quantum else ["pos_inside", "pos_leaving"])]


def _lightest_unconnected(clusters: Table, connections: _Connections, objective: Objective) -> tuple[int, float] | None:
    """Return the cluster of least volume that the vertex has no edge to, and that volume, or None."""
    volumes = np.concatenate([_volumes(part, objective) for part in clusters.read(_columns(objective))], dtype=float)
    volumes[connections.clusters] = np.inf
    return (int(volumes.argmin()), float(volumes.min())) if len(connections.clusters) < len(volumes) else None


def _best_move(
    clusters: Table, connections: _Connections, rows: pa.Table, own: int, objective: Objective
) -> dict[str, Any] | None:
    """Return the cheapest move of the vertex to another cluster or to a new one, or None if it has no move.

    Being alone is never worse than joining a cluster with no edge to it, so that is tried only where the limits forbid
    being alone.
    """
    volumes, place = _volumes(rows, objective), int(np.searchsorted(connections.clusters, own))
    targets: list[int | None] = connections.clusters.tolist()
    is_alone, is_full = rows["size"][place].as_py() == 1, clusters.rows == objective.max_clusters
    spare: tuple[int | None, float] | None = (None, 0.0)
    if is_alone or is_full or objective.min_size > 1:
        spare = _lightest_unconnected(clusters, connections, objective) if objective.max_clusters else None
    weights = connections.weights
    if spare:
        targets, volumes, weights = [*targets, spare[0]], np.append(volumes, spare[1]), np.vstack([weights, [0, 0]])
    degree, (positive, negative) = weights[:, 0].sum(), (weights[place] - weights).T
    chance = 2 * degree * (volumes - volumes[place] + degree) / (2 * objective.positives or 1) ** 2
    costs = np.asarray(objective.value_of(positive, -negative, chance=chance), float)
    costs[place] = np.inf
    if len(costs) == 1:
        return None
    cost, edge = float(costs.min()), objective.value_of(positive_cut=1)
    in_edges = float(f"{cost / edge:.12g}") if edge else None  # Or six edges would show as 5.999999999999999.
    return {"cluster": targets[int(costs.argmin())], "cost": cost, "positive_edges": in_edges}


def _communities_of(tables: Mapping[str, Table], vertex: int, edges: _IncidentEdges) -> dict[str, Any]:
    """Return a vertex's `path` in a nested run, and the `communities` on it with its edges into each."""
    labels = tables["labels"]
    path = labels.rows_at(np.array([vertex]), "path")["path"][0].as_py()
    parts = (part.filter(pc.is_in(part["community"], pa.array(path))) for part in tables["communities"].read())
    rows = pa.concat_tables(parts).sort_by("level").to_pylist()
    numbers, signs = np.empty(0, np.int64), edges.signs
    if len(edges.others):
        paths = labels.rows_at(edges.others, "path")["path"].combine_chunks()
        numbers, signs = paths.flatten().to_numpy(), edges.signs[paths.value_parent_indices().to_numpy()]
    for row in rows:
        inside = signs[numbers == row["community"]]
        row |= {"positive": int((inside > 0).sum()), "negative": int((inside < 0).sum())}
    return {"path": path, "communities": rows}


def explain(tables: Mapping[str, Table], row: dict[str, Any], objective: Objective) -> dict[str, Any]:
    """Return what `graphc explain` shows of the vertex in a `row` of `vertices/`, with its validation if there is
    one.
    """
    labels, vertex = tables["labels"], np.array([row["vertex"]])
    (label,) = labels.rows_at(vertex, "component", "cluster", *["cluster_id"] * ("changes" in tables)).to_pylist()
    label.setdefault("cluster_id", label["cluster"])
    own = label["cluster"]
    edges = _edges_of(tables["edges"], row["vertex"], row["kind"], bool(objective.weight_quantum))
    clusters = labels.rows_at(edges.others, "cluster")["cluster"].to_numpy() if len(edges.others) else edges.others
    connections = _count_connections(edges, clusters, own)
    rows = tables["clusters"].rows_at(connections.clusters, *_columns(objective))
    sizes = rows["size"].to_numpy()
    order = np.lexsort([-connections.counts.sum(axis=1), connections.clusters != own]).tolist()
    by_cluster = []
    for at in order:
        connection = {"cluster": int(connections.clusters[at]), "size": int(sizes[at])}
        connection |= dict(zip(("positive", "negative"), connections.counts[at].tolist(), strict=True))
        weights = dict(zip(("positive_weight", "negative_weight"), connections.weights[at].tolist(), strict=True))
        by_cluster.append(connection | weights if objective.weight_quantum else connection)
    _add_neighbors(by_cluster[:SHOWN_CLUSTERS], labels, edges, clusters)
    found = {"id": row["id"], "kind": row["kind"], "vertex": row["vertex"], **label, "size": by_cluster[0]["size"]}
    found |= dict.fromkeys(("stability", "confidence", "status", "influence"))
    if "stability" in tables:
        found |= tables["stability"].rows_at(np.array([own]), "stability").to_pylist()[0]
        found |= tables["confidence"].rows_at(vertex, "confidence").to_pylist()[0]
    if "consensus" in tables:
        found |= tables["consensus"].rows_at(vertex, "status", "influence").to_pylist()[0]
    if "constraints" in tables:
        ((sources, targets, signs),) = tables["constraints"].edges(is_weighted=False)
        own_signs = signs[(sources == row["vertex"]) | (targets == row["vertex"])]
        found["constraints"] = {"must": int((own_signs > 0).sum()), "cannot": int((own_signs < 0).sum())}
    if "communities" in tables:
        found |= _communities_of(tables, row["vertex"], edges)
    return found | {"edges": by_cluster, "best_move": _best_move(tables["clusters"], connections, rows, own, objective)}


def _add_neighbors(
    connections: list[dict[str, Any]], labels: Table, edges: _IncidentEdges, clusters: NDArray[Any]
) -> None:
    """Set `neighbors` in each of the `connections` to a few of the vertex's neighbours in that cluster.

    Positive neighbours come before negative ones, each heaviest first. `clusters` has the cluster at the other end of
    each edge.
    """
    heaviest = np.argsort(-edges.weights, kind="stable")
    clusters, signs = clusters[heaviest], edges.signs[heaviest]
    chosen = [
        [
            at
            for sign in (1, -1)
            for at in heaviest[(clusters == connection["cluster"]) & (signs == sign)][:_SHOWN_NEIGHBORS]
        ]
        for connection in connections
    ]
    places = sorted(at for some in chosen for at in some)
    rows = labels.rows_at(edges.others[places], "id", "kind").to_pylist() if places else []
    for connection, some in zip(connections, chosen, strict=True):
        connection["neighbors"] = [rows[places.index(at)] | {"sign": int(edges.signs[at])} for at in some]
