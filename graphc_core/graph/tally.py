"""For each label: its vertices, and its edges of each sign inside and leaving."""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, SignedGraph, look_ahead
from graphc_core.runtime.intrinsics import atomic_add
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

SIZE, POS_INSIDE, NEG_INSIDE, POS_LEAVING, NEG_LEAVING = range(5)
_SLOTS = 256  # A thread sums its recent labels privately, so that threads do not fight over big ones.


@kernel
def _tally(graph: SignedGraph, labels: Ints, totals: Longs, start: int, stop: int) -> None:
    offsets, neighbors = graph
    held, sums = np.zeros(_SLOTS, np.int64), np.zeros((_SLOTS, 5), np.int64)
    for vertex in range(start, stop):
        label = labels[vertex]
        inside = negative = negative_inside = 0
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(labels, neighbors, arc)
            is_inside = labels[neighbors[arc] >> 1] == label
            inside += is_inside
            negative += neighbors[arc] & 1
            negative_inside += neighbors[arc] & is_inside
        slot = label & (_SLOTS - 1)
        if held[slot] != label:
            for column in range(5):
                if sums[slot, column]:
                    atomic_add(totals, 5 * held[slot] + column, sums[slot, column])
                    sums[slot, column] = 0
            held[slot] = label
        sums[slot, SIZE] += 1
        sums[slot, POS_INSIDE] += inside - negative_inside
        sums[slot, NEG_INSIDE] += negative_inside
        sums[slot, POS_LEAVING] += offsets[vertex + 1] - offsets[vertex] - inside - negative + negative_inside
        sums[slot, NEG_LEAVING] += negative - negative_inside
    for slot in range(_SLOTS):
        for column in range(5):
            if sums[slot, column]:
                atomic_add(totals, 5 * held[slot] + column, sums[slot, column])


def tally(graph: SignedGraph, labels: Ints, count: int, space: Workspace) -> Longs:
    """One row for each label below `count`; an edge between two labels leaves both."""
    totals = np.zeros((count, 5), np.int64)
    space.spread(_tally, graph.offsets, graph, labels, totals)
    totals[:, POS_INSIDE : NEG_INSIDE + 1] >>= 1
    return totals


def counts_of(tallies: Longs) -> list[int]:
    """All edges by sign and cut."""
    totals = tallies.sum(axis=0).tolist()
    return [totals[POS_INSIDE], totals[POS_LEAVING] // 2, totals[NEG_INSIDE], totals[NEG_LEAVING] // 2]
