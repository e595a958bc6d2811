"""The tasks of the nested method: propose a split of every open community, with the evidence for it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph import arrays
from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.links import Links
from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import Sets, count_signs, select
from graphc_core.graph.tally import tally
from graphc_core.nested.earlier import earlier_split
from graphc_core.nested.evidence import FEWEST_POSITIVE
from graphc_core.nested.forcing import forced_split
from graphc_core.nested.negative_edges import IGNORE
from graphc_core.nested.settings import NestedSettings, budget_for
from graphc_core.nested.splitting import Proposal, propose_split
from graphc_core.nested.tree import Tree, Verdict
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.effort import Effort
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import batch_by_size
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task, links_within, load_bundle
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


class _Work(NamedTuple):
    """Some sets to be split, with what is known of their vertices."""

    sets: Sets
    before: _Before | None
    links: Links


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


def _some_of(work: _Work, run: range, arcs: int) -> _Work:
    """Return the work on a run of the sets, which has this many arcs."""
    (sets, before, links), bounds = work, (int(work.sets.starts[run.start]), int(work.sets.starts[run.stop]))
    if before:
        before = before._replace(leaves=sets.graph.executor.defer(_between, before.leaves, *bounds))
    return _Work(select(sets, run.start, run.stop, arcs), before, links.between(*bounds))


def _split_one(work: _Work, is_testable: bool, settings: NestedSettings, depth: int) -> Proposal:
    """Propose a split of one set. If none is confirmed and it holds rivals, it is split for those alone."""
    (one, before, links), proposal = work, Proposal(Verdict(0.0, IGNORE))
    seed = derive(settings.seed, int(one.ids[0]))
    if is_testable and not one.graph.space.is_out_of_time():
        earlier = earlier_split(one.graph.executor, before.tree, before.leaves, depth) if before else None
        proposal = propose_split(one.graph, one.names, settings, seed, earlier, links)
    if proposal.pieces == 1 and len(links.ones):
        return Proposal(Verdict(math.nan, IGNORE, 0.0), *forced_split(one.graph, links, settings, seed))
    return proposal


def _split_each(work: _Work, edges: Longs, settings: NestedSettings, depth: int) -> _Splits:
    """Propose a split of one set after another. `edges` has each one's numbers of positive and negative edges."""
    (sets, _, links), counts = work, np.ones(len(edges), np.int64)
    verdicts, found = np.zeros((len(counts), len(Verdict._fields))), {}
    is_testable = (edges[:, 0] >= FEWEST_POSITIVE) & (np.diff(sets.starts) >= 2 * settings.whole.min_size)
    with_rivals = np.searchsorted(sets.starts, links.firsts[links.ones], side="right") - 1
    for index in np.union1d(np.flatnonzero(is_testable), with_rivals).tolist():
        one = _some_of(work, range(index, index + 1), 2 * int(edges[index].sum()))
        proposal = _split_one(one, bool(is_testable[index]), settings, depth)
        counts[index], verdicts[index] = proposal.pieces, proposal.verdict
        if proposal.children is not None:
            found[int(sets.starts[index])] = proposal.children
    return _Splits(sets.graph.executor.run(_lay_out, sets.graph.size, found), counts, verdicts)


def _lay_out(size: int, children_by_start: dict[int, Ints]) -> Ints:
    """Return an array of `size` that holds each of some arrays at its start, and 0 elsewhere."""
    children = np.zeros(size, np.int32)
    for start, own in children_by_start.items():
        children[start : start + len(own)] = own
    return children


def _split_each_alone(work: _Work, edges: Longs, settings: NestedSettings, depth: int) -> _Splits:
    """Run `_split_each` on one worker, with the sets' shards merged into one."""
    return _split_each(work._replace(sets=work.sets._replace(graph=work.sets.graph.joined())), edges, settings, depth)


def _number_pieces(runs: Sequence[Sequence[np.ndarray]], sizes: Longs) -> tuple[Ints, Longs, Reals]:
    """Join the `_Splits` of some runs of sets. Return each vertex's piece, each set's first piece, and the verdicts."""
    children, counts, verdicts = map(np.concatenate, zip(*runs, strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)])
    return children + np.repeat(starts[:-1].astype(np.int32), sizes), starts, verdicts


def _split_sets(
    context: TaskContext,
    bundle: Bundle,
    settings: NestedSettings,
    depth: int,
    earlier: EarlierTree | None,
    links: Part | None,
) -> Proposed:
    """Propose and save a split of each set of a bundle. Only a huge set is shared among the workers."""
    sets, executor, before = load_bundle(context, bundle), context.executor, None
    if earlier:
        leaves = executor.run(clusters_before, context, earlier.leaves, settings.whole.vertices, sets.names)
        before = _Before(leaves, executor.defer(read_tree, earlier.splits))
    work = _Work(sets, before, links_within(context, links, sets.names))
    edges, sizes, runs = count_signs(sets.graph, sets.starts), np.diff(sets.starts), []
    arcs = (2 * edges.sum(axis=1)).tolist()
    for run in batch_by_size(arcs, arrays.HUGE - 1):
        some = _some_of(work, run, sum(arcs[run.start : run.stop]))
        arguments = some, edges[run.start : run.stop], settings, depth
        is_shared = some.sets.graph.is_whole or some.sets.graph.is_huge
        runs.append(_split_each(*arguments) if is_shared else executor.run(_split_each_alone, *arguments))
    pieces, starts, verdicts = executor.unpack(executor.run(_number_pieces, runs, sizes), 3)
    del runs, before, work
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
        links: Part | None,
        deadline: float,
    ) -> None:
        bundle_edges = max(_FEWEST_BUNDLE_EDGES, objective.edges // _BUNDLES)
        is_weighted = bool(objective.weight_quantum)
        limits = Limits(1, math.inf, FEWEST_POSITIVE, 0, bundle_edges, is_weighted)
        super().__init__(engine, roots, limits, deadline)
        self._objective, self._effort, self._seed, self._earlier = objective, effort, seed, earlier
        self._links = links
        self.repulsion: int | None = None  # Of the largest component that is split.

    def _propose_each(self, bundles: Sequence[Bundle], depth: int) -> list[Proposed]:
        """Run a task for each bundle, which proposes a split of each of its sets."""
        whole, all_arcs = self._objective, arcs_of(bundles)
        settings = NestedSettings(whole, budget_for(self._effort, whole, depth), self._seed, self.repulsion)
        arguments = footprint_of_nesting(self._limits.keeps_weights), settings, depth, self._earlier, self._links
        tasks = [bundle_task(_split_sets, one, all_arcs, *arguments, deadline=self._deadline) for one in bundles]
        return self._engine.run(f"depth {depth}: splitting communities", tasks)

    def propose(self, depth: int) -> Proposals:
        """Find a split of every open set, and return them all. At depth 0, note the repulsion to go on with."""
        proposals = super().propose(depth)
        if depth == 0 and len(split := np.flatnonzero((proposals.pieces > 1) & (proposals.evidence > 0))):
            self.repulsion = int(proposals.repulsion[split[proposals.sizes[split].argmax()]])
        return proposals
