import functools
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks.planted import block_model
from graphc_core.graph import arrays
from graphc_core.graph.contraction import contract
from graphc_core.graph.objective import Objective
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.workspace import Workspace
from graphc_core.search import outline
from graphc_core.search.bound import cycle_packing as bound
from graphc_core.search.cold_search import ColdSearch
from graphc_core.search.effort import EFFORTS, Effort
from graphc_core.search.local import dense
from graphc_core.search.local import sweeps as moves
from graphc_core.search.preparation import coloring, reductions
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Problem
from tests.support import oracles
from tests.support.graphs import as_sets, hierarchy_of, local_edges, objective_of, random_graph, side_by_side, whole


def reduce(graph, positive, negative, **limits):
    """With these costs for a frustrated edge of each sign."""

    class Priced(Objective):
        def integer_costs(self):
            return super().integer_costs()._replace(positive=float(positive), negative=float(negative))

    return reductions.reduce(graph, Priced(1, 1, graph.size, 2, **limits))


def refine(graph, leaves, objective, effort, seed):
    refined = outline.refine(graph, hierarchy_of(leaves), objective, effort, seed)
    return refined._replace(labels=connected_parts(graph, refined.labels)[0])


def pack_cycles(graph, budget):
    return bound.pack_cycles(whole(graph), graph.size, budget, Workspace())


def small_graph(seed):
    draw = random.Random(seed)
    size = draw.randint(3, 9)
    return random_graph(seed, size, draw.choice([2, size, 2 * size, 5 * size]), draw.choice([0.2, 0.4, 0.6]))


def integer_cost(edges, positive, negative):
    return [(u, v, positive if sign > 0 else -negative) for u, v, sign in edges]


@pytest.mark.parametrize("unit_costs", [(1, 1), (2, 7), (5, 2), (0, 1), (1, 0)])
def test_reductions_keep_the_optimum_and_carry_labels_both_ways(unit_costs):
    for seed in range(120):
        graph = as_sets(small_graph(seed)).graph
        edges, reduction = integer_cost(local_edges(graph), *unit_costs), reduce(graph, *unit_costs)
        optimum, _ = oracles.cheapest(graph.size, edges)
        rest, labels = oracles.cheapest(reduction.problem.graph.size, local_edges(reduction.problem.graph))
        assert rest + reduction.fixed_cost == optimum == oracles.cost(edges, reduction.lift(np.array(labels, np.int32)))
        given = np.random.default_rng(seed).integers(3, size=graph.size).astype(np.int32)
        assert oracles.cost(edges, reduction.lift(reduction.project(given))) <= oracles.cost(edges, given)


def test_lifting_adds_exactly_the_fixed_cost_on_long_chains():
    for seed in range(20):
        graph = as_sets(random_graph(seed, 400, 60)).graph
        reduction = reduce(graph, 2, 5)
        labels = np.random.default_rng(seed).integers(3, size=reduction.problem.graph.size).astype(np.int32)
        lifted = oracles.cost(integer_cost(local_edges(graph), 2, 5), reduction.lift(labels))
        assert reduction.problem.graph.size < 120
        assert lifted == oracles.cost(local_edges(reduction.problem.graph), labels) + reduction.fixed_cost


def test_contraction_sums_parallel_edges():
    graph = reduce(as_sets(random_graph(0, 40, 400)).graph, 2, 3).problem.graph
    groups, sums = (np.arange(graph.size) % 7 - 1).astype(np.int32), {}
    for u, v, weight in local_edges(graph):
        if min(groups[[u, v]]) >= 0 and groups[u] != groups[v]:
            pair = tuple(sorted(groups[[u, v]].tolist()))
            sums[pair] = sums.get(pair, 0) + weight
    merged, _ = contract(graph, groups, 6)
    assert sorted(local_edges(merged)) == sorted((*pair, weight) for pair, weight in sums.items() if weight)


def test_the_bound_holds_at_every_budget_and_is_tight_on_disjoint_cycles():
    for seed in range(60):
        graph = reduce(as_sets(random_graph(seed, 9, 40)).graph, 3, 7).problem.graph
        optimum, _ = oracles.cheapest(graph.size, local_edges(graph))
        assert all(pack_cycles(graph, budget) <= optimum for budget in (0, 100, 1000, 10**6))
    clique = [(u, v, -1 if (u, v) == (0, 1) else 1) for v in range(6) for u in range(v)]
    assert pack_cycles(reduce(as_sets(clique).graph, 1, 10).problem.graph, 10**6) == 4


def test_spare_budget_packs_in_other_orders_and_the_best_counts(monkeypatch):
    packings, pack, winners = [], bound._pack, set()
    monkeypatch.setattr(bound, "_pack", lambda *given: packings.append(pack(*given)) or packings[-1])
    for seed in range(20):
        graph = reduce(as_sets(random_graph(seed, 40, 200)).graph, 3, 7).problem.graph
        packings.clear()
        found = pack_cycles(graph, 10**7)
        weights, works = zip(*packings, strict=True)
        assert found == max(weights)
        winners.add(weights.index(found))
        packings.clear()
        pack_cycles(graph, works[0] // 2)
        assert len(packings) == 1
    assert winners == {0, 1, 2}


def test_ends_that_no_path_joins_are_searched_once(monkeypatch):
    cliques = [(u, v, 1 if u // 4 == v // 4 else -1) for v in range(8) for u in range(v)]
    graph, work, pack = reduce(as_sets(cliques).graph, 1, 1).problem.graph, [], bound._pack_slice
    monkeypatch.setattr(bound, "_pack_slice", lambda *given: work.append(given[2].counters[1]) or pack(*given))
    monkeypatch.setattr(bound, "_PASSES", (bound._PASSES[-1],) * 3)
    assert pack_cycles(graph, 10**6) == 0
    assert 0 < work[1] == work[2]


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1), (0.125, 1), (0, 1), (1, 1), (0.5, 0.25), (0.75, 0)])
def test_refinement_never_worsens_and_leaves_clusters_connected(alpha, beta):
    for seed in range(12):
        graph = as_sets(side_by_side(random_graph(seed, 40, 70), small_graph(seed))).graph
        edges = local_edges(graph)
        leaves, _ = connected_parts(graph, np.random.default_rng(seed).integers(2, size=graph.size, dtype=np.int32))
        before = leaves.tolist()
        for _ in range(2):  # The second time it starts from a good clustering, which is easier to spoil.
            refined = refine(graph, leaves, objective_of(edges, alpha, beta), Effort(0, 5, 1, 5, 1), seed)
            labels = refined.labels.tolist()
            assert oracles.weighted_loss(edges, labels, alpha, beta) <= oracles.weighted_loss(
                edges, before, alpha, beta
            )
            assert oracles.components(graph.size, [e for e in edges if labels[e[0]] == labels[e[1]]]) == labels
            leaves, before = refined.labels, labels


def test_alpha_and_beta_steer_the_result():
    graph = as_sets(random_graph(1, 300, 900)).graph
    edges = local_edges(graph)

    def terms(alpha, beta):
        start = np.zeros(300, np.int32)
        return oracles.loss_terms(
            edges, refine(graph, start, objective_of(edges, alpha, beta), EFFORTS["low"], 0).labels.tolist()
        )

    assert terms(0.9, 1)[0] < terms(0.5, 1)[0] < terms(0.1, 1)[0]
    assert terms(0.5, 0.1)[2] == 0 < terms(0.5, 1)[2]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"resolution": 1}, {"resolution": 2, "max_clusters": 12}], ids=str)
@pytest.mark.parametrize("huge", [100_000, arrays.HUGE], ids=["two phases", "a phase for each class"])
def test_phases_give_the_same_labels_on_any_threads(monkeypatch, options, huge):
    monkeypatch.setattr(coloring, "LARGE", 1000)
    monkeypatch.setattr(moves, "_MAJORITY", 0)
    monkeypatch.setattr(arrays, "HUGE", huge)
    edges = random_graph(0, 10_000, 150_000)
    start, objective = np.zeros(10_000, np.int32), objective_of(edges, **options)
    one, many = (refine(as_sets(edges, threads=n).graph, start, objective, Effort(0, 6, 1, 6, 1), 0) for n in (1, 3))
    assert np.array_equal(one.labels, many.labels)
    assert one.bounds == many.bounds
    assert (one.bounds.own > 0) != bool(options)


def test_only_skewed_degrees_are_swept_in_two_phases(monkeypatch):
    monkeypatch.setattr(arrays, "HUGE", 1000)
    draw = np.random.default_rng(0)
    for skew, phases in ((1, 8), (6, 2)):
        others = (2000 * draw.random(12_000) ** skew).astype(int).tolist()
        edges = [(u, v, 1) for u, v in {(min(u % 2000, v), max(u % 2000, v)) for u, v in enumerate(others)} if u != v]
        problem, _, _ = coloring.order_by_color(Problem(as_sets(edges).graph))
        assert len(moves._phases(problem, temperature=1.0)) == phases


@pytest.mark.parametrize("resolution", [0, 1])
def test_few_phases_anneal_about_as_well_as_one_vertex_at_a_time(monkeypatch, resolution):
    edges, _ = block_model(8, 12, 0.15, seed=0, size=4000)
    graph = as_sets([edge for edge in zip(*edges, strict=True) if edge[0] != edge[1]]).graph
    edges, found = local_edges(graph), []
    for size in (1 << 30, 10_000):
        monkeypatch.setattr(arrays, "HUGE", size)
        objective, start = objective_of(edges, resolution=resolution), np.zeros(graph.size, np.int32)
        labels = refine(graph, start, objective, Effort(0, 160, 40, 160, 0), 0).labels
        found.append(oracles.objectives(edges, labels, resolution=resolution)[0])
    assert found[1] == pytest.approx(found[0], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("huge", "shards"), [(1 << 30, 1), (10_000, 1), (10_000, 3)])
def test_a_good_start_is_not_lost_to_a_run_that_melts_it(monkeypatch, huge, shards):
    """With few edges between any two of many blocks, molten blocks freeze together."""
    monkeypatch.setattr(arrays, "HUGE", huge)
    draw, size, blocks = np.random.default_rng(0), 6000, 20
    u, v = draw.integers(size, size=(2, 14 * size))
    v = np.where(draw.random(len(v)) < 0.5, v // blocks * blocks + u % blocks, v)
    pairs = {(min(pair), max(pair)) for pair in zip(u.tolist(), v.tolist(), strict=True) if pair[0] != pair[1]}
    edges = [(u, v, 1 if ((u - v) % blocks == 0) != (draw.random() < 0.12) else -1) for u, v in sorted(pairs)]
    graph, _, names, _ = as_sets(edges, shards)
    edges, planted = local_edges(graph), names % blocks
    start = np.where(draw.random(size) < 0.1, draw.integers(blocks, size=size), planted).astype(np.int32)
    labels = refine(graph, start, objective_of(edges), Effort(0, 60, 15, 60, 0), 0).labels
    assert oracles.objectives(edges, labels)[0] <= 1.01 * oracles.objectives(edges, planted)[0]


@pytest.mark.parametrize("mover", ["arcs", "table"])
@pytest.mark.parametrize(
    "options", [{}, {"resolution": 1.5}, {"max_clusters": 3}, {"resolution": 1.5, "max_clusters": 3}], ids=str
)
def test_greedy_sweeps_end_where_no_single_move_helps(options, mover):
    graph = as_sets(random_graph(0, 30, 600, 0.5)).graph
    edges = local_edges(graph)
    problem = reductions.reduce(graph, objective_of(edges, **options)).problem
    labels, width = problem.labels_for(np.arange(30, dtype=np.int32) % 3), options.get("max_clusters", 30)
    sweep = (
        dense.TableMover(problem, labels, width).sweep
        if mover == "table"
        else functools.partial(moves.sweep, problem, labels)
    )
    labels = sweep(np.full(50, moves.TIES_ONLY), 0)
    labels = np.unique(labels, return_inverse=True)[1]
    trials = [np.where(np.arange(30) == vertex, label, labels) for vertex in range(30) for label in range(width)]
    assert labels.max() < width
    assert oracles.objectives(edges, trials, **options).min() > oracles.objectives(edges, labels, **options) - 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, 2, 3])
@pytest.mark.parametrize("resolution", [0, 0.3, 1, 2, 5])
def test_reductions_stay_exact_under_a_resolution_and_a_limit(resolution, limit):
    removed = 0
    for seed in range(60):
        graph = as_sets(random_graph(seed, 8, seed % 6, 0.25)).graph
        edges, options = local_edges(graph), {"resolution": resolution, "max_clusters": limit}
        reduction = reductions.reduce(graph, objective_of(edges, **options))
        rest = oracles.partitions(reduction.problem.graph.size).astype(np.int32)
        best = min(rest[rest.max(axis=1, initial=0) < (limit or 8)], key=lambda row: reduction.problem.cost(row))
        lifted = reduction.lift(best)
        assert len(set(lifted)) <= (limit or 8)
        assert oracles.objectives(edges, lifted, **options)[0] == pytest.approx(
            oracles.least_objective(8, edges, **options)
        )
        removed += 8 - len(best)
    assert removed > 20


def test_positive_neighbours_meet_where_most_edges_are_negative():
    """Machines and the parts that they make. Lone vertices with one label look like one hostile cluster."""
    edges = [(u, 30 + v, 1 if u % 10 == v % 10 else -1) for u in range(30) for v in range(40)]
    graph = as_sets(edges).graph
    labels = refine(
        graph, np.arange(70, dtype=np.int32), objective_of(edges, balance="counts"), EFFORTS["low"], 0
    ).labels
    assert oracles.cost(local_edges(graph), labels) == 0


def edge_costs(positives, negatives, alpha=0.5):
    return tuple(map(int, Objective(positives, negatives, 1, positives + negatives, alpha).integer_costs()[:2]))


def test_integer_costs_are_exact_where_they_can_be():
    assert [edge_costs(900, 120, alpha) for alpha in (0.5, 0, 1)] == [(2, 15), (0, 1), (1, 0)]
    assert edge_costs(900, 120, 1e-300)[0] == 0
    positive, negative = edge_costs(5_000_011, 700_001, 0.25)
    assert Fraction(positive * 5_000_011, negative * 700_001) == Fraction(1, 3)


COUNTS = st.integers(1, 20_000_000_000) | st.integers(19_000_000_000, 20_000_000_000)


@given(COUNTS, COUNTS, st.floats(1e-6, 1 - 1e-6) | st.sampled_from([0.01, 0.3, 0.5]))
@example(519_610_003, 51_390_007, 0.01)
@example(2_000_000_011, 200_000_033, 0.3)
@example(18_200_000_003, 1_799_999_997, 0.5)
def test_alpha_holds_and_nothing_overflows_at_20_billion_edges(positives, negatives, alpha):
    objective = Objective(positives, negatives, 2**30, positives + negatives, alpha)
    positive, negative = edge_costs(positives, negatives, alpha)
    whole = positive * positives + negative * negatives
    assert 2 * whole < 2**63
    assert positive * positives / whole == pytest.approx(alpha, rel=1e-6, abs=0)
    assert negative * negatives / whole == pytest.approx(1 - alpha, rel=1e-6, abs=0)
    cuts = positives // 10, negatives * 8 // 10
    exact = Fraction(cuts[1], negatives) - Fraction(cuts[0], positives)
    assert objective.gain(*np.array([cuts]).T)[0] == pytest.approx(float(exact), abs=1e-15)


def test_the_search_finds_the_optimum_with_the_heaviest_weights():
    """A few edges that each stand for billions, so that their sums are those of a huge graph."""
    for seed in range(30):
        graph = as_sets(random_graph(seed, 9, 25)).graph
        scale = 1 << 61 - (5 * graph.arcs // 2).bit_length()
        reduction = reduce(graph, 2 * scale, 5 * scale)
        start = np.zeros(reduction.problem.graph.size, np.uint16)
        colors = ColdSearch(reduction.problem, Scale(2.0 * scale, 2.0 * scale), 0).run(start, 1000, 2)
        edges = integer_cost(local_edges(graph), 2, 5)
        optimum, _ = oracles.cheapest(9, edges)
        assert oracles.cost(edges, reduction.lift(colors.astype(np.int32))) == optimum
        assert 0 <= reduction.fixed_cost + pack_cycles(reduction.problem.graph, 10**6) <= optimum * scale
