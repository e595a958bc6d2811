"""The executor that a task gets. It runs steps in the task's own thread, and saves checkpoints beside its files.

A checkpoint within a task holds arrays and graphs. Neither its name nor its content depends on the number of shards,
so a run may resume from it with other workers.
"""

import copy
import dataclasses
import functools
import inspect
import zlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.stored_graphs import StoredGraph, load_graph, save_graph
from graphc_pipeline.storage.parts import Part, digest

_Value = TypeVar("_Value")


def _flatten_inputs(value: Any) -> Iterator[Any]:
    """Yield the arrays, numbers and texts that identify the inputs of a call.

    A graph is identified by its size, since the task that has made it is part of the checkpoint's name already.
    """
    if isinstance(value, Graph):
        yield from (value.size, value.arcs)
    elif isinstance(value, list | tuple | range):
        yield len(value)
        for item in value:
            yield from _flatten_inputs(item)
    elif dataclasses.is_dataclass(value):
        yield from _flatten_inputs([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, functools.partial):
        yield from _flatten_inputs([value.func, value.args, sorted(value.keywords.items())])
    elif inspect.ismethod(value):
        yield from _flatten_inputs([value.__func__, value.__self__])
    elif inspect.isfunction(value):
        if value.__closure__:
            raise TypeError(f"{value.__qualname__} is a closure, so a checkpoint cannot see all its inputs.")
        yield f"{value.__module__}.{value.__qualname__}"
    else:
        yield value


def _digest_inputs(inputs: list[Any]) -> str:
    """Return a digest of flattened inputs. Arrays count by their checksums, which are much quicker to take."""
    return digest(
        [zlib.crc32(np.ascontiguousarray(one).data) if isinstance(one, np.ndarray) else one for one in inputs]
    )


def _save(context: TaskContext, label: str, value: Any) -> Any:
    """Write the arrays and graphs in `value`, and return it with references to their files in their place."""
    if isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        return [_save(context, f"{label}-{index}", item) for index, item in enumerate(value)]
    if isinstance(value, Graph):
        return save_graph(context, label, value)
    return context.executor.run(TaskContext.save_arrays, context, label, value)


def _load(context: TaskContext, saved: Any) -> Any:
    """Return the value that `_save` wrote. Lists come back as tuples."""
    if isinstance(saved, list):
        return tuple(_load(context, item) for item in saved)
    if not isinstance(saved, dict):
        return saved
    if "shards" in saved:
        return load_graph(context, cast(StoredGraph, saved))
    return context.executor.defer(TaskContext.array, context, cast(Part, saved))


class TaskExecutor(Executor):
    """Runs a task's steps in this thread. `make_context` builds the task's context around the executor."""

    is_remote = False  # Whether steps run on other machines, which could be lost with their results.

    def __init__(self, space: Workspace, shards: int, make_context: Callable[[Executor], TaskContext]) -> None:
        super().__init__(space, shards)
        self.context = make_context(self)

    def close(self) -> None:
        """Stop the task's threads, and let go of its context."""
        self.space.close()
        del self.context  # It refers back to this, and the task's arrays would wait for the garbage collector.

    def after_checkpoint(self) -> None:
        """Do nothing. A remote executor overrides this hook to change its workers once a checkpoint has been saved."""

    def checkpoint(self, function: Callable[..., _Value], /, *inputs: Any, is_cheap: bool = False) -> _Value:
        """Return `function(*inputs)`, from its checkpoint if there is one, and else save it as one.

        A result that `is_cheap` is saved only by a remote executor. Once the time limit has cut some work short, no
        other run could repeat this one, so nothing is saved or reused. After saving, a remote executor calls
        `after_checkpoint`, which may raise, and returns the value as it is read back from the store.
        """
        if self.space.stopped_early:
            return function(*inputs)
        fingerprint = self.compute(_digest_inputs, list(_flatten_inputs([function, inputs])))
        context = self.context.for_call(function.__name__, fingerprint)
        checkpoint = context.own_checkpoint()
        if checkpoint.load():
            context.note_reuse()
            return cast(_Value, _load(context, checkpoint.result))
        value = function(*inputs)
        if self.space.stopped_early or (is_cheap and not self.is_remote):
            return value
        saved = self.fetch(self.defer(copy.copy, _save(context, "result", value)))  # One step resolves all the Refs.
        if self.space.stopped_early:  # A worker may have said so only now.
            return value
        checkpoint.save(saved)
        if not self.is_remote:
            return value
        del value  # What follows starts from the store, so that Dask can forget how this was computed.
        self.after_checkpoint()
        return cast(_Value, _load(context, saved))
