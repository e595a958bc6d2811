"""Prove a cost that no clustering can get under, by packing conflicted cycles.

A cycle with exactly one negative edge has a frustrated edge in every clustering. Cycles are packed
within the edges' weights, short ones first (Lange, Karrenbauer and Andres, ICML 2018), and what is
packed is the bound. Any partial packing is valid, so the search stops on a budget of arcs scanned.

Scanning a hub's arcs is what costs, and two searches mostly meet at hubs. So a pass looks only at
each vertex's few best-connected neighbours, and is repeated with a wider fan while that is cheap.

The packing is greedy, and no order of the negative edges is best on all graphs. So while the budget
would pay for another, it starts again in another order, and the best counts.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals, Shard, offsets_of, prefetch_neighbor, prefetch_rows
from graphc_core.graph.ordering import inverse_permutation, largest_first, rising, take
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

_LAST_MARK = 2**31 - 5
_ANY_LENGTH = 2**30  # No path has more edges than the graph has vertices.
_NO_PATH = 2**31 - 1  # The distance between ends that no positive path joins, which no pass reaches.
# Path lengths in turn, each with the fan that its first pass has.
_PASSES = ((2, 32), (3, 16), (4, 12), (5, 8), (6, 4), (7, 4), (9, 4), (12, 4), (16, 4), (_ANY_LENGTH, 4))
_WIDENING = 4
_WIDEN_BELOW = 1 / 24  # A length gets a wider pass if its last took under this share of the budget left.
_SLICE = 1 << 24  # Work between looks at the clock.
_VISIT = 8  # What reaching a vertex's arcs costs, in arcs scanned.

# A vertex's state, in one cache line: the last search side that reached it, the place among its arcs
# of the one that leads back to that side's end, and how many of its arcs have weight left.
_MARK, _ENTRY, _DEGREE = range(3)


class _Pass(NamedTuple):
    """The limits on the searches of one pass over the negative edges."""

    length: int  # Of the longest positive path.
    fan: int  # The most arcs scanned at a vertex.


class _Residual(NamedTuple):
    """The positive arcs that have weight left. Each vertex has them first, best-connected last."""

    offsets: Longs
    states: Ints
    heads: Ints
    twins: Ints  # The reverse arc's place among the head's arcs.
    spare: Longs


class _Conflicts(NamedTuple):
    """The negative edges."""

    ends: Ints  # Two for each.
    spare: Longs
    distances: Ints  # No positive path between the ends is shorter.


class _Search(NamedTuple):
    """The working arrays of the breadth-first searches, which are reused from one to the next."""

    queues: Ints  # One half for each side.
    counters: Longs  # The last mark used, and the work done.


@kernel
def _count_positive(shard: Shard, is_one_way: bool, degrees: Ints) -> None:
    """Add up the positive degree of each vertex."""
    for row, vertex in enumerate(shard.vertices):
        for arc in range(shard.offsets[row], shard.offsets[row + 1]):
            degrees[vertex] += shard.weights[arc] > 0
            if is_one_way:
                prefetch_neighbor(degrees, shard.neighbors, arc)
                degrees[shard.neighbors[arc] >> 1] += shard.weights[arc] > 0


@kernel
def _separate(
    shard: Shard, is_one_way: bool, rows: Ints, places: Ints, residual: _Residual, conflicts: _Conflicts
) -> None:
    """Fill the residual graph with the positive edges, and the conflicts with the negative ones.

    Vertices take their `places`, by falling degree, and each edge is added at its end of lower degree.
    """
    offsets, states, heads, twins, spare = residual
    edge = 0
    for index, row in enumerate(rows):
        prefetch_rows(places, shard, rows, index)
        vertex = places[shard.vertices[row]]
        for arc in range(shard.offsets[row], shard.offsets[row + 1]):
            other, weight = places[shard.neighbors[arc] >> 1], shard.weights[arc]
            if other > vertex and not is_one_way:
                continue
            if weight < 0:
                conflicts.ends[2 * edge], conflicts.ends[2 * edge + 1] = vertex, other
                conflicts.spare[edge], conflicts.distances[edge] = -weight, 2
                edge += 1
            else:
                here, there = states[vertex, _DEGREE], states[other, _DEGREE]
                out, back = offsets[vertex] + here, offsets[other] + there
                heads[out], twins[out], spare[out], states[vertex, _DEGREE] = other, there, weight, here + 1
                heads[back], twins[back], spare[back], states[other, _DEGREE] = vertex, here, weight, there + 1


@inline
def _spend(residual: _Residual, vertex: Any, place: Any, amount: Any) -> None:
    """Take `amount` off one arc, and when nothing is left put the vertex's last arc in its place."""
    offsets, states, heads, twins, spare = residual
    arc = offsets[vertex] + place
    spare[arc] -= amount
    if spare[arc] == 0:
        states[vertex, _DEGREE] -= 1
        last = offsets[vertex] + states[vertex, _DEGREE]
        if last != arc:
            heads[arc], twins[arc], spare[arc] = heads[last], twins[last], spare[last]
            twins[offsets[heads[arc]] + twins[arc]] = place
            if states[vertex, _ENTRY] == states[vertex, _DEGREE]:
                states[vertex, _ENTRY] = place


@inline
def _pack_path(residual: _Residual, near: Any, place: int, most: int) -> int:
    """Take as much weight as possible, up to `most`, off every edge of a positive path, and return that amount.

    The two searches met at arc `place` of vertex `near`. From its ends, the `_ENTRY` states lead back to the ends of
    the negative edge.
    """
    offsets, states, heads, twins, spare = residual
    far = np.int64(heads[offsets[near] + place])
    amount = min(most, spare[offsets[near] + place])
    for is_spending in (False, True):
        if is_spending:
            _spend(residual, far, twins[offsets[near] + place], amount)
            _spend(residual, near, place, amount)
        for vertex in (near, far):
            while states[vertex, _ENTRY] >= 0:
                arc = offsets[vertex] + states[vertex, _ENTRY]
                before = np.int64(heads[arc])
                if is_spending:
                    _spend(residual, before, twins[arc], amount)
                    _spend(residual, vertex, states[vertex, _ENTRY], amount)
                else:
                    amount = min(amount, spare[arc])
                vertex = before
    return amount


@inline
def _pack_cycle(residual: _Residual, conflicts: _Conflicts, search: _Search, edge: int, limits: _Pass) -> int:
    """Find a positive path between the ends of a negative edge, pack that cycle, and return the weight packed, or 0.

    The search runs from both ends within the `limits`, always on the side with fewer arcs to scan. It records in
    `conflicts.distances` what it proves about their distance. The caller must take the weight off the negative edge.
    """
    offsets, states, heads, twins, _ = residual
    (queues, counters), (length, fan) = search, limits
    if counters[0] > _LAST_MARK:
        states[:, _MARK] = counters[0] = 0
    counters[0] += 2
    counters[1] += 2 * _VISIT
    mine, theirs = counters[0] - 1, counters[0]
    one, other = conflicts.ends[2 * edge], conflicts.ends[2 * edge + 1]
    states[one, _MARK], states[other, _MARK], states[one, _ENTRY], states[other, _ENTRY] = mine, theirs, -1, -1
    queues[0], queues[len(states)] = one, other
    # Each side's last level: where it starts and stops in `queues`, and its arcs.
    level = 0, 1, min(states[one, _DEGREE], fan)
    their_level = len(states), len(states) + 1, min(states[other, _DEGREE], fan)
    is_complete = True
    for distance in range(1, length + 1):
        if their_level[2] < level[2]:
            level, their_level, mine, theirs = their_level, level, theirs, mine
        first, last, arcs = level
        if arcs == 0:
            conflicts.distances[edge] = _NO_PATH if is_complete else conflicts.distances[edge]
            return 0
        end, arcs = last, 0
        for index in range(first, last):
            prefetch(offsets, queues[min(index + 4, last - 1)])
            soon = queues[min(index + 2, last - 1)]
            prefetch(heads, offsets[soon] + states[soon, _DEGREE] - 1)
            vertex = np.int64(queues[index])
            start, degree = offsets[vertex], states[vertex, _DEGREE]
            for place in range(degree - 1, max(degree - fan, 0) - 1, -1):
                head = heads[start + place]
                if states[head, _MARK] == theirs:
                    counters[1] += degree - place + distance * 4 * _VISIT
                    return _pack_path(residual, vertex, place, conflicts.spare[edge])
                if distance < length and states[head, _MARK] != mine:
                    states[head, _MARK], states[head, _ENTRY], queues[end] = mine, twins[start + place], head
                    arcs += min(states[head, _DEGREE], fan)
                    end += 1
            counters[1] += min(degree, fan) + _VISIT
            is_complete &= degree <= fan
        level = last, end, arcs
        if is_complete:
            conflicts.distances[edge] = max(conflicts.distances[edge], distance + 1)
    return 0


@inline
def _look_edges_ahead(residual: _Residual, conflicts: _Conflicts, edge: int) -> None:
    """Prefetch where the next searches start: the ends' states, their arcs, and the states of their neighbours."""
    offsets, states, heads, twins, _ = residual
    last = len(conflicts.spare) - 1
    for side in range(2):
        far, soon = conflicts.ends[2 * min(edge + 6, last) + side], conflicts.ends[2 * min(edge + 3, last) + side]
        prefetch(offsets, far)
        prefetch(states, 4 * np.int64(far))
        prefetch(heads, offsets[soon] + states[soon, _DEGREE] - 1)
        prefetch(twins, offsets[soon] + states[soon, _DEGREE] - 1)
        near = conflicts.ends[2 * min(edge + 1, last) + side]
        for place in range(max(states[near, _DEGREE] - 8, 0), states[near, _DEGREE]):
            prefetch(states, 4 * np.int64(heads[offsets[near] + place]))
            prefetch(offsets, heads[offsets[near] + place])


@kernel
def _pack_slice(
    residual: _Residual, conflicts: _Conflicts, search: _Search, edge: int, limits: _Pass, until: int
) -> tuple[int, int]:
    """Pack cycles from `edge` on, until the work reaches `until`. Return the next edge, and the weight packed."""
    packed = 0
    while edge < len(conflicts.spare) and search.counters[1] < until:
        amount = 0
        if conflicts.spare[edge] and conflicts.distances[edge] <= limits.length:
            _look_edges_ahead(residual, conflicts, edge)
            amount = _pack_cycle(residual, conflicts, search, edge, limits)
            conflicts.spare[edge] -= amount
            packed += amount
        edge += amount == 0
    return edge, packed


def _prepare(shard: Shard, size: int, is_one_way: bool, space: Workspace) -> tuple[_Residual, _Conflicts]:
    """Return the residual graph of a shard's positive edges, and the list of its negative ones."""
    degrees = np.zeros(size, np.int32)
    _count_positive(shard, is_one_way, degrees)
    order, room = largest_first(degrees), space.zeros
    offsets, places = offsets_of(take(degrees, order)), inverse_permutation(order, size)
    arcs = int(offsets[-1])
    negatives = (len(shard.neighbors) * (1 + is_one_way) - arcs) // 2
    states = room(4 * size, np.int32).reshape(-1, 4)
    residual = _Residual(offsets, states, room(arcs, np.int32), room(arcs, np.int32), room(arcs, np.int64))
    conflicts = _Conflicts(room(2 * negatives, np.int32), room(negatives, np.int64), room(negatives, np.int32))
    _separate(shard, is_one_way, rising(take(places, shard.vertices), size)[::-1].copy(), places, residual, conflicts)
    return residual, conflicts


def _degrees(residual: _Residual, conflicts: _Conflicts) -> Reals:
    """Return, for each negative edge, the number of pairs of positive ones that its cycles could begin with."""
    return np.asarray(residual.states[conflicts.ends, _DEGREE].reshape(-1, 2).prod(axis=1, dtype=np.float64))


def _contention(residual: _Residual, conflicts: _Conflicts) -> Reals:
    """Return, for each negative edge, the negative weight at its ends for each unit of positive weight."""
    negative = np.bincount(conflicts.ends, conflicts.spare.repeat(2), len(residual.states))
    positive = np.diff(offsets_of(residual.spare)[residual.offsets])
    return np.asarray((negative / (positive + 1))[conflicts.ends].reshape(-1, 2).sum(axis=1))


def _pack(residual: _Residual, conflicts: _Conflicts, budget: int, space: Workspace) -> tuple[int, int]:
    """Pack cycles in passes with ever wider limits. Return the weight packed, and the work that it took."""
    search, bound, work = _Search(np.zeros(2 * len(residual.states), np.int32), np.zeros(2, np.int64)), 0, 0
    widest = int(residual.states[:, _DEGREE].max(initial=0))
    for length, fan in _PASSES:
        while True:
            edge, start = 0, work
            while edge < len(conflicts.spare) and work < budget and not space.is_out_of_time():
                until = min(work + _SLICE, budget)
                edge, packed = _pack_slice(residual, conflicts, search, edge, _Pass(length, fan), until)
                space.advance(int(search.counters[1]) - work)
                bound, work = bound + packed, int(search.counters[1])
            if fan >= widest or (length < _ANY_LENGTH and work - start > _WIDEN_BELOW * (budget - work)):
                break
            fan *= _WIDENING
    return bound, work


def pack_cycles(shard: Shard, size: int, budget: int, space: Workspace, *, is_one_way: bool = False) -> int:
    """Return a lower bound on the cost, in units of weight, after scanning about `budget` arcs at most.

    The shard has both arcs of every edge, or if it `is_one_way` only that which leaves the end of lower degree.
    """
    best = 0
    for key in (None, _degrees, _contention):
        if key and space.is_out_of_time():
            break
        residual, conflicts = _prepare(shard, size, is_one_way, space)
        if key:
            order = np.argsort(key(residual, conflicts), kind="stable")
            ends = conflicts.ends.reshape(-1, 2)[order].ravel()
            conflicts = conflicts._replace(ends=ends, spare=conflicts.spare[order])
        bound, work = _pack(residual, conflicts, budget, space)
        best, budget = max(best, bound), budget - work
        del residual, conflicts
        if not bound or budget < work:
            break
    space.advance(max(budget, 0))
    return best
