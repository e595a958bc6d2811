"""Count, for each label, its vertices and its edges of each sign that stay inside and that leave."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, Shard, prefetch_neighbor
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import atomic_add
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

SIZE, POS_INSIDE, NEG_INSIDE, POS_LEAVING, NEG_LEAVING = range(5)
_SLOTS = 256  # A thread sums its recent labels privately, so that threads do not fight over big ones.


@kernel
def _tally(shard: Shard, labels: Ints, totals: Longs, start: int, stop: int) -> None:
    """Add the vertices and arcs in a range of rows to the `totals` of their labels."""
    vertices, offsets, neighbors, _ = shard
    held, sums = np.zeros(_SLOTS, np.int64), np.zeros((_SLOTS, 5), np.int64)
    for row in range(start, stop):
        label = labels[vertices[row]]
        inside = negative = negative_inside = 0
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(labels, neighbors, arc)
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
        sums[slot, POS_LEAVING] += offsets[row + 1] - offsets[row] - inside - negative + negative_inside
        sums[slot, NEG_LEAVING] += negative - negative_inside
    for slot in range(_SLOTS):
        for column in range(5):
            if sums[slot, column]:
                atomic_add(totals, 5 * held[slot] + column, sums[slot, column])


def _tally_all(shard: Shard, labels: Ints, count: int, space: Workspace) -> Longs:
    """Return one shard's counts of vertices and arcs, in a row for each label below `count`."""
    totals = space.zeros(5 * count, np.int64).reshape(-1, 5)
    space.parallel_for(_tally, shard.offsets, shard, labels, totals)
    return totals


def _tally_shard(shard: Shard, labels: Ints, count: int, space: Workspace) -> tuple[Ints, NDArray[Any]]:
    """Return the labels that occur in a shard, and their rows of counts, in a form that is cheap to send."""
    totals = _tally_all(shard, labels, count, space)
    present = np.flatnonzero(totals[:, SIZE])
    return present.astype(np.int32), totals[present].astype(np.int32 if len(shard.neighbors) < 2**31 else np.int64)


def _add_tallies(by_shard: Sequence[tuple[Ints, NDArray[Any]]], count: int, space: Workspace) -> Longs:
    """Add up the shards' counts, and return them in edges."""
    totals = space.zeros(5 * count, np.int64).reshape(-1, 5)
    for present, rows in by_shard:
        totals[present] += rows
    return _in_edges(totals)


def _in_edges(totals: Longs) -> Longs:
    """Turn counts of arcs into counts of edges, in place. An edge inside a label has been counted from both ends."""
    totals[:, POS_INSIDE : NEG_INSIDE + 1] >>= 1
    return totals


def tally(graph: Graph, labels: Ref[Ints], count: int) -> Ref[Longs]:
    """Count the vertices and edges of each label below `count`, and return a row for each label.

    The columns are `SIZE`, `POS_INSIDE`, `NEG_INSIDE`, `POS_LEAVING` and `NEG_LEAVING`. An edge between two labels
    counts as leaving both.
    """
    graph, space = graph.signs, graph.space
    if graph.is_whole:
        return _in_edges(_tally_all(graph.only_shard, graph.executor.fetch(labels), count, space))
    return graph.executor.run(_add_tallies, graph.each(_tally_shard, labels, count, space), count, space)


def counts_of(tallies: Longs) -> list[int]:
    """Return the totals of all labels' tallies, in the order of `measures.COUNTS`."""
    totals = tallies.sum(axis=0).tolist()
    return [totals[POS_INSIDE], totals[POS_LEAVING] // 2, totals[NEG_INSIDE], totals[NEG_LEAVING] // 2]
