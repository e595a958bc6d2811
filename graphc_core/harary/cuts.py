"""The best Harary cut of each set among sampled spanning trees: Algorithm 2 of the GraphC paper."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs, Words
from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import Sets
from graphc_core.graph.tally import tally
from graphc_core.graph.union_find import connected_parts
from graphc_core.harary.bfs_trees import bfs_sides
from graphc_core.harary.cut_counts import LANES, Candidates, Prices, keep_cheapest
from graphc_core.harary.flips import flip_vertices
from graphc_core.harary.single_trees import depth_first, random_weights, sides_one_by_one
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace

SAMPLERS: dict[str, Callable[[Sets, int, int, int, Workspace], Words]] = {
    "bfs": bfs_sides,
    "dfs": functools.partial(sides_one_by_one, depth_first),
    "random": functools.partial(sides_one_by_one, random_weights),
}


@dataclass(frozen=True)
class CutSettings:
    """How cuts are sought. With `by_gain` they are judged by the whole graph's loss, then improved."""

    objective: Objective  # By sign: its totals are counts of edges.
    iterations: int
    trees: str
    seed: int
    by_gain: bool

    @property
    def batches(self) -> int:
        return -(-self.iterations // LANES)


class Cuts(NamedTuple):
    """The pieces that each set would fall into. A set's pieces have consecutive numbers."""

    sides: Bytes
    pieces: Ints  # Of each vertex.
    starts: Longs  # Set s has the pieces from starts[s] to starts[s + 1].
    tallies: Longs  # Of each piece.


@kernel
def _negative_edges(sets: Sets) -> Longs:
    counts = np.zeros(len(sets.ids), np.int64)
    for index in range(len(counts)):
        arcs = 0
        for neighbor in sets.neighbors[sets.offsets[sets.starts[index]] : sets.offsets[sets.starts[index + 1]]]:
            arcs += neighbor & 1
        counts[index] = arcs // 2
    return counts


def _prices(sets: Sets, settings: CutSettings) -> Prices:
    objective = settings.objective
    if settings.by_gain:
        return np.tile(np.multiply(objective.loss_prices(), (1, -1, 1)), (len(sets.ids), 1))
    negatives = _negative_edges(sets)
    positives = np.diff(sets.offsets[sets.starts]) // 2 - negatives
    within_set = np.column_stack([positives, negatives, np.diff(sets.starts)])
    unit = Objective(1, 1, 1, 2, objective.alpha, objective.beta).loss_prices()
    return np.asarray(np.multiply(unit, (1, -1, 1)) / within_set.clip(1))


def try_trees(sets: Sets, settings: CutSettings, depth: int, batches: range, space: Workspace) -> Candidates:
    """The cheapest cuts among some batches of 64 trees. With no time left, a set stays whole."""
    best = Candidates(np.full(len(sets.ids), np.inf), np.zeros(len(sets.vertices), np.uint8))
    prices = _prices(sets, settings)
    is_forest = len(sets.neighbors) == 2 * (len(sets.vertices) - len(sets.ids))  # Then there is one tree to try.
    space.expect(len(batches))
    for batch in space.counted(batches[:1] if is_forest else batches):
        if space.is_out_of_time():
            break
        trees = 1 if is_forest else min(LANES, settings.iterations - batch * LANES)
        sides = SAMPLERS[settings.trees](sets, batch * LANES, trees, derive(settings.seed, depth, batch), space)
        keep_cheapest(sets, sides, trees, prices, best, space)
    return best


def best_cuts(sets: Sets, settings: CutSettings, found: Sequence[Candidates], space: Workspace) -> Cuts:
    """Cut each set by the cheapest of `found`, which is in batch order."""
    costs, sides = found[0]
    for later in found[1:]:
        sides = np.where(sets.per_vertex(later.costs < costs), later.sides, sides)
        costs = np.minimum(costs, later.costs)
    if settings.by_gain and not space.is_out_of_time():
        prices = settings.objective.prices()
        sides = flip_vertices(sets.graph, sides, int(prices.positive), int(prices.negative), space)
    pieces, count = connected_parts(sets.graph, sides, space)
    starts = np.append(pieces[sets.starts[:-1]], count).astype(np.int64)
    return Cuts(sides, pieces, starts, tally(sets.graph, pieces, count, space))
