"""The arguments of each call, which are also those of its command."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, Protocol, TypeVar, get_args

from graphc._result import Run
from graphc_ingestion.errors import InputError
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
    choice,
    location,
    number,
    option,
)

_Arguments = ParamSpec("_Arguments")
_Call = TypeVar("_Call")
_Result = TypeVar("_Result")

Place = Location | Run

_Kind = Literal["user", "item", "node"]
_Compression = Literal["none", "gzip", "zstd"]


class DaskFrame(Protocol):
    def to_delayed(self) -> Any: ...


def takes(call: Callable[_Arguments, _Call]) -> Callable[[Callable[[_Call], _Result]], Callable[_Arguments, _Result]]:
    """Give a function of one `call` object the signature of that object's constructor."""

    def decorate(function: Callable[[_Call], _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def wrapper(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            try:
                signature.bind(*arguments, **options)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(call(*arguments, **options))

        signature = inspect.signature(call).replace(return_annotation=inspect.signature(function).return_annotation)
        vars(wrapper)["__signature__"] = signature
        return wrapper

    return decorate


def _place(value: Any) -> Place:
    return value if isinstance(value, Run) else location(value)


@dataclass(frozen=True, kw_only=True, repr=False)
class NightlyOptions(ClusterOptions):
    previous: Place | None = option(
        None, _place, "carry on from this earlier run, with lasting cluster ids; it may be --out itself", "DIR"
    )

    def _refuse_clashes(self) -> None:
        if self.method == "paper" and self.previous is not None:
            raise InputError("--method paper cuts by signs alone, and cannot take --previous; use --method refined.")
        super()._refuse_clashes()


@dataclass(frozen=True, repr=False)
class IngestCall(WriteOptions, ReadOptions, GraphOptions):
    inputs: Location | Iterable[Location] | DaskFrame
    out: Place


@dataclass(frozen=True, repr=False)
class RunCall(IngestCall, NightlyOptions):
    pass


@dataclass(frozen=True, repr=False)
class ComponentsCall(WriteOptions):
    folder: Place


@dataclass(frozen=True, repr=False)
class ClusterCall(ComponentsCall, NightlyOptions):
    out: Place | None = None


@dataclass(frozen=True, repr=False)
class _FolderCall(EngineOptions):
    folder: Place


@dataclass(frozen=True, kw_only=True, repr=False)
class NameOptions(StorageOptions):
    names: Location | None = option(
        None, location, "titles to show beside ids: an Amazon metadata dump, or a table of ids and names", "FILE"
    )


@dataclass(frozen=True, repr=False)
class ReportCall(_FolderCall, NameOptions):
    pass


@dataclass(frozen=True, kw_only=True, repr=False)
class _ValidateOptions(EngineOptions):
    rounds: int = option(5, number(int, 1, 1000), "clusterings with a tenth of the edges left out", "N")


@dataclass(frozen=True, repr=False)
class ValidateCall(_FolderCall, _ValidateOptions):
    pass


@dataclass(frozen=True, kw_only=True, repr=False)
class _ExplainOptions(NameOptions):
    kind: _Kind | None = choice(None, get_args(_Kind), "which is meant, if a user and an item share the id")


@dataclass(frozen=True, repr=False)
class ExplainCall(_ExplainOptions):
    folder: Place
    id: str | int


@dataclass(frozen=True, repr=False)
class ScoreCall(_FolderCall, ObjectiveOptions):
    labels: Place
    truth: Place | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class _GenerateOptions(StorageOptions):
    seed: int = option(0, number(int, 0), "another seed gives another dump", "N")
    parts: int = option(1, number(int, 1), "files to write; above 1, FILE is a folder", "N")
    compression: _Compression = choice("none", get_args(_Compression), "how to pack each file")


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
class ClusterEdgesCall(CutCall, NightlyOptions):
    pass
