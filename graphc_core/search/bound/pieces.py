"""Bound a huge graph by the sum of the bounds of pieces that share no edge. The graph alone decides the pieces.

An edge goes with its end of lower degree, and a vertex with its best-connected positive neighbour. So the raters of one
popular item stay together, and with them most of the short cycles that would be packed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphc_core.graph import arrays
from graphc_core.graph.arrays import Ints, Shard, prefetch_neighbor, prefetch_rows
from graphc_core.graph.ordering import group_by, take
from graphc_core.graph.rows import merge_shards, new_shard
from graphc_core.graph.shards import Graph
from graphc_core.runtime.intrinsics import draw_below, splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.bound.cycle_packing import pack_cycles

_MOST_PIECES = 1 << 10
_HUBS_PER_PIECE = 4  # A hub with more neighbours than so many could share would swell its piece, and is passed over.


@inline
def _goes_with(degrees: Ints, vertex: Any, other: Any) -> Any:
    """Say whether the edge between two vertices belongs to the first, as its end of lower degree."""
    return (degrees[vertex] < degrees[other]) | (degrees[vertex] == degrees[other]) & (vertex < other)


@kernel
def _choose_pieces(shard: Shard, degrees: Ints, count: int, pieces: Ints, edges: Ints, start: int, stop: int) -> None:
    """Write the piece of each vertex, or -1 if no edge belongs to it, and the number of edges that do."""
    vertices, offsets, neighbors, weights = shard
    most = len(degrees) // (count * _HUBS_PER_PIECE)
    for row in range(start, stop):
        vertex = anchor = np.int64(vertices[row])
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(degrees, neighbors, arc)
            other = np.int64(neighbors[arc] >> 1)
            edges[row] += _goes_with(degrees, vertex, other)
            if weights[arc] > 0 and degrees[anchor] < degrees[other] <= most:
                anchor = other
        pieces[row] = draw_below(splitmix64(0, anchor), count) if edges[row] else -1


@kernel
def _copy_edges(shard: Shard, degrees: Ints, rows: Ints, piece: Shard, start: int, stop: int) -> None:
    """Copy the edges that belong to the vertices of these `rows` into `piece`."""
    vertices, offsets, neighbors, weights = shard
    for index in range(start, stop):
        prefetch_rows(degrees, shard, rows, index)
        row, cursor = rows[index], piece.offsets[index]
        for arc in range(offsets[row], offsets[row + 1]):
            if _goes_with(degrees, vertices[row], neighbors[arc] >> 1):
                piece.neighbors[cursor], piece.weights[cursor] = neighbors[arc], weights[arc]
                cursor += 1


def _split_edges(shard: Shard, degrees: Ints, count: int, wanted: int, space: Workspace) -> list[Shard]:
    """Return this shard's edges in each of the first `wanted` of `count` pieces."""
    pieces, edges = np.zeros((2, len(shard.vertices)), np.int32)
    space.parallel_for(_choose_pieces, shard.offsets, shard, degrees, count, pieces, edges)
    starts, order = group_by(pieces, count)

    def copy(rows: Ints) -> Shard:
        piece = new_shard(take(shard.vertices, rows), take(edges, rows), np.int64, space)
        _copy_edges(shard, degrees, rows, piece, 0, len(rows))
        return piece

    return space.map(copy, np.split(order, starts[1:-1])[:wanted])


def _bound_piece(parts: Sequence[Shard], size: int, scans: float, space: Workspace) -> int:
    """Return the bound of one piece, given each shard's part of it."""
    piece = merge_shards(parts, space)
    return pack_cycles(piece, size, int(scans * 2 * len(piece.neighbors)), space, is_one_way=True)


def _bound_whole(graph: Graph, scans: float) -> int:
    """Return the bound of a graph that is small enough to be one piece."""
    return pack_cycles(graph.joined().only_shard, graph.size, int(scans * graph.arcs), graph.space)


def count_pieces(graph: Graph) -> int:
    """Return the number of pieces of a huge graph."""
    return min(1 << (graph.arcs // max(arrays.HUGE, graph.size)).bit_length(), _MOST_PIECES)


def _bound_pieces(graph: Graph, scans: float, wanted: int) -> int:
    """Return the sum of the bounds of the first `wanted` pieces."""
    executor, space = graph.executor, graph.space
    if not graph.is_huge:
        return executor.compute(_bound_whole, graph, scans)
    split = graph.each(_split_edges, graph.degrees(), count_pieces(graph), wanted, space)
    by_shard = [executor.unpack(parts, wanted) for parts in split]
    bounds = executor.map(_bound_piece, list(zip(*by_shard, strict=True)), graph.size, scans, space)
    del split, by_shard
    return sum(executor.fetch_all(bounds))


def bound_of(graph: Graph, scans: float) -> int:
    """Return a cost that no clustering can get under, after scanning each arc about `scans` times."""
    return _bound_pieces(graph, scans, count_pieces(graph))


def bound_of_first_piece(graph: Graph, scans: float) -> int:
    """Return what the first piece alone adds to `bound_of`."""
    return _bound_pieces(graph, scans, 1)
