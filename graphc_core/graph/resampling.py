"""Make random variants of a list of edges. The draws depend on the edges and a seed, and not on how the list was
cut.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.runtime.intrinsics import draw_below, splitmix64
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive


@kernel
def random_buckets(sources: Ints, targets: Ints, seed: int, count: int) -> Ints:
    """Return a random number below `count` for each edge, which depends only on its ends and the seed."""
    buckets = np.empty(len(sources), np.int32)
    for edge in range(len(buckets)):
        buckets[edge] = draw_below(splitmix64(seed, np.int64(sources[edge]) << 32 | targets[edge]), count)
    return buckets


@kernel
def _shuffle(ends: Ints, seed: int) -> None:
    """Shuffle an array in place, by the Fisher-Yates method."""
    for last in range(len(ends) - 1, 0, -1):
        other = draw_below(splitmix64(seed, last), last + 1)
        ends[last], ends[other] = ends[other], ends[last]


def rewire(sources: Ints, targets: Ints, signs: NDArray[Any], is_bipartite: bool, seed: int) -> None:
    """Shuffle the ends of the edges in place, within each sign, so that every vertex keeps its degrees.

    This is the configuration model, so loops and repeated edges may result. With `is_bipartite`, only the targets move.
    """
    for sign in (1, -1):
        has_sign = signs == sign
        columns = [targets] if is_bipartite else [sources, targets]
        _shuffle(ends := np.concatenate([column[has_sign] for column in columns]), derive(seed, sign))
        for column, shuffled in zip(columns, np.split(ends, len(columns)), strict=True):
            column[has_sign] = shuffled
