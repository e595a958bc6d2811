"""Declare the arguments of each call, which are also those of its command."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, Protocol, TypeVar, get_args

from graphc._docstrings import with_options
from graphc._keywords import for_python
from graphc._result import Run
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.option_parsers import (
    AsOf,
    Location,
    location,
    name_columns,
    number,
    publish_target,
    table,
    version_or_time,
)
from graphc_pipeline.options import (
    ConsensusOptions,
    CutOptions,
    EngineOptions,
    GraphOptions,
    NightOptions,
    ObjectiveOptions,
    ReadOptions,
    StorageOptions,
    WriteOptions,
    choice,
    option,
)

_Arguments = ParamSpec("_Arguments")
_Call = TypeVar("_Call")
_Result = TypeVar("_Result")

Place = Location | Run

_VERTICES = "ids that get a label even with no edge: a table's id column or else its first, and kind if bipartite"
_Kind = Literal["user", "item", "node"]
_Compression = Literal["none", "gzip", "zstd"]


class DaskFrame(Protocol):
    """Anything that can be cut into delayed partitions, as a Dask data frame can."""

    def to_delayed(self) -> Any:
        """Return a delayed value for each partition."""


def takes(call: Callable[_Arguments, _Call]) -> Callable[[Callable[[_Call], _Result]], Callable[_Arguments, _Result]]:
    """Return a decorator that lets a function of one `call` object be called with that class's own arguments.

    The decorated function builds the object from its arguments. It has the constructor's signature, and its docstring
    gains an entry for each option. Its errors name options as keywords. The command line calls its `__wrapped__`.
    """

    def decorate(function: Callable[[_Call], _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def wrapper(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            try:
                signature.bind(*arguments, **options)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            try:
                return function(call(*arguments, **options))
            except GraphCError as error:
                if (reworded := for_python(error)) is error:
                    raise
                raise reworded from None

        signature = inspect.signature(call).replace(return_annotation=inspect.signature(function).return_annotation)
        vars(wrapper)["__signature__"] = signature
        wrapper.__doc__ = with_options(function.__doc__, call)
        return wrapper

    return decorate


def _place(value: Any) -> Place:
    """Check that a value is a run, a path or a URL, and return it."""
    return value if isinstance(value, Run) else location(value)


@dataclass(frozen=True, kw_only=True, repr=False)
class NightlyOptions(NightOptions):
    """The options of a clustering, with the previous run to follow."""

    previous: Place | None = option(
        None, _place, "carry on from this earlier run, with lasting cluster ids; it may be the output folder", "DIR"
    )

    def _refuse_clashes(self) -> None:
        """Refuse a previous run for the paper's method, which cannot start from one, and a gate without one."""
        if self.method == "paper" and self.previous is not None:
            raise InputError("--method paper cuts by signs alone, and cannot take --previous; use --method refined.")
        if self.max_change is not None and self.previous is None:
            raise InputError("--max-change compares a run with the one before; name that with --previous.")
        super()._refuse_clashes()


@dataclass(frozen=True, kw_only=True, repr=False)
class _PublishOptions(StorageOptions):
    """The option of the calls that can change which run is current."""

    publish: str | None = option(
        None,
        publish_target,
        "also replace the rows of delta:LOCATION or iceberg:CATALOG.NAMESPACE.TABLE with the labels, in one commit",
        "TABLE",
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class FolderOptions(_PublishOptions, NightlyOptions):
    """The options of a clustering that is written to a folder."""

    keep: int = option(2, number(int, 0), "earlier runs that a nightly folder keeps besides the current one", "N")


@dataclass(frozen=True, kw_only=True, repr=False)
class _SourceOptions(ReadOptions, GraphOptions):
    """The options for reading files and lake tables."""

    as_of: AsOf | str | None = option(
        None, version_or_time, "read a lake table as it was at a version, snapshot id or time", "VERSION_OR_TIME"
    )
    vertices: Location | None = option(None, location, _VERTICES, "FILE")


@dataclass(frozen=True, repr=False)
class IngestCall(WriteOptions, _SourceOptions):
    """The arguments of `ingest`."""

    inputs: Location | Iterable[Location] | DaskFrame
    out: Place


@dataclass(frozen=True, repr=False)
class RunCall(IngestCall, FolderOptions):
    """The arguments of `run`."""


@dataclass(frozen=True, repr=False)
class ComponentsCall(WriteOptions):
    """The arguments of `components`."""

    folder: Place


@dataclass(frozen=True, repr=False)
class ClusterCall(ComponentsCall, FolderOptions):
    """The arguments of `cluster`."""

    out: Place | None = None


@dataclass(frozen=True, repr=False)
class _FolderCall(EngineOptions):
    """The arguments of a call that runs tasks on an existing folder."""

    folder: Place


@dataclass(frozen=True, kw_only=True, repr=False)
class NameOptions(StorageOptions):
    """The option of the calls that can show titles."""

    names: Any = option(
        None,
        table,
        "titles to show beside ids: an Amazon metadata dump, or a table of ids and names; in Python also in memory",
        "FILE",
    )
    name_columns: str | Sequence[str | int] | None = option(
        None, name_columns, "the columns of that file, by name or by number (default: detected)", "ID,NAME"
    )

    def _refuse_clashes(self) -> None:
        """Refuse columns for a file that is not given."""
        if self.name_columns and self.names is None:
            raise InputError("--name-columns gives the columns of the --names file; name that too.")
        super()._refuse_clashes()


@dataclass(frozen=True, repr=False)
class DescribeCall(_FolderCall, NameOptions):
    """The arguments of `describe`."""


@dataclass(frozen=True, repr=False)
class ReportCall(DescribeCall):
    """The arguments of `report`."""


@dataclass(frozen=True, kw_only=True, repr=False)
class _ValidateOptions(EngineOptions):
    """The options of `validate`."""

    rounds: int = option(5, number(int, 1, 1000), "clusterings with a tenth of the edges left out", "N")


@dataclass(frozen=True, repr=False)
class ValidateCall(_FolderCall, _ValidateOptions):
    """The arguments of `validate`."""


@dataclass(frozen=True, repr=False)
class ConsensusCall(_FolderCall, ConsensusOptions):
    """The arguments of `consensus`."""


@dataclass(frozen=True, kw_only=True, repr=False)
class _KindOptions(StorageOptions):
    """The option of the calls that take a vertex's id."""

    kind: _Kind | None = choice(None, get_args(_Kind), "which is meant, if a user and an item share the id")


@dataclass(frozen=True, repr=False)
class ExplainCall(_KindOptions, NameOptions):
    """The arguments of `explain`."""

    folder: Place
    id: str | int


@dataclass(frozen=True, repr=False)
class HistoryCall(StorageOptions):
    """The arguments of `history`."""

    folder: Place


@dataclass(frozen=True, repr=False)
class RollbackCall(_PublishOptions):
    """The arguments of `rollback`."""

    folder: Place
    to: str | None = option(None, str, "the run to go back to (default: the one before the current)", "RUN_ID")


@dataclass(frozen=True, repr=False)
class ForgetCall(_KindOptions, _PublishOptions):
    """The arguments of `forget`."""

    folder: Place
    ids: str | int | Iterable[str | int]


@dataclass(frozen=True, repr=False)
class ScoreCall(_FolderCall, ObjectiveOptions):
    """The arguments of `score`."""

    labels: Any
    truth: Any = None


@dataclass(frozen=True, kw_only=True, repr=False)
class _GenerateOptions(StorageOptions):
    """The options of `generate`."""

    seed: int = option(0, number(int, 0), "another seed gives another dump", "N")
    parts: int = option(1, number(int, 1), "files to write; above 1, FILE is a folder", "N")
    compression: _Compression = choice("none", get_args(_Compression), "how to pack each file")


@dataclass(frozen=True, repr=False)
class GenerateCall(_GenerateOptions):
    """The arguments of `generate`."""

    rows: int
    file: Location


@dataclass(frozen=True, kw_only=True, repr=False)
class _MemoryOptions(ReadOptions, GraphOptions):
    """The options for reading a graph that is in memory."""

    threads: int | None = option(None, number(int, 1), "threads to use (default: fit the machine)")
    vertices: Any = option(None, table, f"{_VERTICES}; or a list of ids")


@dataclass(frozen=True, repr=False)
class CutCall(_MemoryOptions, CutOptions):
    """The arguments of `harary_cut`."""

    edges: Any


@dataclass(frozen=True, repr=False)
class ClusterEdgesCall(CutCall, NightlyOptions):
    """The arguments of `cluster_edges`."""
