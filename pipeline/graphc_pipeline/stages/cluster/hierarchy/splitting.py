"""The Harary-split tasks: propose the best cut of every set, and open the pieces of the cuts committed."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs
from graphc_core.graph.ordering import take
from graphc_core.graph.sets import select, subsets
from graphc_core.graph.tally import NEG_INSIDE, NEG_LEAVING, POS_INSIDE, POS_LEAVING, SIZE
from graphc_core.harary.cut_counts import Candidates
from graphc_core.harary.cuts import CutSettings, best_cuts, try_trees
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task, load_bundle, save_bundle
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part, read_part

SPLITTING = Footprint(shared=28, vertex=28, arc=4)
_OPENING = Footprint(shared=28, vertex=28, arc=10)
_PACK = 1 << 20  # Edges of small sets in one bundle.
_WORTH_SHARING = 1 << 20  # Arcs times batches, for one more worker to take part.
_LONGEST_SHARE = 1 << 30  # So that a crash loses a minute at most.
_MOST_SHARES = 256


class Proposals(NamedTuple):
    """The best cut of each set."""

    sets: Longs
    sizes: Longs
    pieces: Longs
    pos_cut: Longs
    neg_cut: Longs


class Limits(NamedTuple):
    """The limits on the pieces that are cut again."""

    gamma: int  # They have more vertices than this,
    edges: int  # and fewer edges.


class _Found(TypedDict):
    """The best cuts that one task found among its trees."""

    candidates: Part
    stopped_early: bool


class _Cut(TypedDict):
    """The best cut of each set of a bundle: a summary for the coordinator, and the pieces themselves."""

    proposals: Part
    pieces: Part
    stopped_early: bool


class _Opened(TypedDict):
    """The pieces of a bundle's committed cuts that are to be cut again."""

    bundles: list[Bundle]
    moves: Part  # The vertices of the sets that were split, and their new sets.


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
    """Save the fields of `Cuts` as two files: the proposals, and the pieces with their counts and sides."""
    sides, pieces, starts, tallies = cuts
    cut = [np.add.reduceat(tallies[:, column], starts[:-1]) // 2 for column in (POS_LEAVING, NEG_LEAVING)]
    proposals = context.save("proposals", array_bytes.encode(*Proposals(ids, sizes, np.diff(starts), *cut)))
    counts = (tallies[:, column] for column in (SIZE, POS_INSIDE, NEG_INSIDE))
    return proposals, context.save_arrays("pieces", pieces, starts, *counts, sides)


def load_sides(context: TaskContext, cut: Part) -> Bytes:
    """Return each vertex's side in one of `Splitter.first_cuts`."""
    return context.arrays(cut)[-1]


def _cut_sets(context: TaskContext, bundle: Bundle, settings: CutSettings, depth: int, *shares: _Found) -> _Cut:
    """Find and save the best cut of each set of a bundle, among the `shares` of trees, or else among its own."""
    sets, executor = load_bundle(context, bundle), context.executor
    found = [executor.defer(_load_candidates, context, share["candidates"]) for share in shares]
    cuts = best_cuts(sets, settings, found or [try_trees(sets, settings, depth, range(settings.batches))])
    proposals, pieces = executor.compute(_save_cuts, context, sets.ids, np.diff(sets.starts), cuts)
    stopped_early = context.space.stopped_early or any(share["stopped_early"] for share in shares)
    return {"proposals": proposals, "pieces": pieces, "stopped_early": stopped_early}


def _piece_ids(starts: Longs, first_children: Longs) -> Ints:
    """Return the number of each piece in the hierarchy, or -1 if its set is finished."""
    is_made, counts = first_children >= 0, np.diff(starts)
    ids = np.arange(starts[-1], dtype=np.int32) + np.repeat((first_children - starts[:-1]).astype(np.int32), counts)
    return np.where(np.repeat(is_made, counts), ids, np.int32(-1))


def _save_moves(context: TaskContext, part: Part, names: Ints, first_children: Longs) -> Part:
    """Save the vertices of the sets that were split, and the new set of each."""
    pieces, starts, *_ = context.arrays(part)
    ids = take(_piece_ids(starts, first_children), pieces)
    moved = slice(None) if (first_children >= 0).all() else ids >= 0
    return context.save_arrays("moves", names[moved], ids[moved])


def _choose_pieces(
    context: TaskContext, part: Part, first_children: Longs, limits: Limits
) -> tuple[Ints, tuple[Longs, Longs]]:
    """Choose the pieces of the committed cuts to cut again: those with a negative edge that are within `limits`.

    Returns each piece's rank by falling edge count, or -1 if it is not chosen, and then the ids and edge counts of the
    chosen pieces in that order.
    """
    _, starts, sizes, positives, negatives, _ = context.arrays(part)
    ids = _piece_ids(starts, first_children)
    can_gain = (ids >= 0) & (negatives > 0)
    chosen = np.flatnonzero(can_gain & (sizes > limits.gamma) & (positives + negatives < limits.edges))
    edges = positives[chosen] + negatives[chosen]
    order, places = np.argsort(-edges, kind="stable"), np.full(len(sizes), -1, np.int32)
    places[chosen[order]] = np.arange(len(chosen))
    return places, (ids[chosen[order]].astype(np.int64), edges[order])


def _open_pieces(context: TaskContext, bundle: Bundle, part: Part, first_children: Longs, limits: Limits) -> _Opened:
    """Carry out a bundle's committed cuts, and save the pieces that stay open. `first_children` is -1 for a finished
    set.
    """
    sets, executor, bundles = load_bundle(context, bundle), context.executor, []
    places, chosen = executor.unpack(executor.run(_choose_pieces, context, part, first_children, limits), 2)
    ids, edges = executor.fetch(chosen)
    moves = context.space.submit(lambda: executor.run(_save_moves, context, part, sets.names, first_children))
    if len(ids):
        children = subsets(sets, executor.defer(take, places, executor.defer(TaskContext.array, context, part)), ids)
        for run in batch_by_size(edges.tolist(), _PACK):
            child = select(children, run.start, run.stop, 2 * int(edges[run.start : run.stop].sum()))
            bundles.append(save_bundle(context, f"sets-{run.start}", child, has_negative=True))
    return _Opened(bundles=bundles, moves=executor.fetch(moves()))


class Splitter:
    """Holds the sets that are still open, and runs the tasks that propose and carry out their cuts for the
    coordinator.
    """

    def __init__(
        self, engine: Engine, roots: Sequence[Bundle], settings: CutSettings, limits: Limits, deadline: float
    ) -> None:
        self._engine, self._settings, self._limits, self._deadline = engine, settings, limits, deadline
        self._open = [
            (root, bundle)
            for root, bundle in enumerate(roots)
            if bundle["has_negative"] and bundle["largest"] > limits.gamma
        ]
        self._cuts: list[_Cut] = []
        self._counts: list[int] = []
        self.moves: list[list[Part]] = [[] for _ in roots]  # For each root bundle, by depth.
        self.first_cuts: list[Part | None] = [None] * len(roots)  # Of each root bundle, committed or not.
        self.stopped_early = False

    def has_open_sets(self) -> bool:
        """Say whether any set may still be split."""
        return bool(self._open)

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

    def propose(self, depth: int) -> Proposals:
        """Find the best cut of every open set, and return them all."""
        all_arcs = arcs_of([bundle for _, bundle in self._open])
        tasks = [
            bundle_task(_cut_sets, bundle, all_arcs, SPLITTING, self._settings, depth, deadline=self._deadline)
            for _, bundle in self._open
        ]
        plans = self._tree_tasks(tasks)
        found = iter(self._engine.run(f"depth {depth}: growing trees", [share for plan in plans for share in plan]))
        tasks = [
            dataclasses.replace(cut, hints=tuple(next(found) for _ in plan))
            for cut, plan in zip(tasks, plans, strict=True)
        ]
        self._cuts = self._engine.run(f"depth {depth}: cutting", tasks)
        self.stopped_early |= any(cut["stopped_early"] for cut in self._cuts)
        if depth == 0:
            for (root, _), cut in zip(self._open, self._cuts, strict=True):
                self.first_cuts[root] = cut["pieces"]
        proposals = [array_bytes.decode(read_part(self._engine.store, cut["proposals"]))[0] for cut in self._cuts]
        self._counts = [len(arrays[0]) for arrays in proposals]
        return Proposals(*map(np.concatenate, zip(*proposals, strict=True)))

    def commit(self, depth: int, first_children: Longs) -> None:
        """Carry out the proposals. `first_children` gives the number of each one's first piece, or -1 to finish its
        set.
        """
        all_arcs, roots, tasks = arcs_of([bundle for _, bundle in self._open]), [], []
        rulings = np.split(first_children, np.cumsum(self._counts)[:-1])
        for (root, bundle), cut, ruling in zip(self._open, self._cuts, rulings, strict=True):
            if (ruling >= 0).any():
                roots.append(root)
                tasks.append(bundle_task(_open_pieces, bundle, all_arcs, _OPENING, cut["pieces"], ruling, self._limits))
        self._open = []
        for root, opened in zip(roots, self._engine.run(f"depth {depth}: opening pieces", tasks), strict=True):
            self.moves[root].append(opened["moves"])
            self._open += [(root, bundle) for bundle in opened["bundles"]]
        self._open.sort(key=lambda pair: -pair[1]["graph"]["arcs"])
