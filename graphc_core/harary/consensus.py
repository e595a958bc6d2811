"""Add up the consensus features of Rusnak and Tešić (2021) over many balanced states, 64 trees at a time.

In one state, a vertex's status is 1 on the larger side of its set, 0 on the smaller, and a half if they are equal. An
edge's agreement is its ends' status if they are on one side, and else 0. Both are counted in halves, so sums are exact.
"""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Longs, Shard, Words, prefetch_neighbor, set_of
from graphc_core.graph.sets import Sets
from graphc_core.graph.slices import Slice, slice_of
from graphc_core.harary.cut_counts import TREES_PER_BATCH
from graphc_core.harary.cuts import SAMPLERS
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import count_ones
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace


class Sampling(NamedTuple):
    """Which spanning trees are drawn."""

    iterations: int
    trees: str
    seed: int

    @property
    def batches(self) -> int:
        """The number of batches of 64 trees."""
        return -(-self.iterations // TREES_PER_BATCH)


class _Majorities(NamedTuple):
    """Two words for each set, with a bit for each tree."""

    larger: Words  # The larger side.
    tied: Words  # Whether the sides are equal.


class _Sums(NamedTuple):
    """The halves that one shard's vertices have gathered so far."""

    status: Slice
    agreement: Slice  # Of all of each one's edges.


@kernel
def _find_majorities(starts: Longs, sides: Words) -> _Majorities:
    """Compare the sizes of each set's two sides in each tree. Word k of `counters` has bit k of the 64 counts."""
    found = _Majorities(np.zeros(len(starts) - 1, np.uint64), np.zeros(len(starts) - 1, np.uint64))
    counters = np.zeros(32, np.uint64)
    for index in range(len(starts) - 1):
        counters[:], size = 0, starts[index + 1] - starts[index]
        for carry in sides[starts[index] : starts[index + 1]]:
            place = 0
            while carry:
                counters[place], carry = counters[place] ^ carry, counters[place] & carry
                place += 1
        above, equal = np.uint64(0), ~np.uint64(0)
        for place in range(31, -1, -1):  # Compare the counts with half the size, from the highest bit down.
            half = np.uint64(-(size >> 1 >> place & 1))
            above |= equal & counters[place] & ~half
            equal &= ~(counters[place] ^ half)
        found.larger[index], found.tied[index] = above, np.uint64(0) if size & 1 else equal
    return found


@kernel
def _count_halves(
    shard: Shard, starts: Longs, sides: Words, majorities: _Majorities, mask: int, sums: _Sums, start: int, stop: int
) -> None:
    """Add the status and the agreement of a range of rows, in the trees of `mask`, to their `sums`."""
    (vertices, offsets, neighbors, _), index = shard, 0
    for row in range(start, stop):
        index, own = set_of(starts, vertices[row], index), sides[vertices[row]]
        tied = majorities.tied[index] & np.uint64(mask)
        won = ~(own ^ majorities.larger[index]) & ~tied & np.uint64(mask)
        sums.status.values[row] += 2 * count_ones(won) + count_ones(tied)
        halves = 0
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(sides, neighbors, arc)
            together = ~(own ^ sides[neighbors[arc] >> 1])
            halves += 2 * count_ones(together & won) + count_ones(together & tied)
        sums.agreement.values[row] += halves


def _add_batch(
    own: tuple[Shard, _Sums | None], starts: Longs, sides: Words, majorities: _Majorities, trees: int, space: Workspace
) -> _Sums:
    """Return a shard's sums with those of one more batch of trees."""
    shard, before = own
    status, agreement = np.zeros(len(shard.vertices), np.int32), np.zeros(len(shard.vertices), np.int64)
    sums = _Sums(slice_of(shard.vertices, status), slice_of(shard.vertices, agreement))
    space.parallel_for(_count_halves, shard.offsets, shard, starts, sides, majorities, np.uint64(2**trees - 1), sums)
    if before:
        status += before.status.values
        agreement += before.agreement.values
    return sums


def sample_sides(sets: Sets, sampling: Sampling, batch: int) -> tuple[Ref[Words], int]:
    """Grow one batch of trees. Return each vertex's sides as the bits of a word, and the number of trees."""
    first = batch * TREES_PER_BATCH
    trees = min(TREES_PER_BATCH, sampling.iterations - first)
    return SAMPLERS[sampling.trees](sets, first, trees, derive(sampling.seed, "consensus", batch)), trees


def sum_consensus(sets: Sets, sampling: Sampling, batches: range) -> tuple[Ref[Longs], Ref[Longs]]:
    """Return each vertex's status, and the agreement of all its edges, summed in halves over some batches of trees."""
    graph, executor = sets.graph.signs, sets.graph.executor
    sums: list[Ref[_Sums]] = []
    graph.space.expect(len(batches))
    for batch in graph.space.counted(batches):
        sides, trees = sample_sides(sets, sampling, batch)
        majorities = executor.run(_find_majorities, sets.starts, sides)
        own = [(shard, sums[index] if sums else None) for index, shard in enumerate(graph.shards)]
        sums = executor.each(_add_batch, own, sets.starts, sides, majorities, trees, graph.space)
        del own, sides
    status, agreement = zip(*(executor.unpack(one, 2) for one in sums), strict=True)
    return graph.gathered(status), graph.gathered(agreement)
