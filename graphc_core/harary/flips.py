"""Improve a two-sided cut by flipping single vertices while that lowers the loss.

Threads find the vertices that would gain; one thread then checks and flips them in order, so every
flip is a true gain. A vertex of degree 1 follows its neighbour and does not hold it back.
"""

from typing import Any

import numpy as np

from graphc_core.graph.arrays import Arcs, Bytes, Longs, SignedGraph, look_ahead
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

_FOLLOWER = 2  # In place of a side.
_SETTLED, _CHANGED, _RESTLESS = 0, 1, 2
_MOST_ROUNDS = 30


@inline
def _would_gain(offsets: Longs, neighbors: Arcs, sides: Bytes, positive: int, negative: int, vertex: Any) -> Any:
    gain = 0
    for arc in range(offsets[vertex], offsets[vertex + 1]):
        look_ahead(sides, neighbors, arc)
        apart = sides[neighbors[arc] >> 1] ^ sides[vertex]
        gain += ((apart == 1) * 1 - (apart == 0)) * (-negative if neighbors[arc] & 1 else positive)
    return gain > 0


@kernel
def _find_restless(
    graph: SignedGraph, sides: Bytes, marks: Bytes, positive: int, negative: int, start: int, stop: int
) -> int:
    offsets, neighbors = graph
    found = 0
    for vertex in range(start, stop):
        if marks[vertex] and sides[vertex] != _FOLLOWER:
            gains = _would_gain(offsets, neighbors, sides, positive, negative, vertex)
            marks[vertex] = _RESTLESS if gains else _SETTLED
            found += gains
    return found


@kernel
def _flip_restless(graph: SignedGraph, sides: Bytes, marks: Bytes, positive: int, negative: int) -> None:
    offsets, neighbors = graph
    for vertex in range(len(sides)):
        if marks[vertex] & _RESTLESS:
            marks[vertex] = _SETTLED
            if _would_gain(offsets, neighbors, sides, positive, negative, vertex):
                sides[vertex] ^= 1
                for arc in range(offsets[vertex], offsets[vertex + 1]):
                    marks[neighbors[arc] >> 1] |= _CHANGED


@kernel
def _place_followers(graph: SignedGraph, sides: Bytes, placed: Bytes, start: int, stop: int) -> None:
    offsets, neighbors = graph
    for vertex in range(start, stop):
        placed[vertex] = sides[vertex]
        if sides[vertex] == _FOLLOWER:
            look_ahead(sides, neighbors, offsets[vertex])
            neighbor = neighbors[offsets[vertex]]
            if sides[neighbor >> 1] == _FOLLOWER:
                placed[vertex] = neighbor & (neighbor >> 1 < vertex)
            else:
                placed[vertex] = sides[neighbor >> 1] ^ neighbor & 1


def flip_vertices(graph: SignedGraph, sides: Bytes, positive: int, negative: int, space: Workspace) -> Bytes:
    """`positive` and `negative` are what an unhappy edge of each sign costs."""
    sides = np.where(np.diff(graph.offsets) == 1, np.uint8(_FOLLOWER), sides)
    marks = np.full(graph.size, _CHANGED, np.uint8)
    for _ in range(_MOST_ROUNDS):
        if not sum(space.spread(_find_restless, graph.offsets, graph, sides, marks, positive, negative)):
            break
        _flip_restless(graph, sides, marks, positive, negative)
    space.spread(_place_followers, graph.size, graph, sides, marks)
    return marks
