"""Merge groups of vertices into single ones, summing the edges that become parallel."""

import functools

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, WeightedGraph, look_ahead
from graphc_core.graph.ordering import group_by
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace


@kernel
def _room_needed(offsets: Longs, groups: Ints, room: Longs) -> None:
    for vertex in range(len(groups)):
        if groups[vertex] >= 0:
            room[groups[vertex] + 1] += offsets[vertex + 1] - offsets[vertex]
    count = len(room) - 1
    for group in range(count):
        room[group + 1] = room[group] + min(room[group + 1], count)


@kernel
def _merge(
    graph: WeightedGraph,
    groups: Ints,
    starts: Longs,
    members: Ints,
    room: Longs,
    merged: WeightedGraph,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Write the groups' arcs back to back from `room[start]`, and their degrees in place of offsets.

    Returns the arcs written, and the weight that cancelled between arcs of opposite sign.
    """
    offsets, neighbors, weights = graph
    longest = 1
    for group in range(start, stop):
        longest = max(longest, room[group + 1] - room[group])
    table = np.empty(4 * longest + 4, np.int32)  # Open addressing, sized anew for each group.
    cursor, cancelled = room[start], 0
    for group in range(start, stop):
        slots = 4
        while slots < 2 * (room[group + 1] - room[group]):
            slots *= 2
        table[:slots] = -1
        first = cursor
        for member in range(starts[group], starts[group + 1]):
            prefetch(offsets, members[min(member + 8, len(members) - 1)])
            soon = offsets[members[min(member + 4, len(members) - 1)]]
            prefetch(neighbors, soon)
            prefetch(weights, soon)
            for arc in range(offsets[members[member]], offsets[members[member] + 1]):
                look_ahead(groups, neighbors, arc)
                other = groups[neighbors[arc] >> 1]
                if other < 0 or other == group:
                    continue
                slot = (other * 0x9E3779B1 >> 20) & (slots - 1)
                while table[slot] >= 0 and merged.neighbors[first + table[slot]] != other:
                    slot = (slot + 1) & (slots - 1)
                if table[slot] < 0:
                    table[slot] = cursor - first
                    merged.neighbors[cursor], merged.weights[cursor] = other, weights[arc]
                    cursor += 1
                else:
                    before = merged.weights[first + table[slot]]
                    merged.weights[first + table[slot]] = before + weights[arc]
                    if (before < 0) != (weights[arc] < 0):
                        cancelled += min(abs(before), abs(weights[arc]))
        last, cursor = cursor, first
        for arc in range(first, last):
            weight = merged.weights[arc]
            merged.neighbors[cursor], merged.weights[cursor] = (merged.neighbors[arc] << 1 | (weight < 0), weight)
            cursor += weight != 0
        merged.offsets[group + 1] = cursor - first
    return cursor - room[start], cancelled


@kernel
def _move_down(graph: WeightedGraph, source: int, target: int, length: int) -> None:
    for arc in range(length):
        graph.neighbors[target + arc] = graph.neighbors[source + arc]
        graph.weights[target + arc] = graph.weights[source + arc]


def contract(graph: WeightedGraph, groups: Ints, count: int, space: Workspace) -> tuple[WeightedGraph, int]:
    """The graph of the groups, without group -1, and the weight that cancelled.

    Every clustering of the groups pays the cancelled weight, on top of its cost in the new graph.
    """
    starts, members = group_by(groups, count)
    room = np.zeros(count + 1, np.int64)
    _room_needed(graph.offsets, groups, room)
    arcs = int(room[-1])
    merged = WeightedGraph(
        np.zeros(count + 1, np.int64), space.edge_array(arcs, np.uint32), space.edge_array(arcs, np.int64)
    )
    ranges = space.ranges(room)
    results = space.starmap(functools.partial(_merge, graph, groups, starts, members, room, merged), ranges)
    arcs = 0
    for (start, _), (length, _) in zip(ranges, results, strict=True):
        if room[start] != arcs:
            _move_down(merged, int(room[start]), arcs, length)
        arcs += length
    np.cumsum(merged.offsets, out=merged.offsets)
    cancelled = sum(weight for _, weight in results) // 2
    return WeightedGraph(merged.offsets, merged.neighbors[:arcs], merged.weights[:arcs]), cancelled
