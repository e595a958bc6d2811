import csv
import logging
import random
from fractions import Fraction

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import graphc
from benchmarks.planted import block_model
from graphc_core.graph.sets import select, subsets
from graphc_core.harary.cuts import CutSettings, best_cuts, try_trees
from graphc_pipeline.stages.cluster import building
from graphc_pipeline.stages.cluster.hierarchy import harary_splitter
from tests.support import oracles
from tests.support.graphs import (
    as_arrays,
    as_sets,
    as_text,
    labels_by_number,
    objective_of,
    random_graph,
    rows_of,
    side_by_side,
    size_of,
)

pytestmark = pytest.mark.usefixtures("without_dask")

MIXED = side_by_side(random_graph(0, 150, 200), *(random_graph(seed, 2 + seed, seed) for seed in range(12)))


def serial_algorithm_3(edges, settings, gamma, epsilon):
    """One set at a time from a stack, with the whole graph's loss counted afresh for each split."""
    everything, labels, splits = as_sets(edges), oracles.components(size_of(edges), edges), 0
    arcs = np.add.reduceat(everything.graph.degrees(), everything.starts[:-1]).tolist()
    stack = [(select(everything, index, index + 1, count), 0) for index, count in enumerate(arcs)]
    while stack:
        one, depth = stack.pop()
        if one.graph.size <= gamma:
            continue
        pieces = best_cuts(one, settings, [try_trees(one, settings, depth, range(settings.batches))]).pieces
        trial, fresh = list(labels), max(labels) + 1
        for vertex, piece in zip(one.names.tolist(), pieces.tolist(), strict=True):
            trial[vertex] = fresh + piece
        if oracles.loss(edges, labels) - oracles.loss(edges, trial) > epsilon:
            labels, splits = trial, splits + 1
            for piece in np.flatnonzero(np.bincount(pieces) > 1):
                stack.append((subsets(one, (pieces == piece).astype(np.int32) - 1, np.zeros(1, int)), depth + 1))
    return labels, splits


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gamma": 9},
        {"epsilon": 0.004},
        {"alpha": 0.7, "beta": 0.8},
        {"trees": "dfs"},
        {"trees": "random", "seed": 3},
        {"method": "refined"},
    ],
    ids=str,
)
def test_the_coordinator_gives_the_serial_answer(bench, monkeypatch, options):
    monkeypatch.setattr(building, "_PACK", 20)
    monkeypatch.setattr(harary_splitter, "_PACK", 20)
    monkeypatch.setattr(harary_splitter, "_LONGEST_SHARE", 100)
    run = bench.run(as_text(MIXED), **{"method": "paper", "iterations": 130} | options)
    used, edges = run.summary["options"], rows_of(run, "edges", "source", "target", "sign")
    settings = CutSettings(
        objective_of(edges, used["alpha"], used["beta"]), 130, used["trees"], used["seed"], used["method"] == "refined"
    )
    labels, splits = serial_algorithm_3(edges, settings, used["gamma"], used["epsilon"])
    assert oracles.partition(run.labels()["leaf"].to_pylist()) == oracles.partition(labels)
    assert run.summary["quality"]["splits"] == splits > 1


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_the_tables_and_the_summary_agree_with_a_recount(bench, method):
    run = bench.run(as_text([*MIXED, (999, 999, 1)]), method=method)
    edges, labels = rows_of(run, "edges", "source", "target", "sign"), run.labels().to_pydict()
    clusters, quality = labels["cluster"], run.summary["quality"]
    assert labels["vertex"] == list(range(len(clusters)))
    assert oracles.partition(labels["component"]) == oracles.partition(oracles.components(len(clusters), edges))
    for column in ("cluster", "component"):
        sizes = np.bincount(labels[column]).tolist()
        assert sizes == sorted(sizes, reverse=True)
        assert sizes[-1] > 0
    assert (quality["pos_between"], quality["neg_within"], quality["singletons"]) == oracles.loss_terms(edges, clusters)
    assert quality["loss"] == pytest.approx(float(oracles.loss(edges, clusters)))
    for row in run.table("clusters").to_pylist():
        ends = [(sign, (clusters[u] == row["cluster"]) + (clusters[v] == row["cluster"])) for u, v, sign in edges]
        counted = [clusters.count(row["cluster"]), *map(ends.count, [(1, 2), (-1, 2), (1, 1), (-1, 1)])]
        assert [row[name] for name in ("nodes", "pos_inside", "neg_inside", "pos_leaving", "neg_leaving")] == counted
    assert method == "refined" or oracles.partition(labels["leaf"]) == oracles.partition(clusters)

    splits = run.table("splits").to_pylist()
    assert run.labels(0)["leaf"].to_pylist() == labels["component"]
    assert run.labels(99)["leaf"].to_pylist() == labels["leaf"]
    for split in splits:
        before, after = (run.labels(split["depth"] + step)["leaf"].to_numpy() for step in (0, 1))
        assert sorted(set(after[before == split["set"]])) == list(
            range(split["first_child"], split["first_child"] + split["children"])
        )
        assert (before == split["set"]).sum() == split["size"]
        parents = (
            set(run.labels(split["depth"] - 1)["leaf"].to_numpy()[before == split["set"]]) if split["depth"] else {None}
        )
        assert parents == {split["parent"]}
    leaf_loss = float(oracles.loss(edges, labels["leaf"]))
    assert 1 - sum(split["gain"] for split in splits) == pytest.approx(leaf_loss)
    assert 2 - splits[-1]["pos_in"] - splits[-1]["neg_out"] == pytest.approx(leaf_loss)


def test_clusters_count_users_and_items(bench):
    run = bench.run("user,item,rating\na,x,5\nb,x,5\nb,y,1\n")
    assert rows_of(run, "clusters", "size", "users", "items", "nodes") == [(3, 2, 1, 0), (1, 0, 1, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "refined"])
def test_labels_do_not_depend_on_workers_threads_partitions_or_row_order(bench, method):
    edges = side_by_side(random_graph(1, 30_000, 90_000, 0.2), MIXED)
    options = {"method": method, "effort": "low", "iterations": 600}
    expected = bench.run(as_text(edges), **options).labels()
    assert graphc.cluster_edges(as_arrays(edges), threads=3, **options).labels() == expected
    random.Random(0).shuffle(edges)
    path = bench.file(as_text([(v, u, sign) for u, v, sign in edges + edges[:99]]))
    assert (
        graphc.run(path, bench.folder / "spread", workers=2, threads=1, partition_size="200kB", **options).labels()
        == expected
    )
    assert bench.run(path, **options, seed=1).labels() != expected


MILLION = np.arange(1_000_000)
TRIANGLES = np.arange(600_000)
SHAPES = {  # Edges, then the components, clusters and loss.
    "no negative edges": (([0, 1, 3], [1, 2, 4], [1, 1, 1]), 2, 2, 0),
    "no positive edges": (([0, 1, 2, 3], [1, 2, 3, 0], [-1] * 4), 1, 4, 0),
    "one edge": (([0], [1], [1]), 1, 1, 0),
    "only self-loops": (([0, 1], [0, 1], [1, -1]), 2, 2, 0),
    "path": ((MILLION[:-1], MILLION[1:], np.where(MILLION[1:] % 1000, 1, -1)), 1, 1000, 0),
    "star": ((0 * MILLION[1:200_001], MILLION[1:200_001], np.where(MILLION[:200_000] % 4, 1, -1)), 1, 50_001, 0),
    "tiny components": (
        (TRIANGLES, TRIANGLES // 3 * 3 + (TRIANGLES + 1) % 3, np.where(TRIANGLES % 3, 1, -1)),
        200_000,
        400_000,
        0.5,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "refined"])
@pytest.mark.parametrize("name", SHAPES)
def test_extreme_shapes_give_their_known_clusters_and_loss(name, method):
    edges, components, clusters, loss = SHAPES[name]
    summary = graphc.cluster_edges(edges, method=method).summary
    assert (summary["graph"]["components"], summary["quality"]["clusters"], summary["quality"]["loss"]) == (
        components,
        clusters,
        loss,
    )
    assert summary["quality"]["lower_bound"] == (loss if method == "refined" else None)


def test_more_partitions_than_rows(bench):
    assert bench.run("a b 1\nb c -1\n", partition_size=1).summary["quality"]["clusters"] == 2


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_the_time_limit_writes_the_best_labels_so_far(bench, caplog, method):
    with caplog.at_level(logging.WARNING, "graphc"):
        run = bench.run(as_text(MIXED), method=method, time_limit=0)
    assert run.summary["quality"]["stopped_early"]
    assert run.labels()["cluster"] == run.labels()["component"]
    assert "time limit" in caplog.text
    assert bench.run(as_text(MIXED), method=method, iterations=10**9, time_limit=2, effort="low").summary["quality"][
        "stopped_early"
    ]
    patient = bench.run(as_text(MIXED), method=method, time_limit=3600)
    assert not patient.summary["quality"]["stopped_early"]
    assert patient.labels() == bench.run(as_text(MIXED), method=method).labels()


@pytest.mark.slow
def test_bound_optimum_and_loss_on_graphs_small_enough_for_brute_force():
    found = 0
    for seed in range(200):
        draw = random.Random(seed)
        size = draw.randint(4, 9)
        edges = random_graph(seed, size, draw.randint(2, 5 * size), draw.choice([0.2, 0.4, 0.6]))
        objective, run = objective_of(edges), graphc.cluster_edges(as_arrays(edges), threads=1)
        positive, negative = max(objective.negatives, 1), max(objective.positives, 1)
        least, _ = oracles.cheapest(size, [(u, v, positive if sign > 0 else -negative) for u, v, sign in edges])
        optimum, ours = Fraction(least, positive * negative), oracles.loss(edges, labels_by_number(run.labels()))
        assert run.summary["quality"]["lower_bound"] <= optimum + 1e-15
        assert optimum <= ours
        found += optimum == ours
    assert found >= 198


@pytest.mark.slow
@pytest.mark.parametrize(("blocks", "degree", "flipped", "least"), [(5, 30, 0.1, 0.95), (2, 20, 0.2, 0.9)])
def test_planted_blocks_are_recovered_without_k(blocks, degree, flipped, least):
    edges, truth = block_model(blocks, degree, flipped, seed=0)
    assert adjusted_rand_score(truth, labels_by_number(graphc.cluster_edges(edges).labels())) >= least


def test_the_papers_method_splits_highland_into_three_clusters(bench, data):
    quality = bench.run(data / "networks/out.ucidata-gama", method="paper").summary["quality"]
    assert [quality[name] for name in ("pos_within", "pos_between", "neg_out", "clusters", "splits")] == [
        27,
        2,
        1,
        3,
        2,
    ]


@pytest.mark.slow
def test_the_papers_method_matches_an_independent_study(bench, data):
    rows = [row for row in csv.DictReader((data / "results.csv").open()) if row["file"].startswith("networks/")]
    runs = [bench.run(data / row["file"], method="paper", iterations=1000, gamma=2) for row in rows]
    ratios = [
        run.summary["quality"]["loss"] / float(row["paper_method_study"]) for run, row in zip(runs, rows, strict=True)
    ]
    assert 0.93 <= np.mean(ratios) <= 1.07


@pytest.mark.slow
def test_the_default_is_at_least_as_good_as_every_peer(bench, data, results):
    quality = bench.run(data / results["file"]).summary["quality"]
    best = min(float(results[peer]) for peer in ("leiden", "gaec", "gaec_kl", "scc") if results[peer])
    assert 0 < quality["lower_bound"] <= quality["loss"] <= best + 0.0001
