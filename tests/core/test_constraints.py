"""A least size and a limit on the number of clusters, against brute force and graphs whose answer is known."""

import random

import numpy as np
import pytest

from benchmarks.shapes import lattice
from graphc_core.graph import arrays
from graphc_core.graph.union_find import connected_parts
from graphc_core.search.effort import EFFORTS, Effort
from graphc_core.search.local import sweeps
from graphc_core.search.outline import Hierarchy, refine
from tests.support import oracles
from tests.support.graphs import as_sets, local_edges, objective_of, random_graph


def cluster(graph, effort=EFFORTS["normal"], **options):
    """With no Harary start."""
    start = Hierarchy(np.zeros(graph.size, np.int32))
    labels = refine(graph, start, objective_of(local_edges(graph), **options), effort, 0).labels
    return labels if options.get("max_clusters") else connected_parts(graph, labels)[0]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"balance": "counts"}, {"resolution": 1}, {"max_clusters": 3}], ids=str)
def test_min_size_finds_the_constrained_optimum_of_nine_small_graphs_in_ten(options):
    found = bound = 0
    for seed in range(60):
        draw = random.Random(seed)
        size, min_size = draw.randint(6, 9), draw.randint(2, 4)
        graph = as_sets(
            random_graph(seed, size, draw.choice([size, 2 * size, 4 * size]), draw.choice([0.4, 0.6]))
        ).graph
        edges, labels = local_edges(graph), cluster(graph, min_size=min_size, **options)
        optimum = oracles.least_objective_with_min_size(size, edges, min_size, **options)
        assert np.unique(labels, return_counts=True)[1].min() >= min_size
        found += oracles.objectives(edges, labels, **options)[0] < optimum + 1e-12
        bound += optimum > oracles.least_objective(size, edges, **options) + 1e-12
    assert bound > 30  # Or the least size would hardly have been tested.
    assert found >= 54


def test_a_small_cluster_grows_where_that_is_cheaper_than_joining():
    """A hostile pair needs a third member, and a leaf of the large cluster is the cheapest."""
    clique = [(u, v, 1) for v in range(6) for u in range(v)]
    edges = [*clique, (6, 7, 1), *((u, v, -1) for u in range(6) for v in (6, 7)), (0, 8, 1), (7, 8, -1)]
    graph, _, names, _ = as_sets(edges)
    labels = cluster(graph, min_size=3, balance="counts")[np.argsort(names)]
    assert oracles.partition(labels.tolist()) == oracles.partition([0] * 6 + [1] * 3)


def pairs_of(shape):
    if shape == "random":
        return [edge[:2] for edge in random_graph(0, 3000, 4000)]
    if shape == "ladder":
        return list(zip(*lattice(3, 1000), strict=True))
    return list(zip(*lattice(*{"grid": (60, 60), "cube": (14, 14, 14)}[shape]), strict=True))


@pytest.mark.parametrize("huge", [2000, arrays.HUGE], ids=["huge", "small"])
@pytest.mark.parametrize("shape", ["grid", "cube", "ladder", "random"])
def test_two_clusters_solve_a_balanced_graph_even_without_a_harary_cut(monkeypatch, shape, huge):
    monkeypatch.setattr(arrays, "HUGE", huge)
    sides = np.random.default_rng(0).integers(2, size=4000)
    graph = as_sets([(u, v, 1 if sides[u] == sides[v] else -1) for u, v in pairs_of(shape)]).graph
    labels = cluster(graph, Effort(0, 8, 8, 8, 0), max_clusters=2)
    assert oracles.cost(local_edges(graph), labels) == 0
    assert set(labels.tolist()) == {0, 1}


@pytest.mark.parametrize("max_clusters", [3, 59, 61, 500, 70_000])
@pytest.mark.parametrize("resolution", [0, 1])
def test_no_sweep_meets_a_label_beyond_its_tables_whatever_the_limit(monkeypatch, max_clusters, resolution):
    """The negative leaves reduce away, so the limit can be far more than the vertices that are searched."""
    sweep_in_place, highest = sweeps._sweep_in_place, []

    def checked(problem, labels, homes, rules, *schedule):
        highest.append(int(labels.max(initial=0)))
        assert not len(labels) or highest[-1] < rules.labels
        sweep_in_place(problem, labels, homes, rules, *schedule)

    monkeypatch.setattr(sweeps, "_sweep_in_place", checked)
    edges = [*random_graph(0, 30, 90, 0.4), *((leaf % 30, leaf, -1) for leaf in range(30, 1000))]
    labels = cluster(as_sets(edges).graph, EFFORTS["low"], max_clusters=max_clusters, resolution=resolution)
    assert max(highest) > 0
    assert len(set(labels)) <= max_clusters


@pytest.mark.parametrize("huge", [40, arrays.HUGE], ids=["huge", "small"])
def test_any_limits_hold_together_on_a_component_of_a_larger_graph(monkeypatch, huge):
    """There the limit on clusters can exceed the vertices. With bounds checks, this also finds stray labels."""
    monkeypatch.setattr(arrays, "HUGE", huge)
    for seed in range(60):
        draw = random.Random(seed)
        size, min_size = draw.randint(4, 40), draw.randint(1, 4)
        graph = as_sets(random_graph(seed, size, draw.choice([1, 2, 4]) * size, draw.random())).graph
        limit, resolution = draw.choice([None, 2, 5, size + 1, 3 * size, 70_000]), draw.choice([0, 1, 20])
        labels = cluster(graph, Effort(0, 16, 16, 16, 0), max_clusters=limit, min_size=min_size, resolution=resolution)
        sizes = np.unique(labels, return_counts=True)[1]
        assert sizes.min() >= min_size, seed
        assert len(sizes) <= (limit or size), seed
