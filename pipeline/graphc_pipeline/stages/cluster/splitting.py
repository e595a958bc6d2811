"""The Harary-split tasks: propose the best cut of every set, and open the pieces of the cuts committed."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from graphc_core.graph.arrays import Longs
from graphc_core.graph.sets import select, subsets
from graphc_core.graph.tally import NEG_INSIDE, NEG_LEAVING, POS_INSIDE, POS_LEAVING, SIZE
from graphc_core.harary.cut_counts import Candidates
from graphc_core.harary.cuts import CutSettings, best_cuts, try_trees
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.tasks import Result, Task, TaskContext, pack
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, bundle_task, load_bundle, save_bundle
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part, read_part

SPLITTING = Footprint(vertex=56, arc=4)
_OPENING = Footprint(vertex=56, arc=10)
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


class _Found(TypedDict):
    candidates: Part
    stopped_early: bool


class _Cut(TypedDict):
    proposals: Part
    pieces: Part
    stopped_early: bool


class _Opened(TypedDict):
    bundles: list[Bundle]
    moves: Part  # The vertices of the sets that were split, and their new sets.


def _try_trees(
    context: TaskContext, bundle: Bundle, settings: CutSettings, depth: int, first: int, last: int
) -> _Found:
    found = try_trees(load_bundle(context, bundle), settings, depth, range(first, last), context.space)
    return {"candidates": context.save_arrays("candidates", *found), "stopped_early": context.space.stopped_early}


def _cut_sets(context: TaskContext, bundle: Bundle, settings: CutSettings, depth: int, *shares: _Found) -> _Cut:
    sets = load_bundle(context, bundle)
    found = [Candidates(*context.arrays(share["candidates"])) for share in shares]
    cuts = best_cuts(
        sets,
        settings,
        found or [try_trees(sets, settings, depth, range(settings.batches), context.space)],
        context.space,
    )
    cut = np.add.reduceat(cuts.tallies[:, [POS_LEAVING, NEG_LEAVING]], cuts.starts[:-1]) // 2
    proposals = Proposals(sets.ids, np.diff(sets.starts), np.diff(cuts.starts), cut[:, 0], cut[:, 1])
    tallies = (cuts.tallies[:, column] for column in (SIZE, POS_INSIDE, NEG_INSIDE))
    return {
        "proposals": context.save("proposals", array_bytes.encode(*proposals)),
        "pieces": context.save_arrays("pieces", cuts.pieces, cuts.starts, *tallies),
        "stopped_early": context.space.stopped_early or any(share["stopped_early"] for share in shares),
    }


def _open_pieces(context: TaskContext, bundle: Bundle, part: Part, first_children: Longs, gamma: int) -> _Opened:
    """`first_children` is -1 for a set that is finished."""
    sets, (pieces, starts, sizes, positives, negatives) = load_bundle(context, bundle), context.arrays(part)
    is_made = np.repeat(first_children >= 0, np.diff(starts))
    ids = np.arange(len(sizes)) + np.repeat(first_children - starts[:-1], np.diff(starts))
    moved = sets.per_vertex(first_children >= 0)
    moves = context.space.beside(
        lambda: context.save_arrays("moves", sets.vertices[moved], ids.astype(np.int32).take(pieces[moved]))
    )
    # A set with no negative edge cannot gain.
    chosen, edges = np.flatnonzero(is_made & (sizes > gamma) & (negatives > 0)), positives + negatives
    chosen = chosen[np.argsort(-edges[chosen], kind="stable")]
    bundles = []
    if len(chosen):
        groups = np.full(len(sizes), -1, np.int32)
        groups[chosen] = np.arange(len(chosen))
        children = subsets(sets, groups.take(pieces), ids[chosen], context.space)
        for run in pack(edges[chosen].tolist(), _PACK):
            bundles.append(
                save_bundle(context, f"sets-{run.start}", select(children, run.start, run.stop, context.space))
            )
    return {"bundles": bundles, "moves": moves()}


class Splitter:
    """The sets that are still open, on the cluster. It carries out what the coordinator rules."""

    def __init__(
        self, engine: Engine, roots: Sequence[Bundle], settings: CutSettings, gamma: int, deadline: float
    ) -> None:
        self._engine, self._settings, self._gamma, self._deadline = engine, settings, gamma, deadline
        self._open = [
            (root, bundle) for root, bundle in enumerate(roots) if bundle["has_negative"] and bundle["largest"] > gamma
        ]
        self._cuts: list[_Cut] = []
        self._counts: list[int] = []
        self.moves: list[list[Part]] = [[] for _ in roots]  # For each root bundle, by depth.
        self.stopped_early = False

    def has_open_sets(self) -> bool:
        return bool(self._open)

    def _shares(self, bundles: Sequence[Bundle]) -> list[list[tuple[int, int]]]:
        """For each bundle, the batches that each task tries. If no bundle is shared, its cutting task tries all."""
        batches, workers = self._settings.batches, self._engine.workers()
        all_arcs, counts = sum(bundle["arcs"] for bundle in bundles), []
        for arcs in (bundle["arcs"] for bundle in bundles):
            count = min(workers, arcs * batches // _WORTH_SHARING) if 8 * workers * arcs > all_arcs else 1
            counts.append(min(batches, max(1, count, min(arcs * batches // _LONGEST_SHARE, _MOST_SHARES))))
        if max(counts) == 1:
            return [[] for _ in bundles]
        return [list(itertools.pairwise(batches * share // count for share in range(count + 1))) for count in counts]

    def propose(self, depth: int) -> Proposals:
        bundles = [bundle for _, bundle in self._open]

        def task(function: Callable[..., Result], bundle: Bundle, *arguments: Any) -> Task[Result]:
            return bundle_task(
                function, bundle, bundles, SPLITTING, self._settings, depth, *arguments, deadline=self._deadline
            )

        # A cut made before a crash stands, however many workers shared its trees then.
        tasks = [task(_cut_sets, bundle) for bundle in bundles]
        plans = [
            [task(_try_trees, bundle, *share) for share in shares] if shares and not self._engine.has_run(cut) else []
            for bundle, cut, shares in zip(bundles, tasks, self._shares(bundles), strict=True)
        ]
        found = iter(self._engine.run(f"depth {depth}: growing trees", [share for plan in plans for share in plan]))
        tasks = [
            dataclasses.replace(cut, shortcuts=tuple(next(found) for _ in plan))
            for cut, plan in zip(tasks, plans, strict=True)
        ]
        self._cuts = self._engine.run(f"depth {depth}: cutting", tasks)
        self.stopped_early |= any(cut["stopped_early"] for cut in self._cuts)
        proposals = [array_bytes.decode(read_part(self._engine.store, cut["proposals"]))[0] for cut in self._cuts]
        self._counts = [len(arrays[0]) for arrays in proposals]
        return Proposals(*map(np.concatenate, zip(*proposals, strict=True)))

    def commit(self, depth: int, first_children: Longs) -> None:
        """For each proposal, the number of its first piece in the hierarchy, or -1 to finish the set."""
        bundles, roots, tasks = [bundle for _, bundle in self._open], [], []
        rulings = np.split(first_children, np.cumsum(self._counts)[:-1])
        for (root, bundle), cut, ruling in zip(self._open, self._cuts, rulings, strict=True):
            if (ruling >= 0).any():
                roots.append(root)
                tasks.append(bundle_task(_open_pieces, bundle, bundles, _OPENING, cut["pieces"], ruling, self._gamma))
        self._open = []
        for root, opened in zip(roots, self._engine.run(f"depth {depth}: opening pieces", tasks), strict=True):
            self.moves[root].append(opened["moves"])
            self._open += [(root, bundle) for bundle in opened["bundles"]]
        self._open.sort(key=lambda pair: -pair[1]["arcs"])
