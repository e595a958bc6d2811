"""The functions that run on a Dask worker: admitting it to a run, running a task, and ending the run.

Dask's worker resources keep tasks apart and in place. Admitting a worker gives it three, and every task asks for them:

- its usable memory, so that tasks run together only if their estimates fit;
- its cores, so that a task that uses all the threads runs alone;
- a mark that it meets the run's requirements, so that no task reaches a worker that could not even unpickle it.

Other users' tasks ask for none of these, and are not affected.
"""

import asyncio
import collections
from typing import Any

from distributed import get_worker
from distributed.system import MEMORY_LIMIT

from graphc_core.runtime.jit import compile_listeners
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.dask_adapter.worker_events import COMPILING, PROGRESS, RETRYING, send_event
from graphc_pipeline.execution.resources.machine import is_in_memory
from graphc_pipeline.execution.resources.memory import usable_memory
from graphc_pipeline.execution.resources.scratch import release_free_memory
from graphc_pipeline.execution.tasks import running
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources
from graphc_pipeline.execution.tasks.task import StepTask
from graphc_pipeline.storage.faults import StoreError

MEMORY, CORES = "graphc-memory", "graphc-cores"
ALL_CORES = 4096  # Every worker has this many, whatever its threads. A task asks for one, or for all.
_WORTH_TRIMMING_BYTES = 1 << 26
_REMEMBERED_RUNS = 64

_ended_runs: collections.deque[str] = collections.deque(maxlen=_REMEMBERED_RUNS)
_started_keys: set[str] = set()


def admission_mark(requirements: Requirements | None) -> str:
    """Return the name of the resource that a worker has once it has met these requirements."""
    return f"graphc-checked-{requirements.fingerprint}" if requirements else "graphc-local"


def _memory_limit(worker: Any) -> int:
    """Return the worker's memory limit, or its machine's memory if it has none."""
    return int(worker.memory_manager.memory_limit or MEMORY_LIMIT)


def _check(worker: Any, requirements: Requirements) -> Outcome:
    """Check the requirements, and return as the result whether the worker's scratch folder is really memory."""
    requirements.check(worker.address)
    return Outcome(is_in_memory(worker.local_directory))


async def admit(requirements: Requirements | None, dask_worker: Any) -> Outcome:
    """Give this worker the resources that tasks ask for, if it meets the requirements. Dask passes `dask_worker`."""
    outcome = Outcome(False)
    if requirements:
        outcome = await asyncio.to_thread(running.capture_errors, lambda: _check(dask_worker, requirements))
    if not outcome.error:
        resources = {MEMORY: usable_memory(_memory_limit(dask_worker)), CORES: ALL_CORES}
        await dask_worker.set_resources(**resources, **{admission_mark(requirements): ALL_CORES})
    return outcome


def started_keys() -> list[str]:
    """Return the Dask keys of the tasks that this process is running now."""
    return list(_started_keys.copy())


def end_run(run_id: str) -> None:
    """Stop the run's tasks on this worker, and skip any that arrive later."""
    _ended_runs.append(run_id)
    running.cancel_run(run_id)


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


def run_task(assignment: Assignment) -> Outcome:
    """Run a task on this worker and return its outcome. Only a fault of the store is raised, so that Dask retries."""
    worker: Any = get_worker()
    run_id, task, key = assignment.run_id, assignment.task, str(worker.get_current_task())
    if run_id in _ended_runs:
        return Outcome()

    def report_compiling() -> None:
        send_event(worker, run_id, COMPILING)

    def report_progress(fraction: float) -> None:
        send_event(worker, run_id, PROGRESS, [key, fraction])

    _started_keys.add(key)
    compile_listeners.add(report_compiling)
    try:
        outcome = running.execute(assignment, _resources_for(worker, assignment), report_progress)
    finally:
        compile_listeners.discard(report_compiling)
        _started_keys.discard(key)
        # Dask starts the next task as if this one's memory were free.
        if task.memory > _WORTH_TRIMMING_BYTES and not isinstance(task, StepTask):
            release_free_memory()
    if isinstance(outcome.error, StoreError):
        send_event(worker, run_id, RETRYING, str(outcome.error))
        raise outcome.error
    return outcome
