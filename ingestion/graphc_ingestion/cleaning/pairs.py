"""Make one edge for each pair of vertices, out of all the rows that name it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import UNWEIGHTED, Ints, Longs, Reals
from graphc_core.graph.ordering import group_by
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import inline, kernel

_RULES = ("first", "last", "latest", "negative", "majority", "mean")
_FIRST, _LAST, _LATEST, _NEGATIVE, _MAJORITY, _MEAN = range(6)
_SHORT = 96
_ROUNDING = 1e-12  # Of the weights that are summed: 0.1 + 0.2 - 0.3 is a tie.


class Edges(NamedTuple):
    """Edges, or rows that may repeat a pair, as columns."""

    sources: Ints
    targets: Ints
    signs: NDArray[np.int8]
    weights: Reals = UNWEIGHTED


class PairCounts(NamedTuple):
    """What became of the rows, under the names that the summary has."""

    duplicates: int  # Rows that repeated a pair.
    inconsistent: int  # Those of them that contradicted its edge.
    disagreeing_pairs: int  # Pairs whose rows differ in sign, or in weight if they have one.
    neutral_edges: int
    neutral_dropped: int


class Merged(NamedTuple):
    """The edges that some rows make, and how they came about."""

    edges: Edges
    counts: PairCounts
    order: Ints  # Of the rows, by pair.
    is_edge: NDArray[np.bool_]  # In that order, marks the first row of each pair that has an edge.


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


@inline
def _signed_weight(rows: Edges, key: Any, tie: int) -> tuple[Any, Any]:
    """Return the signed weight of the row in a sort key, and its sign, which for a neutral row is `tie`."""
    row = key & 0xFFFFFFFF
    sign = np.int64(rows.signs[row]) if rows.signs[row] else np.int64(tie)
    return sign * (rows.weights[row] if len(rows.weights) else 1.0), sign


@kernel
def _merge_repeats(keys: Longs, rows: Edges, times: Reals, rule: int, tie: int) -> tuple[int, float, bool, int, bool]:
    """Merge the several rows of one pair by the `rule`.

    Return the edge's sign and weight, whether it is neutral, how many rows contradict it, and whether they disagree.
    """
    chosen, total, mass, is_neutral, do_disagree = keys[-1 if rule == _LAST else 0], 0.0, 0.0, True, False
    for key in keys:
        own, row = _signed_weight(rows, key, tie), key & 0xFFFFFFFF
        total, mass = total + own[0], mass + (rows.weights[row] if len(rows.weights) else 1.0)
        is_neutral &= rows.signs[row] == 0
        first = _signed_weight(rows, keys[0], tie)
        # The two halves of a matrix of correlations differ in their last digits.
        do_disagree |= own[1] != first[1] or abs(own[0] - first[0]) > _ROUNDING * abs(first[0])
        if rule == _LATEST and times[row] >= times[chosen & 0xFFFFFFFF]:
            chosen = key
        if rule == _NEGATIVE:
            least = _signed_weight(rows, chosen, tie)
            if own < least or (own == least and rows.signs[row] < rows.signs[chosen & 0xFFFFFFFF]):
                chosen = key
    if rule >= _MAJORITY:
        weight = 0.0 if abs(total) < _ROUNDING * mass else abs(total) / (len(keys) if rule == _MEAN else 1)
        sign, is_neutral = (1 if total > 0 else -1) if weight else tie, is_neutral or not weight
    else:
        row = chosen & 0xFFFFFFFF
        sign, is_neutral = _signed_weight(rows, chosen, tie)[1], rows.signs[row] == 0
        weight = rows.weights[row] if len(rows.weights) else 1.0
    differing = 0
    for key in keys:
        differing += _signed_weight(rows, key, tie)[1] != sign
    return sign, weight, is_neutral, min(differing, len(keys) - 1), do_disagree


@kernel
def _decide(
    starts: Longs, keys: Longs, rows: Edges, times: Reals, lowest: int, rule: int, tie: int, edges: Edges, is_edge: Any
) -> tuple[int, int, int, int, int, int]:
    """Merge the rows of each pair into one edge by the `rule`, and write the edges to `edges`.

    A neutral row, and a sum of zero, take the sign `tie`. A pair whose sign is then 0 is left out. `starts` groups the
    sorted `keys` by source, beginning with source `lowest`. `is_edge` gets a mark at the first key of each edge. Return
    the number of edges, and the fields of `PairCounts`.
    """
    count = duplicates = inconsistent = disagreeing = neutral = dropped = 0
    for source in range(len(starts) - 1):
        first = starts[source]
        while first < starts[source + 1]:
            last, row = first + 1, keys[first] & 0xFFFFFFFF
            while last < starts[source + 1] and keys[last] >> 32 == keys[first] >> 32:
                last += 1
            sign, is_neutral = _signed_weight(rows, row, tie)[1], rows.signs[row] == 0
            weight = rows.weights[row] if len(rows.weights) else 1.0
            if last - first > 1:
                sign, weight, is_neutral, differing, do_disagree = _merge_repeats(
                    keys[first:last], rows, times, rule, tie
                )
                duplicates, inconsistent = duplicates + last - first - 1, inconsistent + differing
                disagreeing += do_disagree
            elif rule == _MAJORITY and not weight:
                sign, is_neutral = tie, True
            if len(rows.weights):
                edges.weights[count] = weight
            edges.sources[count], edges.targets[count], edges.signs[count] = (lowest + source, keys[first] >> 32, sign)
            count, neutral, dropped = count + (sign != 0), neutral + (is_neutral and sign != 0), dropped + (sign == 0)
            is_edge[first], first = sign != 0, last
    return count, duplicates, inconsistent, disagreeing, neutral, dropped


def deduplicate(rows: Edges, rule: str, tie: int, times: Reals) -> Merged:
    """Return one edge for each pair, by source and then target, and counts of what became of the rows.

    `rows` are in input order, and `rule` is a value of `--duplicates`, or "mean". `tie` is the sign of a neutral row,
    which comes with the sign 0, and of a pair whose rows cancel. A `tie` of 0 drops such an edge.
    """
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
    is_edge = np.zeros(size, bool)
    count, *counts = _decide(starts, keys, rows, times, lowest, _RULES.index(rule), tie, edges, is_edge)
    order[:] = keys.view(np.int32)[::2]
    return Merged(Edges._make(column[:count] for column in edges), PairCounts(*counts), order, is_edge)
