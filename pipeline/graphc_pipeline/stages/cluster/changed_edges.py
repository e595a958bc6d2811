"""Find the edges in which this graph differs from the previous run's.

Vertices are in the same order in both graphs, and so are edges. So each part of today's `edges/` is compared with the
few earlier parts that overlap it, and nothing is shuffled.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from graphc_core.graph.arrays import UNWEIGHTED, Ints
from graphc_core.graph.ordering import take
from graphc_core.runtime.jit import kernel
from graphc_ingestion.cleaning.pairs import Edges
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.previous import Joined
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table

_BYTES_PER_EDGE = 50  # Of either graph.


class ChangedEdges(NamedTuple):
    """How the edges differ from those of the previous run."""

    lost: int  # Previous edges that are gone, or have the other sign.
    changed: int | None = None  # Pairs whose edge is new, gone or different, unless the previous edges are not at hand.
    ends: Sequence[Part] = ()  # Of those pairs, if they were asked for, with -1 for a vertex that is gone.


class _Compared(TypedDict):
    """The differences in one range of sources."""

    lost: int
    changed: int
    ends: Part | None


@kernel
def _differences(before: Edges, now: Edges, ends: Ints) -> tuple[int, int]:
    """List in `ends` those of each pair whose edge differs. Return the number of those, and of the lost ones.

    Both lists are in today's numbers and in order of pair, except that an edge with a gone end has -1 for that.
    """
    old = new = count = lost = 0
    while old < len(before.signs) or new < len(now.signs):
        order = np.int64(1 if old == len(before.signs) else -1)
        if order < 0 and new < len(now.signs) and min(before.sources[old], before.targets[old]) >= 0:
            order = np.int64(before.sources[old] - now.sources[new]) or np.int64(before.targets[old] - now.targets[new])
        is_lost = order < 0 or (order == 0 and before.signs[old] != now.signs[new])
        if order < 0:
            ends[2 * count], ends[2 * count + 1] = before.sources[old], before.targets[old]
        else:
            ends[2 * count], ends[2 * count + 1] = now.sources[new], now.targets[new]
        count += int(order != 0 or is_lost or (len(now.weights) > 0 and before.weights[old] != now.weights[new]))
        old, new, lost = old + int(order <= 0), new + int(order >= 0), lost + int(is_lost)
    return count, lost


def _first_sources(edges: Table) -> dict[int, int]:
    """Return the first source in each part of `edges/` that is not empty, from the footers, by the part's index."""
    firsts = {}
    for index in (index for index, part in enumerate(edges.parts) if part["rows"]):
        with edges.opened(index) as file:
            firsts[index] = file.metadata.row_group(0).column(0).statistics.min
    return firsts


def _line_up(
    context: TaskContext, numbers: Sequence[Part], vertices: int, earlier: Table, edges: Table
) -> tuple[Part, list[list[int]]]:
    """Save today's `numbers` of the earlier `vertices` as one file, and line up the parts of the two graphs.

    For each of today's parts that is not empty, the list has its index, its range of earlier sources, and the range of
    the earlier parts that hold those.
    """
    whole = context.space.zeros(vertices, np.int32)
    np.concatenate([context.array(part) for part in numbers], out=whole)
    saved = context.save_arrays("numbers", whole)
    today = _first_sources(edges) or {0: 0}
    before = _first_sources(earlier)
    inner = np.searchsorted(np.maximum.accumulate(whole, out=whole), np.array([*today.values()][1:], np.int32))
    indices, firsts, lined_up = [*before, len(earlier.parts)], list(before.values()), []
    for index, (low, high) in zip(today, itertools.pairwise([0, *inner.tolist(), vertices]), strict=True):
        start, stop = max(np.searchsorted(firsts, low, side="right") - 1, 0), np.searchsorted(firsts, high)
        lined_up.append([index, low, high, indices[start], indices[max(start, stop)]])
    return saved, lined_up


def _edges_in(table: Table, is_weighted: bool) -> Edges:
    """Return all the edges of some parts."""
    empty = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int8), *[UNWEIGHTED] * is_weighted
    parts = list(table.edges(is_weighted))
    return Edges(*(parts[0] if len(parts) == 1 else map(np.concatenate, zip(empty, *parts, strict=True))))


def _compare(
    context: TaskContext,
    earlier: Table,
    bounds: tuple[int, int],
    numbers: Part,
    edges: Table,
    is_weighted: bool,
    lists_ends: bool,
) -> _Compared:
    """Compare one part of `edges` with the `earlier` ones whose sources are within the `bounds`."""
    before, now, today = _edges_in(earlier, is_weighted), _edges_in(edges, is_weighted), context.array(numbers)
    start, stop = np.searchsorted(before.sources, np.array(bounds, np.int32))
    sources, targets, signs, weights = Edges._make(column[start:stop] for column in before)
    ends = np.empty(2 * (len(signs) + len(now.signs)), np.int32)
    count, lost = _differences(Edges(take(today, sources), take(today, targets), signs, weights), now, ends)
    return {
        "lost": lost,
        "changed": count,
        "ends": context.save_arrays("ends", ends[: 2 * count]) if lists_ends else None,
    }


def compare_edges(engine: Engine, joined: Joined, edges: Table, is_weighted: bool, lists_ends: bool) -> ChangedEdges:
    """Compare `edges` with those of the previous run, and by weight too if both have one.

    If the previous edges are no longer at hand, those lost are only the amount by which their number has fallen.
    """
    earlier = joined.previous.edges
    vertices = joined.previous.labels.rows
    graph = joined.previous.summary.get("graph", {})
    if not earlier.parts:
        return ChangedEdges(max(int(graph.get("edges", 0)) - edges.rows, 0))
    line_up = Task(_line_up, (joined.numbers, vertices, earlier, edges), 8 * vertices, 0)
    ((numbers, lined_up),), tasks = engine.run("renumbering", [line_up]), []
    for index, low, high, start, stop in lined_up:
        before, now = earlier.only(start, stop), edges.only(index, index + 1)
        arguments = before, (low, high), numbers, now, is_weighted and "positive_weight" in graph, lists_ends
        memory = _BYTES_PER_EDGE * (before.rows + now.rows)
        tasks.append(Task(_compare, arguments, memory + 4 * vertices, memory))
    found = engine.run("comparing edges", tasks)
    ends = [one["ends"] for one in found if one["ends"]]
    return ChangedEdges(sum(one["lost"] for one in found), sum(one["changed"] for one in found), ends)


def changes_at(context: TaskContext, ends: Sequence[Part], vertices: int, names: Ints) -> Ints:
    """Return how many changed edges each of the vertices with these `names` has."""
    counts = context.space.zeros(vertices + 1, np.int32)  # The last stands for the vertices that are gone.
    for part in ends:
        np.add.at(counts, context.array(part), np.int32(1))
    return take(counts, names)
