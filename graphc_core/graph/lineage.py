"""Follow clusters from one run to the next.

An id goes to the new cluster that holds most of the old one. Of several that go to the same, the one that
brings most vertices stays, and the others end. A cluster that gets none is born, with an id never used before.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs

_LOW = (1 << 32) - 1
_EVENTS = 20
_GROUP = 2  # Vertices. One alone only moves, and neither splits a cluster nor merges.


class Overlaps(NamedTuple):
    """The pairs of an old and a new cluster that share vertices, and how many they share."""

    pairs: Longs  # old cluster << 32 | new cluster
    sizes: Longs


class Lineage(NamedTuple):
    """The lasting id of each new cluster, and what has become of the old ones."""

    ids: Longs  # Of each new cluster.
    counts: dict[str, int]
    events: list[dict[str, Any]]  # The largest.


class _Best(NamedTuple):
    """For each cluster of one run, the cluster of the other that shares most vertices, and how many: 0 if none does."""

    clusters: Longs
    shared: Longs


def overlaps_of(before: Ints, now: Ints) -> Overlaps:
    """Count the vertices that each old cluster shares with each new one, given their clusters `before` and `now`.

    A vertex that is new has -1 in `before`, and is left out.
    """
    pairs, sizes = np.unique(before.astype(np.int64) << 32 | now, return_counts=True)
    return Overlaps(pairs[pairs >= 0], sizes[pairs >= 0])


def _pooled(parts: Sequence[Overlaps]) -> Overlaps:
    """Add up the overlaps that were counted for separate parts of the vertices."""
    pairs, places = np.unique(np.concatenate([part.pairs for part in parts]), return_inverse=True)
    sizes = np.zeros(len(pairs), np.int64)
    np.add.at(sizes, places, np.concatenate([part.sizes for part in parts]))
    return Overlaps(pairs, sizes)


def _best(count: int, own: Longs, other: Longs, shared: Longs, *, prefers_last: bool = False) -> _Best:
    """Return, for each of `count` clusters, the other run's cluster that it overlaps most.

    Clusters are numbered by falling size, so a tie goes to the larger unless it `prefers_last`.
    """
    flip = 0 if prefers_last else _LOW
    keys = np.zeros(count, np.int64)
    np.maximum.at(keys, own, shared << 32 | other ^ flip)
    return _Best(np.where(keys > 0, keys & _LOW ^ flip, 0), keys >> 32)


def _predecessors(successors: _Best, count: int) -> _Best:
    """Return, for each of `count` new clusters, the old cluster whose id it inherits, and the vertices they share.

    Of the old clusters that have it as their successor, that is the one that shares most vertices with it.
    """
    continued = np.flatnonzero(successors.shared)
    return _best(count, successors.clusters[continued], continued, successors.shared[continued])


def renamed_like(before: Ints, now: Ints) -> Ints:
    """Return the partition `now`, relabelled to match `before` where their clusters overlap.

    Each old label goes to the new cluster that holds most of its vertices. If several go to one cluster, the label that
    brings most vertices wins. Clusters that get none take the lowest unused labels.
    """
    (pairs, shared), count = overlaps_of(before, now), int(max(before.max(), now.max())) + 1
    predecessors = _predecessors(_best(count, pairs >> 32, pairs & _LOW, shared), count)
    names, is_named = predecessors.clusters, predecessors.shared > 0
    is_free = np.ones(count, bool)
    is_free[names[is_named]] = False
    names[~is_named] = np.flatnonzero(is_free)
    return np.asarray(names.astype(now.dtype)[now])


def _largest(event: str, is_such: Any, sizes: Longs, **ids: Longs) -> list[dict[str, Any]]:
    """Return summary records of the kind `event` for the largest `_EVENTS` entries that `is_such` marks.

    Entries of fewer than `_GROUP` vertices are skipped. `ids` supplies each entry's `before` and `after` cluster id.
    """
    chosen = np.flatnonzero(is_such & (sizes >= _GROUP))
    return [
        {"event": event, "before": None, "after": None, "vertices": int(sizes[at])}
        | {name: int(values[at]) for name, values in ids.items()}
        for at in chosen[np.argsort(-sizes[chosen], kind="stable")[:_EVENTS]]
    ]


def follow(parts: Sequence[Overlaps], old_ids: Longs, old_sizes: Longs, sizes: Longs, next_id: int) -> Lineage:
    """Pass the old ids on to the new clusters, which have these `sizes`, and list what has changed.

    A cluster that inherits no id gets a new one, counting from `next_id`.
    """
    pairs, shared = _pooled(parts)
    old, new, count = pairs >> 32, pairs & _LOW, len(old_ids)
    successors = _best(count, old, new, shared, prefers_last=True)  # The smaller is the less likely to have an id.
    predecessors = _predecessors(successors, len(sizes))
    is_born, has_ended = predecessors.shared == 0, np.ones(count, bool)
    ids, kept = next_id + np.cumsum(is_born) - 1, predecessors.clusters[~is_born]
    ids[~is_born], has_ended[kept] = old_ids[kept], False

    sources = _best(len(sizes), new, old, shared)
    is_flow = successors.clusters[old] != new  # Of each overlap: it did not go where most of its cluster went.
    is_cut = is_flow & (old == sources.clusters[new]) & (shared >= _GROUP) & (2 * shared > sizes[new])
    is_piece = np.zeros(len(sizes), bool)
    is_piece[new[is_cut]] = True
    is_merged = has_ended & (successors.shared >= _GROUP) & (2 * successors.shared > np.bincount(old, shared, count))
    counts = {"born": is_born.sum(), "ended": has_ended.sum(), "merged": is_merged.sum()}
    counts["split"] = len(np.unique(sources.clusters[is_piece]))
    events = [
        *_largest("merged", is_merged, successors.shared, before=old_ids, after=ids[successors.clusters]),
        *_largest("split", is_cut, shared, before=old_ids[old], after=ids[new]),
        *_largest("moved", is_flow & ~is_cut, shared, before=old_ids[old], after=ids[new]),
        *_largest("born", is_born & ~is_piece, sizes, after=ids),
        *_largest("ended", has_ended & ~is_merged, old_sizes, before=old_ids),
    ]
    events.sort(key=lambda event: -event["vertices"])
    return Lineage(ids, {name: int(value) for name, value in counts.items()}, events[:_EVENTS])
