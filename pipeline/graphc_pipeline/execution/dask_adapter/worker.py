"""What a Dask worker does around each task: it checks itself once for each run, and waits for room."""

import asyncio
import collections
import copy
import dataclasses
import threading
import weakref
from typing import Any, NamedTuple, cast

from distributed import Reschedule, get_worker
from distributed.system import MEMORY_LIMIT

from graphc_core.runtime.jit import compile_listeners
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.resources import admission
from graphc_pipeline.execution.resources.scratch import release_memory
from graphc_pipeline.execution.sharding.steps import StepResult
from graphc_pipeline.execution.tasks import running as worker
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources
from graphc_pipeline.execution.tasks.task import Step
from graphc_pipeline.storage.faults import StoreError

TOPIC = "graphc"  # Each event is a run, one of these words, and a detail.
COMPILING, PROGRESS, RETRYING, JOINED = "compiling", "progress", "retrying", "joined"
_WORTH_TRIMMING = 1 << 26
_PATIENCE = 2.0  # Seconds that a task waits for room, before Dask may look for another worker.
_REMEMBERED = 64  # Runs.


class Declined(NamedTuple):
    """In place of an outcome, from a worker that cannot run the task."""

    address: str
    cause: str  # Empty if it is only too small.


class StepDeclined(GraphCError):
    """With the fields of `Declined`. A step's result goes to other steps, so this has to be raised."""


class _State:
    def __init__(self, limit: int) -> None:
        self.limit, self.admission = limit, admission.Admission(limit)
        self.checking = threading.Lock()
        self.checked: collections.deque[str] = collections.deque(maxlen=_REMEMBERED)
        self.ended: collections.deque[str] = collections.deque(maxlen=_REMEMBERED)
        self.started: set[str] = set()


_states: weakref.WeakKeyDictionary[Any, _State] = weakref.WeakKeyDictionary()


def _state_of(here: Any) -> _State:
    return _states.get(here) or _states.setdefault(here, _State(here.memory_manager.memory_limit or MEMORY_LIMIT))


def _unfitness(here: Any, run: str, requirements: Requirements | None) -> str:
    """Only a check that passed is remembered."""
    state = _state_of(here)
    with state.checking:
        if requirements is None or run in state.checked:
            return ""
        if (outcome := requirements.check(here.address, here.local_directory)).error:
            return str(outcome.error).rstrip(".")
        state.checked.append(run)
    here.log_event(TOPIC, [run, JOINED, [here.address, outcome.result]])
    return ""


async def unfitness(run: str, requirements: Requirements, dask_worker: Any) -> str:
    return await asyncio.to_thread(_unfitness, dask_worker, run, requirements)


def started_keys(dask_worker: Any) -> list[str]:
    return list(_state_of(dask_worker).started.copy())


def end_run(run: str, dask_worker: Any) -> None:
    _state_of(dask_worker).ended.append(run)
    worker.cancel_run(run)


def _execute(here: Any, key: str, assignment: Assignment) -> Outcome:
    task, state = assignment.task, _state_of(here)
    must_map = task.memory > admission.room_in(state.limit) and not isinstance(task, Step)
    threads, manager = here.state.nthreads if task.uses_all_threads else 1, here.memory_manager
    may_pause = bool(manager.memory_spill_fraction or manager.memory_pause_fraction)
    grant = TaskResources(threads, here.local_directory, state.limit, must_map, may_pause=may_pause)

    def announce_compiling() -> None:
        here.log_event(TOPIC, [assignment.run, COMPILING, None])

    compile_listeners.add(announce_compiling)
    try:
        return worker.execute(
            assignment, grant, lambda share: here.log_event(TOPIC, [assignment.run, PROGRESS, [key, share]])
        )
    finally:
        compile_listeners.discard(announce_compiling)
        # The next task is admitted as if this one's memory were free.
        if task.memory > _WORTH_TRIMMING and not isinstance(task, Step):
            release_memory()


def run_task(assignment: Assignment, requirements: Requirements | None) -> Outcome | Declined:
    """Only a fault of the store is raised, so that Dask tries again."""
    here: Any = get_worker()
    state, key = _state_of(here), str(here.get_current_task())
    if cause := _unfitness(here, assignment.run, requirements):
        return Declined(here.address, cause)
    if admission.least_memory(assignment.task) > admission.room_in(state.limit):
        return Declined(here.address, "")
    if not state.admission.enter(key, assignment.task, _PATIENCE):
        raise Reschedule
    state.started.add(key)
    try:
        outcome = Outcome() if assignment.run in state.ended else _execute(here, key, assignment)
    finally:
        state.started.discard(key)
        state.admission.leave(key)
    if isinstance(outcome.error, StoreError):
        here.log_event(TOPIC, [assignment.run, RETRYING, str(outcome.error)])
        raise outcome.error
    return outcome


def run_step(assignment: Assignment, requirements: Requirements | None, *needs: StepResult) -> StepResult:
    assignment = copy.copy(assignment)
    assignment.task = dataclasses.replace(assignment.task, hints=needs)
    answer = run_task(assignment, requirements)
    if isinstance(answer, Declined):
        raise StepDeclined(*answer)
    if answer.result is None:
        raise answer.error or GraphCError("The run has ended.")
    return cast(StepResult, answer.result)
