"""Score the Harary cuts of 64 trees in one pass over the edges, and keep each set's cheapest.

After balancing, an edge is negative exactly when its ends are on different sides, and a vertex is
isolated when no neighbour shares its side. So a cut is scored without finding its pieces.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Longs, Shard, Words, prefetch_neighbor, set_of
from graphc_core.graph.sets import Sets
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import atomic_add
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

TREES_PER_BATCH = 64
POSITIVE_CUT, NEGATIVE_CUT, ISOLATED = 0, 1, 2
_BUFFER = 248  # A byte counts to 255, and vector loops like multiples of 8.
_SETS_AT_ONCE = 1 << 12  # Each has 1.5 kB of counts.

CutWeights = NDArray[np.float64]
"""For each set, what one cut positive edge, one cut negative edge and one isolated vertex cost."""


class Candidates(NamedTuple):
    """The best cut of each set so far."""

    costs: NDArray[np.float64]
    sides: Ref[Bytes]


@inline
def _count_bits(words: Words, kind: int, length: int, counts: Longs) -> None:
    """Add to `counts` how often each of the 64 bits is set in a buffer of words.

    It counts eight positions at a time, one in each byte of a sum.
    """
    for shift in range(8):
        sums = np.uint64(0)
        for index in range(length):
            sums += words[kind, index] >> np.uint64(shift) & np.uint64(0x0101010101010101)
        for byte in range(8):
            counts[kind, 8 * byte + shift] += np.int64(sums >> np.uint64(8 * byte) & np.uint64(255))


@kernel
def _count_set(
    shard: Shard, sides: Words, with_isolated: bool, words: Words, counts: Longs, start: int, stop: int
) -> None:
    """Add to `counts`, for each tree, the cut edges of each sign in a range of one set's rows.

    An edge is counted at its higher-numbered end. If `with_isolated` is set, the vertices with no neighbour on their
    own side are counted too. `words` is scratch space.
    """
    vertices, offsets, neighbors, _ = shard
    positives = negatives = isolated = 0
    for row in range(start, stop):
        vertex, alone = vertices[row], ~np.uint64(0)
        own = sides[vertex]
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(sides, neighbors, arc)
            neighbor = neighbors[arc]
            apart = own ^ sides[neighbor >> 1]
            alone &= apart
            words[POSITIVE_CUT, positives] = words[NEGATIVE_CUT, negatives] = apart
            is_earlier = neighbor >> 1 < vertex
            positives += is_earlier & ~neighbor & 1
            negatives += is_earlier & neighbor & 1
            if positives == _BUFFER:
                _count_bits(words, POSITIVE_CUT, positives, counts)
                positives = 0
            if negatives == _BUFFER:
                _count_bits(words, NEGATIVE_CUT, negatives, counts)
                negatives = 0
        if with_isolated:
            words[ISOLATED, isolated] = alone
            isolated += 1
            if isolated == _BUFFER:
                _count_bits(words, ISOLATED, isolated, counts)
                isolated = 0
    for kind, length in enumerate((positives, negatives, isolated)):
        _count_bits(words, kind, length, counts)


@kernel
def _count_sets(
    shard: Shard, sides: Words, with_isolated: bool, firsts: Longs, totals: Longs, start: int, stop: int
) -> None:
    """Add, for each of the 64 trees, the cut edges and the isolated vertices in a range of rows to their set's
    `totals`.

    `firsts` are the sets' first rows. Only a set that crosses an end of the range is shared with another thread.
    """
    words, counts, index = np.empty((3, _BUFFER), np.uint64), np.zeros((3, TREES_PER_BATCH), np.int64), 0
    while start < stop:
        index = set_of(firsts, start, index)
        last = min(firsts[index + 1], stop)
        if start == firsts[index] and last == firsts[index + 1]:
            _count_set(shard, sides, with_isolated, words, totals[index], start, last)
        else:
            _count_set(shard, sides, with_isolated, words, counts, start, last)
            for place in range(3 * TREES_PER_BATCH):
                atomic_add(
                    totals,
                    3 * TREES_PER_BATCH * index + place,
                    counts[place // TREES_PER_BATCH, place % TREES_PER_BATCH],
                )
                counts[place // TREES_PER_BATCH, place % TREES_PER_BATCH] = 0
        start = last


def count_cuts(shard: Shard, starts: Longs, sides: Words, with_isolated: bool, space: Workspace) -> Longs:
    """Return one shard's counts of cut positive edges, cut negative edges and isolated vertices, by set, kind and
    tree.
    """
    firsts = np.searchsorted(shard.vertices, starts.astype(np.int32))
    totals = np.zeros((len(starts) - 1, 3, TREES_PER_BATCH), np.int64)
    ranges = space.ranges(shard.offsets, int(firsts[0]), int(firsts[-1]))
    space.map(lambda rows: _count_sets(shard, sides, with_isolated, firsts, totals, *rows), ranges)
    return totals


@kernel
def _take_winners(starts: Longs, winners: Longs, words: Words, before: Bytes) -> Bytes:
    """Return the sides `before`, with those of its winning tree for each set that has one."""
    sides = before.copy()
    for index, winner in enumerate(winners):
        if winner >= 0:
            for vertex in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
                sides[vertex] = words[vertex] >> np.uint64(winner) & np.uint64(1)
    return sides


def keep_cheapest(sets: Sets, sides: Ref[Words], trees: int, cut_weights: CutWeights, best: Candidates) -> Candidates:
    """Return `best`, updated for each set that one of these trees cuts strictly more cheaply."""
    graph, executor, with_isolated = sets.graph.signs, sets.graph.executor, bool(cut_weights[:, ISOLATED].any())
    least, winners = np.empty(len(cut_weights)), np.empty(len(cut_weights), np.int64)
    for first in range(0, len(cut_weights), _SETS_AT_ONCE):
        some = slice(first, first + _SETS_AT_ONCE)
        by_shard = graph.each(count_cuts, sets.starts[first : some.stop + 1], sides, with_isolated, graph.space)
        counts = functools.reduce(np.add, executor.fetch_all(by_shard))
        costs = functools.reduce(np.add, (cut_weights[some, kind, None] * counts[:, kind, :trees] for kind in range(3)))
        least[some], winners[some] = costs.min(axis=1), costs.argmin(axis=1)
    winners[least >= best.costs] = -1
    return Candidates(
        np.minimum(least, best.costs), executor.run(_take_winners, sets.starts, winners, sides, best.sides)
    )
