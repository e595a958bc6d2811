"""Find the Harary sides of depth-first, random and uniform spanning trees, which grow one at a time.

A depth-first tree starts at the root that the breadth-first tree of its number has, and scans each
neighbour list from a hashed place. A random tree is the minimum spanning tree under hashed edge
weights, found by Borůvka's algorithm so that memory grows with the vertices only. A uniform tree is any
spanning tree with the same probability.

Such trees cannot be shared out, so these samplers take the graph as one shard.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs, Shard, Words
from graphc_core.graph.sets import Sets
from graphc_core.runtime.intrinsics import draw_below, splitmix64
from graphc_core.runtime.jit import inline, kernel

_UNSEEN = 2


@kernel
def depth_first(whole: Shard, starts: Longs, names: Ints, tree: int, seed: int) -> Bytes:
    """Return each vertex's side in the depth-first tree of its set that has the number `tree`."""
    offsets, neighbors, size = whole.offsets, whole.neighbors, len(names)
    sides = np.full(size, _UNSEEN, np.uint8)
    path, scanned = np.empty(size, np.int32), np.zeros(size, np.int32)
    seed = splitmix64(seed, tree)
    for index in range(len(starts) - 1):
        path[0] = starts[index] + tree % (starts[index + 1] - starts[index])
        sides[path[0]] = depth = 0
        while depth >= 0:
            vertex = path[depth]
            degree = offsets[vertex + 1] - offsets[vertex]
            first_place = draw_below(splitmix64(seed, names[vertex]), degree)
            depth -= 1
            while scanned[vertex] < degree:
                place = first_place + scanned[vertex]
                neighbor = neighbors[offsets[vertex] + (place if place < degree else place - degree)]
                scanned[vertex] += 1
                if sides[neighbor >> 1] == _UNSEEN:
                    sides[neighbor >> 1] = sides[vertex] ^ neighbor & 1
                    depth += 2
                    path[depth] = neighbor >> 1
                    break
    return sides


@inline
def _root_and_side(parents: Ints, sides: Bytes, vertex: Any) -> tuple[Any, Any]:
    """Return a vertex's root and its side relative to that root, and halve its path in `parents` and `sides`.

    `sides` holds each vertex's side relative to its parent.
    """
    side, vertex = 0, np.int64(vertex)
    while parents[vertex] != vertex:
        parent = parents[vertex]
        sides[vertex] ^= sides[parent]
        parents[vertex] = parents[parent]
        side ^= sides[vertex]
        vertex = np.int64(parents[vertex])
    return vertex, side


@kernel
def random_weights(whole: Shard, starts: Longs, names: Ints, tree: int, seed: int) -> Bytes:
    """Return each vertex's side in the minimum spanning tree of its set under random weights, drawn for this `tree`."""
    offsets, neighbors, size = whole.offsets, whole.neighbors, len(names)
    parents, sides = np.arange(size).astype(np.int32), np.zeros(size, np.uint8)
    lightest, tails, heads = np.empty(size, np.int64), np.empty(size, np.int32), np.empty(size, np.uint32)
    seed = splitmix64(seed, tree)
    trees = size
    while trees >= len(starts):
        lightest[:] = -1
        for vertex in range(size):
            root = parents[vertex]
            for neighbor in neighbors[offsets[vertex] : offsets[vertex + 1]]:
                if parents[neighbor >> 1] != root:
                    one, other = np.int64(names[vertex]), np.int64(names[neighbor >> 1])
                    weight = splitmix64(seed, min(one, other) << 32 | max(one, other))
                    if lightest[root] < 0 or weight < lightest[root]:
                        lightest[root], tails[root], heads[root] = weight, vertex, neighbor
        for root in range(size):
            if lightest[root] >= 0:
                one, one_side = _root_and_side(parents, sides, tails[root])
                other, other_side = _root_and_side(parents, sides, heads[root] >> 1)
                if one != other:
                    parents[max(one, other)] = min(one, other)
                    sides[max(one, other)] = one_side ^ other_side ^ heads[root] & 1
                    trees -= 1
        for vertex in range(size):
            parents[vertex], sides[vertex] = _root_and_side(parents, sides, vertex)
    return sides


@kernel
def uniform(whole: Shard, starts: Longs, names: Ints, tree: int, seed: int) -> Bytes:
    """Return each vertex's side in a uniformly random spanning tree of its set, drawn for this `tree` (Wilson, 1996).

    A random walk goes from each vertex until it meets the tree. Its last exits are then its path without loops.
    """
    offsets, neighbors, size = whole.offsets, whole.neighbors, len(names)
    sides, exits, seed = np.full(size, _UNSEEN, np.uint8), np.empty(size, np.uint32), splitmix64(seed, tree)
    sides[starts[:-1]] = 0  # Any root gives the same law, and walks find the vertex of highest degree soonest.
    for first in range(size):
        start = np.int64(first)
        vertex, step, walk_seed = start, 0, splitmix64(seed, names[start])
        while sides[vertex] == _UNSEEN:
            degree = offsets[vertex + 1] - offsets[vertex]
            exits[vertex] = neighbors[offsets[vertex] + splitmix64(walk_seed, step) % degree]
            vertex, step = np.int64(exits[vertex] >> 1), step + 1
        end, side, vertex = vertex, np.int64(sides[vertex]), start
        while vertex != end:
            side, vertex = side ^ np.int64(exits[vertex] & 1), np.int64(exits[vertex] >> 1)
        vertex = start
        while vertex != end:
            sides[vertex] = side
            side, vertex = side ^ np.int64(exits[vertex] & 1), np.int64(exits[vertex] >> 1)
    return sides


def sides_one_by_one(grow: Callable[..., Bytes], sets: Sets, first_tree: int, trees: int, seed: int) -> Words:
    """Grow up to 64 trees with `grow`, one on each thread, and return each vertex's sides as the bits of a word."""
    whole, names = sets.graph.signs.only_shard, sets.graph.executor.fetch(sets.names)
    words, lock = np.zeros(sets.graph.size, np.uint64), threading.Lock()

    def add(bit: int) -> None:
        bits = grow(whole, sets.starts, names, first_tree + bit, seed).astype(np.uint64) << np.uint64(bit)
        with lock:
            np.bitwise_or(words, bits, out=words)

    sets.graph.space.map(add, range(trees))
    return words
