"""The arguments of each call, which are also those of its command."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ParamSpec, Protocol, TypeVar

from graphc._result import Run
from graphc_pipeline.options import (
    ClusterOptions,
    CutOptions,
    EngineOptions,
    GraphOptions,
    Location,
    ObjectiveOptions,
    ReadOptions,
    StorageOptions,
    WriteOptions,
    number,
    option,
)

_Arguments = ParamSpec("_Arguments")
_Call = TypeVar("_Call")
_Result = TypeVar("_Result")

Place = Location | Run


class DaskFrame(Protocol):
    def to_delayed(self) -> Any: ...


def takes(call: Callable[_Arguments, _Call]) -> Callable[[Callable[[_Call], _Result]], Callable[_Arguments, _Result]]:
    """Give a function of one `call` object the signature of that object's constructor."""

    def decorate(function: Callable[[_Call], _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def wrapper(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            return function(call(*arguments, **options))

        returns = inspect.signature(function).return_annotation
        vars(wrapper)["__signature__"] = inspect.signature(call).replace(return_annotation=returns)
        return wrapper

    return decorate


@dataclass(frozen=True, repr=False)
class IngestCall(WriteOptions, ReadOptions, GraphOptions):
    inputs: Location | Iterable[Location] | DaskFrame
    out: Place


@dataclass(frozen=True, repr=False)
class RunCall(IngestCall, ClusterOptions):
    pass


@dataclass(frozen=True, repr=False)
class ComponentsCall(WriteOptions):
    folder: Place


@dataclass(frozen=True, repr=False)
class ClusterCall(ComponentsCall, ClusterOptions):
    out: Place | None = None


@dataclass(frozen=True, repr=False)
class ReportCall(EngineOptions):
    folder: Place


@dataclass(frozen=True, repr=False)
class ScoreCall(ReportCall, ObjectiveOptions):
    labels: Place
    truth: Place | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class _GenerateOptions(StorageOptions):
    seed: int = option(0, number(int, 0), "another seed gives another dump", "N")
    parts: int = option(1, number(int, 1), "files to write; above 1, FILE is a folder", "N")


@dataclass(frozen=True, repr=False)
class GenerateCall(_GenerateOptions):
    rows: int
    file: Location


@dataclass(frozen=True, kw_only=True, repr=False)
class _MemoryOptions(ReadOptions, GraphOptions):
    threads: int | None = option(None, number(int, 1), "threads to use (default: fit the machine)")


@dataclass(frozen=True, repr=False)
class CutCall(_MemoryOptions, CutOptions):
    edges: Any


@dataclass(frozen=True, repr=False)
class ClusterEdgesCall(CutCall, ClusterOptions):
    pass
