import numpy as np
import pytest

from graphc_core.graph.sets import select, subsets
from graphc_core.harary.cut_counts import count_cuts
from graphc_core.harary.cuts import SAMPLERS, CutSettings, best_cuts, try_trees
from graphc_core.harary.flips import flip_vertices
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from tests.support import oracles
from tests.support.graphs import as_sets, local_edges, objective_of, random_graph, side_by_side, whole
from tests.support.trees import TREES

RING = [(v, (v + 1) % 120, -1 if v % 7 == 0 else 1) for v in range(120)]  # Its frontier is always thin.
GRAPHS = {
    "dense": random_graph(1, 14, 50),
    "leafy": random_graph(2, 60, 12),
    "ring": RING,
    "several": side_by_side(random_graph(3, 9, 9), [(0, 1, -1)], random_graph(4, 20, 25), [(0, 1, 1), (0, 2, -1)]),
}


def lane(words, index):
    return (words >> np.uint64(index) & np.uint64(1)).astype(int).tolist()


@pytest.mark.parametrize("sampler", TREES)
@pytest.mark.parametrize("name", GRAPHS)
def test_sides_and_counts_match_walking_every_fundamental_cycle(sampler, name):
    sets, trees = as_sets(GRAPHS[name]), 3 if name == "ring" else 64
    edges, size = local_edges(sets.graph), len(sets.names)
    words = SAMPLERS[sampler](sets, 64, trees, 5)
    counts = count_cuts(whole(sets.graph), sets.starts, words, True, Workspace()).sum(axis=0)
    for index in sorted({0, 1, 2, trees // 2, trees - 1}):
        balanced, sides = oracles.balance(edges, TREES[sampler](sets, 64 + index, 5)), lane(words, index)
        assert [sign < 0 for *_, sign in balanced] == [sides[u] != sides[v] for u, v, _ in edges]
        cut, inside, alone = oracles.loss_terms(edges, oracles.harary_pieces(size, balanced))
        assert counts[:, index].tolist() == [cut, sum(sign < 0 for *_, sign in edges) - inside, alone]


def test_roots_come_by_falling_degree():
    sets = as_sets(GRAPHS["several"])
    for start, stop in zip(sets.starts, sets.starts[1:], strict=False):
        degrees = sets.graph.degrees()[start:stop].tolist()
        assert degrees == sorted(degrees, reverse=True)


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1), (0.25, 1), (0.75, 0.5), (0.5, 0)])
def test_the_cut_kept_is_the_cheapest_of_all_trees(alpha, beta):
    sets = as_sets(random_graph(7, 16, 30))
    edges = local_edges(sets.graph)
    settings = CutSettings(objective_of(edges, alpha, beta), 70, "bfs", 9, by_gain=False)
    candidates = [oracles.balance(edges, TREES["bfs"](sets, tree, derive(9, 0, tree // 64))) for tree in range(70)]
    least = min(oracles.weighted_loss(edges, oracles.harary_pieces(16, state), alpha, beta) for state in candidates)
    shares = [try_trees(sets, settings, 0, range(batch, batch + 1)) for batch in range(2)]
    assert oracles.weighted_loss(edges, best_cuts(sets, settings, shares).pieces.tolist(), alpha, beta) == least


def test_counts_hold_past_the_size_of_their_buffers_and_across_threads():
    draw = np.random.default_rng(0)
    edges = random_graph(0, 30_000, 150_000)
    sets, threaded = as_sets(edges), as_sets(edges, threads=3)
    assert all(np.array_equal(*pair) for pair in zip(whole(sets.graph), whole(threaded.graph), strict=True))
    words = draw.integers(0, 2**64, 30_000, dtype=np.uint64)
    u, v, signs = np.array(local_edges(sets.graph)).T
    apart = (words[u] ^ words[v])[:, None] >> np.arange(64, dtype=np.uint64) & np.uint64(1)
    (counts,) = count_cuts(whole(sets.graph), sets.starts, words, True, Workspace(3))
    assert np.array_equal(counts[:2], [apart[signs > 0].sum(0), apart[signs < 0].sum(0)])
    settings = CutSettings(objective_of(edges), 64, "bfs", 0, by_gain=True)
    one, many = (best_cuts(own, settings, [try_trees(own, settings, 0, range(1))]) for own in (sets, threaded))
    assert all(np.array_equal(*pair) for pair in zip(one, many, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_flips_lower_the_cost_until_no_flip_helps(seed):
    sets = as_sets(random_graph(seed, 25, 120))
    edges = [(u, v, 2 if sign > 0 else -3) for u, v, sign in local_edges(sets.graph)]
    start = np.random.default_rng(seed).integers(2, size=25).astype(np.uint8)
    sides = flip_vertices(sets.graph, start, 2, 3)
    assert oracles.cost(edges, sides) < oracles.cost(edges, start)
    assert all(oracles.cost(edges, sides ^ (np.arange(25) == v)) >= oracles.cost(edges, sides) for v in range(25))


def test_subsets_keep_the_original_signs_of_their_inner_edges():
    edges = GRAPHS["several"]
    sets = as_sets(edges)
    groups = np.array([-1, 0, 1, -1], np.int32).repeat(np.diff(sets.starts))
    inner = select(subsets(sets, groups, np.array([7, 8])), 1, 2, 2 * sum(11 <= edge[0] < 31 for edge in edges))
    names = inner.names.tolist()
    found = sorted((*sorted((names[u], names[v])), sign) for u, v, sign in local_edges(inner.graph))
    assert (found, inner.ids.tolist()) == ([edge for edge in edges if 11 <= edge[0] < 31], [8])


def laplacian(size, edges):
    matrix = np.zeros((size, size))
    for u, v, sign in edges:
        matrix[[u, v, u, v], [v, u, u, v]] += [-sign, -sign, 1, 1]
    return matrix


def test_balanced_states_share_their_spectrum_and_the_null_vector_is_the_cut():
    sets = as_sets(GRAPHS["dense"])
    edges, words = local_edges(sets.graph), SAMPLERS["bfs"](sets, 0, 14, 1)
    unsigned = np.linalg.eigvalsh(laplacian(14, [(u, v, 1) for u, v, _ in edges]))
    assert np.linalg.eigvalsh(laplacian(14, edges))[0] > 0.1
    for tree in range(14):
        values, vectors = np.linalg.eigh(laplacian(14, oracles.balance(edges, TREES["bfs"](sets, tree, 1))))
        assert np.allclose(values, unsigned)
        assert np.allclose(abs(vectors[:, 0]), 14**-0.5)
        assert oracles.partition((vectors[:, 0] > 0).tolist()) == oracles.partition(lane(words, tree))
