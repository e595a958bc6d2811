"""Send one step of a sharded task to a worker: pickle the call on the driver, and unpickle and run it there.

A step's arguments may hold things that mean something else on the worker. Each is pickled as a token and replaced:
the result of an earlier step by its value, and the executor, its workspace and a task context by the worker's own.
"""

import copy
import dataclasses
import functools
import importlib
import io
import operator
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from numba.extending import is_jitted

from graphc_core.runtime.executor import Executor, Remote
from graphc_core.runtime.workspace import Workspace
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.dask_adapter.worker import run_task
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.running import Assignment


class Deferred(Remote[Any]):
    """A stand-in for the result of a call. Unpickling it makes the call, so the worker receives the result."""

    def __init__(self, call: functools.partial[Any]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.call, (self._call,)


class StepResult:
    """The value of a step as its worker holds it, and whether the time limit cut it or any step before it short."""

    def __init__(self, value: Any, stopped_early: bool) -> None:
        self.value, self.stopped_early = value, stopped_early

    def __sizeof__(self) -> int:
        """Return the size of the value's arrays, by which Dask keeps tasks near their data."""
        return _count_bytes(self.value)


def _count_bytes(value: Any) -> int:
    """Return about how many bytes the arrays in nested lists and tuples take."""
    if isinstance(value, list | tuple):
        return 64 + sum(map(_count_bytes, value))
    return 64 + int(getattr(value, "nbytes", 0))


class PickledStep(NamedTuple):
    """A step that is ready to be sent."""

    call: bytes
    dependencies: list[Remote[Any]]  # The results of earlier steps that the call needs, in the order of their tokens.


def _import_kernel(module: str, name: str) -> Any:
    """Return the kernel of this name, with the machine code that this worker has for it."""
    return getattr(importlib.import_module(module), name)


class _StepPickler(pickle.Pickler):
    """Pickles a call with tokens, and lists the earlier results that it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.dependencies: dict[Remote[Any], int] = {}

    def persistent_id(self, item: Any) -> Any:
        """Return the token for an item that the worker replaces, or None for one that is pickled as usual."""
        if isinstance(item, Remote) and not isinstance(item, Deferred):
            return self.dependencies.setdefault(item, len(self.dependencies))
        if isinstance(item, TaskContext):
            return ("context", item.name)
        if isinstance(item, Workspace):
            return "space"
        return "executor" if isinstance(item, Executor) else None

    def reducer_override(self, item: Any) -> Any:
        """Pickle a kernel by its name. numba would send its code, to be compiled again."""
        if is_jitted(item):
            return _import_kernel, (item.py_func.__module__, item.py_func.__name__)
        return NotImplemented


class _StepUnpickler(pickle.Unpickler):
    """Unpickles a call on a worker, and replaces its tokens."""

    def __init__(self, call: bytes, context: TaskContext, dependencies: tuple[StepResult, ...]) -> None:
        super().__init__(io.BytesIO(call))
        self._context, self._dependencies = context, dependencies

    def persistent_load(self, token: Any) -> Any:
        """Return what a token of `_StepPickler` stands for on this worker."""
        if isinstance(token, int):
            return self._dependencies[token].value
        if isinstance(token, str):
            return getattr(self._context, token)
        return dataclasses.replace(self._context, name=token[1])


def pickle_step(call: Callable[[], Any]) -> PickledStep:
    """Pickle a call for `call_step`, and find the earlier results that it needs."""
    pickler = _StepPickler(file := io.BytesIO())
    pickler.dump(call)
    return PickledStep(file.getvalue(), list(pickler.dependencies))


def call_step(context: TaskContext, call: bytes, *dependencies: StepResult) -> StepResult:
    """Unpickle a call and make it. This is the function of every `StepTask`."""
    value = _StepUnpickler(call, context, dependencies).load()()
    return StepResult(value, context.space.stopped_early or any(one.stopped_early for one in dependencies))


def run_step(assignment: Assignment, *dependencies: StepResult) -> StepResult:
    """Run a `StepTask` on this worker with the results of the earlier steps that it needs, and return its result.

    An error is raised rather than returned, since Dask would pass a returned one on to later steps.
    """
    assignment = copy.copy(assignment)
    assignment.task = dataclasses.replace(assignment.task, hints=dependencies)
    outcome = run_task(assignment)
    if outcome.result is None:
        raise outcome.error or GraphCError("The run has ended.")
    return cast(StepResult, outcome.result)


def take_item(whole: StepResult, index: int) -> StepResult:
    """Return one item of a step's result as a result of its own."""
    return StepResult(whole.value[index], whole.stopped_early)
