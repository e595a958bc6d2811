"""The executor of a sharded task. It runs on the driver, and turns the task's steps into graphs of Dask tasks.

The arrays stay on the workers. Steps are collected until something is fetched and are then submitted together, so
that a series of sweeps needs no word from the driver.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

from dask.task_spec import Task as DaskTask
from dask.task_spec import TaskRef
from distributed import Future
from numba.extending import is_jitted

from graphc_core.runtime.executor import Executor, Remote
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.dask_adapter.cluster import Key
from graphc_pipeline.execution.sharding.attempt import Attempt, PlannedStep
from graphc_pipeline.execution.sharding.steps import Deferred, StepResult, pickle_step, take_item
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.executor import TaskExecutor


class _StepRef(Remote[Any]):
    """The result of one step. It has a future once the step has been submitted."""

    def __init__(self, key: Key, shard: int | None) -> None:
        self.key, self.shard = key, shard
        self.future: Future[StepResult] | None = None

    def as_dependency(self) -> Any:
        """Return what stands for this result among the arguments of a Dask task."""
        return TaskRef(self.key) if self.future is None else self.future


class _Unsubmitted(NamedTuple):
    """A step that waits for the next fetch."""

    step: PlannedStep
    result: weakref.ref[_StepRef]  # Once the algorithm lets go of it, only later steps keep the result alive.


def _title_of(step: Callable[..., Any], arguments: Sequence[Any]) -> str:
    """Return the name under which a step is shown. A step that is given a kernel goes by that one's name."""
    named = arguments[0] if arguments and is_jitted(arguments[0]) else step
    return str(getattr(named, "__name__", "step")).strip("_")


class DaskExecutor(TaskExecutor):
    """Runs the steps of one `attempt` at a task on the workers of its placement."""

    is_remote = True

    def __init__(
        self, attempt: Attempt, space: Workspace, shards: int, make_context: Callable[[Executor], TaskContext]
    ) -> None:
        super().__init__(space, shards, make_context)
        self._attempt = attempt
        self._unsubmitted: list[_Unsubmitted] = []
        self._submitted: weakref.WeakSet[_StepRef] = weakref.WeakSet()

    def close(self) -> None:
        """Let Dask forget all the steps, even those whose results a traceback still holds."""
        super().close()
        self._unsubmitted.clear()
        for result in list(self._submitted):
            cast("Future[StepResult]", result.future).release()

    def after_checkpoint(self) -> None:
        """Let the attempt end here if the workers have changed."""
        self._attempt.after_checkpoint()

    def _collect(self, step: PlannedStep) -> _StepRef:
        """Add a step to those that the next fetch submits, and return its result."""
        result = _StepRef(cast(Key, step.task.key), step.shard)
        self._unsubmitted.append(_Unsubmitted(step, weakref.ref(result)))
        return result

    def _add_step(
        self, call: functools.partial[Any], title: str, shard: int | None = None, *, uses_all_threads: bool = True
    ) -> _StepRef:
        """Plan a call for the worker of `shard`, or for any worker if that is None, and return its result."""
        pickled = pickle_step(call)
        dependencies = [cast(_StepRef, one).as_dependency() for one in pickled.dependencies]
        return self._collect(self._attempt.plan_step(title, pickled.call, dependencies, shard, uses_all_threads))

    def run(self, step: Callable[..., Any], /, *arguments: Any) -> Any:
        """Plan a step for any worker of the placement."""
        return self._add_step(functools.partial(step, *arguments), _title_of(step, arguments))

    def each(self, step: Callable[..., Any], by_shard: Sequence[Any], *arguments: Any) -> list[Any]:
        """Plan a step for each shard, on that shard's worker."""
        calls = (functools.partial(step, item, *arguments) for item in by_shard)
        return [self._add_step(call, _title_of(step, arguments), shard) for shard, call in enumerate(calls)]

    def map(self, step: Callable[..., Any], items: Sequence[Any], *arguments: Any) -> list[Any]:
        """Plan a one-thread step for each item, dealing them to the workers in turn."""
        calls = (functools.partial(step, item, *arguments) for item in items)
        return [
            self._add_step(call, _title_of(step, ()), index % self.shards, uses_all_threads=False)
            for index, call in enumerate(calls)
        ]

    def defer(self, step: Callable[..., Any], /, *arguments: Any) -> Any:
        """Return a stand-in that each step which receives it computes as it is unpickled."""
        return Deferred(functools.partial(step, *arguments))

    def unpack(self, values: Any, count: int) -> tuple[Any, ...]:
        """Plan a small task for each item of a step's result, on the worker that has the result."""
        if not isinstance(values, _StepRef):
            return super().unpack(values, count)
        whole = values.as_dependency()
        tasks = [DaskTask(self._attempt.new_key("unpack"), take_item, whole, index) for index in range(count)]
        return tuple(self._collect(PlannedStep(task, values.shard)) for task in tasks)

    def _submit_collected(self) -> None:
        """Submit the collected steps as one graph, and keep a future for each result that the algorithm still holds."""
        collected, self._unsubmitted = self._unsubmitted, []
        wanted = [result for one in collected if (result := one.result()) is not None]
        futures = self._attempt.submit([one.step for one in collected], [result.key for result in wanted])
        for result, future in zip(wanted, futures, strict=True):
            result.future = future
        self._submitted.update(wanted)

    def fetch_all(self, values: Sequence[Any]) -> list[Any]:
        """Submit the steps planned so far, wait for these values, and return them."""
        values = [self.run(_identity, value) if isinstance(value, Deferred) else value for value in values]
        if not (remote := [value for value in values if isinstance(value, _StepRef)]):
            return values
        if self._unsubmitted:
            self._submit_collected()
        results = self._attempt.gather([cast("Future[StepResult]", one.future) for one in remote])
        self.space.stopped_early |= any(result.stopped_early for result in results)
        fetched = dict(zip(remote, results, strict=True))
        return [fetched[value].value if isinstance(value, _StepRef) else value for value in values]


def _identity(value: Any) -> Any:
    """Return the argument. As a step, this makes a worker compute a deferred value."""
    return value
