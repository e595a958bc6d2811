"""The components stage: each worker joins its share of the edges into a forest, and one task merges them.

Edges stream through a part at a time, so memory is a few integers per vertex whatever the diameter.
"""

import itertools
from typing import TypedDict

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import inverse_permutation, largest_first, sizes_of
from graphc_core.graph.union_find import number_roots, union_edges
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import PART_ROWS, PARTS_AT_ONCE, Table, TablePart

_MEMORY_PER_EDGE = 24 * PARTS_AT_ONCE  # Of the largest part.


class _Ranked(TypedDict):
    """The parts of `components/`, and a histogram of the components' sizes."""

    parts: list[TablePart]
    sizes: list[tuple[int, int]]  # Each size that occurs, falling, and how many components have it.


def _grow_forest(context: TaskContext, edges: Table, vertices: int) -> Part:
    """Join some parts of `edges/` into a union-find forest over all vertices, and save it."""
    parents = np.arange(vertices, dtype=np.int32)

    def add(index: int) -> None:
        ((sources, targets),) = edges.only(index, index + 1).arrays("source", "target")
        context.space.parallel_for(union_edges, len(sources), parents, sources, targets)
        context.space.advance()

    context.space.expect(len(edges.parts))
    context.space.map(add, range(len(edges.parts)), PARTS_AT_ONCE)
    return context.save_arrays("forest", parents)


def _merged(context: TaskContext, forests: list[Part]) -> Ints:
    """Return one forest that joins whatever any of these saved ones does."""
    parents: Ints = context.arrays(forests[0])[0].copy()
    for forest in forests[1:]:
        vertices = np.arange(len(parents), dtype=np.int32)
        context.space.parallel_for(union_edges, len(parents), parents, vertices, context.arrays(forest)[0])
    return parents


def _rank_components(context: TaskContext, forests: list[Part]) -> _Ranked:
    """Merge the forests, number the components by falling size, and write `components/`."""
    components = _merged(context, forests)
    sizes = sizes_of(components, number_roots(components))
    ranks = inverse_permutation(largest_first(sizes), len(sizes))

    def write(start: int) -> TablePart:
        chunk = ranks.take(components[start : start + PART_ROWS])
        vertices = np.arange(start, start + len(chunk), dtype=np.int32)
        return context.save_table("components", {"vertex": vertices, "component": chunk}, start // PART_ROWS)

    values, counts = np.unique(sizes, return_counts=True)
    return {
        "parts": context.space.map(write, range(0, len(components), PART_ROWS), PARTS_AT_ONCE),
        "sizes": list(zip(values[::-1].tolist(), counts[::-1].tolist(), strict=True)),
    }


def components(engine: Engine, edges: Table, vertices: int) -> StageResult:
    """Run the components stage on a graph of this many vertices."""
    # A forest costs as much to hand on as about a quarter as many edges as there are vertices.
    shares = max(1, min(engine.count_workers(), len(edges.parts), 4 * edges.rows // vertices))
    cuts = [len(edges.parts) * share // shares for share in range(shares + 1)]
    memory = 4 * vertices + _MEMORY_PER_EDGE * max(part["rows"] for part in edges.parts)
    engine.require("finding components", MemoryNeed(max(memory, 20 * vertices)))
    tasks = [
        Task(_grow_forest, (edges.only(*cut), vertices), memory, uses_all_threads=True)
        for cut in itertools.pairwise(cuts)
    ]
    return _ranked(engine, engine.run("finding components", tasks), vertices)


def _extend_forest(context: TaskContext, components: Table, edges: Table) -> Part:
    """Save the forest of some components that more `edges` have joined."""
    labels = components.column("component")
    firsts = np.empty(int(labels.max()) + 1, np.int32)
    firsts[labels[::-1]] = np.arange(len(labels), dtype=np.int32)[::-1]
    parents = firsts.take(labels)
    for sources, targets in edges.arrays("source", "target"):
        union_edges(parents, sources, targets, 0, len(sources))
    return context.save_arrays("forest", parents)


def joined_components(engine: Engine, components: Table, edges: Table) -> StageResult:
    """Return what the components stage would, for the graph of these `components` with some more `edges`."""
    task = Task(_extend_forest, (components, edges), 24 * components.rows)
    return _ranked(engine, engine.run("joining components", [task]), components.rows)


def _ranked(engine: Engine, forests: list[Part], vertices: int) -> StageResult:
    """Run the task that numbers the components of some forests, and return the stage's result."""
    (ranked,) = engine.run(
        "ranking components", [Task(_rank_components, (forests,), 20 * vertices, uses_all_threads=True)]
    )
    sizes = ranked["sizes"]
    graph = {"components": sum(count for _, count in sizes), "largest_component": sizes[0][0]}
    return StageResult({"components": ranked["parts"]}, {"graph": graph, "sizes": sizes})
