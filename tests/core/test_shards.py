"""Whatever the shards, every pass gives the same arrays as with one."""

import dataclasses
import mmap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphc_core.graph import adjacency, arrays, rows, slices
from graphc_core.graph.contraction import contract
from graphc_core.graph.sets import subsets
from graphc_core.graph.shards import Graph
from graphc_core.graph.slices import gather, slice_of
from graphc_core.graph.union_find import connected_parts
from graphc_core.harary import bfs_trees
from graphc_core.harary.cuts import CutSettings, best_cuts, try_trees
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.bound.pieces import bound_of
from graphc_core.search.effort import Effort
from graphc_core.search.local import sweeps as moves
from graphc_core.search.outline import prepare, refine
from graphc_core.search.preparation.reductions import reduce
from tests.support import oracles
from tests.support.graphs import as_sets, hierarchy_of, local_edges, objective_of, random_graph, side_by_side, whole

SHARDS = (1, 2, 3, 7)
RING = [(v, (v + 1) % 150, -1 if v % 7 == 0 else 1) for v in range(150)]  # More levels than shards grow together.
MIXED = side_by_side(random_graph(0, 400, 900), RING, random_graph(1, 60, 5), [(0, 1, -1)], [(0, 1, 1), (0, 2, -1)])


def assert_all_equal(found):
    for other in found[1:]:
        assert all(np.array_equal(*pair) for pair in zip(found[0], other, strict=True))


@given(st.lists(st.integers(0, 2), min_size=1, max_size=200))
def test_slices_of_any_split_give_the_array_back(owners):
    values, owned = np.arange(len(owners)) * 3, [np.flatnonzero(np.equal(owners, shard)) for shard in range(3)]
    found = [slice_of(own.astype(np.int32), values[own]) for own in owned]
    assert gather(len(owners), found, Workspace()).tolist() == values.tolist()
    assert sum(len(one.runs) for one in found) == 2 * (1 + np.count_nonzero(np.diff(owners)))


def test_shards_share_the_arcs_evenly_and_can_be_dealt_anew():
    edges = [(u, v, sign * (1 + u % 3)) for u, v, sign in random_graph(0, 3000, 9000)]
    one, graph = (as_sets(edges, count, is_weighted=True).graph for count in (1, 4))
    dealt = Graph.of(
        graph.executor, [rows.repartition(at, 3, graph.shards, graph.space) for at in range(3)], graph.size
    )
    assert_all_equal([whole(one), whole(graph), whole(dealt)])
    for split in (graph, dealt):
        assert max(len(shard.neighbors) for shard in split.shards) < 1.2 * split.arcs / len(split.shards)


@pytest.mark.parametrize("by_gain", [False, True])
def test_cuts_and_their_pieces(by_gain):
    settings, found = CutSettings(objective_of(MIXED, 0.5, 0.75), 70, "bfs", 0, by_gain), []
    for sets in (as_sets(MIXED, count) for count in SHARDS):
        cuts = best_cuts(sets, settings, [try_trees(sets, settings, 0, range(2))])
        is_open = cuts.tallies[:, 0] > 1
        children = subsets(
            sets, np.where(is_open, is_open.cumsum() - 1, -1).astype(np.int32)[cuts.pieces], np.flatnonzero(is_open)
        )
        found.append([*cuts, *whole(children.graph), children.starts, children.names])
    assert_all_equal(found)


@pytest.mark.parametrize("levels", [1, 2, 5, 100])
@pytest.mark.parametrize("shared_levels", [1, 4, bfs_trees.ALL_LEVELS])
def test_trees_are_the_same_wherever_one_worker_takes_over(monkeypatch, levels, shared_levels):
    monkeypatch.setattr(bfs_trees, "_MOST_LEVELS", levels)
    one, three = (bfs_trees.bfs_sides(as_sets(MIXED, count), 64, 64, 5, shared_levels) for count in (1, 3))
    assert np.array_equal(one, three)
    assert np.array_equal(one & np.uint64(1), bfs_trees.bfs_sides(as_sets(MIXED), 64, 1, 5) & np.uint64(1))


@pytest.mark.parametrize("positive_only", [False, True])
def test_connected_parts_match_a_search(positive_only):
    for seed in range(20):
        graph = as_sets(random_graph(seed, 60, 4 * seed), 1 + seed % 4).graph
        labels = np.random.default_rng(seed).integers(-1, 2, 60, dtype=np.int32)
        kept = [e for e in local_edges(graph) if labels[e[0]] == labels[e[1]] >= 0 and (e[2] > 0 or not positive_only)]
        assert connected_parts(graph, labels, positive_only=positive_only)[0].tolist() == oracles.components(60, kept)


@pytest.mark.parametrize("count", [2, 9, 70])
def test_contraction_leaves_arcs_in_the_same_order(count):
    edges, found = random_graph(0, 200, 2000, 0.5), []
    for shards in SHARDS:
        graph = reduce(as_sets(edges, shards).graph, objective_of(edges, balance="counts")).problem.graph
        merged, cancelled = contract(graph, (np.arange(graph.size) * 7 % (count + 1) - 1).astype(np.int32), count)
        found.append([*whole(merged), cancelled])
    assert_all_equal(found)
    assert cancelled > 0


@pytest.mark.parametrize("shards", [1, 3])
def test_a_switched_contraction_prices_every_swap_of_groups(shards):
    edges, draw = random_graph(0, 80, 600, 0.5), np.random.default_rng(0)
    graph = reduce(as_sets(edges, shards).graph, objective_of(edges, balance="counts")).problem.graph
    groups, sides = np.arange(graph.size, dtype=np.int32) % 12, draw.integers(2, size=graph.size, dtype=np.int32)
    sides += groups % 2 * 2  # Two pairs of labels.
    fine, coarse = local_edges(graph), local_edges(contract(graph, groups, 12, sides=sides)[0])
    swaps = draw.integers(2, size=(20, 12))
    assert len({oracles.cost(fine, sides ^ swap[groups]) - oracles.cost(coarse, swap) for swap in swaps}) == 1
    assert len({oracles.cost(coarse, swap) for swap in swaps}) > 1


OBJECTIVES = [
    {},
    {"alpha": 0.3, "beta": 0.9},
    {"balance": "counts", "min_size": 4},
    {"resolution": 1.0},
    {"max_clusters": 3},
    {"resolution": 2.0, "max_clusters": 9, "min_size": 3, "weight_quantum": 1.0},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", OBJECTIVES, ids=str)
@pytest.mark.parametrize("huge", [400, arrays.HUGE], ids=["huge", "searched by one worker"])
def test_refinement_for_every_objective(monkeypatch, options, huge):
    monkeypatch.setattr(arrays, "HUGE", huge)
    monkeypatch.setattr(moves, "_MAJORITY", len(options) % 2)  # Half of them in two phases.
    edges = [(u, v, sign * (1 + (u + v) % 3) ** ("weight_quantum" in options)) for u, v, sign in MIXED]
    totals = {name: sum(max(side * w, 0) for *_, w in edges) for name, side in (("positives", 1), ("negatives", -1))}
    objective, found = dataclasses.replace(objective_of(edges, **options), **totals), []
    for graph in (as_sets(edges, count, is_weighted="weight_quantum" in options).graph for count in SHARDS):
        leaves, _ = connected_parts(graph, np.zeros(graph.size, np.int32))
        found.append(refine(graph, hierarchy_of(leaves), objective, Effort(2e6, 12, 3, 12, 5, 2), 0))
    assert_all_equal(found)
    assert len(set(found[0].labels)) > 2
    assert options or found[0].parts
    if found[0].parts:
        assert_all_equal([connected_parts(graph, found[0].labels), (found[0].labels, found[0].parts)])


def test_the_bound_of_pieces_holds(monkeypatch):
    monkeypatch.setattr(arrays, "HUGE", 30)
    proven = 0
    for seed in range(40):
        edges = random_graph(seed, 9, 50)
        graph = reduce(as_sets(edges, 2).graph, objective_of(edges)).problem.graph
        bound = bound_of(graph, 1000)
        assert bound <= oracles.cheapest(graph.size, local_edges(graph))[0]
        proven += graph.is_huge and bound > 0
    assert proven > 20


@pytest.mark.parametrize(("shards", "threads"), [(1, 1), (1, 3), (3, 2)])
def test_a_mapped_shard_is_filled_a_window_at_a_time_with_the_same_arcs(monkeypatch, shards, threads):
    def mapped(size, kind):
        return np.frombuffer(mmap.mmap(-1, 8 * size + 8), kind, size)

    def scatter(edges, cursors, shard, owner, real=adjacency._scatter):
        owners.append(owner)
        real(edges, cursors, shard, owner)

    edges, owners = random_graph(0, 300, 900), []
    expected = whole(as_sets(edges, is_weighted=True).graph)
    monkeypatch.setattr(adjacency, "_WINDOW", 2000)
    monkeypatch.setattr(adjacency, "_scatter", scatter)
    found = whole(as_sets(edges, shards, threads, is_weighted=True, zeros_for_arcs=mapped).graph)
    assert len(owners) >= 3 * shards * threads
    assert all(map(np.array_equal, found, expected))


@pytest.mark.parametrize("resolution", [0.0, 1.0])
def test_a_worker_takes_in_each_label_once_in_a_sweep_and_rebuilds_what_it_has_lost(monkeypatch, resolution):
    monkeypatch.setattr(arrays, "HUGE", 400)
    taken, real = [], slices._place
    monkeypatch.setattr(
        slices, "_place", lambda runs, values, *more: (taken.append(len(values)), real(runs, values, *more))
    )
    problem = prepare(as_sets(MIXED, 7).graph, objective_of(MIXED, resolution=resolution), is_warm=True)[0].problem
    start = problem.labels_for(np.arange(problem.graph.size, dtype=np.int32))

    def bytes_taken(sweeps):
        taken.clear()
        return moves.sweep(problem, start, np.full(sweeps, moves.TIES_ONLY), 0), sum(taken)

    labels, for_three = bytes_taken(3)
    assert len(problem.class_starts) > 4 and bytes_taken(4)[1] - for_three == start.nbytes
    monkeypatch.setattr(Workspace, "keep", lambda *_: None)
    rebuilt, without_keeping = bytes_taken(3)
    assert np.array_equal(rebuilt, labels) and without_keeping > 10 * for_three
