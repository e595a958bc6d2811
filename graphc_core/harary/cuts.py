"""Find the best Harary cut of each set among sampled spanning trees: Algorithm 2 of the GraphC paper."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs, Reals, Words
from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import Sets, count_signs
from graphc_core.graph.tally import tally
from graphc_core.graph.union_find import connected_parts
from graphc_core.harary.bfs_trees import ALL_LEVELS, bfs_sides
from graphc_core.harary.cut_counts import TREES_PER_BATCH, Candidates, CutWeights, keep_cheapest
from graphc_core.harary.flips import flip_vertices
from graphc_core.harary.single_trees import depth_first, random_weights, sides_one_by_one, uniform
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive

SAMPLERS: dict[str, Callable[[Sets, int, int, int], Ref[Words]]] = {
    "bfs": bfs_sides,
    "dfs": functools.partial(sides_one_by_one, depth_first),
    "random": functools.partial(sides_one_by_one, random_weights),
    "uniform": functools.partial(sides_one_by_one, uniform),
}


@dataclass(frozen=True)
class CutSettings:
    """How cuts are sought. With `by_gain` they are judged by the whole graph's loss, then improved."""

    objective: Objective  # By sign: its totals are counts of edges.
    iterations: int
    trees: str
    seed: int
    by_gain: bool
    shared_levels: int = ALL_LEVELS  # Beyond this level only one breadth-first tree of each batch grows.

    @property
    def batches(self) -> int:
        """The number of batches of 64 trees."""
        return -(-self.iterations // TREES_PER_BATCH)

    @property
    def can_shard_trees(self) -> bool:
        """Whether this kind of tree can be grown in several shards."""
        return self.trees == "bfs"


class Cuts(NamedTuple):
    """The pieces that each set would fall into. A set's pieces have consecutive numbers."""

    sides: Ref[Bytes]
    pieces: Ref[Ints]  # Of each vertex.
    starts: Ref[Longs]  # Set s has the pieces from starts[s] to starts[s + 1].
    tallies: Ref[Longs]  # Of each piece.


def _cut_weights(sets: Sets, settings: CutSettings) -> CutWeights:
    """Return, for each set, the cost of one cut positive edge, one cut negative edge and one isolated vertex.

    Cutting a negative edge lowers the loss, so its cost is negative. With `settings.by_gain` the costs come from the
    whole graph's loss, and otherwise from each set's own counts of edges and vertices.
    """
    objective = settings.objective
    if settings.by_gain:
        return np.tile(np.multiply(objective.loss_weights(), (1, -1, 1)), (len(sets.ids), 1))
    within_set = np.column_stack([count_signs(sets.graph, sets.starts), np.diff(sets.starts)])
    unit = Objective(1, 1, 1, 2, objective.alpha, objective.beta).loss_weights()
    return np.asarray(np.multiply(unit, (1, -1, 1)) / within_set.clip(1))


def try_trees(sets: Sets, settings: CutSettings, depth: int, batches: range) -> Candidates:
    """Grow some batches of up to 64 spanning trees, and return each set's cheapest cut among them.

    If every set is itself a tree, only one tree is tried. At the time limit the remaining batches are skipped, and if
    none has run, every set stays whole at infinite cost.
    """
    graph, space, cut_weights = sets.graph, sets.graph.space, _cut_weights(sets, settings)
    best = Candidates(np.full(len(sets.ids), np.inf), graph.executor.defer(np.zeros, graph.size, np.uint8))
    is_forest = graph.arcs == 2 * (graph.size - len(sets.ids))  # Then there is one tree to try.
    sampler = SAMPLERS[settings.trees]
    if sampler is bfs_sides:
        sampler = functools.partial(bfs_sides, shared_levels=settings.shared_levels)
    space.expect(len(batches))
    for batch in space.counted(batches[:1] if is_forest else batches):
        if space.is_out_of_time():
            break
        trees = 1 if is_forest else min(TREES_PER_BATCH, settings.iterations - batch * TREES_PER_BATCH)
        seed = derive(settings.seed, depth, batch)
        best = keep_cheapest(sets, sampler(sets, batch * TREES_PER_BATCH, trees, seed), trees, cut_weights, best)
    return best


def _cheapest_sides(found: Sequence[tuple[Reals, Bytes]], starts: Longs) -> Bytes:
    """Return the sides of each set's cheapest candidate. Of equal ones the first wins."""
    costs, sides = found[0]
    for later_costs, later_sides in found[1:]:
        sides = np.where(np.repeat(later_costs < costs, np.diff(starts)), later_sides, sides)
        costs = np.minimum(costs, later_costs)
    return sides


def _first_pieces(pieces: Ints, starts: Longs, count: int) -> Longs:
    """Return the number of each set's first piece, and then the `count` of all pieces."""
    return np.append(pieces[starts[:-1]], count).astype(np.int64)


def best_cuts(sets: Sets, settings: CutSettings, found: Sequence[Ref[Candidates]]) -> Cuts:
    """Cut each set by its cheapest candidate in `found`, split the sides into connected pieces, and tally those.

    `found` is in batch order, and the earliest wins a tie. With `settings.by_gain` and time left, the cuts are first
    improved by flipping single vertices.
    """
    graph, executor = sets.graph, sets.graph.executor
    sides = executor.run(_cheapest_sides, found, sets.starts)
    if settings.by_gain and not graph.space.is_out_of_time():
        cut_weights = settings.objective.integer_costs()
        sides = flip_vertices(graph, sides, int(cut_weights.positive), int(cut_weights.negative))
    pieces, count = connected_parts(graph, sides)
    return Cuts(sides, pieces, executor.run(_first_pieces, pieces, sets.starts, count), tally(graph, pieces, count))
