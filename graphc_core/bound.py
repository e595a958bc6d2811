"""A cost that no clustering can get under, by packing conflicted cycles.

A cycle with exactly one negative edge has an unhappy edge in every clustering. Cycles are packed
within the edges' weights, short ones first (Lange, Karrenbauer and Andres, ICML 2018), and what is
packed is the bound. Any partial packing is valid, so the search stops on a budget of arcs scanned.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph import Ints, Longs, WeightedGraph, offsets_of
from graphc_core.jit import inline, kernel
from graphc_core.machine import prefetch
from graphc_core.workspace import Workspace

_LENGTHS = (2, 3, 4, 5, 6, 7, 9, 12, 16, 1 << 30)  # Of the positive path, in successive passes.
_NEVER = 2**31 - 1
_SLICE = 1 << 24  # Work between looks at the clock.
_VISIT = 8  # What reaching a vertex's arcs costs, in arcs scanned.


class _Residual(NamedTuple):
    """The positive arcs that have weight left: the first `degrees[v]` of each vertex."""

    offsets: Longs
    degrees: Ints
    heads: Ints
    twins: Ints  # The reverse arc's place among the head's arcs.
    spare: Longs


class _Conflicts(NamedTuple):
    """The negative edges."""

    ends: Ints  # Two for each.
    spare: Longs
    distances: Ints  # No positive path between the ends is shorter.


class _Search(NamedTuple):
    marks: Ints  # The number of the last search side that reached each vertex.
    entries: Ints  # The place, among a vertex's arcs, of the one that leads back to that side's end.
    queues: Ints
    state: Longs  # The last mark used, and the work done.


@kernel
def _count_positive(graph: WeightedGraph, degrees: Ints) -> None:
    for vertex in range(len(degrees)):
        for arc in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            degrees[vertex] += graph.weights[arc] > 0


@kernel
def _separate(graph: WeightedGraph, residual: _Residual, conflicts: _Conflicts) -> None:
    offsets, degrees, heads, twins, spare = residual
    edge = 0
    for vertex in range(len(degrees) - 1, -1, -1):  # Low degrees first: they have the fewest ways out.
        for arc in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            other, weight = graph.neighbors[arc] >> 1, graph.weights[arc]
            if other > vertex:
                continue
            if weight < 0:
                conflicts.ends[2 * edge], conflicts.ends[2 * edge + 1] = vertex, other
                conflicts.spare[edge], conflicts.distances[edge] = -weight, 2
                edge += 1
            else:
                there, back = offsets[vertex] + degrees[vertex], offsets[other] + degrees[other]
                heads[there], twins[there], spare[there] = other, degrees[other], weight
                heads[back], twins[back], spare[back] = vertex, degrees[vertex], weight
                degrees[vertex] += 1
                degrees[other] += 1


@inline
def _spend(residual: _Residual, vertex: Any, place: Any, amount: Any, entries: Ints) -> None:
    """Take `amount` off one arc, and when nothing is left put the vertex's last arc in its place."""
    offsets, degrees, heads, twins, spare = residual
    arc = offsets[vertex] + place
    spare[arc] -= amount
    if spare[arc] == 0:
        degrees[vertex] -= 1
        last = offsets[vertex] + degrees[vertex]
        if last != arc:
            heads[arc], twins[arc], spare[arc] = heads[last], twins[last], spare[last]
            twins[offsets[heads[arc]] + twins[arc]] = place
            if entries[vertex] == degrees[vertex]:
                entries[vertex] = place


@kernel
def _pack_path(residual: _Residual, entries: Ints, near: int, place: int, most: int) -> int:
    """Pack the path through arc `place` of `near`, from which `entries` lead back to both ends."""
    offsets, _, heads, twins, spare = residual
    far = np.int64(heads[offsets[near] + place])
    amount = min(most, spare[offsets[near] + place])
    for is_spending in (False, True):
        if is_spending:
            _spend(residual, far, twins[offsets[near] + place], amount, entries)
            _spend(residual, near, place, amount, entries)
        for vertex in (near, far):
            while entries[vertex] >= 0:
                arc = offsets[vertex] + entries[vertex]
                before = np.int64(heads[arc])
                if is_spending:
                    _spend(residual, before, twins[arc], amount, entries)
                    _spend(residual, vertex, entries[vertex], amount, entries)
                else:
                    amount = min(amount, spare[arc])
                vertex = before
    return amount


@kernel
def _pack_cycle(residual: _Residual, conflicts: _Conflicts, search: _Search, edge: int, length: int) -> int:
    """Search from both ends of a negative edge, always on the side with fewer arcs to scan."""
    offsets, degrees, heads, twins, _ = residual
    marks, entries, queues, state = search
    if state[0] > _NEVER - 4:
        marks[:] = state[0] = 0
    state[0] += 2
    mine, theirs = state[0] - 1, state[0]
    one, other = conflicts.ends[2 * edge], conflicts.ends[2 * edge + 1]
    marks[one], marks[other], entries[one], entries[other] = mine, theirs, -1, -1
    # Each side's last level is a stretch of its own half of `queues`.
    first, last, arcs = 0, 1, np.int64(degrees[one])
    their_first, their_last, their_arcs = len(marks), len(marks) + 1, np.int64(degrees[other])
    queues[first], queues[their_first] = one, other
    state[1] += 2 * _VISIT
    for distance in range(1, length + 1):
        if their_arcs < arcs:
            first, last, arcs, their_first, their_last, their_arcs = (
                their_first,
                their_last,
                their_arcs,
                first,
                last,
                arcs,
            )
            mine, theirs = theirs, mine
        if arcs == 0:
            conflicts.distances[edge] = _NEVER
            return 0
        end, arcs = last, 0
        for index in range(first, last):
            prefetch(offsets, queues[min(index + 4, last - 1)])
            prefetch(heads, offsets[queues[min(index + 2, last - 1)]])
            vertex = np.int64(queues[index])
            for place in range(degrees[vertex]):
                head = heads[offsets[vertex] + place]
                if marks[head] == theirs:
                    state[1] += place + distance * 4 * _VISIT
                    return _pack_path(residual, entries, vertex, place, conflicts.spare[edge])
                if distance < length and marks[head] != mine:
                    marks[head], entries[head], queues[end] = mine, twins[offsets[vertex] + place], head
                    arcs += degrees[head]
                    end += 1
            state[1] += degrees[vertex] + _VISIT
        first, last = last, end
        conflicts.distances[edge] = max(conflicts.distances[edge], distance + 1)
    return 0


@kernel
def _pack_slice(
    residual: _Residual, conflicts: _Conflicts, search: _Search, edge: int, length: int, until: int
) -> tuple[int, int]:
    packed = 0
    while edge < len(conflicts.spare) and search.state[1] < until:
        amount = 0
        if conflicts.spare[edge] and conflicts.distances[edge] <= length:
            amount = _pack_cycle(residual, conflicts, search, edge, length)
            conflicts.spare[edge] -= amount
            packed += amount
        edge += amount == 0
    return edge, packed


def pack_cycles(graph: WeightedGraph, budget: int, space: Workspace) -> int:
    """The bound, in units of weight, after scanning about `budget` arcs at most."""
    degrees = np.zeros(graph.size, np.int32)
    _count_positive(graph, degrees)
    offsets, room = offsets_of(degrees), space.edge_array
    arcs = int(offsets[-1])
    negatives = (len(graph.neighbors) - arcs) // 2
    degrees[:] = 0
    residual = _Residual(offsets, degrees, room(arcs, np.int32), room(arcs, np.int32), room(arcs, np.int64))
    conflicts = _Conflicts(room(2 * negatives, np.int32), room(negatives, np.int64), room(negatives, np.int32))
    _separate(graph, residual, conflicts)
    marks, entries, queues = (np.zeros(copies * graph.size, np.int32) for copies in (1, 1, 2))
    search, bound = _Search(marks, entries, queues, np.zeros(2, np.int64)), 0
    for length in _LENGTHS:
        start = work = int(search.state[1])
        edge = 0
        while edge < negatives and work < budget and not space.is_out_of_time():
            until = work + min(_SLICE, budget // 100 + 1)
            edge, packed = _pack_slice(residual, conflicts, search, edge, length, until)
            bound, work = bound + packed, int(search.state[1])
            # Searches that fail for length are a luxury: leave a pass that is heading for half the rest.
            if length != _LENGTHS[-1] and (work - start) * negatives > edge * (budget - start) // 2:
                break
    return bound
