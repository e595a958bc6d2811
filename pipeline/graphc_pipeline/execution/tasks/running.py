"""Run one task, on any executor. Its errors come back as values, with no secret in them."""

import math
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.resources.scratch import Scratch, forget_copies
from graphc_pipeline.execution.tasks.executor import TaskExecutor
from graphc_pipeline.execution.tasks.task import Step, Task, TaskContext
from graphc_pipeline.storage.redaction import scrub
from graphc_pipeline.storage.store import Store

_BETWEEN_REPORTS = 0.3

_running: dict[Workspace, str] = {}  # And the run that each belongs to.


class Outcome(NamedTuple):
    result: Any = None
    reused: int = 0
    error: GraphCError | None = None


class Assignment:
    """A task with its run and its place. Dask looks inside tuples and dataclasses, but not this."""

    def __init__(self, run: str, task: Task[Any], store: Store, folder: str) -> None:
        self.run, self.task, self.store, self.folder = run, task, store, folder
        self.ends = time.time() + task.deadline - time.monotonic()  # It may wait in a queue, and on another machine.

    def __repr__(self) -> str:
        return self.task.function.__name__


class TaskResources(NamedTuple):
    """What a worker lets a task use."""

    threads: int
    scratch_folder: str | None = None
    limit: float = math.inf
    must_map: bool = False
    shards: int = 1
    may_pause: bool = True  # Whether Dask spills or pauses as the worker nears its limit.


def caught(work: Callable[[], Outcome]) -> Outcome:
    try:
        return work()
    except GraphCError as error:
        return Outcome(error=type(error)(*map(scrub, error.args)))
    except MemoryError:
        return Outcome(error=GraphCError("A worker ran out of memory; give it more, or lower --partition-size."))
    except Exception:
        return Outcome(error=GraphCError(scrub(f"A task failed unexpectedly.\n{traceback.format_exc()}")))


def _now_and_then(on_progress: Callable[[float], None]) -> Callable[[float], None]:
    last = time.monotonic()

    def pass_on(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > _BETWEEN_REPORTS:
            last = time.monotonic()
            on_progress(share)

    return pass_on


ExecutorKind = Callable[[Workspace, int, Callable[[Executor], TaskContext]], TaskExecutor]


def _perform(task: Task[Any], context: TaskContext) -> Outcome:
    def work(context: TaskContext) -> Any:
        return task.function(context, *task.arguments, *task.hints)

    return Outcome(context.once(context.name, work) if task.is_checkpointed else work(context), len(context.reused))


def execute(
    assignment: Assignment,
    grant: TaskResources,
    on_progress: Callable[[float], None],
    kind: ExecutorKind = TaskExecutor,
) -> Outcome:
    task = assignment.task
    scratch = Scratch(
        grant.scratch_folder, grant.limit, grant.must_map, keeps_views=isinstance(task, Step), may_pause=grant.may_pause
    )
    threads = max(grant.threads, task.min_threads)
    seconds = assignment.ends - time.time()
    space = Workspace(
        threads, seconds, scratch.zeros, _now_and_then(on_progress), scratch.release_pages, scratch.zeros_for_arcs
    )
    executor = kind(
        space, grant.shards, lambda it: TaskContext(assignment.store, assignment.folder, task.name, it, scratch)
    )
    _running[space] = assignment.run
    try:
        return caught(lambda: _perform(task, executor.context))
    finally:
        del _running[space]
        executor.close()
        scratch.close()


def cancel_run(run: str) -> None:
    """Stop the run's tasks at their next step, and free this worker's copies."""
    for space, owner in _running.copy().items():
        if owner == run:
            space.cancelled.set()
    forget_copies()
