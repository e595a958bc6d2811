"""Count the edges of the previous run that this graph lacks, or has with the other sign.

Vertices are in the same order in both graphs, and so are edges. So each earlier part of `edges/` is renumbered and
looked up in the few parts of today's that overlap it, and nothing is shuffled.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from graphc_core.graph.arrays import Ints, Longs
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.previous import Joined
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table

_BYTES_PER_EDGE = 60


class _Lookup(TypedDict):
    """What is needed to find an earlier edge in today's graph."""

    numbers: Part  # Today's number of each earlier vertex, or -1.
    sources: list[tuple[int, int] | None]  # The first and the last source in each of today's parts, unless it is empty.


def _sources_in(edges: Table, index: int) -> tuple[int, int] | None:
    """Return the first and the last source in one part of `edges/`, from its footer, or None if it is empty."""
    if not edges.parts[index]["rows"]:
        return None
    with edges.opened(index) as file:
        first, last = (file.metadata.row_group(group).column(0).statistics for group in (0, file.num_row_groups - 1))
        return first.min, last.max


def _prepare(context: TaskContext, numbers: Sequence[Part], vertices: int, edges: Table) -> _Lookup:
    """Join the parts of today's `numbers` of the earlier `vertices` into one file, and see where each source is."""
    whole = context.space.zeros(vertices, np.int32)
    np.concatenate([context.array(part) for part in numbers], out=whole)
    sources = [_sources_in(edges, index) for index in range(len(edges.parts))]
    return {"numbers": context.save_arrays("numbers", whole), "sources": sources}


def _keys(sources: Ints, targets: Ints, signs: np.ndarray) -> Longs:
    """Return one number for each edge with its sign. They rise as the edges do."""
    return np.asarray(sources.astype(np.int64) << 32 | targets.astype(np.int64) << 1 | (signs < 0))


def _count_kept(context: TaskContext, earlier: Table, lookup: _Lookup, edges: Table) -> int:
    """Count the edges in one part of the `earlier` graph that today's has too, with the same sign."""
    ((sources, targets, signs),), numbers = earlier.edges(is_weighted=False), context.array(lookup["numbers"])
    sources, targets = numbers.take(sources), numbers.take(targets)
    wanted, kept = _keys(sources, targets, signs)[(sources >= 0) & (targets >= 0)], 0
    del sources, targets, signs
    for index, ends in enumerate(lookup["sources"]):
        if ends and len(some := wanted[slice(*np.searchsorted(wanted, [ends[0] << 32, ends[1] + 1 << 32]))]):
            (keys,) = (_keys(*columns) for columns in edges.only(index, index + 1).edges(is_weighted=False))
            kept += int(np.count_nonzero(keys.take(np.searchsorted(keys, some), mode="clip") == some))
    return kept


def count_lost_edges(engine: Engine, joined: Joined, edges: Table) -> int:
    """Return how many of the previous run's edges are not among `edges` with the same sign.

    If the previous edges are no longer at hand, this is only the amount by which their number has fallen.
    """
    earlier, numbers, vertices = joined.previous.edges, joined.numbers, joined.previous.labels.rows
    if not earlier.parts:
        return max(int(joined.previous.summary.get("graph", {}).get("edges", 0)) - edges.rows, 0)
    (lookup,) = engine.run("renumbering", [Task(_prepare, (numbers, vertices, edges), 8 * vertices, 0)])
    largest, tasks = max(part["rows"] for part in edges.parts), []
    for index, part in enumerate(earlier.parts):
        memory, arguments = (
            _BYTES_PER_EDGE * max(part["rows"], largest),
            (earlier.only(index, index + 1), lookup, edges),
        )
        tasks.append(Task(_count_kept, arguments, memory + 4 * vertices, memory))
    return earlier.rows - sum(engine.run("comparing edges", tasks))
