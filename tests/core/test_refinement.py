import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from graphc_core.graph.measures import Objective
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.workspace import Workspace
from graphc_core.search import annealing, bound, moves
from graphc_core.search.bound import pack_cycles
from graphc_core.search.contraction import contract
from graphc_core.search.reductions import reduce
from graphc_core.search.refinement import EFFORTS, Effort, refine
from tests.support import oracles
from tests.support.graphs import as_sets, local_edges, objective_of, random_graph, side_by_side


def small_graph(seed):
    draw = random.Random(seed)
    size = draw.randint(3, 9)
    return random_graph(seed, size, draw.choice([2, size, 2 * size, 5 * size]), draw.choice([0.2, 0.4, 0.6]))


def priced(edges, positive, negative):
    return [(u, v, positive if sign > 0 else -negative) for u, v, sign in edges]


@pytest.mark.parametrize("prices", [(1, 1), (2, 7), (5, 2), (0, 1), (1, 0)])
def test_reductions_keep_the_optimum_and_carry_labels_both_ways(prices):
    for seed in range(120):
        graph = as_sets(small_graph(seed)).graph
        edges, reduction = priced(local_edges(graph), *prices), reduce(graph, *prices, Workspace())
        optimum, _ = oracles.cheapest(graph.size, edges)
        rest, labels = oracles.cheapest(reduction.graph.size, local_edges(reduction.graph))
        assert rest + reduction.fixed_cost == optimum == oracles.cost(edges, reduction.lift(np.array(labels, np.int32)))
        given = np.random.default_rng(seed).integers(3, size=graph.size).astype(np.int32)
        assert oracles.cost(edges, reduction.lift(reduction.project(given))) <= oracles.cost(edges, given)


def test_lifting_adds_exactly_the_fixed_cost_on_long_chains():
    for seed in range(20):
        graph = as_sets(random_graph(seed, 400, 60)).graph
        reduction = reduce(graph, 2, 5, Workspace())
        labels = np.random.default_rng(seed).integers(3, size=reduction.graph.size).astype(np.int32)
        lifted = oracles.cost(priced(local_edges(graph), 2, 5), reduction.lift(labels))
        assert reduction.graph.size < 120
        assert lifted == oracles.cost(local_edges(reduction.graph), labels) + reduction.fixed_cost


def test_contraction_sums_parallel_edges():
    graph = reduce(as_sets(random_graph(0, 40, 400)).graph, 2, 3, Workspace()).graph
    groups, sums = (np.arange(graph.size) % 7 - 1).astype(np.int32), {}
    for u, v, weight in local_edges(graph):
        if min(groups[[u, v]]) >= 0 and groups[u] != groups[v]:
            pair = tuple(sorted(groups[[u, v]].tolist()))
            sums[pair] = sums.get(pair, 0) + weight
    merged, _ = contract(graph, groups, 6, Workspace())
    assert sorted(local_edges(merged)) == sorted((*pair, weight) for pair, weight in sums.items() if weight)


def test_the_bound_holds_at_every_budget_and_is_tight_on_disjoint_cycles():
    for seed in range(60):
        graph = reduce(as_sets(random_graph(seed, 9, 40)).graph, 3, 7, Workspace()).graph
        optimum, _ = oracles.cheapest(graph.size, local_edges(graph))
        assert all(pack_cycles(graph, budget, Workspace()) <= optimum for budget in (0, 100, 1000, 10**6))
    clique = [(u, v, -1 if (u, v) == (0, 1) else 1) for v in range(6) for u in range(v)]
    assert pack_cycles(reduce(as_sets(clique).graph, 1, 10, Workspace()).graph, 10**6, Workspace()) == 4


def test_ends_that_no_path_joins_are_searched_once(monkeypatch):
    cliques = [(u, v, 1 if u // 4 == v // 4 else -1) for v in range(8) for u in range(v)]
    graph, work, pack = reduce(as_sets(cliques).graph, 1, 1, Workspace()).graph, [], bound._pack_slice
    monkeypatch.setattr(bound, "_pack_slice", lambda *given: work.append(given[2].counters[1]) or pack(*given))
    monkeypatch.setattr(bound, "_PASSES", (bound._PASSES[-1],) * 3)
    assert pack_cycles(graph, 10**6, Workspace()) == 0
    assert 0 < work[1] == work[2]


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1), (0.125, 1), (0, 1), (1, 1), (0.5, 0.25), (0.75, 0)])
def test_refinement_never_worsens_and_leaves_clusters_connected(alpha, beta):
    for seed in range(12):
        graph, space = as_sets(side_by_side(random_graph(seed, 40, 70), small_graph(seed))).graph, Workspace()
        edges = local_edges(graph)
        leaves, _ = connected_parts(
            graph, np.random.default_rng(seed).integers(2, size=graph.size, dtype=np.int32), space
        )
        before = leaves.tolist()
        for _ in range(2):  # The second time it starts from a good clustering, which is easier to spoil.
            refined = refine(graph, leaves, objective_of(edges, alpha, beta), Effort(0, 5, 5, 1), seed, space)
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
            edges,
            refine(graph, start, objective_of(edges, alpha, beta), EFFORTS["low"], 0, Workspace()).labels.tolist(),
        )

    assert terms(0.9, 1)[0] < terms(0.5, 1)[0] < terms(0.1, 1)[0]
    assert terms(0.5, 0.1)[2] == 0 < terms(0.5, 1)[2]


def test_layered_sweeps_give_the_same_labels_on_any_threads(monkeypatch):
    monkeypatch.setattr(moves, "LARGE", 1000)
    edges = random_graph(0, 20_000, 300_000)
    graph, start = as_sets(edges).graph, np.zeros(20_000, np.int32)
    one, many = (refine(graph, start, objective_of(edges), Effort(0, 6, 6, 1), 0, Workspace(n)) for n in (1, 3))
    assert np.array_equal(one.labels, many.labels)
    assert one.bound == many.bound > 0


def test_weights_are_exact_where_they_can_be():
    assert Objective(900, 120, 1).weights() == (2, 15)
    assert [Objective(900, 120, 1, alpha).weights() for alpha in (0, 1, 1e-300)] == [
        (0, 1),
        (1, 0),
        (0, round(Fraction(2**61, 120))),
    ]
    positive, negative = Objective(500_000_003, 70_000_027, 1, 0.25).weights()
    assert Fraction(positive * 500_000_003, negative * 70_000_027) == Fraction(1, 3)


COUNTS = st.integers(1, 20_000_000_000) | st.integers(19_000_000_000, 20_000_000_000)


@given(COUNTS, COUNTS, st.floats(1e-6, 1 - 1e-6) | st.sampled_from([0.01, 0.3, 0.5]))
@example(519_610_003, 51_390_007, 0.01)
@example(2_000_000_011, 200_000_033, 0.3)
@example(18_200_000_003, 1_799_999_997, 0.5)
def test_alpha_holds_and_nothing_overflows_at_20_billion_edges(positives, negatives, alpha):
    objective = Objective(positives, negatives, 2**30, alpha)
    positive, negative = objective.weights()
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
        scale = 2**61 // (5 * len(graph.neighbors) // 2)
        reduction = reduce(graph, 2 * scale, 5 * scale, space := Workspace())
        start = np.zeros(reduction.graph.size, np.uint16)
        colors = annealing.search(moves.in_layers(reduction.graph, space)[0], start, 2 * scale, 1000, 0, space)
        edges = priced(local_edges(graph), 2, 5)
        optimum, _ = oracles.cheapest(9, edges)
        assert oracles.cost(edges, reduction.lift(colors.astype(np.int32))) == optimum
        assert 0 <= reduction.fixed_cost + pack_cycles(reduction.graph, 10**6, space) <= optimum * scale
