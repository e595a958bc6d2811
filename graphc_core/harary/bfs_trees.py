"""Harary sides of up to 64 breadth-first spanning trees of every set at once.

Bit t of a vertex's word is its side in tree t: the parity of the negative edges on its path to that
tree's root. The trees grow together, level by level (Then et al., VLDB 2014). A vertex takes as its
parent the first neighbour from the level above, scanning from a hashed place in its list, so a level
comes out the same whether threads sweep all vertices or one thread follows a thin frontier.
Vertices of degree 1 are nobody's parent, and get their sides at the end.
"""

from typing import Any

import numpy as np

from graphc_core.graph.arrays import Arcs, Ints, Words
from graphc_core.graph.sets import Sets
from graphc_core.runtime.intrinsics import below, prefetch, scramble
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

# `state` holds two words a vertex, in one cache line: the trees that have reached it, then its sides.
_SEEN, _SIDE = 0, 1
_THIN = 24  # A frontier with under 1/_THIN of the arcs is followed, not swept.


@inline
def _flip(neighbor: Any) -> Any:
    """All ones across a negative edge, all zeros across a positive one."""
    return np.uint64(-np.int64(neighbor & 1))


@inline
def _adopt(neighbors: Arcs, state: Words, vertex: Any, first: Any, last: Any, draw: Any, wanted: Any) -> Any:
    """Take parents for the `wanted` trees, and return the trees that offered one."""
    missing, side = wanted, np.uint64(0)
    arc = first + below(draw, last - first)
    for _ in range(last - first):
        neighbor = neighbors[arc]
        offered = state[neighbor >> 1 << 1] & missing
        side |= offered & (state[neighbor | _SIDE] ^ _flip(neighbor))
        missing ^= offered
        if not missing:
            break
        arc = arc + 1 if arc + 1 < last else first
    if side:
        state[2 * vertex + _SIDE] |= side
    return wanted ^ missing


@kernel
def _plant(sets: Sets, first_tree: int, trees: int, state: Words, fresh: Words) -> None:
    for index in range(len(sets.ids)):
        start, size = sets.starts[index], sets.starts[index + 1] - sets.starts[index]
        for lane in range(trees):
            root = start + (first_tree + lane) % size
            fresh[root] |= np.uint64(1) << np.uint64(lane)
            state[2 * root + _SEEN] = fresh[root]


@kernel
def _follow(sets: Sets, state: Words, fresh: Words, queue: Ints, salt: int, level: int) -> int:
    """Grow while the frontier, where `fresh` is set, is thin. Returns the next level, or 0 when done."""
    offsets, neighbors, size = sets.offsets, sets.neighbors, len(fresh)
    frontier, reached = queue[:size], queue[size:]
    count = arcs = 0
    for vertex in range(size):
        if fresh[vertex]:
            frontier[count] = vertex
            count += 1
            arcs += offsets[vertex + 1] - offsets[vertex]
    while count and arcs * _THIN <= len(neighbors):
        # A thin frontier hops all over memory, so each loop fetches for the next.
        for vertex in frontier[:count]:
            fresh[vertex] = 0
            prefetch(neighbors, offsets[vertex])
        for vertex in frontier[:count]:
            for arc in range(offsets[vertex], min(offsets[vertex + 1], offsets[vertex] + 8)):
                prefetch(state, neighbors[arc])
                prefetch(offsets, neighbors[arc] >> 1)
                prefetch(fresh, neighbors[arc] >> 1)
        found = arcs = 0
        for vertex in frontier[:count]:
            for arc in range(offsets[vertex], offsets[vertex + 1]):
                other = neighbors[arc] >> 1
                news = state[2 * vertex + _SEEN] & ~state[2 * other + _SEEN]
                if news and offsets[other + 1] - offsets[other] > 1:
                    if not fresh[other]:
                        prefetch(neighbors, offsets[other])
                        prefetch(sets.vertices, other)
                        reached[found] = other
                        found += 1
                    fresh[other] |= news
        level_salt = scramble(salt, level)
        for vertex in reached[:found]:
            draw = scramble(level_salt, sets.vertices[vertex])
            _adopt(neighbors, state, vertex, offsets[vertex], offsets[vertex + 1], draw, fresh[vertex])
        for vertex in reached[:found]:
            state[2 * vertex + _SEEN] |= fresh[vertex]
            arcs += offsets[vertex + 1] - offsets[vertex]
        frontier, reached, count = reached, frontier, found
        level += 1
    return level if count else 0


@kernel
def _sweep(sets: Sets, state: Words, fresh: Words, lanes: Any, salt: int, level: int, start: int, stop: int) -> None:
    offsets, neighbors = sets.offsets, sets.neighbors
    level_salt = scramble(salt, level)
    for vertex in range(start, stop):
        first, last = offsets[vertex], offsets[vertex + 1]
        wanted = lanes & ~state[2 * vertex + _SEEN] if last - first > 1 else np.uint64(0)
        if wanted:
            soon = min(vertex + 6, stop - 1)
            for arc in range(offsets[soon], min(offsets[soon + 1], offsets[soon] + 12)):
                prefetch(state, neighbors[arc])
            draw = scramble(level_salt, sets.vertices[vertex])
            fresh[vertex] = _adopt(neighbors, state, vertex, first, last, draw, wanted)
        elif fresh[vertex]:
            fresh[vertex] = 0


@kernel
def _close_level(sets: Sets, state: Words, fresh: Words, start: int, stop: int) -> int:
    arcs = 0
    for vertex in range(start, stop):
        if fresh[vertex]:
            state[2 * vertex + _SEEN] |= fresh[vertex]
            arcs += sets.offsets[vertex + 1] - sets.offsets[vertex]
    return arcs


@kernel
def _read_sides(sets: Sets, state: Words, sides: Words, start: int, stop: int) -> None:
    offsets, neighbors = sets.offsets, sets.neighbors
    for vertex in range(start, stop):
        side = state[2 * vertex + _SIDE]
        if offsets[vertex + 1] - offsets[vertex] == 1:
            prefetch(state, neighbors[min(offsets[vertex] + 24, len(neighbors) - 1)])
            neighbor = neighbors[offsets[vertex]]
            side = ~state[2 * vertex + _SEEN] & (state[neighbor | _SIDE] ^ _flip(neighbor))
        sides[vertex] = side


def bfs_sides(sets: Sets, first_tree: int, trees: int, salt: int, space: Workspace) -> Words:
    """Tree t of a set is rooted at its vertex of t-th highest degree, wrapping round."""
    size = len(sets.vertices)
    state, fresh = np.zeros(2 * size, np.uint64), np.zeros(size, np.uint64)
    queue, lanes = np.empty(2 * size, np.int32), np.uint64(2**trees - 1)
    _plant(sets, first_tree, trees, state, fresh)
    level = 1
    while level := _follow(sets, state, fresh, queue, salt, level):
        arcs = len(sets.neighbors)
        while arcs * _THIN > len(sets.neighbors):
            space.spread(_sweep, sets.offsets, sets, state, fresh, lanes, salt, level)
            arcs = sum(space.spread(_close_level, size, sets, state, fresh))
            level += 1
    space.spread(_read_sides, size, sets, state, fresh)
    return fresh
