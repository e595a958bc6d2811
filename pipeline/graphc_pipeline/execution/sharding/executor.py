"""Run a sharded task from the driver: its steps become graphs of Dask tasks, and its arrays stay on the workers.

Steps are gathered until something is fetched, so that a run of sweeps needs no word from the driver.
Each shard's steps prefer one worker, which only spares Dask from moving it; any other may run them.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, cast

from dask.task_spec import Task as DaskTask
from dask.task_spec import TaskRef
from distributed import Future

from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.sharding.steps import Inline, Remote, StepResult, pack_call, pick
from graphc_pipeline.execution.tasks.executor import TaskExecutor
from graphc_pipeline.execution.tasks.task import TaskContext

Key = tuple[str, int]


class ShardedTaskRunner(Protocol):
    """What the engine does for the executor."""

    def new_key(self, title: str) -> Key: ...
    def new_step(self, key: Key, title: str, call: bytes, uses_all_threads: bool, needs: Sequence[Any]) -> DaskTask: ...
    def submit(
        self, graph: dict[Key, DaskTask], wanted: list[Key], shards: dict[Key, int | None]
    ) -> list[Future[StepResult]]: ...
    def gather(self, futures: list[Future[StepResult]]) -> list[StepResult]: ...
    def on_checkpoint(self) -> None: ...


class _Result(Remote):
    def __init__(self, key: Key, shard: int | None) -> None:
        self.key, self.shard = key, shard
        self.future: Future[StepResult] | None = None

    def reference(self) -> Any:
        return TaskRef(self.key) if self.future is None else self.future


class _Unsent(NamedTuple):
    task: DaskTask
    shard: int | None
    result: weakref.ref[_Result]  # Once the algorithm lets go of it, only later steps keep it.


def _title(step: Callable[..., Any], arguments: Sequence[Any]) -> str:
    """A pass that is given a kernel goes by that one's name."""
    return str(getattr(arguments[0] if arguments and hasattr(arguments[0], "py_func") else step, "__name__", "step"))


def _mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """`function` of everything in nested lists and dictionaries."""
    if isinstance(value, dict):
        return {name: _mapped(function, item) for name, item in value.items()}
    return [_mapped(function, item) for item in value] if isinstance(value, list) else function(value)


class DaskExecutor(TaskExecutor):
    is_remote = True

    def __init__(
        self, conductor: ShardedTaskRunner, space: Workspace, shards: int, context: Callable[[Executor], TaskContext]
    ) -> None:
        super().__init__(space, shards, context)
        self._conductor = conductor
        self._unsent: dict[Key, _Unsent] = {}
        self._sent: weakref.WeakSet[_Result] = weakref.WeakSet()
        self._contexts: dict[str, TaskContext] = {}

    def close(self) -> None:
        super().close()
        self._unsent.clear()
        for result in list(self._sent):  # A traceback may still hold them.
            cast("Future[StepResult]", result.future).release()

    def on_checkpoint(self) -> None:
        self._conductor.on_checkpoint()

    def _add(self, task: DaskTask, shard: int | None) -> Any:
        result = _Result(cast(Key, task.key), shard)
        self._unsent[result.key] = _Unsent(task, shard, weakref.ref(result))
        return result

    def _step(
        self, call: functools.partial[Any], title: str, shard: int | None = None, *, uses_all_threads: bool = True
    ) -> Any:
        packed, key = pack_call(call), self._conductor.new_key(title)
        self._contexts |= {context.name: context for context in packed.contexts}
        needs = [cast(_Result, need).reference() for need in packed.needs]
        return self._add(self._conductor.new_step(key, title, packed.call, uses_all_threads, needs), shard)

    def run(self, step: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        return self._step(functools.partial(step, *arguments, **keywords), _title(step, arguments))

    def each(self, step: Callable[..., Any], by_shard: Sequence[Any], *arguments: Any) -> list[Any]:
        title = _title(step, arguments)
        return [self._step(functools.partial(step, item, *arguments), title, at) for at, item in enumerate(by_shard)]

    def map(self, step: Callable[..., Any], items: Sequence[Any], *arguments: Any) -> list[Any]:
        calls = (functools.partial(step, item, *arguments) for item in items)
        return [
            self._step(call, _title(step, ()), at % self.shards, uses_all_threads=False)
            for at, call in enumerate(calls)
        ]

    def defer(self, step: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        return Inline(functools.partial(step, *arguments, **keywords))

    def unpack(self, values: Any, count: int) -> Any:
        keys = [self._conductor.new_key("unpack") for _ in range(count)]
        return tuple(
            self._add(DaskTask(key, pick, values.reference(), at), values.shard) for at, key in enumerate(keys)
        )

    def _send(self) -> None:
        unsent, self._unsent = self._unsent, {}
        wanted = [result for one in unsent.values() if (result := one.result())]
        graph, shards = {key: one.task for key, one in unsent.items()}, {key: one.shard for key, one in unsent.items()}
        for result, future in zip(
            wanted, self._conductor.submit(graph, [one.key for one in wanted], shards), strict=True
        ):
            result.future = future
        self._sent.update(wanted)

    def fetch(self, value: Any) -> Any:
        items: list[Any] = []
        _mapped(items.append, value)
        results = [item for item in items if isinstance(item, _Result)]
        if self._unsent:
            self._send()
        found = dict(
            zip(results, self._conductor.gather([cast("Future[StepResult]", one.future) for one in results]), strict=True)
        )
        for held in found.values():
            self.space.stopped_early |= held.stopped_early
            for path, size in held.sizes.items():
                self._contexts[path.rpartition("/")[2].partition(".")[0]].sizes[path] = size
        return _mapped(lambda item: found[item].value if isinstance(item, _Result) else item, value)
