"""The tasks of the nested method: propose a split of every open community, with the evidence for it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph import arrays
from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import Sets, count_signs, select
from graphc_core.graph.tally import tally
from graphc_core.nested.earlier import earlier_split
from graphc_core.nested.evidence import FEWEST_POSITIVE
from graphc_core.nested.settings import NestedSettings, budget_for
from graphc_core.nested.splitting import propose_split
from graphc_core.nested.tree import Tree, Verdict
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.effort import Effort
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import batch_by_size
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task, load_bundle
from graphc_pipeline.stages.cluster.hierarchy.splits_table import read_tree
from graphc_pipeline.stages.cluster.hierarchy.splitter import (
    Limits,
    Pieces,
    Proposals,
    Proposed,
    Splitter,
    save_proposals,
)
from graphc_pipeline.stages.cluster.previous import clusters_before
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table

_FEWEST_BUNDLE_EDGES, _BUNDLES = 100_000, 128  # Small communities are dealt to about so many tasks.


class EarlierTree(NamedTuple):
    """The tree of a previous run, to start from."""

    leaves: list[Part]  # For each part of `vertices/`: each one's previous leaf, or -1.
    splits: Table


class _Before(NamedTuple):
    """The previous leaves of some sets' vertices, and the tree that they are leaves of."""

    leaves: Ref[Ints]
    tree: Ref[Tree]


class _Splits(NamedTuple):
    """The proposed splits of some consecutive sets."""

    children: Ref[Ints]  # Of each vertex, numbered from 0 within its set.
    counts: Ref[Longs]  # Of each set's children.
    verdicts: Ref[Reals]  # A row for each set.


def footprint_of_nesting(is_weighted: bool) -> Footprint:
    """Return the memory that the split of a bundle's sets needs."""
    return Footprint(shared=44, vertex=60, arc=60 if is_weighted else 44)


def _between(values: Ints, low: int, high: int) -> Ints:
    """Return the values from `low` to `high`."""
    return values[low:high]


def _some_of(sets: Sets, before: _Before | None, run: range, arcs: int) -> tuple[Sets, _Before | None]:
    """Return a run of the sets, which has this many arcs, and what the previous run made of its vertices."""
    if before:
        bounds = int(sets.starts[run.start]), int(sets.starts[run.stop])
        before = before._replace(leaves=sets.graph.executor.defer(_between, before.leaves, *bounds))
    return select(sets, run.start, run.stop, arcs), before


def _split_each(sets: Sets, before: _Before | None, edges: Longs, settings: NestedSettings, depth: int) -> _Splits:
    """Propose a split of one set after another. `edges` has each one's numbers of positive and negative edges."""
    executor, counts = sets.graph.executor, np.ones(len(sets.ids), np.int64)
    verdicts, found = np.zeros((len(counts), len(Verdict._fields))), {}
    for index in np.flatnonzero(edges[:, 0] >= FEWEST_POSITIVE).tolist():
        if sets.graph.space.is_out_of_time():
            break
        one, own = _some_of(sets, before, range(index, index + 1), 2 * int(edges[index].sum()))
        earlier = earlier_split(executor, own.tree, own.leaves, depth) if own else None
        proposal = propose_split(one.graph, one.names, settings, derive(settings.seed, int(one.ids[0])), earlier)
        counts[index], verdicts[index] = proposal.pieces, proposal.verdict
        if proposal.children is not None:
            found[int(sets.starts[index])] = proposal.children
    return _Splits(executor.run(_lay_out, sets.graph.size, found), counts, verdicts)


def _lay_out(size: int, children_by_start: dict[int, Ints]) -> Ints:
    """Return an array of `size` that holds each of some arrays at its start, and 0 elsewhere."""
    children = np.zeros(size, np.int32)
    for start, own in children_by_start.items():
        children[start : start + len(own)] = own
    return children


def _split_each_alone(
    sets: Sets, before: _Before | None, edges: Longs, settings: NestedSettings, depth: int
) -> _Splits:
    """Run `_split_each` on one worker, with the sets' shards merged into one."""
    return _split_each(sets._replace(graph=sets.graph.joined()), before, edges, settings, depth)


def _number_pieces(runs: Sequence[Sequence[np.ndarray]], sizes: Longs) -> tuple[Ints, Longs, Reals]:
    """Join the `_Splits` of some runs of sets. Return each vertex's piece, each set's first piece, and the verdicts."""
    children, counts, verdicts = map(np.concatenate, zip(*runs, strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)])
    return children + np.repeat(starts[:-1].astype(np.int32), sizes), starts, verdicts


def _split_sets(
    context: TaskContext, bundle: Bundle, settings: NestedSettings, depth: int, earlier: EarlierTree | None
) -> Proposed:
    """Propose and save a split of each set of a bundle. Only a huge set is shared among the workers."""
    sets, executor, before = load_bundle(context, bundle), context.executor, None
    if earlier:
        leaves = executor.run(clusters_before, context, earlier.leaves, settings.whole.vertices, sets.names)
        before = _Before(leaves, executor.defer(read_tree, earlier.splits))
    edges, sizes, runs = count_signs(sets.graph, sets.starts), np.diff(sets.starts), []
    arcs = (2 * edges.sum(axis=1)).tolist()
    for run in batch_by_size(arcs, arrays.HUGE - 1):
        some, own = _some_of(sets, before, run, sum(itertools.islice(arcs, run.start, run.stop)))
        arguments = some, own, edges[run.start : run.stop], settings, depth
        is_shared = some.graph.is_whole or some.graph.is_huge
        runs.append(_split_each(*arguments) if is_shared else executor.run(_split_each_alone, *arguments))
    pieces, starts, verdicts = executor.unpack(executor.run(_number_pieces, runs, sizes), 3)
    del runs, before
    firsts = executor.fetch(starts)
    found = executor.defer(Pieces, pieces, firsts, tally(sets.graph, pieces, int(firsts[-1])))
    proposals, part = executor.compute(save_proposals, context, sets.ids, sizes, found, verdicts)
    return {"proposals": proposals, "pieces": part, "stopped_early": context.space.stopped_early}


class NestedSplitter(Splitter):
    """Splits each open set into communities, at resolution 1 within it.

    Each component chooses how much its negative edges repel. Deeper levels take the choice of the largest that splits.
    """

    def __init__(
        self,
        engine: Engine,
        roots: Sequence[Bundle],
        objective: Objective,
        effort: Effort,
        seed: int,
        earlier: EarlierTree | None,
        deadline: float,
    ) -> None:
        bundle_edges, is_weighted = (
            max(_FEWEST_BUNDLE_EDGES, objective.edges // _BUNDLES),
            bool(objective.weight_quantum),
        )
        limits = Limits(2 * objective.min_size - 1, objective.edges, FEWEST_POSITIVE, 0, bundle_edges, is_weighted)
        super().__init__(engine, roots, limits, deadline)
        self._objective, self._effort, self._seed, self._earlier = objective, effort, seed, earlier
        self.repulsion: int | None = None  # Of the largest component that is split.

    def _propose_each(self, bundles: Sequence[Bundle], depth: int) -> list[Proposed]:
        """Run a task for each bundle, which proposes a split of each of its sets."""
        whole, all_arcs = self._objective, arcs_of(bundles)
        settings = NestedSettings(whole, budget_for(self._effort, whole, depth), self._seed, self.repulsion)
        arguments = footprint_of_nesting(self._limits.keeps_weights), settings, depth, self._earlier
        tasks = [bundle_task(_split_sets, one, all_arcs, *arguments, deadline=self._deadline) for one in bundles]
        return self._engine.run(f"depth {depth}: splitting communities", tasks)

    def propose(self, depth: int) -> Proposals:
        """Find a split of every open set, and return them all. At depth 0, note the repulsion to go on with."""
        proposals = super().propose(depth)
        if depth == 0 and len(split := np.flatnonzero(proposals.pieces > 1)):
            self.repulsion = int(proposals.repulsion[split[proposals.sizes[split].argmax()]])
        return proposals
