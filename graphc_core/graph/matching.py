"""Match each cluster with the one of another labelling that has the greatest Jaccard overlap (Hennig, 2007)."""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.ordering import group_by, sizes_of
from graphc_core.runtime.jit import kernel


class Matches(NamedTuple):
    """For each cluster, its best match and their Jaccard overlap."""

    clusters: Ints  # Of equally good ones, the lowest.
    overlaps: Reals


@kernel
def _match(starts: Longs, theirs: Ints, sizes: Ints, matches: Matches) -> None:
    """Write each cluster's best match. `theirs` are the other labels of each cluster's members in turn."""
    shared = np.zeros(len(sizes), np.int32)
    for cluster in range(len(starts) - 1):
        members, best, most = theirs[starts[cluster] : starts[cluster + 1]], -1, 0.0
        for other in members:
            shared[other] += 1
        for other in members:
            overlap = shared[other] / (len(members) + sizes[other] - shared[other])
            if overlap > most or (overlap == most and other < best):
                best, most = other, overlap
            shared[other] = 0
        matches.clusters[cluster], matches.overlaps[cluster] = best, most


def best_matches(ours: Ints, theirs: Ints) -> Matches:
    """Return the best match in `theirs` for each cluster of `ours`. Both number their clusters from 0, with no gaps."""
    count = int(ours.max()) + 1
    starts, members = group_by(ours, count)
    matches = Matches(np.empty(count, np.int32), np.empty(count))
    _match(starts, theirs[members], sizes_of(theirs, int(theirs.max()) + 1), matches)
    return matches
