"""The steps of a sharded task on their way to a worker: how each is packed, and how it is run there."""

import dataclasses
import functools
import importlib
import io
import operator
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core.dispatcher import Dispatcher

from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.tasks.task import TaskContext


class Remote:
    """The result of a step, wherever it is."""


class Inline:
    """Pickles as a call, so that it becomes its value wherever it is unpickled."""

    def __init__(self, call: functools.partial[Any]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.call, (self._call,)


class StepResult:
    """What a worker holds for a `Remote`."""

    def __init__(self, value: Any, sizes: dict[str, int], stopped_early: bool) -> None:
        self.value, self.sizes = value, sizes  # The latter are of the files that the step wrote.
        self.stopped_early = stopped_early  # Here, or in any step that led here.

    def __sizeof__(self) -> int:
        """Dask keeps tasks near their data by this."""
        return _bytes_in(self.value)


def _bytes_in(value: Any) -> int:
    return 64 + (sum(map(_bytes_in, value)) if isinstance(value, list | tuple) else int(getattr(value, "nbytes", 0)))


class Packed(NamedTuple):
    call: bytes
    needs: list[Remote]
    contexts: list[TaskContext]


def _kernel_named(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.needs: dict[Remote, int] = {}
        self.contexts: list[TaskContext] = []

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, Remote):
            return self.needs.setdefault(item, len(self.needs))
        if isinstance(item, TaskContext):
            self.contexts.append(item)
            return ("context", item.name)
        return "space" if isinstance(item, Workspace) else "executor" if isinstance(item, Executor) else None

    def reducer_override(self, item: Any) -> Any:
        """numba would send a kernel's source, to be compiled again."""
        if isinstance(item, Dispatcher):
            return _kernel_named, (item.py_func.__module__, item.py_func.__name__)
        return NotImplemented


def pack_call(call: Callable[[], Any]) -> Packed:
    packer = _Packer(file := io.BytesIO())
    packer.dump(call)
    return Packed(file.getvalue(), list(packer.needs), packer.contexts)


class _Unpacker(pickle.Unpickler):
    def __init__(self, call: bytes, context: TaskContext, needs: tuple[StepResult, ...]) -> None:
        super().__init__(io.BytesIO(call))
        self._context, self._needs = context, needs

    def persistent_load(self, token: Any) -> Any:
        if isinstance(token, int):
            return self._needs[token].value
        if isinstance(token, str):
            return getattr(self._context, token)
        return dataclasses.replace(self._context, name=token[1])


def perform(context: TaskContext, call: bytes, *needs: StepResult) -> StepResult:
    value = _Unpacker(call, context, needs).load()()
    return StepResult(value, context.sizes, context.space.stopped_early or any(need.stopped_early for need in needs))


def pick(whole: StepResult, index: int) -> StepResult:
    return StepResult(whole.value[index], whole.sizes, whole.stopped_early)
