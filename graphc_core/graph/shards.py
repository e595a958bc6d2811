"""A graph in shards, and the passes over it. No result may depend on which shard has which vertex.

A shard has all the arcs of its vertices, and a pass reads a few bytes for every vertex of the graph
(Zhu et al., OSDI 2016). A vertex stays with its shard as the graph is cut, reduced and renumbered.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from graphc_core.graph import arrays
from graphc_core.graph.arrays import UNWEIGHTED, Ints, Shard
from graphc_core.graph.ordering import sum_by, take
from graphc_core.graph.rows import degrees_of, merge_shards, take_rows
from graphc_core.graph.slices import Slice, gather, slice_of
from graphc_core.runtime.executor import Executor, Ref
from graphc_core.runtime.workspace import Workspace

_Value = TypeVar("_Value")


def _count_arcs(shard: Shard) -> int:
    return len(shard.neighbors)


def _without_weights(shard: Shard) -> Shard:
    return shard._replace(weights=UNWEIGHTED)


def _list_degrees(shard: Shard) -> Slice:
    return slice_of(shard.vertices, degrees_of(shard))


def _fill(shard: Shard, kernel: Callable[..., None], kind: DTypeLike, space: Workspace, *arguments: Any) -> Slice:
    values = np.zeros(len(shard.vertices), kind)
    space.parallel_for(kernel, shard.offsets, shard, *arguments, values)
    return slice_of(shard.vertices, values)


def _sum(shard: Shard, kernel: Callable[..., int], space: Workspace, *arguments: Any) -> int:
    return sum(space.parallel_for(kernel, shard.offsets, shard, *arguments))


def _plan_batches(turns: Ints, count: int, degrees: Ints, most_arcs: int) -> list[int]:
    arcs = np.cumsum(sum_by(turns, count, degrees.astype(np.int64)))
    firsts = np.searchsorted(arcs, np.arange(0, arcs[-1] if count else 0, most_arcs), side="right")
    return sorted({*firsts.tolist(), count})


def _take_batch(shard: Shard, turns: Ints, first: int, last: int, space: Workspace) -> Shard:
    own = take(turns, shard.vertices)
    return take_rows(shard, (first <= own) & (own < last), space)


@dataclasses.dataclass(frozen=True)
class Graph:
    executor: Executor
    shards: Sequence[Ref[Shard]]
    size: int  # Vertices.
    arcs: int

    @classmethod
    def of(cls, executor: Executor, shards: Sequence[Ref[Shard]], size: int) -> "Graph":
        return cls(executor, shards, size, sum(executor.fetch_all(executor.each(_count_arcs, shards))))

    @property
    def space(self) -> Workspace:
        return self.executor.space

    @property
    def is_huge(self) -> bool:
        return self.arcs >= arrays.HUGE

    @property
    def is_whole(self) -> bool:
        """Then its one shard is right here, and so are all arrays."""
        return len(self.shards) == 1

    @property
    def only_shard(self) -> Shard:
        """The one shard of a graph that `is_whole`."""
        (shard,) = self.shards
        return self.executor.fetch(shard)

    @property
    def signs(self) -> "Graph":
        """For the passes that read no weights, so that each is compiled once."""
        return dataclasses.replace(self, shards=[self.executor.defer(_without_weights, one) for one in self.shards])

    def joined(self) -> "Graph":
        """As one shard, within a step that has been given the graph."""
        return dataclasses.replace(self, shards=[merge_shards(self.executor.fetch_all(self.shards), self.space)])

    def each(self, step: Callable[..., _Value], *arguments: Any) -> list[Ref[_Value]]:
        return self.executor.each(step, self.shards, *arguments)

    def gathered(self, slices: Sequence[Ref[Slice]], before: Ref[NDArray[Any]] | None = None) -> Ref[NDArray[Any]]:
        return self.executor.defer(gather, self.size, slices, self.space, before)

    def slices(self, kernel: Callable[..., None], kind: DTypeLike, *arguments: Any) -> list[Ref[Slice]]:
        """What `kernel(shard, *arguments, values, start, stop)` writes for its rows into `values`, which start at 0."""
        return self.each(_fill, kernel, kind, self.space, *arguments)

    def per_vertex(self, kernel: Callable[..., None], kind: DTypeLike, *arguments: Any) -> Ref[NDArray[Any]]:
        return self.gathered(self.slices(kernel, kind, *arguments))

    def degrees(self) -> Ref[Ints]:
        return self.gathered(self.each(_list_degrees))

    def total(self, kernel: Callable[..., int], *arguments: Any) -> int:
        """Of `kernel(shard, *arguments, start, stop)` over all rows."""
        return sum(self.executor.fetch_all(self.each(_sum, kernel, self.space, *arguments)))

    def in_turn(
        self, step: Callable[..., _Value], state: Ref[_Value], turns: Ref[Ints], count: int, *arguments: Any
    ) -> Ref[_Value] | None:
        """For work that must be serial: `state = step(state, rows, *arguments)`, a batch of rows at a time.

        Vertices come in order of their `turns`, from 0 to `count`, or not at all for -1. None if no arc came.
        """
        executor = self.executor
        cuts = executor.compute(_plan_batches, turns, count, self.degrees(), arrays.HUGE)
        for batch in itertools.pairwise(cuts):
            rows = executor.defer(merge_shards, self.each(_take_batch, turns, *batch, self.space), self.space)
            state = executor.run(step, state, rows, *arguments)
        return state if len(cuts) > 1 else None
