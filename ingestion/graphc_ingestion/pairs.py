"""One edge for each pair of vertices, out of all the rows that name it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.ordering import group_by
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import kernel

DUPLICATE_RULES = ("first", "last", "majority")
_FIRST, _LAST = 0, 1
_SHORT = 96


class Edges(NamedTuple):
    sources: Ints
    targets: Ints
    signs: NDArray[np.int8]


class Dropped(NamedTuple):
    duplicates: int
    inconsistent: int
    neutral: int


@kernel
def _pack(targets: Ints, starts: Longs, order: Ints, keys: Longs) -> None:
    """Each source's rows as target above position. Short lists are sorted here, by insertion."""
    for source in range(len(starts) - 1):
        first, last = starts[source], starts[source + 1]
        for place in range(first, last):
            prefetch(targets, order[min(place + 16, len(order) - 1)])
            key = np.int64(targets[order[place]]) << 32 | order[place]
            while last - first <= _SHORT and place > first and keys[place - 1] > key:
                keys[place] = keys[place - 1]
                place -= 1
            keys[place] = key


@kernel
def _settle(
    starts: Longs, keys: Longs, signs: NDArray[np.int8], lowest: int, rule: int, tie: int, edges: Edges
) -> tuple[int, int, int, int]:
    count = duplicates = inconsistent = neutral = 0
    for source in range(len(starts) - 1):
        first = starts[source]
        while first < starts[source + 1]:
            last, total = first, 0
            while last < starts[source + 1] and keys[last] >> 32 == keys[first] >> 32:
                total += signs[keys[last] & 0xFFFFFFFF]
                last += 1
            sign = np.sign(total) if total else tie
            if rule in (_FIRST, _LAST):
                sign = signs[keys[first if rule == _FIRST else last - 1] & 0xFFFFFFFF]
            if last - first > 1:
                differing = 0
                for key in keys[first:last]:
                    differing += signs[key & 0xFFFFFFFF] != sign
                duplicates += last - first - 1
                inconsistent += min(differing, last - first - 1)
            edges.sources[count], edges.targets[count], edges.signs[count] = (lowest + source, keys[first] >> 32, sign)
            count += sign != 0
            neutral += sign == 0
            first = last
    return count, duplicates, inconsistent, neutral


def deduplicate(rows: Edges, rule: str, tie: int) -> tuple[Edges, Dropped]:
    """Edges by source, then target. `rows` are in input order; sign 0, and a `tie` of 0, drop an edge."""
    size = len(rows.signs)
    lowest = int(rows.sources.min()) if size else 0
    starts, order = group_by(rows.sources - np.int32(lowest), int(rows.sources.max(initial=0)) - lowest + 1)
    keys = np.empty(size, np.int64)
    _pack(rows.targets, starts, order, keys)
    for source in np.flatnonzero(np.diff(starts) > _SHORT).tolist():
        keys[starts[source] : starts[source + 1]].sort()
    edges = Edges(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int8))
    count, *dropped = _settle(starts, keys, rows.signs, lowest, DUPLICATE_RULES.index(rule), tie, edges)
    return Edges(edges.sources[:count], edges.targets[:count], edges.signs[:count]), Dropped(*dropped)
