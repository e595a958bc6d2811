"""The parts of the nested method, each against a slow and obvious answer."""

import collections
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from graphc_core.nested import voting
from graphc_core.nested.bits import Ends, held_out_bits
from graphc_core.nested.evidence import evidence_for
from graphc_core.nested.held_out import Unseen, training_graph, unseen_edges
from graphc_core.nested.tree import Tree
from tests.support.graphs import as_sets, local_edges, random_graph


@pytest.mark.parametrize("shards", [1, 3])
def test_a_tenth_of_the_edges_is_held_out_and_no_search_sees_them(shards):
    sets = as_sets(random_graph(0, 900, 3000), shards)
    training = training_graph(sets.graph, sets.names, 5)
    edges, kept = set(local_edges(sets.graph)), set(local_edges(training))
    assert kept < edges
    assert len(kept) / len(edges) == pytest.approx(0.9, abs=0.02)
    liked = {end for u, v, sign in kept if sign > 0 for end in (u, v)}
    for negative, pool, wanted in ((False, edges - kept, 1), (True, edges, -1)):
        found = unseen_edges(sets.graph, training, sets.names, 5, negative=negative)
        expected = [(u, v) for u, v, sign in pool if sign == wanted and {u, v} <= liked]
        assert sorted(zip(found.others.tolist(), found.ones.tolist(), strict=True)) == sorted(expected)


def test_evidence_is_the_signed_root_of_the_binomial_likelihood_ratio():
    children = np.array([0, 0, 1, 1], np.int32)
    for inside in (3, 20, 31, 40):
        pairs = np.array([(0, 1), (2, 3)] * inside + [(0, 2), (1, 3)] * (40 - inside), np.int32)
        ratio = stats.binom.logpmf(2 * inside, 80, inside / 40) - stats.binom.logpmf(2 * inside, 80, 0.5)
        expected = math.copysign(math.sqrt(2 * ratio), inside - 20)
        assert evidence_for(Unseen(*pairs.T, np.full(80, 7.0)), children) == pytest.approx(expected)


def test_the_evidence_for_a_random_split_is_a_standard_normal():
    draw = np.random.default_rng(0)
    children = draw.choice(5, 300, p=[0.5, 0.2, 0.1, 0.1, 0.1]).astype(np.int32)
    found = [evidence_for(Unseen(*draw.integers(300, size=(2, 400)), np.ones(400)), children) for _ in range(500)]
    assert abs(np.mean(found)) < 0.15
    assert 0.6 < np.std(found) < 1.05


@pytest.mark.parametrize("is_bipartite", [False, True])
def test_held_out_bits_are_the_best_mixture_of_the_lifts(is_bipartite):
    draw = np.random.default_rng(1)
    levels = [np.arange(60, dtype=np.int32) // size for size in (30, 6)]
    sources = 2 * draw.integers(30, size=200)
    spans = draw.choice([6, 30, 60], 200)
    targets = sources // spans * spans + 2 * draw.integers(spans // 2) + 1
    volume, weights = draw.uniform(1, 9, 60), draw.uniform(1, 3, 200)
    sides = [volume * (np.arange(60) % 2 == side) if is_bipartite else volume for side in (0, 1)]
    lifts = np.array(
        [
            [1, *(side.sum() / side[level == level[far]].sum() * (level[near] == level[far]) for level in levels)]
            for ends, side in (((targets, sources), sides[0]), ((sources, targets), sides[1]))
            for near, far in zip(*ends, strict=True)
        ]
    )

    def loss(logits):
        return -np.average(np.log2(lifts @ np.exp(logits) / np.exp(logits).sum()), weights=np.tile(weights, 2))

    best = -optimize.minimize(loss, np.zeros(3)).fun
    assert best > 0.3
    assert held_out_bits(levels, Ends(sources, targets, weights), sides) == pytest.approx(best, abs=1e-4)


@settings(max_examples=40)
@given(st.lists(st.lists(st.integers(0, 4), min_size=9, max_size=9), min_size=1, max_size=6))
def test_a_vote_goes_to_the_most_frequent_label_and_a_tie_to_the_first(columns):
    chosen = np.empty(len(columns), np.int32)
    voting._most_frequent(np.array(columns, np.int32).T.copy(), chosen, 0, len(columns))
    assert chosen.tolist() == [collections.Counter(column).most_common(1)[0][0] for column in columns]


@settings(max_examples=60)
@given(st.randoms(use_true_random=False))
def test_paths_follow_the_splits_from_the_first_level_down(draw):
    paths, rows = [[component] for component in range(3)], []
    for divided, path in enumerate(paths):  # The list grows, by depth.
        if len(path) < 5 and draw.random() < 0.5:
            rows.append((divided, len(path) - 1, len(paths), count := draw.randint(2, 3)))
            paths += [[*path, len(paths) + child] for child in range(count)]
    tree = Tree(*np.array(rows, np.int32).reshape(-1, 4).T, *np.zeros((3, len(rows))))
    leaves = np.array(sorted({*range(len(paths))} - {row[0] for row in rows}), np.int32)
    expected = [[100 + one for one in paths[leaf][1:] or paths[leaf]] for leaf in leaves]
    starts, numbers = tree.paths(leaves, 100 + tree.ancestors_at(1, leaves), 100 + np.array(tree.deep_sets, int))
    assert [path.tolist() for path in np.split(numbers, starts[1:-1])] == expected
    assert tree.levels == max(map(len, expected))
