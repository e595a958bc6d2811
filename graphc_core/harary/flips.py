"""Improve a two-sided cut by flipping single vertices while that lowers the loss.

In each round, a vertex that would gain flips unless an earlier neighbour would too. No two neighbours
flip at once, so every flip is a true gain. A vertex of degree 1 follows its neighbour and does not hold it back.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Shard, prefetch_neighbor
from graphc_core.graph.ordering import take
from graphc_core.graph.shards import Graph
from graphc_core.graph.slices import Slice, gather
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

_FOLLOWER = 2  # In place of a side.
_MOST_ROUNDS = 40
_WORTH_A_ROUND = 1 << 12, 1 << 8  # Vertices for each one that would gain: of a graph, and of a huge one.


class _FlipState(NamedTuple):
    """What a shard tells the others after a round of flips."""

    sides: Slice
    active: Ints | None  # The vertices to look at again. None for all.


def _marks(size: int, lists: Iterable[Ints]) -> Bytes:
    """Return an array of `size` bytes that is 1 for the vertices in any of the lists."""
    marks = np.zeros(size, np.uint8)
    for vertices in lists:
        marks[vertices] = 1
    return marks


def _marked(marks: Bytes) -> Ints:
    """Return the indices at which `marks` is 1."""
    return np.flatnonzero(marks.view(bool)).astype(np.int32)


@kernel
def _mark_followers(shard: Shard, sides: Bytes, marked: Bytes, start: int, stop: int) -> None:
    """Write each vertex's side, or `_FOLLOWER` if it has degree 1."""
    for row in range(start, stop):
        marked[row] = _FOLLOWER if shard.offsets[row + 1] - shard.offsets[row] == 1 else sides[shard.vertices[row]]


@kernel
def _would_gain(
    shard: Shard, sides: Bytes, active: Bytes, positive: int, negative: int, gains: Bytes, start: int, stop: int
) -> None:
    """Mark each active vertex that would lower the cost by changing sides."""
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        vertex, gain = np.uint64(vertices[row]), 0
        if active[vertex] and sides[vertex] != _FOLLOWER:
            for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                prefetch_neighbor(sides, neighbors, arc)
                apart = sides[neighbors[arc] >> 1] ^ sides[vertex]
                gain += ((apart == 1) * 1 - (apart == 0)) * (-negative if neighbors[arc] & 1 else positive)
            gains[row] = gain > 0


def _find_candidates(
    shard: Shard, rounds: Sequence[_FlipState], size: int, unit_costs: tuple[int, int], space: Workspace
) -> Ints:
    """Return the vertices of a shard that would gain by a flip."""
    sides, gains = gather(size, [one.sides for one in rounds], space), np.zeros(len(shard.vertices), np.uint8)
    lists = [one.active for one in rounds if one.active is not None]
    active = _marks(size, lists) if lists else np.ones(size, np.uint8)
    space.parallel_for(_would_gain, shard.offsets, shard, sides, active, *unit_costs, gains)
    return take(shard.vertices, _marked(gains))


@kernel
def _flip_rows(
    shard: Shard, rows: Ints, is_candidate: Bytes, sides: Bytes, active: Bytes, start: int, stop: int
) -> None:
    """Flip each candidate that has no earlier candidate as a neighbour, and mark the vertices to look at again."""
    vertices, offsets, neighbors, _ = shard
    for row in rows[start:stop]:
        for arc in range(offsets[row], offsets[row + 1]):
            if neighbors[arc] >> 1 < vertices[row] and is_candidate[neighbors[arc] >> 1]:
                active[vertices[row]] = 1
                break
        else:
            sides[row] ^= 1
            for arc in range(offsets[row], offsets[row + 1]):
                active[neighbors[arc] >> 1] = 1


def _flip(own: tuple[Shard, _FlipState, Ints], candidates: Sequence[Ints], size: int, space: Workspace) -> _FlipState:
    """Make one round of flips in a shard, given the `candidates` of all shards."""
    shard, before, vertices = own
    rows = vertices if len(shard.vertices) == size else np.searchsorted(shard.vertices, vertices).astype(np.int32)
    sides, active = before.sides.values.copy(), np.zeros(size, np.uint8)
    space.parallel_for(_flip_rows, len(rows), shard, rows, _marks(size, candidates), sides, active)
    return _FlipState(before.sides._replace(values=sides), _marked(active))


def _sides_after(rounds: Sequence[_FlipState], size: int, space: Workspace) -> Bytes:
    """Return the sides of all vertices, from the shards' last states."""
    return gather(size, [one.sides for one in rounds], space)


@kernel
def _place_followers(shard: Shard, sides: Bytes, placed: Bytes, start: int, stop: int) -> None:
    """Write each vertex's side. One of degree 1 takes the side that satisfies its edge."""
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        placed[row] = sides[vertices[row]]
        if placed[row] == _FOLLOWER:
            prefetch_neighbor(sides, neighbors, offsets[row])
            neighbor = neighbors[offsets[row]]
            if sides[neighbor >> 1] == _FOLLOWER:
                placed[row] = neighbor & (neighbor >> 1 < vertices[row])
            else:
                placed[row] = sides[neighbor >> 1] ^ neighbor & 1


def flip_vertices(graph: Graph, sides: Ref[Bytes], positive: int, negative: int) -> Ref[Bytes]:
    """Flip vertices in rounds, and return sides that cost no more than these.

    It stops once few vertices would gain, so the result may not be a local optimum. `positive` and `negative` are what
    a frustrated edge of each sign costs.
    """
    graph, executor, size, space = graph.signs, graph.executor, graph.size, graph.space
    rounds = [executor.defer(_FlipState, own, None) for own in graph.slices(_mark_followers, np.uint8, sides)]
    for _ in range(_MOST_ROUNDS):
        candidates = graph.each(_find_candidates, rounds, size, (positive, negative), space)
        rounds = executor.each(_flip, list(zip(graph.shards, rounds, candidates, strict=True)), candidates, size, space)
        if sum(executor.fetch_all(executor.each(len, candidates))) <= size // _WORTH_A_ROUND[graph.is_huge]:
            break
    return graph.per_vertex(_place_followers, np.uint8, executor.defer(_sides_after, rounds, size, space))
