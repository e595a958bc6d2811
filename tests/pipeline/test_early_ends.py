"""A search ends early when more work would be wasted, and only then."""

import numpy as np
import pytest

import graphc
from benchmarks.shapes import equal_blocks
from graphc_core.graph import arrays
from graphc_core.search import cold_search
from graphc_core.search.effort import EFFORTS, Effort
from tests.support.graphs import random_graph

pytestmark = pytest.mark.end_to_end


@pytest.fixture
def attempts(monkeypatch):
    made, real = [], cold_search.ColdSearch._try_pair
    monkeypatch.setattr(cold_search.ColdSearch, "_try_pair", lambda *given: (made.extend(given[4]), real(*given))[1])
    return made


def blocks(flipped, edges=2000, count=5):
    graph = equal_blocks(np.random.default_rng(1), edges, 13, count, flipped)
    return graph.sources, graph.targets, graph.weights


def test_the_attempts_end_at_the_bound_or_once_they_agree(attempts, monkeypatch):
    quality = graphc.cluster_edges(blocks(0.005)).summary["quality"]
    assert quality["loss"] == quality["lower_bound"] > 0 and not attempts
    early = graphc.cluster_edges(blocks(0.1)).summary["quality"]["loss"]
    assert len(attempts) == 6
    monkeypatch.setattr(cold_search.Agreement, "is_reached", False)
    assert graphc.cluster_edges(blocks(0.1)).summary["quality"]["loss"] == early and len(attempts) == 46


def test_a_graph_whose_attempts_differ_gets_them_all(attempts):
    graphc.cluster_edges(random_graph(0, 300, 1700, negative=0.5))
    assert len(attempts) == 40


def test_clusters_beside_a_sound_giant_are_still_found(monkeypatch):
    monkeypatch.setattr(arrays, "HUGE", 10_000)
    monkeypatch.setitem(EFFORTS, "normal", Effort(0, 48, 40, 48, 0))
    giants, real, rng = [], cold_search.sound_giant, np.random.default_rng(0)
    monkeypatch.setattr(cold_search, "sound_giant", lambda *given: (giants.append(real(*given)), giants[-1])[1])
    sources, targets, signs = blocks(0.05, 20_000, 30)
    size = int(max(sources.max(), targets.max())) + 1
    friends = [*(size + rng.integers(0, 5 * size, (2, 60_000))), np.where(rng.random(60_000) < 0.002, -1, 1)]
    foes = [rng.integers(0, size, 9000), size + rng.integers(0, 5 * size, 9000), np.full(9000, -1)]
    edges = tuple(map(np.concatenate, zip((sources, targets, signs), friends, foes, strict=True)))
    options = {"values": "sign", "bipartite": False, "duplicates": "first", "balance": "counts"}
    found = graphc.cluster_edges(edges, **options).summary["quality"]["objective"]
    assert giants[0] is not None
    monkeypatch.setattr(cold_search, "sound_giant", lambda *_: None)
    assert found <= 1.01 * graphc.cluster_edges(edges, **options).summary["quality"]["objective"]
