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
    """Return the number of arcs in a shard."""
    return len(shard.neighbors)


def _without_weights(shard: Shard) -> Shard:
    """Return the shard with its signs alone."""
    return shard._replace(weights=UNWEIGHTED)


def _list_degrees(shard: Shard) -> Slice:
    """Return the degrees of a shard's vertices."""
    return slice_of(shard.vertices, degrees_of(shard))


def _fill(shard: Shard, kernel: Callable[..., None], kind: DTypeLike, space: Workspace, *arguments: Any) -> Slice:
    """Run a kernel over a shard's rows on all threads, and return the value that it writes for each vertex."""
    values = np.zeros(len(shard.vertices), kind)
    space.parallel_for(kernel, shard.offsets, shard, *arguments, values)
    return slice_of(shard.vertices, values)


def _sum(shard: Shard, kernel: Callable[..., int], space: Workspace, *arguments: Any) -> int:
    """Run a kernel over a shard's rows on all threads, and add up what it returns."""
    return sum(space.parallel_for(kernel, shard.offsets, shard, *arguments))


def _plan_batches(ranks: Ints, count: int, degrees: Ints, most_arcs: int) -> list[int]:
    """Group the vertices by their rank in `ranks`, which is below `count`, into batches of about `most_arcs` arcs.

    Returns the rank at which each batch starts, and then `count`.
    """
    arcs = np.cumsum(sum_by(ranks, count, degrees.astype(np.int64)))
    firsts = np.searchsorted(arcs, np.arange(0, arcs[-1] if count else 0, most_arcs), side="right")
    return sorted({*firsts.tolist(), count})


def _take_batch(shard: Shard, ranks: Ints, first: int, last: int, space: Workspace) -> Shard:
    """Return the shard's rows for the vertices whose ranks are from `first` to `last`."""
    own = take(ranks, shard.vertices)
    return take_rows(shard, (first <= own) & (own < last), space)


@dataclasses.dataclass(frozen=True)
class Graph:
    """A graph whose shards may be on other machines, and the executor that reaches them."""

    executor: Executor
    shards: Sequence[Ref[Shard]]
    size: int  # Vertices.
    arcs: int

    @classmethod
    def of(cls, executor: Executor, shards: Sequence[Ref[Shard]], size: int) -> "Graph":
        """Return the graph of these shards, which has `size` vertices, after counting its arcs."""
        return cls(executor, shards, size, sum(executor.fetch_all(executor.each(_count_arcs, shards))))

    @property
    def space(self) -> Workspace:
        """The workspace of the executor."""
        return self.executor.space

    @property
    def is_huge(self) -> bool:
        """Whether the graph is large enough for many workers to share its search."""
        return self.arcs >= arrays.HUGE

    @property
    def is_whole(self) -> bool:
        """Whether the graph is one shard. Then that shard is in this process, and so are all arrays."""
        return len(self.shards) == 1

    @property
    def only_shard(self) -> Shard:
        """The one shard of a graph that `is_whole`."""
        (shard,) = self.shards
        return self.executor.fetch(shard)

    @property
    def signs(self) -> "Graph":
        """The graph without its weights. A pass that reads none takes this, so that it is compiled only once."""
        return dataclasses.replace(self, shards=[self.executor.defer(_without_weights, one) for one in self.shards])

    def joined(self) -> "Graph":
        """Return the graph as one shard. Call this within a step that has been given the graph."""
        return dataclasses.replace(self, shards=[merge_shards(self.executor.fetch_all(self.shards), self.space)])

    def each(self, step: Callable[..., _Value], *arguments: Any) -> list[Ref[_Value]]:
        """Call `step(shard, *arguments)` on every shard, and return the results in the shards' order."""
        return self.executor.each(step, self.shards, *arguments)

    def gathered(self, slices: Sequence[Ref[Slice]], before: Ref[NDArray[Any]] | None = None) -> Ref[NDArray[Any]]:
        """Return the array over all vertices that the slices make up. Vertices in no slice keep their value from
        `before`.
        """
        return self.executor.defer(gather, self.size, slices, self.space, before)

    def slices(self, kernel: Callable[..., None], kind: DTypeLike, *arguments: Any) -> list[Ref[Slice]]:
        """Run `kernel(shard, *arguments, values, start, stop)` over all rows, and return each shard's `values`.

        Those have one entry of type `kind` for each row, and start at 0.
        """
        return self.each(_fill, kernel, kind, self.space, *arguments)

    def per_vertex(self, kernel: Callable[..., None], kind: DTypeLike, *arguments: Any) -> Ref[NDArray[Any]]:
        """Run a kernel as `slices` does, and return its values as one array over all vertices."""
        return self.gathered(self.slices(kernel, kind, *arguments))

    def degrees(self) -> Ref[Ints]:
        """Return the number of neighbours of each vertex."""
        return self.gathered(self.each(_list_degrees))

    def total(self, kernel: Callable[..., int], *arguments: Any) -> int:
        """Return the sum of `kernel(shard, *arguments, start, stop)` over all rows."""
        return sum(self.executor.fetch_all(self.each(_sum, kernel, self.space, *arguments)))

    def in_turn(
        self, step: Callable[..., _Value], state: Ref[_Value], ranks: Ref[Ints], count: int, *arguments: Any
    ) -> Ref[_Value] | None:
        """Run `state = step(state, rows, *arguments)` on one batch of rows after another, for work that must be serial.

        Each batch holds the vertices of a range of `ranks`, in order of vertex. The ranges rise towards `count`.
        Vertices of rank -1 are skipped, and so are the lowest ranks for as long as they have no arcs. Returns the last
        state, or None if no ranked vertex has an arc.
        """
        executor = self.executor
        cuts = executor.compute(_plan_batches, ranks, count, self.degrees(), arrays.HUGE)
        for batch in itertools.pairwise(cuts):
            rows = executor.defer(merge_shards, self.each(_take_batch, ranks, *batch, self.space), self.space)
            state = executor.run(step, state, rows, *arguments)
        return state if len(cuts) > 1 else None
