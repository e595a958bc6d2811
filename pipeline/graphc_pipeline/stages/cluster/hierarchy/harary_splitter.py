"""The Harary-split tasks: propose the best cut of every open set."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs
from graphc_core.harary.cut_counts import Candidates
from graphc_core.harary.cuts import CutSettings, best_cuts, try_trees
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task, load_bundle
from graphc_pipeline.stages.cluster.hierarchy.splitter import Limits, Pieces, Proposed, Splitter, save_proposals
from graphc_pipeline.storage.parts import Part

SPLITTING = Footprint(shared=28, vertex=28, arc=4)
_PACK = 1 << 20  # Edges of small sets in one bundle.
_WORTH_SHARING = 1 << 20  # Arcs times batches, for one more worker to take part.
_LONGEST_SHARE = 1 << 30  # So that a crash loses a minute at most.
_MOST_SHARES = 256


class _Found(TypedDict):
    """The best cuts that one task found among its trees."""

    candidates: Part
    stopped_early: bool


def _try_trees(
    context: TaskContext, bundle: Bundle, settings: CutSettings, depth: int, first: int, last: int
) -> _Found:
    """Try the batches of trees from `first` to `last` on a bundle, and save each set's cheapest cut."""
    executor, found = context.executor, try_trees(load_bundle(context, bundle), settings, depth, range(first, last))
    part = executor.compute(TaskContext.save_arrays, context, "candidates", *found)
    return {"candidates": part, "stopped_early": context.space.stopped_early}


def _load_candidates(context: TaskContext, part: Part) -> Candidates:
    """Return the cuts that `_try_trees` saved."""
    return Candidates(*context.arrays(part))


def _save_cuts(
    context: TaskContext, ids: Longs, sizes: Longs, cuts: tuple[Bytes, Ints, Longs, Longs]
) -> tuple[Part, Part]:
    """Save the cuts of a bundle's sets as proposals, with each vertex's side."""
    sides, pieces = cuts[0], Pieces(*cuts[1:])
    return save_proposals(context, ids, sizes, pieces, np.zeros((len(ids), 3)), sides)


def load_sides(context: TaskContext, cut: Part) -> Bytes:
    """Return each vertex's side in one of `Splitter.first_cuts`."""
    return context.arrays(cut)[-1]


def _cut_sets(context: TaskContext, bundle: Bundle, settings: CutSettings, depth: int, *shares: _Found) -> Proposed:
    """Find and save the best cut of each set of a bundle, among the `shares` of trees, or else among its own."""
    sets, executor = load_bundle(context, bundle), context.executor
    found = [executor.defer(_load_candidates, context, share["candidates"]) for share in shares]
    cuts = best_cuts(sets, settings, found or [try_trees(sets, settings, depth, range(settings.batches))])
    proposals, pieces = executor.compute(_save_cuts, context, sets.ids, np.diff(sets.starts), cuts)
    stopped_early = context.space.stopped_early or any(share["stopped_early"] for share in shares)
    return {"proposals": proposals, "pieces": pieces, "stopped_early": stopped_early}


class HararySplitter(Splitter):
    """Splits each open set by its best Harary cut."""

    def __init__(
        self, engine: Engine, roots: Sequence[Bundle], settings: CutSettings, gamma: int, edges: int, deadline: float
    ) -> None:
        """Pieces are cut again if they have a negative edge, more than `gamma` vertices, and fewer than `edges`."""
        super().__init__(engine, roots, Limits(gamma, edges, 0, 1, _PACK), deadline)
        self._settings = settings

    def _shares(self, arcs: int, all_arcs: int, is_sharded: bool) -> int:
        """Return the number of tasks that a bundle's batches of trees are divided among."""
        batches, workers = self._settings.batches, self._engine.count_workers()
        count = (
            min(workers, arcs * batches // _WORTH_SHARING) if 8 * workers * arcs > all_arcs and not is_sharded else 1
        )
        return min(batches, max(1, count, min(arcs * batches // _LONGEST_SHARE, _MOST_SHARES)))

    def _tree_tasks(self, cuts: Sequence[Task[Any]]) -> list[list[Task[_Found]]]:
        """Return, for each cutting task, the tasks that try its trees. With none, it tries them itself.

        Whole batches need no exchange, so trees are sharded only where workers would be idle or short of memory.
        """
        engine, settings, all_arcs = self._engine, self._settings, arcs_of([bundle for _, bundle in self._open])
        plans, are_needed = [], False
        for (_, bundle), cut in zip(self._open, cuts, strict=True):
            would_shard = engine.would_shard(cut)
            is_sharded = would_shard and settings.can_shard_trees
            is_sharded = is_sharded and (
                settings.batches < 2 * engine.count_workers() or not engine.all_workers_hold(cut.memory)
            )
            count = self._shares(bundle["graph"]["arcs"], all_arcs, is_sharded)
            are_needed |= count > 1 or would_shard != is_sharded
            bounds = itertools.pairwise(settings.batches * share // count for share in range(count + 1))
            task = dataclasses.replace(cut, function=_try_trees, sharding=cut.sharding if is_sharded else None)
            plans.append([dataclasses.replace(task, arguments=(*cut.arguments, *share)) for share in bounds])
        # A cut made before a crash stands, however many workers shared its trees then.
        return [
            plan if are_needed and not engine.has_finished(cut) else [] for plan, cut in zip(plans, cuts, strict=True)
        ]

    def _propose_each(self, bundles: Sequence[Bundle], depth: int) -> list[Proposed]:
        """Run the tasks that grow each bundle's trees, where that is shared, and then those that cut its sets."""
        arguments = arcs_of(bundles), SPLITTING, self._settings, depth
        tasks = [bundle_task(_cut_sets, bundle, *arguments, deadline=self._deadline) for bundle in bundles]
        plans = self._tree_tasks(tasks)
        found = iter(self._engine.run(f"depth {depth}: growing trees", [share for plan in plans for share in plan]))
        tasks = [
            dataclasses.replace(cut, hints=tuple(next(found) for _ in plan))
            for cut, plan in zip(tasks, plans, strict=True)
        ]
        cuts = self._engine.run(f"depth {depth}: cutting", tasks)
        if depth == 0:
            for (root, _), cut in zip(self._open, cuts, strict=True):
                self.first_cuts[root] = cut["pieces"]
        return cuts
