"""Declare every option, once. The Python API, the flags, the variables and the TOML keys all come from here."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast, get_args

from graphc_ingestion.codes import parse_signs
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import FORMATS, Values
from graphc_pipeline.option_parsers import (
    Parser,
    byte_size,
    conditions,
    delimiter_text,
    edge_columns,
    encoding_name,
    json_object,
    missing_markers,
    number,
    switch,
    table,
)

_Value = TypeVar("_Value")
Neutral = Literal["positive", "negative", "drop"]
Duplicates = Literal["first", "last", "majority", "latest", "negative"]
Balance = Literal["shares", "counts"]
Method = Literal["refined", "paper", "nested"]
Trees = Literal["bfs", "dfs", "random", "uniform"]
Effort = Literal["low", "normal", "high"]

# Every stored config names these. It names a later option only where that is set, so that old fingerprints hold.
_FIRST_OPTIONS = {"neutral", "duplicates", "format", "columns", "values", "bipartite", "encoding", "method"}
_FIRST_OPTIONS |= {"iterations", "trees", "alpha", "beta", "seed", "gamma", "epsilon", "effort", "time_limit"}
NOT_FOR_NESTED = ("resolution", "max_clusters", "alpha", "beta", "gamma", "epsilon", "iterations", "trees")
NESTED_TERMS = {"resolution": 1.0, "balance": "counts"}  # By which the first level of a nested run is measured.


def option(default: _Value, parse: Parser, meaning: str, shown: str | None = None) -> _Value:
    """Declare an option as a dataclass field, with its parser, its help text and the name `shown` for its value."""
    return dataclasses.field(default=default, metadata={"parse": parse, "meaning": meaning, "shown": shown})


class _Unchosen(str):
    """The default of a choice, as opposed to the same word given by the user."""


def is_unchosen(value: str) -> bool:
    """Say whether a choice of `GraphOptions` has its value only by default."""
    return isinstance(value, _Unchosen)


def choice(default: _Value, choices: Sequence[str], meaning: str) -> _Value:
    """Declare an option whose value is one of a few words."""

    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return value if is_unchosen(value) else str(value)

    metadata = {"parse": parse, "meaning": meaning, "shown": "|".join(choices) if len(choices) < 6 else "NAME"}
    return dataclasses.field(default=default, metadata=metadata | {"choices": choices})


def flag(name: str) -> str:
    """Return the command-line flag of an option."""
    return "--" + name.replace("_", "-")


def declared(options: type) -> list[dataclasses.Field[Any]]:
    """Return the fields of a class of options that were declared with `option`."""
    return [field for field in dataclasses.fields(options) if "parse" in field.metadata]


def later_defaults(group: type) -> dict[str, Any]:
    """Return the defaults of a group's options that were added after the first release. A stored config leaves those
    out.
    """
    return {field.name: field.default for field in declared(group) if field.name not in _FIRST_OPTIONS}


@dataclass(frozen=True, kw_only=True, repr=False)
class Options:
    """The base of every group of options. It checks and normalises their values.

    There is no repr, because storage options hold secrets.
    """

    def __post_init__(self) -> None:
        for field in declared(type(self)):
            value = getattr(self, field.name)
            try:
                parsed = field.default if value is None else field.metadata["parse"](value)
            except ValueError as error:
                given = "" if field.metadata["parse"] is json_object else f", not {value!r}"
                raise InputError(f"{flag(field.name)} must be {error}{given}.") from None
            object.__setattr__(self, field.name, parsed)
        self._refuse_clashes()

    def _refuse_clashes(self) -> None:
        """Raise an error if options contradict each other. Each group checks its own, and then calls the next."""

    def values_of(self, group: type) -> dict[str, Any]:
        """Return the values of one group's options, as JSON data."""
        return dict(json.loads(json.dumps({field.name: getattr(self, field.name) for field in declared(group)})))

    def config_of(self, group: type) -> dict[str, Any]:
        """Return the values of one group's options as a stage's config holds them.

        An option added after the first release is left out while it has its default, so that old fingerprints hold.
        """
        unsaid = later_defaults(group).items()
        return {name: value for name, value in self.values_of(group).items() if (name, value) not in unsaid}


@dataclass(frozen=True, kw_only=True, repr=False)
class GraphOptions(Options):
    """The options that decide which graph the input is."""

    neutral: Neutral = choice(
        cast(Neutral, _Unchosen("positive")), get_args(Neutral), "what three stars, or weight 0, count as"
    )
    duplicates: Duplicates = choice(
        cast(Duplicates, _Unchosen("first")), get_args(Duplicates), "which row of a repeated pair counts"
    )
    format: str | None = choice(None, FORMATS, f"the layout, in place of detection: {', '.join(FORMATS)}")
    columns: str | Sequence[str | int] | None = option(
        None,
        edge_columns,
        "by name or by number from 1; an id may be a+b, and a field a.b (default: detected)",
        "SOURCE,TARGET,VALUE[,TIME]",
    )
    values: Values | None = choice(None, get_args(Values), "ratings from 0 to 5, or signed weights (default: detected)")
    bipartite: bool | None = option(
        None, switch, "whether sources and targets are different vertices (default: detected)"
    )
    encoding: str | None = option(None, encoding_name, "the code page of text that is not Unicode", "NAME")
    threshold: float | None = option(
        None, number(float, -math.inf), "values above T are positive, below it negative (default: 3 stars, or 0)", "T"
    )
    distances: bool = option(False, switch, "with --threshold, values below it are positive")
    signs: str | Mapping[Any, Any] | Sequence[str] | None = option(
        None,
        parse_signs,
        "what each code or word means: +, -, 0 for neutral, or none for not rated",
        "CODE=MEANING,...",
    )
    center: bool = option(False, switch, "sign and weigh each rating against what its user's and item's means predict")
    weighted: bool = option(False, switch, "keep each edge's strength, and cluster by it")
    missing: str | float | Sequence[str | float | None] | None = option(
        None, missing_markers, 'values that mean "not rated": such rows make no edge', "V[,V]"
    )
    header: bool | None = option(None, switch, "whether the first line is not data (default: detected)")
    delimiter: str | None = option(None, delimiter_text, "what separates the fields (default: detected)", "TEXT")
    where: str | Sequence[str] | None = option(
        None,
        conditions,
        "keep only such rows, by =, !=, <, <=, >, >= or in; several must all hold",
        "'COLUMN OP VALUE'",
    )
    last: float | None = option(None, number(float, 0), "keep only the rows within so many days of the newest", "DAYS")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.center:
            object.__setattr__(self, "weighted", True)

    def hints(self) -> Hints:
        """Return these options in the form that the detection of a file's layout takes."""
        return Hints(
            format=self.format,
            columns=tuple(map(str, self.columns)) if self.columns else None,
            values=self.values,
            bipartite=self.bipartite,
            encoding=self.encoding,
            threshold=0.0 if self.center else self.threshold,  # Any scale will do, and the values stay as they are.
            is_distance=self.distances,
            signs=parse_signs(self.signs or ()) or (),
            is_weighted=self.weighted,
            missing=missing_markers(() if self.missing is None else self.missing) or (),
            header=self.header,
            delimiter=self.delimiter,
            needs_time="--duplicates latest" if self.duplicates == "latest" else "--last" * (self.last is not None),
            where=conditions(self.where or ()) or (),
            since=None if self.last is None else -math.inf,  # Until the newest row has been found.
        )

    def _refuse_clashes(self) -> None:
        """Refuse the options that give the values two meanings."""
        ways = {"--signs": self.signs, "--threshold": self.threshold is not None, "--center": self.center}
        if len(given := [name for name, is_given in ways.items() if is_given]) > 1:
            raise InputError(f"{given[0]} and {given[1]} both say which values are positive; leave one out.")
        if self.signs and self.values == "stars":
            raise InputError("--signs says what the values mean, so they are not --values stars; leave that out.")
        if self.distances and self.threshold is None:
            raise InputError("--distances needs --threshold T, the distance at which a pair is neither near nor far.")
        if self.values == "stars" and self.threshold is not None and not 0 <= self.threshold <= 5:
            raise InputError(f"--threshold {self.threshold:g} is outside the 0 to 5 of --values stars; leave that out.")
        super()._refuse_clashes()


@dataclass(frozen=True, kw_only=True, repr=False)
class ReadOptions(Options):
    """The options for how the input is read. These never change the graph."""

    max_bad_rows: float = option(0.001, number(float, 0, 1), "share of rows that may be rejected", "SHARE")
    partition_size: int | str = option("64MB", byte_size, "bytes of input per task", "SIZE")


@dataclass(frozen=True, kw_only=True, repr=False)
class AlphaOptions(Options):
    """The option that both the objective and a Harary cut depend on."""

    alpha: float = option(0.5, number(float, 0, 1), "α, the weight of cut positive edges against uncut negative ones")


@dataclass(frozen=True, kw_only=True, repr=False)
class ObjectiveOptions(AlphaOptions):
    """The options that decide what a clustering is measured by."""

    resolution: float = option(
        0.0, number(float, 0, 10**12), "how strongly large clusters are discouraged; 1 is modularity's", "R"
    )
    balance: Balance = choice(
        "shares", get_args(Balance), "whether the two signs weigh the same in total, or each edge does"
    )

    def terms_in_force(self) -> dict[str, Any]:
        """Return the resolution and balance that the clusters are measured by."""
        return {"resolution": self.resolution, "balance": self.balance}


@dataclass(frozen=True, kw_only=True, repr=False)
class CutOptions(AlphaOptions):
    """The options for how one Harary cut is found."""

    method: Method = choice(
        "refined",
        get_args(Method),
        "refined seeks the lowest objective, paper makes only the paper's cuts, and nested finds a tree of communities",
    )
    iterations: int | None = option(
        None, number(int, 1, 10**9), "I, spanning trees per set (default: by graph size)", "N"
    )
    trees: Trees = choice("bfs", get_args(Trees), "the spanning tree sampler")
    beta: float = option(1.0, number(float, 0, 1), "β, the weight of edges against isolated vertices")
    seed: int = option(0, number(int, 0), "the same seed gives the same labels", "N")


@dataclass(frozen=True, kw_only=True, repr=False)
class ClusterOptions(ObjectiveOptions, CutOptions):
    """The options for how the graph is clustered."""

    gamma: int | None = option(
        None, number(int, 0), "Γ, sets of at most this many vertices are not split (default: by graph size)", "N"
    )
    epsilon: float = option(1e-8, number(float, 0), "ε, a split must lower the whole graph's loss by more than this")
    effort: Effort = choice("normal", get_args(Effort), "how long the search works")
    time_limit: float | None = option(
        None, number(float, 0), "seconds of clustering; then the best labels so far are written", "SECONDS"
    )
    max_clusters: int | None = option(
        None, number(int, 1), "at most this many clusters in all, which then need not be connected", "K"
    )
    min_size: int = option(1, number(int, 1), "the fewest vertices in a cluster, unless it is a whole component", "N")

    def terms_in_force(self) -> dict[str, Any]:
        """Return the resolution and balance that the clusters are measured by. The nested method has its own."""
        return dict(NESTED_TERMS) if self.method == "nested" else super().terms_in_force()

    def _set_among(self, *names: str) -> str:
        """Return the flags of those of these options that differ from their defaults, as text."""
        defaults = {field.name: field.default for field in declared(ClusterOptions)}
        return " and ".join(flag(name) for name in names if getattr(self, name) != defaults[name])

    def _refuse_clashes(self) -> None:
        """Refuse the options that the method, or a β below 1, cannot go with."""
        if self.method == "paper" and (named := self._set_among("resolution", "balance", "max_clusters", "min_size")):
            raise InputError(f"--method paper cuts by signs alone, and cannot take {named}; use --method refined.")
        if self.method == "nested" and (named := self._set_among(*NOT_FOR_NESTED)):
            raise InputError(
                f"--method nested finds its levels from the data, and cannot take {named}; leave that out, or use "
                "--method refined."
            )
        if self.beta < 1 and (named := self._set_among("resolution", "max_clusters")):
            raise InputError(f"--beta below 1 cannot go with {named}; to leave no vertex alone, use --min-size 2.")
        super()._refuse_clashes()


@dataclass(frozen=True, kw_only=True, repr=False)
class NightOptions(ClusterOptions):
    """The options of a clustering that are not stored as they are given. The gate never changes the labels."""

    constraints: Any = option(
        None,
        table,
        "rows of source, target and sign: 1 for the same cluster, -1 for different ones; in Python also in memory",
        "FILE",
    )
    max_change: float | None = option(
        None, number(float, 0, 1), "with --previous, publish nothing if more than this share has changed", "SHARE"
    )

    def _refuse_clashes(self) -> None:
        """Refuse constraints for the paper's method."""
        if self.method == "paper" and self.constraints is not None:
            raise InputError("--method paper cuts by signs alone, and cannot take --constraints; use --method refined.")
        super()._refuse_clashes()


@dataclass(frozen=True, kw_only=True, repr=False)
class ConsensusOptions(Options):
    """The options that decide which balanced states a consensus is taken over."""

    iterations: int = option(1000, number(int, 1, 10**9), "spanning trees of each component", "N")
    trees: Trees = choice("bfs", get_args(Trees), "the spanning tree sampler")
    seed: int = option(0, number(int, 0), "the same seed gives the same trees", "N")


@dataclass(frozen=True, kw_only=True, repr=False)
class StorageOptions(Options):
    """The option for reaching object stores and web servers."""

    storage_options: Mapping[str, Any] | None = option(None, json_object, "fsspec options for URLs", "JSON")


@dataclass(frozen=True, kw_only=True, repr=False)
class EngineOptions(StorageOptions):
    """The options for where the work runs. These never change the result."""

    client: Any = dataclasses.field(default=None, metadata={"meaning": "a `distributed.Client` to use and leave open"})
    scheduler: str | None = option(
        None, str, "the scheduler of an existing Dask cluster (default: work on this machine)", "ADDRESS"
    )
    workers: int | None = option(
        None,
        number(int, 1),
        "worker processes to start on this machine (default: none; the command's own process works)",
        "N",
    )
    threads: int | None = option(None, number(int, 1), "threads of each local worker (default: fit the machine)", "N")
    memory_limit: int | str | None = option(
        None, byte_size, "memory of each local worker (default: fit the machine)", "SIZE"
    )
    shards: int | None = option(
        None, number(int, 1, 4096), "shares that a large component is split into (default: up to one per worker)", "N"
    )
    cluster_timeout: float = option(
        60.0, number(float, 0), "seconds to wait for the scheduler, or for a worker while there is none", "SECONDS"
    )

    @property
    def has_worker_processes(self) -> bool:
        """Whether an embedded cluster would start processes, and not work in this one."""
        return bool(self.workers or self.memory_limit)


@dataclass(frozen=True, kw_only=True, repr=False)
class WriteOptions(EngineOptions):
    """The options of a command that writes to a folder."""

    overwrite: bool = option(False, switch, "replace results made from other inputs or options")
    dry_run: bool = option(False, switch, "say what would be read, reused and needed, and write nothing")
