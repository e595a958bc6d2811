"""Make one edge for each pair of vertices, out of all the rows that name it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import UNWEIGHTED, Ints, Longs, Reals
from graphc_core.graph.ordering import group_by
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import kernel

_RULES = ("first", "last", "majority")
_FIRST, _LAST = 0, 1
_SHORT = 96
_ROUNDING = 1e-12  # Of the weights that are summed: 0.1 + 0.2 - 0.3 is a tie.


class Edges(NamedTuple):
    """Edges, or rows that may repeat a pair, as columns."""

    sources: Ints
    targets: Ints
    signs: NDArray[np.int8]
    weights: Reals = UNWEIGHTED


class Dropped(NamedTuple):
    """The numbers of rows that repeated a pair, of those that contradicted its edge, and of neutral pairs left out."""

    duplicates: int
    inconsistent: int
    neutral: int


@kernel
def _sort_rows(targets: Ints, starts: Longs, order: Ints, keys: Longs) -> None:
    """Fill `keys` with a sort key for each row: its target in the high 32 bits and its index in the low 32.

    `order` and `starts` group the rows by source. Groups of up to `_SHORT` rows are sorted here, and the caller must
    sort the longer ones.
    """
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
def _decide(
    starts: Longs, keys: Longs, rows: Edges, lowest: int, rule: int, tie: int, edges: Edges
) -> tuple[int, int, int, int]:
    """Merge the rows of each pair into one edge by the `rule`, and write the edges to `edges`.

    The first or last row wins, or else the signed weights are summed, and a sum of zero takes the sign `tie`. A pair
    whose sign is 0 is left out. `starts` groups the sorted `keys` by source, beginning with source `lowest`. Return the
    number of edges, followed by the fields of `Dropped`.
    """
    signs, weights = rows.signs, rows.weights
    count = duplicates = inconsistent = neutral = 0
    for source in range(len(starts) - 1):
        first = starts[source]
        while first < starts[source + 1]:
            last, total, mass = first, 0.0, 0.0
            while last < starts[source + 1] and keys[last] >> 32 == keys[first] >> 32:
                row = keys[last] & 0xFFFFFFFF
                weight = weights[row] if len(weights) else 1.0
                total, mass, last = total + signs[row] * weight, mass + weight, last + 1
            weight = 0.0 if abs(total) < _ROUNDING * mass else abs(total)
            sign = (1 if total > 0 else -1) if weight else tie
            if rule in (_FIRST, _LAST):
                row = keys[first if rule == _FIRST else last - 1] & 0xFFFFFFFF
                sign, weight = signs[row], weights[row] if len(weights) else 1.0
            if len(weights):
                edges.weights[count] = weight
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


def deduplicate(rows: Edges, rule: str, tie: int, times: Reals) -> tuple[Edges, Dropped]:
    """Return one edge for each pair, by source and then target, and counts of what was dropped.

    `rows` are in input order, and `rule` is a value of `--duplicates`. `tie` is the sign of a pair whose rows cancel.
    Sign 0 drops an edge.
    """
    if rule == "latest":
        by_time = np.argsort(times, kind="stable")
        rows, rule = Edges._make(column[by_time[: len(column)]] for column in rows), "last"
    size = len(rows.signs)
    lowest = int(rows.sources.min()) if size else 0
    starts, order = group_by(rows.sources - np.int32(lowest), int(rows.sources.max(initial=0)) - lowest + 1)
    keys = np.empty(size, np.int64)
    _sort_rows(rows.targets, starts, order, keys)
    for source in np.flatnonzero(np.diff(starts) > _SHORT).tolist():
        keys[starts[source] : starts[source + 1]].sort()
    edges = Edges(
        np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int8), np.empty(len(rows.weights))
    )
    count, *dropped = _decide(starts, keys, rows, lowest, _RULES.index(rule), tie, edges)
    return Edges._make(column[:count] for column in edges), Dropped(*dropped)
