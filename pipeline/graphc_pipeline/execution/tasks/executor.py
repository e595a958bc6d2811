"""Graphs in the store, and checkpoints within a task. Either can be read back as any number of shards."""

from collections.abc import Callable
from typing import Any, TypedDict, TypeVar, cast

from graphc_core.graph.arrays import Shard
from graphc_core.graph.rows import merge_shards, repartition
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.tasks.task import TaskContext
from graphc_pipeline.storage.parts import Part, digest

_Value = TypeVar("_Value")


class StoredGraph(TypedDict):
    shards: list[Part]
    vertices: int
    arcs: int


def _save_shard(own: tuple[str, Shard], context: TaskContext) -> Part:
    label, shard = own
    return context.save_arrays(label, *shard)


def _load_shard(context: TaskContext, part: Part) -> Shard:
    return Shard(*context.arrays(part))


def save_graph(context: TaskContext, label: str, graph: Graph) -> StoredGraph:
    """The result is yet to be fetched."""
    own = [(f"{label}-{index}of{len(graph.shards)}", shard) for index, shard in enumerate(graph.shards)]
    return {"shards": context.executor.each(_save_shard, own, context), "vertices": graph.size, "arcs": graph.arcs}


def load_graph(context: TaskContext, stored: StoredGraph) -> Graph:
    """Whichever worker needs a stored shard maps it, so none is lost with a worker."""
    executor, count = context.executor, context.executor.shards
    shards = [executor.defer(_load_shard, context, part) for part in stored["shards"]]
    if len(shards) != count:
        space = executor.space
        shards = (
            executor.each(repartition, range(count), count, shards, space)
            if count > 1
            else [merge_shards(shards, space)]
        )
    return Graph(executor, shards, stored["vertices"], stored["arcs"])


def _save(context: TaskContext, label: str, value: Any) -> Any:
    if isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        return [_save(context, f"{label}-{index}", item) for index, item in enumerate(value)]
    if isinstance(value, Graph):
        return save_graph(context, label, value)
    return context.executor.run(TaskContext.save_arrays, context, label, value)


def _load(context: TaskContext, stored: Any) -> Any:
    if isinstance(stored, list):
        return tuple(_load(context, item) for item in stored)
    if not isinstance(stored, dict):
        return stored
    if "shards" in stored:
        return load_graph(context, cast(StoredGraph, stored))
    return context.executor.defer(TaskContext.array, context, cast(Part, stored))


class TaskExecutor(Executor):
    """Runs a task's steps in its own thread, and keeps checkpoints beside its files."""

    is_remote = False

    def __init__(self, space: Workspace, shards: int, context: Callable[[Executor], TaskContext]) -> None:
        super().__init__(space, shards)
        self.context = context(self)

    def close(self) -> None:
        self.space.close()
        del self.context  # It refers back to this, and the task's arrays would wait for the garbage collector.

    def on_checkpoint(self) -> None:
        """All that has been done is in the store."""

    def keep(self, name: str, work: Callable[[], _Value], *, is_cheap: bool = False) -> _Value:
        """Once the clock has cut something short, no run could repeat this one, and nothing is kept or reused."""
        context = self.context.named(f"{self.context.name}-{digest(name)}")
        if not self.space.stopped_early and (receipt := context.receipt()):
            return cast(_Value, _load(context, receipt["result"]))
        value = work()
        if self.space.stopped_early or (is_cheap and not self.is_remote):
            return value
        stored = self.fetch(_save(context, "kept", value))
        if self.space.stopped_early:  # A worker may have said so only now.
            return value
        context.write_receipt(stored)
        if not self.is_remote:
            return value
        del value  # What follows starts from the store, so that Dask can forget how this came about.
        self.on_checkpoint()
        return cast(_Value, _load(context, stored))
