"""What every way of splitting has in common: the sets that are still open, and the opening of their pieces."""

import abc
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.ordering import take
from graphc_core.graph.sets import select, subsets
from graphc_core.graph.tally import NEG_INSIDE, NEG_LEAVING, POS_INSIDE, POS_LEAVING, SIZE
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import batch_by_size
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task, load_bundle, save_bundle
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part, read_part

_OPENING = Footprint(shared=28, vertex=28, arc=10)


class Proposals(NamedTuple):
    """The proposed split of each set. The last three columns are the nested method's, and 0 for a Harary cut."""

    sets: Longs
    sizes: Longs
    pieces: Longs
    pos_cut: Longs
    neg_cut: Longs
    evidence: Reals
    repulsion: Reals
    resolution: Reals


class Limits(NamedTuple):
    """Which pieces are split again, and how they are stored for that."""

    gamma: int  # They have more vertices than this,
    edges: float  # fewer edges,
    fewest_positive: int  # and at least so many edges of each sign.
    fewest_negative: int
    bundle_edges: int  # Small pieces share a bundle of up to this many edges.
    keeps_weights: bool = False


class Pieces(NamedTuple):
    """The pieces that a bundle's sets would be split into."""

    of_vertices: Ints
    starts: Longs  # Set s has the pieces from starts[s] to starts[s + 1].
    tallies: Longs  # A row for each piece.


class Proposed(TypedDict):
    """The proposed split of each set of a bundle: a summary for the coordinator, and the pieces themselves."""

    proposals: Part
    pieces: Part
    stopped_early: bool


class _Opened(TypedDict):
    """The pieces of a bundle's committed splits that are to be split again."""

    bundles: list[Bundle]
    moves: Part  # The vertices of the sets that were split, and their new sets.


def save_proposals(
    context: TaskContext, ids: Longs, sizes: Longs, pieces: Pieces, verdicts: Reals, *more: np.ndarray
) -> tuple[Part, Part]:
    """Save the splits of a bundle's sets as two files: the proposals, and the pieces with their counts and any `more`.

    `verdicts` has a row for each set, with the last three columns of `Proposals`.
    """
    of_vertices, starts, tallies = pieces
    cut = [np.add.reduceat(tallies[:, column], starts[:-1]) // 2 for column in (POS_LEAVING, NEG_LEAVING)]
    proposals = context.save("proposals", array_bytes.encode(ids, sizes, np.diff(starts), *cut, *verdicts.T))
    counts = (tallies[:, column] for column in (SIZE, POS_INSIDE, NEG_INSIDE))
    return proposals, context.save_arrays("pieces", of_vertices, starts, *counts, *more)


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
    """Choose the pieces of the committed splits to split again, which are those within the `limits`.

    Returns each piece's rank by falling edge count, or -1 if it is not chosen, and then the ids and edge counts of the
    chosen pieces in that order.
    """
    _, starts, sizes, positives, negatives, *_ = context.arrays(part)
    ids = _piece_ids(starts, first_children)
    can_gain = (ids >= 0) & (positives >= limits.fewest_positive) & (negatives >= limits.fewest_negative)
    chosen = np.flatnonzero(can_gain & (sizes > limits.gamma) & (positives + negatives < limits.edges))
    edges = positives[chosen] + negatives[chosen]
    order, places = np.argsort(-edges, kind="stable"), np.full(len(sizes), -1, np.int32)
    places[chosen[order]] = np.arange(len(chosen))
    return places, (ids[chosen[order]].astype(np.int64), edges[order])


def _open_pieces(context: TaskContext, bundle: Bundle, part: Part, first_children: Longs, limits: Limits) -> _Opened:
    """Carry out a bundle's committed splits, and save the pieces that stay open.

    `first_children` is -1 for a finished set.
    """
    sets, executor, bundles = load_bundle(context, bundle), context.executor, []
    places, chosen = executor.unpack(executor.run(_choose_pieces, context, part, first_children, limits), 2)
    ids, edges = executor.fetch(chosen)
    moves = context.space.submit(lambda: executor.run(_save_moves, context, part, sets.names, first_children))
    if len(ids):
        groups = executor.defer(take, places, executor.defer(TaskContext.array, context, part))
        children = subsets(sets if limits.keeps_weights else sets._replace(graph=sets.graph.signs), groups, ids)
        for run in batch_by_size(edges.tolist(), limits.bundle_edges):
            child = select(children, run.start, run.stop, 2 * int(edges[run.start : run.stop].sum()))
            bundles.append(save_bundle(context, f"sets-{run.start}", child, has_negative=True))
    return _Opened(bundles=bundles, moves=executor.fetch(moves()))


class Splitter(abc.ABC):
    """Holds the sets that are still open, and runs the tasks that propose and carry out their splits.

    The coordinator calls `propose` and `commit` in turn. A subclass says how a set is split.
    """

    def __init__(self, engine: Engine, roots: Sequence[Bundle], limits: Limits, deadline: float) -> None:
        self._engine, self._limits, self._deadline = engine, limits, deadline
        self._open = [
            (root, bundle)
            for root, bundle in enumerate(roots)
            if bundle["largest"] > limits.gamma and (bundle["has_negative"] or not limits.fewest_negative)
        ]
        self._proposed: list[Proposed] = []
        self._counts: list[int] = []
        self.moves: list[list[Part]] = [[] for _ in roots]  # For each root bundle, by depth.
        self.first_cuts: list[Part | None] = [None] * len(roots)  # Each root bundle's first Harary cuts, if any.
        self.stopped_early = False

    def has_open_sets(self) -> bool:
        """Say whether any set may still be split."""
        return bool(self._open)

    @abc.abstractmethod
    def _propose_each(self, bundles: Sequence[Bundle], depth: int) -> list[Proposed]:
        """Run the tasks that propose a split of every set in these bundles."""

    def propose(self, depth: int) -> Proposals:
        """Find a split of every open set, and return them all."""
        self._proposed = self._propose_each([bundle for _, bundle in self._open], depth)
        self.stopped_early |= any(one["stopped_early"] for one in self._proposed)
        proposals = [array_bytes.decode(read_part(self._engine.store, one["proposals"]))[0] for one in self._proposed]
        self._counts = [len(arrays[0]) for arrays in proposals]
        return Proposals(*map(np.concatenate, zip(*proposals, strict=True)))

    def commit(self, depth: int, first_children: Longs) -> None:
        """Carry out the proposals. `first_children` numbers each one's first piece, or is -1 to finish its set."""
        all_arcs, roots, tasks = arcs_of([bundle for _, bundle in self._open]), [], []
        rulings = np.split(first_children, np.cumsum(self._counts)[:-1])
        footprint = _OPENING._replace(arc=_OPENING.arc + 16 * self._limits.keeps_weights)
        for (root, bundle), one, ruling in zip(self._open, self._proposed, rulings, strict=True):
            if (ruling >= 0).any():
                roots.append(root)
                tasks.append(
                    bundle_task(_open_pieces, bundle, all_arcs, footprint, one["pieces"], ruling, self._limits)
                )
        self._open = []
        for root, opened in zip(roots, self._engine.run(f"depth {depth}: opening pieces", tasks), strict=True):
            self.moves[root].append(opened["moves"])
            self._open += [(root, bundle) for bundle in opened["bundles"]]
        self._open.sort(key=lambda pair: -pair[1]["graph"]["arcs"])
