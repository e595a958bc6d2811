"""Save a graph to the store, a file for each shard, and load it back as any number of shards."""

from typing import TypedDict

from graphc_core.graph.arrays import Shard
from graphc_core.graph.rows import merge_shards, repartition
from graphc_core.graph.shards import Graph
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.storage.parts import Part


class StoredGraph(TypedDict):
    """The files of a saved graph, and its size."""

    shards: list[Part]
    vertices: int
    arcs: int


def _save_shard(labelled: tuple[str, Shard], context: TaskContext) -> Part:
    """Write one shard's arrays to the file with the given label."""
    label, shard = labelled
    return context.save_arrays(label, *shard)


def _load_shard(context: TaskContext, part: Part) -> Shard:
    """Map one shard from its file."""
    return Shard(*context.arrays(part))


def save_graph(context: TaskContext, label: str, graph: Graph) -> StoredGraph:
    """Write each shard of a graph from the worker that has it, and wait until all are written."""
    labelled = [(f"{label}-{index}of{len(graph.shards)}", shard) for index, shard in enumerate(graph.shards)]
    parts = context.executor.fetch_all(context.executor.each(_save_shard, labelled, context))
    return {"shards": parts, "vertices": graph.size, "arcs": graph.arcs}


def load_graph(context: TaskContext, stored: StoredGraph) -> Graph:
    """Return a saved graph in as many shards as the executor has. Each worker maps what it needs from the store."""
    executor, count = context.executor, context.executor.shards
    shards = [executor.defer(_load_shard, context, part) for part in stored["shards"]]
    if len(shards) > count == 1:
        shards = [executor.run(merge_shards, shards, executor.space)]
    elif len(shards) != count:
        shards = executor.each(repartition, range(count), count, shards, executor.space)
    return Graph(executor, shards, stored["vertices"], stored["arcs"])
