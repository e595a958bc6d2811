"""The functions that run on a Dask worker: checking it for a run, running a task, and ending the run."""

import asyncio
import collections
import weakref
from typing import Any, NamedTuple

from distributed import Reschedule, get_worker
from distributed.system import MEMORY_LIMIT

from graphc_core.runtime.jit import compile_listeners
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.dask_adapter.worker_events import COMPILING, PROGRESS, RETRYING, send_event
from graphc_pipeline.execution.resources.admission import Admission
from graphc_pipeline.execution.resources.machine import is_in_memory
from graphc_pipeline.execution.resources.memory import usable_memory
from graphc_pipeline.execution.resources.scratch import release_free_memory
from graphc_pipeline.execution.tasks import running
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources
from graphc_pipeline.execution.tasks.task import StepTask, Task
from graphc_pipeline.storage.faults import StoreError

_WORTH_TRIMMING_BYTES = 1 << 26
_PATIENCE_SECONDS = 2.0  # For which a task waits for room, before it frees its thread and Dask places it anew.
_REMEMBERED_RUNS = 64

_ended_runs: collections.deque[str] = collections.deque(maxlen=_REMEMBERED_RUNS)
# For each worker, the function of the last large task that has ended there, until its memory is given back.
_last_large: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
_admissions: weakref.WeakKeyDictionary[Any, Admission] = weakref.WeakKeyDictionary()  # A process may have several.


class WorkerInfo(NamedTuple):
    """What the driver learns of a worker that has passed its check."""

    usable: int  # The bytes that tasks may use.
    has_scratch_in_memory: bool


def _memory_limit(worker: Any) -> int:
    """Return the worker's memory limit, or its machine's memory if it has none."""
    return int(worker.memory_manager.memory_limit or MEMORY_LIMIT)


def _admission_of(worker: Any) -> Admission:
    """Return the worker's admission control, which all runs on that worker share."""
    return _admissions.get(worker) or _admissions.setdefault(worker, Admission(usable_memory(_memory_limit(worker))))


def _check(worker: Any, requirements: Requirements | None) -> Outcome:
    """Check any requirements, and return the worker's `WorkerInfo` as the result."""
    if requirements:
        requirements.check(worker.address)
    return Outcome(WorkerInfo(usable_memory(_memory_limit(worker)), is_in_memory(worker.local_directory)))


async def check_worker(requirements: Requirements | None, dask_worker: Any) -> Outcome:
    """Check whether this worker can take part in a run, without blocking it. Dask passes `dask_worker`."""
    return await asyncio.to_thread(running.capture_errors, lambda: _check(dask_worker, requirements))


def started_keys(dask_worker: Any) -> list[str]:
    """Return the Dask keys of our tasks that hold one of this worker's threads, and so cannot be recalled."""
    return _admission_of(dask_worker).held_keys()


def end_run(run_id: str) -> None:
    """Stop the run's tasks on this worker, and skip any that arrive later."""
    _ended_runs.append(run_id)
    running.cancel_run(run_id)
    if _last_large:
        _last_large.clear()
        release_free_memory()


def _resources_for(worker: Any, assignment: Assignment) -> TaskResources:
    """Return what the task may use on this worker."""
    task, limit, manager = assignment.task, _memory_limit(worker), worker.memory_manager
    return TaskResources(
        threads=worker.state.nthreads if task.uses_all_threads else 1,
        scratch_folder=worker.local_directory,
        memory_limit=limit,
        must_map_arcs=task.memory > usable_memory(limit),
        may_pause=bool(manager.memory_spill_fraction or manager.memory_pause_fraction),
    )


def _release_unless_reused(worker: Any, task: Task[Any]) -> None:
    """Give the memory that earlier tasks have freed back to the system, unless this task will reuse it.

    To reuse memory is much quicker than to be given fresh pages. The steps of a sharded task do, and so does a large
    task after one of its own kind, unless it has the worker to itself. Between two small tasks nothing is done.
    """
    last, is_large = _last_large.get(worker), task.memory > _WORTH_TRIMMING_BYTES
    will_reuse = isinstance(task, StepTask) or (is_large and last == task.function and not task.uses_all_threads)
    if (is_large or last) and not will_reuse:
        _last_large.pop(worker, None)
        release_free_memory()


def _execute(worker: Any, key: str, assignment: Assignment) -> Outcome:
    """Run a task that has been admitted, and tell the driver of its progress and of any kernel compilation."""
    run_id, task = assignment.run_id, assignment.task

    def report_compiling() -> None:
        send_event(worker, run_id, COMPILING)

    def report_progress(fraction: float) -> None:
        send_event(worker, run_id, PROGRESS, [key, fraction])

    _release_unless_reused(worker, task)
    compile_listeners.add(report_compiling)
    try:
        return running.execute(assignment, _resources_for(worker, assignment), report_progress)
    finally:
        compile_listeners.discard(report_compiling)
        if task.memory > _WORTH_TRIMMING_BYTES:
            _last_large[worker] = task.function


def run_task(assignment: Assignment) -> Outcome:
    """Wait until this worker has the memory and threads for a task, then run it and return its outcome.

    Raises `Reschedule` if there is no room soon, so that Dask places the task anew. A `StoreError` is reported to the
    driver and raised, so that Dask retries. Other errors are returned in the outcome. A task whose run has ended is
    skipped, and its outcome is empty.
    """
    worker: Any = get_worker()
    task, key = assignment.task, str(worker.get_current_task())
    with _admission_of(worker).admitted(key, task.memory, task.uses_all_threads, _PATIENCE_SECONDS) as is_admitted:
        if not is_admitted:
            raise Reschedule
        outcome = Outcome() if assignment.run_id in _ended_runs else _execute(worker, key, assignment)
    if isinstance(outcome.error, StoreError):
        send_event(worker, assignment.run_id, RETRYING, str(outcome.error))
        raise outcome.error
    return outcome
