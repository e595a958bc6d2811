"""Find the Harary sides of up to 64 breadth-first spanning trees of every set at once.

Bit t of a vertex's word is its side in tree t: the parity of the negative edges on its path to that
tree's root. The trees grow together, level by level (Then et al., VLDB 2014). A vertex takes as its
parent the first neighbour from the level above, scanning from a hashed place in its list, so a level
comes out the same whether threads sweep all vertices or one thread follows a thin frontier.
Vertices of degree 1 are nobody's parent, and get their sides at the end.

Shards grow a level each, and exchange the vertices that it reached. Each worker keeps the state from level to level.
One worker finishes with the rows that are still open: once they are few, or else after some dozens of levels, since a
road map has thousands.

In a graph that deep the trees reach each vertex at different levels, so 64 of them cost 64 times as much as one. A
caller may therefore let only the first tree grow beyond some level. The others leave the remaining vertices on side 0.
"""

import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from graphc_core.graph.arrays import Arcs, Ints, Longs, Shard, Words
from graphc_core.graph.ordering import take
from graphc_core.graph.rows import degrees_of, merge_shards, renumber_neighbors, take_rows
from graphc_core.graph.sets import Sets
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import draw_below, prefetch, splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

# `state` holds two words a vertex, in one cache line: the trees that have reached it, then its sides.
_SEEN, _SIDE = 0, 1
_THIN = 24  # A frontier with under 1/_THIN of the arcs is followed, not swept.
_MOST_LEVELS = 48  # That shards grow together.
ALL_LEVELS = 2**31
_FEW = 8  # Open rows are few once they have under 1/_FEW of a shard's arcs.


class _Batch(NamedTuple):
    """Describes the trees that grow together."""

    starts: Longs  # Of the sets.
    names: Ints
    first_tree: int
    trees: int
    seed: int
    shared_levels: int  # Beyond this level only the first tree grows.

    def tree_mask(self, level: int) -> np.uint64:
        """Return a bit for each tree that still grows at this level."""
        return np.uint64(2**self.trees - 1 if level <= self.shared_levels else 1)


class _Reached(NamedTuple):
    """Some vertices, and their two words of the state."""

    vertices: Ints
    words: Words


class _Level(NamedTuple):
    """What one shard reports after the trees have grown by a level.

    It holds all the vertices reached so far, those reached at this level, and the number of arcs in its open rows,
    which are those that some growing tree has yet to reach.
    """

    reached: _Reached
    frontier: _Reached
    open_arcs: int


@inline
def _flip(neighbor: Any) -> Any:
    """Return the mask that carries sides across an arc: all ones if it is negative, and all zeros if not."""
    return np.uint64(-np.int64(neighbor & 1))


@inline
def _adopt(neighbors: Arcs, state: Words, vertex: Any, first: Any, last: Any, draw: Any, wanted: Any) -> Any:
    """Find a vertex's parent in each of the `wanted` trees, and write its sides in those trees into `state`.

    The parent is the first neighbour that the tree has reached, scanning the arcs `first` to `last` in a circle from a
    place that `draw` picks. Returns the mask of the trees in which a parent was found.
    """
    missing, side = wanted, np.uint64(0)
    arc = first + draw_below(draw, last - first)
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
def _plant(batch: _Batch, state: Words) -> None:
    """Mark the root of each tree of each set as reached."""
    for index in range(len(batch.starts) - 1):
        start, size = batch.starts[index], batch.starts[index + 1] - batch.starts[index]
        for bit in range(batch.trees):
            state[2 * (start + (batch.first_tree + bit) % size) + _SEEN] |= np.uint64(1) << np.uint64(bit)


@kernel
def _push_levels(whole: Shard, batch: _Batch, state: Words, fresh: Words, queue: Ints, level: int) -> int:
    """Grow the trees outward from the frontier, where `fresh` is set, until it has over 1/`_THIN` of the arcs.

    It updates `state` and `fresh` in place. Returns the next level, or 0 when the trees are complete.
    """
    offsets, neighbors, names, size = whole.offsets, whole.neighbors, batch.names, len(fresh)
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
        tree_mask = ~np.uint64(0) if level <= batch.shared_levels else np.uint64(1)
        for vertex in frontier[:count]:
            for arc in range(offsets[vertex], offsets[vertex + 1]):
                other = neighbors[arc] >> 1
                news = state[2 * vertex + _SEEN] & ~state[2 * other + _SEEN] & tree_mask
                if news and offsets[other + 1] - offsets[other] > 1:
                    if not fresh[other]:
                        prefetch(neighbors, offsets[other])
                        prefetch(names, other)
                        reached[found] = other
                        found += 1
                    fresh[other] |= news
        level_seed = splitmix64(batch.seed, level)
        for vertex in reached[:found]:
            draw = splitmix64(level_seed, names[vertex])
            _adopt(neighbors, state, vertex, offsets[vertex], offsets[vertex + 1], draw, fresh[vertex])
        for vertex in reached[:found]:
            state[2 * vertex + _SEEN] |= fresh[vertex]
            arcs += offsets[vertex + 1] - offsets[vertex]
        frontier, reached, count = reached, frontier, found
        level += 1
    return level if count else 0


@kernel
def _pull_level(
    shard: Shard, batch: _Batch, state: Words, fresh: Words, tree_mask: Any, level: int, start: int, stop: int
) -> None:
    """Let each vertex in a range look for parents among its neighbours, and write the trees that it joins to
    `fresh`.
    """
    vertices, offsets, neighbors, _ = shard
    level_seed = splitmix64(batch.seed, level)
    for row in range(start, stop):
        vertex, first, last = np.int64(vertices[row]), offsets[row], offsets[row + 1]
        wanted = tree_mask & ~state[2 * vertex + _SEEN] if last - first > 1 else np.uint64(0)
        if wanted:
            soon = min(row + 6, stop - 1)
            for arc in range(offsets[soon], min(offsets[soon + 1], offsets[soon] + 12)):
                prefetch(state, neighbors[arc])
            draw = splitmix64(level_seed, batch.names[vertex])
            fresh[row] = _adopt(neighbors, state, vertex, first, last, draw, wanted)
        elif fresh[row]:
            fresh[row] = 0


@kernel
def _close_level(shard: Shard, state: Words, fresh: Words, start: int, stop: int) -> int:
    """Mark the `fresh` vertices as reached, and return the number of their arcs."""
    arcs = 0
    for row in range(start, stop):
        if fresh[row]:
            state[2 * shard.vertices[row] + _SEEN] |= fresh[row]
            arcs += shard.offsets[row + 1] - shard.offsets[row]
    return arcs


def _grow_by_pulling(shard: Shard, batch: _Batch, state: Words, fresh: Words, level: int, space: Workspace) -> int:
    """Grow the trees by one level in a pass over all rows, and return the number of arcs of the new frontier."""
    space.parallel_for(_pull_level, shard.offsets, shard, batch, state, fresh, batch.tree_mask(level), level)
    return sum(space.parallel_for(_close_level, len(fresh), shard, state, fresh))


def _grow_to_the_end(whole: Shard, batch: _Batch, state: Words, fresh: Words, level: int, space: Workspace) -> None:
    """Grow the trees of a whole graph from `level` on, pushing thin frontiers and pulling thick ones."""
    queue = space.zeros(2 * len(fresh), np.int32)
    while level := _push_levels(whole, batch, state, fresh, queue, level):
        arcs = len(whole.neighbors)
        while arcs * _THIN > len(whole.neighbors):
            arcs = _grow_by_pulling(whole, batch, state, fresh, level, space)
            level += 1


@kernel
def _write(reached: _Reached, state: Words) -> None:
    """Copy the words of some vertices into the state."""
    for index, vertex in enumerate(reached.vertices):
        state[2 * vertex], state[2 * vertex + 1] = reached.words[2 * index], reached.words[2 * index + 1]


@kernel
def _read(shard: Shard, state: Words, fresh: Words, tree_mask: Any) -> tuple[_Reached, _Reached, int]:
    """Return the shard's vertices that any tree has reached, those that are `fresh`, and a count of open arcs.

    Those are the arcs of the rows that some tree in `tree_mask` has yet to reach. Vertices of degree below 2 are left
    out of all three. The `fresh` trees count as having reached their vertex, though `state` does not say so yet.
    """
    (vertices, offsets, _, _), count, recent, open_arcs = shard, 0, 0, 0
    reached = _Reached(np.empty(len(vertices), np.int32), np.empty(2 * len(vertices), np.uint64))
    frontier = _Reached(np.empty(len(vertices), np.int32), np.empty(2 * len(vertices), np.uint64))
    for row, vertex in enumerate(vertices):
        if offsets[row + 1] - offsets[row] > 1:
            seen, side = state[2 * vertex + _SEEN] | fresh[row], state[2 * vertex + _SIDE]
            reached.vertices[count], reached.words[2 * count], reached.words[2 * count + 1] = vertex, seen, side
            frontier.vertices[recent], frontier.words[2 * recent], frontier.words[2 * recent + 1] = vertex, seen, side
            count, recent = count + (seen != 0), recent + (fresh[row] != 0)
            open_arcs += (offsets[row + 1] - offsets[row]) * (seen & tree_mask != tree_mask)
    return (
        _Reached(reached.vertices[:count], reached.words[: 2 * count]),
        _Reached(frontier.vertices[:recent], frontier.words[: 2 * recent]),
        open_arcs,
    )


def _state_of(batch: _Batch, known: Sequence[_Reached], space: Workspace) -> Words:
    """Return the state of all vertices, from the roots and what is `known` to have been reached."""
    state = space.zeros(2 * int(batch.starts[-1]), np.uint64)
    _plant(batch, state)
    for reached in known:
        _write(reached, state)
    return state


def _kept_state(name: str, batch: _Batch, frontiers: Sequence[_Reached], level: int, space: Workspace) -> Words | None:
    """Return the state before a level, which this worker keeps under `name`, or None if it has missed a level."""
    kept_level, state = space.kept.pop(name, (None, None))
    if kept_level is None and level == 1:
        state = _state_of(batch, [], space)
    elif kept_level == level - 1:
        for reached in frontiers:
            _write(reached, state)
    elif kept_level != level:
        return None
    space.keep(name, (level, state))
    return cast(Words, state)


def _grow_level(
    own: tuple[Shard, Sequence[_Level]],
    name: str,
    batch: _Batch,
    frontiers: Sequence[_Reached],
    level: int,
    space: Workspace,
) -> _Level:
    """Grow the trees by one level in one shard. Of other shards only the frontiers can offer a parent.

    It marks no vertex as reached in the state, which other shards on this worker may need for the same level.
    """
    shard, before = own
    if (state := _kept_state(name, batch, frontiers, level, space)) is None:
        state = _state_of(batch, [*frontiers, *(last.reached for last in before)], space)
    fresh = np.zeros(len(shard.vertices), np.uint64)
    space.parallel_for(_pull_level, shard.offsets, shard, batch, state, fresh, batch.tree_mask(level), level)
    return _Level(*_read(shard, state, fresh, batch.tree_mask(level + 1)))


def _open_rows(own: tuple[Shard, _Level], batch: _Batch, next_level: int, space: Workspace) -> tuple[Shard, _Reached]:
    """Return a shard's rows that some growing tree has yet to reach, and the state of those that any tree has.

    Vertices of degree below 2 are left out.
    """
    (shard, level), tree_mask = own, batch.tree_mask(next_level)
    vertices, words = level.reached
    is_closed, is_open = words[_SEEN::2] & tree_mask == tree_mask, degrees_of(shard) > 1
    is_open[np.searchsorted(shard.vertices, vertices[is_closed])] = False
    return take_rows(shard, is_open, space), _Reached(vertices[~is_closed], words.reshape(-1, 2)[~is_closed].ravel())


def _finish_trees(
    by_shard: Sequence[tuple[Shard, _Reached]],
    frontiers: Sequence[_Reached],
    batch: _Batch,
    level: int,
    space: Workspace,
) -> _Reached:
    """Grow the trees to the end on one worker, and return the state of the vertices that were still open.

    It works in a small graph: one vertex that stands for all finished ones, the open rows, and then the frontier.
    """
    rows = merge_shards([shard for shard, _ in by_shard], space)
    known = [*frontiers, *(reached for _, reached in by_shard)]
    vertices = np.concatenate([rows.vertices[:1], rows.vertices, *(frontier.vertices for frontier in frontiers)])
    places, state = space.zeros(int(batch.starts[-1]), np.int32), space.zeros(2 * len(vertices), np.uint64)
    numbers, count = np.arange(len(vertices), dtype=np.int32), len(rows.vertices)
    places[vertices[count + 1 :]] = numbers[count + 1 :]
    places[rows.vertices] = numbers[1 : count + 1]
    for reached in known:
        _write(reached._replace(vertices=take(places, reached.vertices)), state)
    offsets = np.pad(rows.offsets, (1, len(vertices) - count - 1), "edge")
    renumber_neighbors(whole := rows._replace(vertices=numbers, offsets=offsets), places, space)
    batch, fresh = batch._replace(names=take(batch.names, vertices)), space.zeros(len(vertices), np.uint64)
    _grow_by_pulling(whole, batch, state, fresh, level, space)
    _grow_to_the_end(whole, batch, state, fresh, level + 1, space)
    return _Reached(rows.vertices, state[2 : 2 * count + 2])


def _grow_whole(graph: Graph, batch: _Batch) -> Words:
    """Grow the trees of a graph that is one shard, and return the state of every vertex."""
    state = _state_of(batch, [], graph.space)
    _grow_to_the_end(graph.only_shard, batch, state, state[_SEEN::2].copy(), 1, graph.space)
    return state


def _grow_in_shards(graph: Graph, batch: Ref[_Batch]) -> Ref[Words]:
    """Grow the trees of a graph in several shards, and return the state of every vertex."""
    executor, space, name = graph.executor, graph.space, uuid.uuid4().hex
    grown: list[Ref[_Level]] = []
    frontiers: list[Ref[_Reached]] = []
    for level in range(1, _MOST_LEVELS + 1):
        own = [(shard, grown[index : index + 1]) for index, shard in enumerate(graph.shards)]
        grown = executor.each(_grow_level, own, name, batch, frontiers, level, space)
        frontiers, arcs = [], []
        for one in grown:
            _, frontier, shard_arcs = executor.unpack(one, len(_Level._fields))
            frontiers.append(frontier)
            arcs.append(shard_arcs)
        del own
        if (open_arcs := sum(executor.fetch_all(arcs))) * _FEW * len(grown) <= graph.arcs:
            break
    reached = [own for own, _, _ in (executor.unpack(one, len(_Level._fields)) for one in grown)]
    if open_arcs:
        rows = executor.each(_open_rows, list(zip(graph.shards, grown, strict=True)), batch, level + 1, space)
        reached.append(executor.run(_finish_trees, rows, frontiers, batch, level + 1, space))
    return executor.defer(_state_of, batch, reached, space)


@kernel
def _read_sides(shard: Shard, state: Words, sides: Words, start: int, stop: int) -> None:
    """Write each vertex's sides. One of degree 1 takes them from its neighbour."""
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        side = state[2 * vertices[row] + _SIDE]
        if offsets[row + 1] - offsets[row] == 1:
            prefetch(state, neighbors[min(offsets[row] + 24, len(neighbors) - 1)])
            neighbor = neighbors[offsets[row]]
            side = ~state[2 * vertices[row] + _SEEN] & (state[neighbor | _SIDE] ^ _flip(neighbor))
        sides[row] = side


def bfs_sides(sets: Sets, first_tree: int, trees: int, seed: int, shared_levels: int = ALL_LEVELS) -> Ref[Words]:
    """Grow up to 64 breadth-first trees in every set, and return each vertex's sides as the bits of a word.

    Bit b is the side in tree `first_tree` + b. Tree t of a set is rooted at its vertex of t-th highest degree, wrapping
    round. Beyond level `shared_levels`, only the first of these trees keeps growing.
    """
    graph, executor = sets.graph.signs, sets.graph.executor
    batch = executor.defer(_Batch, sets.starts, sets.names, first_tree, trees, seed, shared_levels)
    state = _grow_whole(graph, executor.fetch(batch)) if graph.is_whole else _grow_in_shards(graph, batch)
    return graph.per_vertex(_read_sides, np.uint64, state)
