"""Share a limited number of clusters among graphs that were searched one by one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import inverse_permutation


class Patches(NamedTuple):
    """The connected parts of the clusters of a graph that was searched by itself."""

    labels: Ints
    sizes: Longs
    volumes: Longs  # Empty if there is no resolution.
    is_component: np.ndarray


def assign_patches(graphs: Sequence[Patches], objective: Objective) -> Ints:
    """Return a cluster number for each patch of each graph in turn, using no more clusters than the objective allows.

    Graphs have no edge between them, so their clusters can share a number: the largest of each graph share one, the
    second largest the next, and so on. With a resolution, the largest instead take the numbers that have the least
    volume so far. If numbers are left over, the largest patches are then split off into clusters of their own, as far
    as the least size allows.
    """
    patches = sum(len(graph.sizes) for graph in graphs)
    limit = min(objective.max_clusters or patches, patches)
    loads, found = np.zeros(limit), []
    for graph in graphs:
        _, labels = np.unique(graph.labels, return_inverse=True)
        weights = np.bincount(labels, graph.volumes if len(graph.volumes) else graph.sizes)
        order = np.argsort(-weights, kind="stable").astype(np.int32)
        slots = np.argsort(loads, kind="stable")[: len(order)] if len(graph.volumes) else np.arange(len(order))
        loads[slots] += weights[order] * bool(len(graph.volumes))
        found.append(slots[inverse_permutation(order, len(order))][labels])
    return _with_spare_numbers(np.concatenate(found), limit, graphs, objective.min_size)


def _with_spare_numbers(clusters: Longs, limit: int, graphs: Sequence[Patches], min_size: int) -> Ints:
    """Split the largest patches off into new clusters, up to `limit` in all, and return the clusters numbered from 0.

    This never raises the cost. The largest patch of each cluster stays. Another may leave if it has `min_size`
    vertices, or if it is a whole component and the largest patch has that many. `clusters` is overwritten.
    """
    sizes = np.concatenate([graph.sizes for graph in graphs])
    order = np.argsort(-sizes, kind="stable")
    used, firsts = np.unique(clusters[order], return_index=True)
    cores = np.zeros(limit, np.int64)
    cores[used] = sizes[order[firsts]]
    is_component = np.concatenate([graph.is_component for graph in graphs])
    may_leave = (sizes >= min_size) | (is_component & (cores[clusters] >= min_size))
    may_leave[order[firsts]] = False
    leaving = order[may_leave[order]][: limit - len(used)]
    clusters[leaving] = limit + np.arange(len(leaving))
    return np.unique(clusters, return_inverse=True)[1].astype(np.int32)
