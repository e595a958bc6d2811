"""Find the tight groups that everyone else distrusts. Each is a small cluster, or the dense core of one.

A ring's cluster may also hold other outcasts, which a few likes tie to it. Its core leaves those out.
"""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.hostility import dense_cores, distrust
from graphc_pipeline.storage.tables import Table

_COUNTS = ("size", "pos_inside", "pos_leaving", "neg_leaving")
_LARGEST_WITH_CORE = 5000  # Vertices.
_MOST_EDGES = 1 << 21  # Within the clusters whose cores are sought. The densest ones come first.
_FEWEST_CYCLES = 3  # The smallest core, four mutual friends, has so many.
_MEMBERS = 100


class Ring(TypedDict):
    """A distrusted group, and its edges."""

    cluster: int
    members: list[int]  # Those with most edges.
    size: int
    pos_inside: int
    pos_leaving: int
    neg_leaving: int


def _edges_within(edges: Table, clusters: Ints, is_chosen: NDArray[np.bool_]) -> list[NDArray[Any]]:
    """Return the sources, targets and signs of the edges inside the chosen clusters."""
    found, is_member = [], is_chosen[clusters]
    for columns in edges.edges(is_weighted=False):
        rows = np.flatnonzero(is_member[columns[0]])
        rows = rows[clusters[columns[0][rows]] == clusters[columns[1][rows]]]
        found.append([column[rows] for column in columns])
    return list(map(np.concatenate, zip(*found, strict=True)))


def _cores(
    edges: Table, clusters: Ints, is_chosen: NDArray[np.bool_], degrees: NDArray[Any]
) -> tuple[Ints, Ints, dict[str, NDArray[Any]]]:
    """Return the vertices in the cores of the chosen clusters, the core of each, and the `_COUNTS` of the cores."""
    sources, targets, signs = _edges_within(edges, clusters, is_chosen)
    vertices, places = np.unique(np.append(sources, targets), return_inverse=True)
    ones, others = places.astype(np.int32).reshape(2, -1)
    cores, count = dense_cores(ones[signs > 0], others[signs > 0], len(vertices))
    is_inside = (cores[ones] == cores[others]) & (cores[ones] >= 0)
    inside = [np.bincount(cores[ones[is_inside & (signs == sign)]], minlength=count) for sign in (1, -1)]
    vertices, cores = vertices[cores >= 0], cores[cores >= 0]
    volumes = [np.bincount(cores, column, count).astype(np.int64) for column in degrees[vertices].T]
    counts = np.bincount(cores, minlength=count), inside[0], volumes[0] - 2 * inside[0], volumes[1] - 2 * inside[1]
    return vertices, cores, dict(zip(_COUNTS, counts, strict=True))


def find_rings(
    tables: Mapping[str, Table], graph: Mapping[str, int], clusters: Ints, degrees: NDArray[Any], most: int
) -> tuple[list[Ring], int]:
    """Return the `most` distrusted groups, the worst first, and how many there are in all.

    `clusters` has each vertex's cluster, and `degrees` its positive and negative edges.
    """
    whole = dict(zip(_COUNTS, map(np.concatenate, zip(*tables["clusters"].arrays(*_COUNTS), strict=True)), strict=True))
    sureness, cycles = distrust(whole, graph), whole["pos_inside"] - whole["size"] + 1
    others = np.flatnonzero((sureness == 0) & (cycles >= _FEWEST_CYCLES) & (whole["size"] <= _LARGEST_WITH_CORE))
    others = others[np.argsort(-cycles[others] / whole["size"][others], kind="stable")]
    is_chosen = np.zeros(len(sureness), bool)
    is_chosen[others[np.cumsum(whole["pos_inside"][others]) <= _MOST_EDGES]] = True
    vertices, cores, counts = _cores(tables["edges"], clusters, is_chosen, degrees)

    count, sureness = len(sureness), np.append(sureness, distrust(counts, graph))  # The cores follow the clusters.
    found, rings = np.flatnonzero(sureness), []
    sizes, dislikes = (np.append(whole[name], counts[name])[found] for name in ("size", "neg_leaving"))
    if 2 * sizes.sum() > len(clusters):  # These are camps. Only one that is far more disliked than the rest stands out.
        found = found[dislikes / sizes > 2 * np.median(dislikes / sizes)]
    for index in found[np.argsort(-sureness[found], kind="stable")][:most].tolist():
        columns, row = (whole, index) if index < count else (counts, index - count)
        members = np.flatnonzero(clusters == row) if index < count else vertices[cores == row]
        members = members[np.argsort(-degrees[members].sum(axis=1), kind="stable")][:_MEMBERS]
        size, inside, friendly, hostile = (int(columns[name][row]) for name in _COUNTS)
        cluster = int(clusters[members[0]])
        rings.append(
            Ring(
                cluster=cluster,
                members=members.tolist(),
                size=size,
                pos_inside=inside,
                pos_leaving=friendly,
                neg_leaving=hostile,
            )
        )
    return rings, len(found)
