"""What runs on a worker. Nothing is raised into Dask, which would log a failed task's arguments."""

import contextlib
import ctypes
import importlib.metadata
import platform
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

import graphc_core
from graphc_core.runtime.workspace import Workspace
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.machine import is_in_memory
from graphc_pipeline.execution.scratch import Scratch, forget_copies
from graphc_pipeline.execution.tasks import Task, TaskContext
from graphc_pipeline.install import DISTRIBUTION, code_digest
from graphc_pipeline.storage.redaction import scrub
from graphc_pipeline.storage.store import WORK, Store

COMPILING, PROGRESS = "graphc-compiling", "graphc-progress"
_LIBRARIES = (DISTRIBUTION, "distributed", "pyarrow", "numba", "numpy", "fsspec")
_WORTH_TRIMMING = 1 << 26
_BETWEEN_REPORTS = 0.3
_CODE = code_digest()  # Of what was imported, even if it is upgraded on disk later.

_running: dict[Workspace, str] = {}  # And the run that each belongs to.


class Outcome(NamedTuple):
    result: Any = None
    reused: int = 0
    error: GraphCError | None = None


class Assignment:
    """A task with what its executor granted it. Dask looks inside tuples and dataclasses, but not this."""

    def __init__(
        self,
        run: str,
        task: Task[Any],
        store: Store,
        folder: str,
        threads: int,
        seconds: float,
        limit: float,
        must_map: bool,
    ) -> None:
        self.run, self.task, self.store, self.folder = run, task, store, folder
        self.threads, self.seconds, self.limit, self.must_map = threads, seconds, limit, must_map

    def __repr__(self) -> str:
        return self.task.function.__name__


def _caught(work: Callable[[], Outcome]) -> Outcome:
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


def execute(assignment: Assignment, scratch_folder: str | None, on_progress: Callable[[float], None]) -> Outcome:
    task, scratch = assignment.task, Scratch(scratch_folder, assignment.limit, assignment.must_map)
    space = Workspace(assignment.threads, assignment.seconds, scratch.edge_array, _now_and_then(on_progress))
    context = TaskContext(assignment.store, assignment.folder, task.name, space, scratch)

    def work(context: TaskContext) -> Any:
        return task.function(context, *task.arguments, *task.shortcuts)

    _running[space] = assignment.run
    try:
        return _caught(
            lambda: Outcome(
                context.once(context.name, work) if task.has_receipt else work(context), len(context.reused)
            )
        )
    finally:
        del _running[space]
        space.close()
        scratch.close()


def _announce_compiling() -> None:
    from distributed import Worker

    for worker in Worker._instances:
        worker.log_event(COMPILING, True)


def execute_on_dask(assignment: Assignment) -> Outcome:
    from distributed import get_worker

    from graphc_core.runtime.jit import on_compile

    on_compile.add(_announce_compiling)
    worker = get_worker()
    key = worker.get_current_task()
    outcome = execute(assignment, worker.local_directory, lambda share: worker.log_event(PROGRESS, [key, share]))
    if assignment.task.memory > _WORTH_TRIMMING:  # The next task is admitted as if this one's memory were free.
        pa.default_memory_pool().release_unused()
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
    return outcome


def cancel_run(run: str) -> None:
    """Stop the run's tasks at their next step, and free this worker's copies."""
    for space, owner in _running.copy().items():
        if owner == run:
            space.cancelled.set()
    forget_copies()


def versions() -> dict[str, str]:
    found = {"Python": ".".join(platform.python_version_tuple()[:2]), "graphc": graphc_core.__version__}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found | {"graphc's code": _CODE}


class Requirements:
    """What a worker must have to join a run: the driver's versions, and a view of the same files."""

    def __init__(self, visible: Sequence[tuple[Store, str]], writable: Store | None, run: str) -> None:
        self._versions, self._visible, self._writable, self._run = versions(), visible, writable, run

    def __call__(self) -> Outcome:
        return _caught(self._check)

    def _check(self) -> Outcome:
        """The result says whether the worker's scratch space is really memory."""
        from distributed import get_worker

        own = versions()
        for name, wanted in self._versions.items():
            if own.get(name, wanted) != wanted:
                raise GraphCError(f"it has version {own[name]} of {name} and the driver has {wanted}; install the same")
        for store, path in self._visible:
            if store.entry(path) is None:
                raise GraphCError(f"it cannot see {store}; use a shared file system or an object store")
        if self._writable:
            self._writable.write(f"{WORK}/{self._run}.probe", [b""])
        return Outcome(is_in_memory(get_worker().local_directory))
