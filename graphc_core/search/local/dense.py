"""Sweep a small dense graph with few clusters, such as a matrix of correlations.

The moves are those of `sweeps`. But here nearly every vertex is a neighbour, so it is cheaper to keep
each vertex's pull to each label in a table, and pay for a row of the matrix only when one moves.
"""

from typing import Any

import numpy as np

from graphc_core.graph.arrays import Longs, Reals
from graphc_core.graph.ordering import sum_by
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import next_draw, splitmix64
from graphc_core.runtime.jit import kernel
from graphc_core.search.local.sweeps import noise
from graphc_core.search.problem import Labels, Problem

SPEED_UP = 16  # Sweeps that cost about as much as one over the arcs.
_MOST_VERTICES = 2048
_SPARE_LABELS = 2
_VERTICES_PER_LABEL = 8


def width_for(problem: Problem, labels: Ref[Labels]) -> int:
    """Return the number of labels that the table needs, or 0 if there should be no table."""
    size = problem.graph.size
    if size > _MOST_VERTICES or size * size > 4 * problem.graph.arcs or problem.graph.is_huge:
        return 0
    width = min(len(np.unique(problem.executor.fetch(labels))) + _SPARE_LABELS, problem.max_clusters or size)
    return width if width * _VERTICES_PER_LABEL <= size else 0


@kernel
def _sweep_by_table(
    matrix: Longs,
    pulls: Longs,
    volumes: Longs,
    totals: Longs,
    resolution_penalty: float,
    labels: Any,
    temperatures: Reals,
    seed: int,
) -> None:
    """Offer each vertex a move at each temperature, and keep the table of `pulls` up to date."""
    for sweep_number, temperature in enumerate(temperatures):
        sweep_seed = splitmix64(seed, sweep_number)
        for vertex in range(len(labels)):
            draw, own = splitmix64(sweep_seed, vertex), labels[vertex]
            choice, best = own, -np.inf
            for label in range(len(pulls)):
                draw = next_draw(draw)
                affinity = pulls[label, vertex] + temperature * noise(draw)
                if resolution_penalty:
                    others = totals[label] - volumes[vertex] * (label == own)
                    affinity -= 2 * resolution_penalty * volumes[vertex] * others
                choice, best = label if affinity > best else choice, max(best, affinity)
            if choice != own:
                labels[vertex], row, left, joined = choice, matrix[vertex], pulls[own], pulls[choice]
                for other in range(len(row)):
                    left[other] -= row[other]
                    joined[other] += row[other]
                if resolution_penalty:
                    totals[own] -= volumes[vertex]
                    totals[choice] += volumes[vertex]


class TableMover:
    """Sweeps a dense graph, starting from `labels` and choosing among `width` of them."""

    def __init__(self, problem: Problem, labels: Labels, width: int) -> None:
        (_, offsets, neighbors, weights), size = problem.graph.only_shard, problem.graph.size
        self._problem, self._kind = problem, labels.dtype
        self._current = np.unique(labels, return_inverse=True)[1].astype(np.int32)
        self._matrix, self._pulls = np.zeros((size, size), np.int64), np.zeros((width, size), np.int64)
        self._matrix[np.repeat(np.arange(size), np.diff(offsets)), neighbors >> 1] = weights
        for label in range(width):
            self._pulls[label] = self._matrix[self._current == label].sum(axis=0)
        self._volumes = problem.executor.fetch(problem.volumes)
        self._totals = sum_by(self._current, width, self._volumes)

    def sweep(self, temperatures: Reals, seed: int) -> Labels:
        """Go on from the last call with one sweep for each temperature, and return the labels."""
        volumes, penalty = self._volumes, self._problem.resolution_penalty
        _sweep_by_table(self._matrix, self._pulls, volumes, self._totals, penalty, self._current, temperatures, seed)
        return self._current.astype(self._kind)
