"""The whole search on planted graphs of many shapes, held to the objective of the planted clusters."""

import numpy as np
import pytest

import graphc
from benchmarks import shapes
from graphc_core.graph import arrays
from graphc_core.search.effort import EFFORTS, Effort

OPTIONS = {
    "blocks": {},
    "small_blocks": {"resolution": 100, "balance": "counts"},
    "heavy_weights": {"weighted": True},
    "skewed": {"balance": "counts"},
    "camps": {"max_clusters": 2},
    "image": {"weighted": True, "balance": "counts"},
    "nested": {"resolution": 1, "balance": "counts"},
    "noisy_blocks": {},
}


@pytest.fixture
def all_huge(monkeypatch, without_dask):
    """Graphs of some thousand edges take the path of huge ones, with a huge graph's few sweeps."""
    monkeypatch.setattr(arrays, "HUGE", 10_000)
    monkeypatch.setitem(EFFORTS, "normal", Effort(0, 48, 40, 48, 0.35, 0, 0.25))


def planted(shape, edges):
    return shapes.SHAPES[shape](np.random.default_rng(1), edges)


def run(bench, graph, **options):
    shapes.write(graph, bench.folder)
    return bench.run(bench.folder / "edges.parquet", values="sign", bipartite=False, **options)


def assert_as_good_as_planted(bench, shape, edges):
    found, options = run(bench, planted(shape, edges), **OPTIONS[shape]), OPTIONS[shape]
    terms = {name: options[name] for name in ("resolution", "balance") if name in options}
    truth = graphc.score(found, bench.folder / "truth.parquet", client=bench.client, **terms)
    assert found.summary["quality"]["objective"] <= 1.005 * truth["quality"]["objective"]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("shape", OPTIONS)
def test_the_path_of_huge_graphs_matches_the_planted_clusters(bench, all_huge, shape):
    assert_as_good_as_planted(bench, shape, 150_000)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["blocks", "camps"])
def test_a_graph_that_is_really_huge_matches_the_planted_clusters(bench, shape):
    found = assert_as_good_as_planted(bench, shape, 2_500_000)
    assert 2 * found.summary["graph"]["edges"] > 1.1 * arrays.HUGE


@pytest.mark.end_to_end
def test_clusters_that_the_multilevel_start_has_merged_are_parted_again(bench, all_huge, monkeypatch):
    from graphc_core.search import cold_search

    def merging_start(problem, *arguments, start=cold_search.multilevel_start):
        return start(problem, *arguments) // np.uint16(2)

    monkeypatch.setattr(cold_search, "multilevel_start", merging_start)
    assert_as_good_as_planted(bench, "blocks", 150_000)


def test_the_sides_of_a_cut_solve_a_balanced_grid_with_no_time_for_a_search(bench, without_dask, monkeypatch):
    from graphc_core.search import cold_search

    monkeypatch.setattr(cold_search, "swap_sides", lambda problem, labels, seed: labels)
    monkeypatch.setitem(EFFORTS, "normal", Effort(0, 1, 1, 1, 0))
    draw = np.random.default_rng(0)
    graph = shapes.signed(draw, draw.integers(2, size=10_000), *shapes.lattice(100, 100), 0)
    assert run(bench, graph, max_clusters=2).summary["quality"]["objective"] == 0


def test_a_huge_graph_with_a_resolution_has_a_hierarchy_only_if_it_is_shaped(bench, all_huge):
    graph = planted("blocks", 20_000)
    plain, shaped = (run(bench, graph, resolution=1, **options) for options in ({}, {"gamma": 100}))
    assert plain.summary["quality"]["splits"] == 0 < shaped.summary["quality"]["splits"]
    assert set(plain.labels()["leaf"].to_pylist()) == set(range(plain.summary["graph"]["components"]))


def test_the_bound_of_a_huge_graph_is_finished_only_where_it_is_useful(bench, all_huge, monkeypatch):
    draw = np.random.default_rng(0)
    dense = shapes.signed(draw, draw.integers(3, size=140), *np.triu_indices(140, 1), 0.02)
    graphs = dense, planted("blocks", 150_000)
    by_default = [run(bench, graph).summary["quality"] for graph in graphs]
    monkeypatch.setitem(EFFORTS, "normal", EFFORTS["normal"]._replace(useful_bound=0))
    in_full = [run(bench, graph).summary["quality"] for graph in graphs]
    assert by_default[0]["lower_bound"] == in_full[0]["lower_bound"] > 0.25 * in_full[0]["loss"]
    assert by_default[1]["lower_bound"] < in_full[1]["lower_bound"] < 0.25 * in_full[1]["loss"]


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [np.abs, np.negative], ids=["all positive", "flipped"])
@pytest.mark.parametrize("shards", [1, 2])
def test_the_night_after_a_bad_one_is_as_good_as_a_cold_run(bench, all_huge, spoil, shards):
    graph = planted("blocks", 150_000)
    cold = run(bench, graph)
    bad = run(bench, graph._replace(weights=spoil(graph.weights)), previous=cold)
    after = run(bench, graph, previous=bad, shards=shards)
    assert after.summary["quality"]["objective"] <= 1.01 * cold.summary["quality"]["objective"]
    assert after.summary["changes"]["vertices"]["new"] == 0
    assert after.summary["changes"]["next_cluster_id"] >= bad.summary["changes"]["next_cluster_id"]
    assert run(bench, graph, previous=cold).summary["changes"]["warm"]
