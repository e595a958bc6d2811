"""Score the Harary cuts of 64 trees in one pass over the edges, and keep each set's cheapest.

After balancing, an edge is negative exactly when its ends are on different sides, and a vertex is
isolated when no neighbour shares its side. So a cut is scored without finding its pieces.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Longs, Words, look_ahead
from graphc_core.graph.sets import Sets
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

LANES = 64
POSITIVE_CUT, NEGATIVE_CUT, ISOLATED = 0, 1, 2
_BUFFER = 248  # A byte counts to 255, and vector loops like multiples of 8.
_LARGE = 1 << 18  # Arcs of a set that threads share.

Prices = NDArray[np.float64]
"""For each set, what one cut positive edge, one cut negative edge and one isolated vertex cost."""


class Candidates(NamedTuple):
    """The best cut of each set so far."""

    costs: NDArray[np.float64]
    sides: Bytes


@inline
def _count_bits(words: Words, kind: int, length: int, counts: Longs) -> None:
    """Positional popcount: eight bit positions at a time, one in each byte of a sum."""
    for shift in range(8):
        sums = np.uint64(0)
        for index in range(length):
            sums += words[kind, index] >> np.uint64(shift) & np.uint64(0x0101010101010101)
        for byte in range(8):
            counts[kind, 8 * byte + shift] += np.int64(sums >> np.uint64(8 * byte) & np.uint64(255))


@kernel
def count_cuts(sets: Sets, sides: Words, with_isolated: bool, start: int, stop: int) -> Longs:
    """Per tree, the cut edges from these vertices to earlier ones, and the isolated among them."""
    offsets, neighbors = sets.offsets, sets.neighbors
    counts, words = np.zeros((3, LANES), np.int64), np.empty((3, _BUFFER), np.uint64)
    positives = negatives = isolated = 0
    for vertex in range(start, stop):
        alone = ~np.uint64(0)
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(sides, neighbors, arc)
            neighbor = neighbors[arc]
            apart = sides[vertex] ^ sides[neighbor >> 1]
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
    return counts


@kernel
def _keep_cheapest(
    sets: Sets, sides: Words, trees: int, prices: Prices, best: Candidates, index: int, counts: Longs
) -> None:
    winner = -1
    for lane in range(trees):
        cost = 0.0
        for kind in range(3):
            cost += prices[index, kind] * counts[kind, lane]
        if cost < best.costs[index]:
            best.costs[index], winner = cost, lane
    if winner >= 0:
        for vertex in range(sets.starts[index], sets.starts[index + 1]):
            best.sides[vertex] = sides[vertex] >> np.uint64(winner) & np.uint64(1)


@kernel
def _score_small(sets: Sets, sides: Words, trees: int, prices: Prices, best: Candidates, start: int, stop: int) -> None:
    for index in range(start, stop):
        first, last = sets.starts[index], sets.starts[index + 1]
        if sets.offsets[last] - sets.offsets[first] < _LARGE:
            counts = count_cuts(sets, sides, prices[index, ISOLATED] != 0, first, last)
            _keep_cheapest(sets, sides, trees, prices, best, index, counts)


def keep_cheapest(sets: Sets, sides: Words, trees: int, prices: Prices, best: Candidates, space: Workspace) -> None:
    """Update `best` wherever one of these trees is strictly cheaper, so that the first of equals wins."""
    arcs = sets.offsets[sets.starts]
    space.spread(_score_small, arcs, sets, sides, trees, prices, best)
    for index in np.flatnonzero(np.diff(arcs) >= _LARGE).tolist():
        count = functools.partial(count_cuts, sets, sides, bool(prices[index, ISOLATED]))
        ranges = space.ranges(sets.offsets, int(sets.starts[index]), int(sets.starts[index + 1]))
        counts = np.sum(space.starmap(count, ranges), axis=0)
        _keep_cheapest(sets, sides, trees, prices, best, index, counts)
