"""Run one task in this process. Its errors come back as values, with no secret in them."""

import functools
import math
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.resources.part_cache import PartCache, clear_part_cache
from graphc_pipeline.execution.resources.scratch import Scratch
from graphc_pipeline.execution.resources.usage import glance_at_memory
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.executor import TaskExecutor
from graphc_pipeline.execution.tasks.task import StepTask, Task
from graphc_pipeline.storage.redaction import scrub
from graphc_pipeline.storage.store import Store

_SECONDS_BETWEEN_REPORTS = 0.3

_running: dict[Workspace, str] = {}  # The workspace of each task in this process, and the id of its run.

_kept: dict[str, tuple[str, dict[str, Any]]] = {}  # By run: the name of its last step, and what that has left.
ExecutorFactory = Callable[[Workspace, int, Callable[[Executor], TaskContext]], TaskExecutor]


class Outcome(NamedTuple):
    """How a task ended: with a result, or with an error."""

    result: Any = None
    reused: int = 0  # The number of checkpoints that spared it work.
    error: GraphCError | None = None
    input_bytes: int = 0  # Of the run's input, that it read.


class Assignment:
    """A task, the run that it belongs to, and the folder of the store in which it saves its files.

    This is a plain class because Dask would search the fields of a tuple or a dataclass for its own keys.
    """

    def __init__(self, run_id: str, task: Task[Any], store: Store, folder: str) -> None:
        self.run_id, self.task, self.store, self.folder = run_id, task, store, folder
        # The task may wait in a queue on another machine, so its deadline travels as a time of day.
        self.deadline = time.time() + task.deadline - time.monotonic()

    def __repr__(self) -> str:
        return self.task.function.__name__


class TaskResources(NamedTuple):
    """What a worker lets a task use."""

    threads: int
    scratch_folder: str | None = None
    memory_limit: float = math.inf  # Of the whole worker.
    must_map_arcs: bool = False  # The task does not fit in memory unless its graph is mapped from disk.
    shards: int = 1
    may_pause: bool = True  # Dask spills or pauses as the worker nears its limit.


def capture_errors(work: Callable[[], Outcome]) -> Outcome:
    """Return the outcome of `work`, or one that holds its exception as a `GraphCError` without secrets."""
    try:
        return work()
    except GraphCError as error:
        return Outcome(error=type(error)(*map(scrub, error.args)))
    except MemoryError:
        return Outcome(error=GraphCError("A worker ran out of memory; give it more, or lower --partition-size."))
    except Exception:
        return Outcome(error=GraphCError(scrub(f"A task failed unexpectedly.\n{traceback.format_exc()}")))


def _throttled(on_progress: Callable[[float], None]) -> Callable[[float], None]:
    """Return a function that passes progress on to `on_progress` a few times a second at most."""
    last = time.monotonic()

    def pass_on(fraction: float) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_REPORTS:
            last = time.monotonic()
            on_progress(fraction)

    return pass_on


def _call_function(task: Task[Any], context: TaskContext) -> Outcome:
    """Call the task's function, unless its checkpoint holds the result already."""
    call = functools.partial(task.function, context, *task.arguments, *task.hints)
    result = context.own_checkpoint().load_or_run(call, context.note_reuse) if task.is_checkpointed else call()
    return Outcome(result, len(context.reused), input_bytes=sum(context.input_reads))


def _take_kept(assignment: Assignment) -> dict[str, Any]:
    """Return what the run's last step in this process has left, if that was of this kind. Otherwise it is dropped."""
    name, kept = _kept.pop(assignment.run_id, ("", {}))
    return kept if kept and name == assignment.task.name else {}


def execute(
    assignment: Assignment,
    resources: TaskResources,
    on_progress: Callable[[float], None],
    make_executor: ExecutorFactory = TaskExecutor,
) -> Outcome:
    """Run a task within the given resources, and return its outcome. `on_progress` gets fractions from 0 to 1."""
    task, store = assignment.task, assignment.store

    def note_progress(fraction: float) -> None:
        glance_at_memory(assignment.run_id)
        on_progress(fraction)

    glance_at_memory(assignment.run_id)
    scratch = Scratch(
        resources.scratch_folder,
        resources.memory_limit,
        must_map_arcs=resources.must_map_arcs,
        may_pause=resources.may_pause,
    )
    parts = PartCache(store, scratch, keeps_views=isinstance(task, StepTask))
    space = Workspace(
        threads=max(resources.threads, task.min_threads),
        seconds=assignment.deadline - time.time(),
        zeros=scratch.zeros,
        zeros_for_arcs=scratch.zeros_for_arcs,
        on_progress=_throttled(note_progress),
        release_pages=parts.release_pages,
    )
    space.kept = _take_kept(assignment)
    executor = make_executor(
        space, resources.shards, lambda own: TaskContext(store, assignment.folder, task.name, own, scratch, parts)
    )
    _running[space] = assignment.run_id
    try:
        return capture_errors(lambda: _call_function(task, executor.context))
    finally:
        glance_at_memory(assignment.run_id)
        del _running[space]
        if space.kept and isinstance(task, StepTask):
            _kept[assignment.run_id] = task.name, space.kept
        executor.close()
        scratch.close()


def cancel_run(run_id: str) -> None:
    """Stop a run's tasks in this process at their next kernel, and empty the process's cache of parts."""
    for space, owner in _running.copy().items():
        if owner == run_id:
            space.cancelled.set()
    _kept.pop(run_id, None)
    clear_part_cache()
