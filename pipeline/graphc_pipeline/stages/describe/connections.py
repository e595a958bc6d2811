"""Write `connections/`: the edges between each pair of clusters.

Pairs are shuffled by their higher number, since cluster 0, the largest, may be in nearly all of them. A pair's key
holds the higher number, then the lower, and in its last bit the sign.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.hostility import opposition
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_columns, save_by_key
from graphc_pipeline.storage.tables import TablePart


def scatter_pairs(
    context: TaskContext, ones: Ints, others: Ints, is_negative: NDArray[Any], starts: Sequence[int]
) -> ShuffleFile:
    """Count some edges by the clusters of their ends and by sign. Send the counts to the ranges with these `starts`."""
    cut = np.flatnonzero(ones != others)
    ones, others = ones[cut], others[cut]
    keys = np.maximum(ones, others).astype(np.int64) << 32 | np.minimum(ones, others).astype(np.int64) << 1
    keys, counts = np.unique(keys | is_negative[cut], return_counts=True)
    ranges = np.searchsorted(starts[1:], keys >> 32, side="right").astype(np.int32)
    return save_by_key(context, "pairs", ranges, len(starts), keys, counts.astype(np.int32))


def write_connections(context: TaskContext, segments: Sequence[Segment], negative_share: float) -> TablePart:
    """Add up the counts of one range of clusters, and write them as a part of `connections/`."""
    keys, counts = read_columns(context.store, segments)
    pairs, rows = np.unique(keys >> 1, return_inverse=True)
    positive, negative = np.bincount(2 * rows + (keys & 1), counts, 2 * len(pairs)).astype(np.int64).reshape(-1, 2).T
    columns: dict[str, Any] = {
        "cluster": (pairs & 0x7FFFFFFF).astype(np.int32),
        "other": (pairs >> 31).astype(np.int32),
    }
    columns |= {"positive": positive, "negative": negative}
    return context.save_table("connections", columns | {"opposition": opposition(positive, negative, negative_share)})
