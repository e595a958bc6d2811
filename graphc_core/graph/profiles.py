"""Count the edges that groups of vertices give each vertex, and choose each group's best vertices.

Groups form a forest: an edge from a member of a group also counts for all of the group's ancestors.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.ordering import group_by, take
from graphc_core.runtime.jit import kernel


class Given(NamedTuple):
    """A row for each group and vertex with an edge between them, in the order of the vertices."""

    groups: Ints
    vertices: Ints
    positive: Ints
    negative: Ints
    is_member: NDArray[np.bool_]


@kernel
def _count_given(starts: Longs, arcs: Ints, homes: Ints, parents: Ints, row_of: Ints, given: Given) -> int:
    """Fill in `given` from each vertex's run of `arcs`, and return its number of rows.

    An arc is twice its giver's group, plus 1 if it is negative. `row_of` has each group's latest row, plus 1.
    """
    rows = 0
    for vertex in range(len(starts) - 1):
        first = rows
        for arc in arcs[starts[vertex] : starts[vertex + 1]]:
            group = (arc & 0xFFFFFFFF) >> 1
            while group >= 0:
                if row_of[group] <= first:
                    given.groups[rows], given.vertices[rows] = group, vertex
                    rows += 1
                    row_of[group] = rows
                given.negative[row_of[group] - 1] += arc & 1
                given.positive[row_of[group] - 1] += ~arc & 1
                group = parents[group]
        home = homes[vertex] if rows > first else -1
        while home >= 0:
            if row_of[home] > first:
                given.is_member[row_of[home] - 1] = True
            home = parents[home]
    return rows


def count_given(receivers: Ints, arcs: Ints, homes: Ints, parents: Ints, levels: int) -> Given:
    """Count the edges that each group gives each of some vertices, whose own deepest groups are `homes`.

    Each arc goes to one of the `receivers`, and is twice its giver's deepest group, plus 1 if it is negative. `parents`
    has each group's parent or -1, in a forest of so many `levels`.
    """
    starts, order = group_by(receivers, len(homes))
    room = len(arcs) * levels  # Only the pages that are written take up memory.
    given = Given._make(np.zeros(room, kind) for kind in (np.int32, np.int32, np.int32, np.int32, np.bool_))
    rows = _count_given(starts, take(arcs, order), homes, parents, np.zeros(len(parents), np.int32), given)
    return Given._make(column[:rows] for column in given)


@kernel
def _choose(keys: Longs, scores: Reals, most: int, chosen: Ints, ranks: Ints) -> int:
    """Write the best rows of each run of `keys`, which hold a group above a row, and return how many there are."""
    count = first = 0
    for place, key in enumerate(keys):
        row = key & 0xFFFFFFFF
        if place and key >> 32 != keys[place - 1] >> 32:
            first = count
        if count - first < most:
            ranks[count] = count - first + 1
            count += 1
        elif scores[row] <= scores[chosen[count - 1]]:
            continue
        slot = count - 1
        while slot > first and scores[chosen[slot - 1]] < scores[row]:
            chosen[slot] = chosen[slot - 1]
            slot -= 1
        chosen[slot] = row
    return count


def best_of_each(groups: NDArray[Any], scores: NDArray[Any], most: int) -> tuple[Ints, Ints]:
    """Return the rows with the highest scores in each group, at `most` so many, and their ranks from 1.

    They come by group and then by rank. Of equal scores, the earlier row wins.
    """
    keys = groups.astype(np.int64) << 32
    keys |= np.arange(len(groups))
    keys.sort()
    chosen, ranks = np.empty((2, len(groups)), np.int32)
    count = _choose(keys, scores.astype(np.float64), most, chosen, ranks)
    return chosen[:count], ranks[:count]


def typicality(given: NDArray[Any], received: NDArray[Any], given_in_all: NDArray[Any], total: int) -> Reals:
    """Score how typical a vertex is of a group that has `given` it so many of the positive edges that it `received`.

    The score is their number times the log of their lift: how much more often the group chooses the vertex than the
    whole graph does. That is the vertex's term of the Kullback-Leibler divergence, so it takes both to score high.
    """
    lift = given.astype(np.float64) * total / (received.astype(np.float64) * given_in_all)
    return np.asarray(given * (np.log(lift) + 1e-9))  # Where one group is the whole graph, the number alone decides.
