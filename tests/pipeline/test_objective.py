"""Resolution, balance, weights and the limits on clusters, against brute force and published answers."""

import csv
import itertools
import random

import numpy as np
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import adjusted_rand_score

import graphc
from benchmarks.peers import cluster_with
from benchmarks.planted import block_model, genres
from graphc_pipeline.stages.cluster import building
from tests.support import oracles
from tests.support.graphs import as_text, labels_by_number, random_graph, rows_of, side_by_side, size_of

pytestmark = pytest.mark.usefixtures("without_dask")


def with_weights(edges, seed):
    draw = random.Random(seed)
    return [(u, v, sign * draw.choice([draw.randint(1, 9), draw.uniform(0.1, 9)])) for u, v, sign in edges]


def cluster(edges, shift=0, **options):
    table = dict(zip(("source", "target", "weight"), map(list, zip(*edges, strict=True)), strict=True))
    table["weight"] = [weight + shift for weight in table["weight"]]
    run = graphc.cluster_edges(table, values="sign", threshold=shift or None, threads=1, **options)
    return run, labels_by_number(run.labels())


def small_graph(seed):
    """One or two components."""
    draw = random.Random(seed)
    parts = [
        random_graph(seed, size, draw.randint(0, 3 * size), draw.choice([0, 0.3, 0.5]))
        for size in draw.choice([[6], [8], [3, 5]])
    ]
    return with_weights(side_by_side(*parts), seed)


CHOICES = {
    "resolution": (0, 0.7, 3),
    "balance": ("shares", "counts"),
    "weighted": (False, True),
    "max_clusters": (None, 2, 3),
}
COMBINATIONS = [dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*CHOICES.values())]


@pytest.mark.slow
@pytest.mark.parametrize("options", COMBINATIONS, ids=lambda options: "-".join(map(str, options.values())))
def test_every_combination_finds_the_optimum_and_counts_it_right(options):
    for trial, (alpha, shift, min_size) in enumerate([(0.5, 0, 2), (0.3, 16, 3)]):
        edges = small_graph(seed := 2 * COMBINATIONS.index(options) + trial)
        counted = edges if options["weighted"] else [(u, v, np.sign(weight)) for u, v, weight in edges]
        given = options | {"alpha": alpha, "seed": seed}
        (run, labels), optimum = (
            cluster(edges, shift, **given),
            oracles.least_objective(size_of(edges), counted, **given),
        )
        quality = run.summary["quality"]
        assert oracles.objectives(counted, labels, **given)[0] == pytest.approx(optimum, abs=1e-12)
        assert quality["objective"] == pytest.approx(optimum, abs=1e-12)
        assert quality["loss"] == pytest.approx(oracles.objectives(counted, labels)[0])
        assert quality["chance"] == pytest.approx(
            oracles.objectives(counted, labels, resolution=1)[0] - quality["loss"]
        )
        assert quality["disagreement"] == pytest.approx(oracles.cost(counted, labels))
        assert quality["largest_share"] == max(np.bincount(labels)) / len(labels)
        assert quality["clusters"] == len(set(labels)) <= (options["max_clusters"] or 8)
        assert (quality["objective_bound"] is None) == bool(options["resolution"])
        assert (quality["objective_bound"] or 0) <= optimum + 1e-12
        assert (quality["lower_bound"] or 0) <= oracles.least_objective(size_of(edges), counted) + 1e-12

        run, joined = cluster(edges, shift, **given, min_size=min_size)
        assert run.summary["quality"]["objective"] == pytest.approx(oracles.objectives(counted, joined, **given)[0])
        assert max(joined) < (options["max_clusters"] or 8)
        assert all(
            joined.count(joined[end]) >= min_size for u, v, _ in edges if joined[u] != joined[v] for end in (u, v)
        )
        if not options["max_clusters"]:
            by_joins = list(oracles.joinings(counted, labels, min_size, **given))
            assert run.summary["quality"]["objective"] <= oracles.objectives(counted, by_joins, **given).max() + 1e-12


@pytest.mark.parametrize(
    "options", [{"alpha": 0}, {"alpha": 1}, {"beta": 0.5, "weighted": True}, {"max_clusters": 1}], ids=str
)
@pytest.mark.parametrize("negative", [0, 0.4, 1])
def test_extreme_options_and_graphs_of_one_sign(options, negative):
    edges = with_weights(random_graph(0, 7, 12, negative), 0)
    for more in [{}] if "beta" in options else [{}, {"resolution": 1}, {"max_clusters": 2, "balance": "counts"}]:
        given = {"weighted": True} | more | options
        run, labels = cluster(edges, **given)
        assert run.summary["quality"]["objective"] == pytest.approx(oracles.objectives(edges, labels, **given)[0])
        if "beta" not in given:
            assert run.summary["quality"]["objective"] == pytest.approx(oracles.least_objective(7, edges, **given))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_the_weights_does_not_matter(scale):
    edges, options = with_weights(random_graph(3, 8, 20), 3), {"weighted": True, "resolution": 1, "balance": "counts"}
    run, _ = cluster([(u, v, scale * weight) for u, v, weight in edges], **options)
    assert run.summary["quality"]["objective"] == pytest.approx(oracles.least_objective(8, edges, **options))


def test_a_component_a_trillion_times_lighter_is_still_clustered_right():
    heavy, light = (with_weights(random_graph(seed, 8, 20), seed) for seed in (1, 2))
    edges = side_by_side([(u, v, 1e6 * w) for u, v, w in heavy], [(u, v, 1e-6 * w) for u, v, w in light])
    _, labels = cluster(edges, weighted=True, balance="counts")
    for part, found in ((heavy, labels[:8]), (light, labels[8:])):
        assert oracles.objectives(part, found, balance="counts")[0] == pytest.approx(
            oracles.least_objective(8, part, balance="counts")
        )


@pytest.mark.parametrize("resolution", [0, 1])
@pytest.mark.parametrize(("limit", "min_size"), [(1, 1), (3, 1), (9, 4), (500, 1), (500, 3)])
def test_the_limits_hold_across_bundles_and_lone_vertices(bench, monkeypatch, resolution, limit, min_size):
    monkeypatch.setattr(building, "_PACK", 20)
    edges = side_by_side(random_graph(0, 60, 90), *(random_graph(seed, 2 + seed, seed) for seed in range(9)))
    lone = [(v, v, 1) for v in range(size_of(edges), size_of(edges) + 3)]
    run = bench.run(as_text(edges + lone), max_clusters=limit, min_size=min_size, resolution=resolution, effort="low")
    labels = labels_by_number(run.labels())
    assert run.table("clusters")["size"].to_pylist() == sorted(np.bincount(labels), reverse=True)
    assert run.summary["quality"]["objective"] == pytest.approx(
        oracles.objectives(edges, labels, resolution=resolution)[0]
    )
    assert all(labels.count(labels[end]) >= min_size for u, v, _ in edges if labels[u] != labels[v] for end in (u, v))
    if (limit, min_size) == (500, 1):  # With numbers to spare, nothing that is apart is lumped together.
        assert len(set(labels)) == len(
            set(oracles.components(len(labels), [e for e in edges if labels[e[0]] == labels[e[1]]]))
        )
    else:
        assert max(labels) < limit


@pytest.mark.slow
def test_labels_do_not_depend_on_workers_threads_or_partitions(bench):
    edges = with_weights(side_by_side(random_graph(1, 20_000, 50_000, 0.2), random_graph(2, 50, 50)), 0)
    options = {"weighted": True, "resolution": 1, "min_size": 3, "effort": "low"}
    expected = cluster(edges, **options)[0].labels()
    random.Random(0).shuffle(edges)
    path = bench.file(as_text(edges))
    assert (
        graphc.run(path, bench.folder / "out", workers=2, threads=2, partition_size="200kB", **options).labels()
        == expected
    )


def test_the_papers_method_cuts_by_signs_and_measures_by_weight():
    edges = with_weights(random_graph(0, 60, 120), 0)
    (run, labels), (_, by_sign) = (cluster(edges, method="paper", weighted=weighted) for weighted in (True, False))
    assert labels == by_sign
    assert run.summary["quality"]["loss"] == pytest.approx(oracles.objectives(edges, labels)[0])


def test_two_planted_blocks_are_recovered_when_told_that_there_are_two():
    edges, truth = block_model(2, 20, 0.2, seed=0)
    assert adjusted_rand_score(truth, labels_by_number(graphc.cluster_edges(edges, max_clusters=2).labels())) >= 0.98


@pytest.mark.slow
def test_communities_follow_the_generators_genres(bench):
    graphc.generate(500_000, bench.folder / "dump.csv")
    run = bench.run(bench.folder / "dump.csv", resolution=1, balance="counts")
    ids, clusters = zip(
        *(row[1:] for row in rows_of(run, "labels", "kind", "id", "cluster") if row[0] == "item"), strict=True
    )
    assert adjusted_rand_score(genres(ids), clusters) >= 0.45


def test_two_clusters_are_the_parties_of_the_senate(bench, data):
    bench.run(data / "labelled/senate.csv.gz", max_clusters=2)
    quality = graphc.score(bench.out, bench.out / "labels", data / "labelled/senate_truth.csv", client=bench.client)
    assert quality["quality"]["adjusted_rand_index"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("balance", ["shares", "counts"])
@pytest.mark.parametrize(
    "name", ["networks/out.convote", "networks/out.chess", "amazon/ratings_Instant_Video_5.csv.gz"]
)
def test_communities_are_better_than_leidens(bench, data, name, balance):
    ours = bench.run(data / name, resolution=1, balance=balance).summary["quality"]["objective"]
    assert ours < 0.99 * cluster_with("leiden", bench.out, resolution=1, balance=balance)["quality"]["objective"]


@pytest.mark.slow
def test_the_default_finds_the_proven_optima_of_cp_lib(data):
    table = pq.read_table(data / "published/cplib.parquet").to_pandas().groupby("instance")
    proven = [row for row in csv.DictReader((data / "published/values.csv").open()) if row["proven"] == "yes"]
    found = 0
    for row in proven:
        summary = graphc.cluster_edges(table.get_group(row["instance"]), weighted=True, balance="counts").summary
        optimum, quality = int(row["disagreement"]), summary["quality"]
        assert quality["objective_bound"] * summary["graph"]["positive_weight"] <= optimum + 1e-9
        assert quality["disagreement"] >= optimum
        found += quality["disagreement"] == optimum
    assert found >= 0.95 * len(proven) > 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit", "published"), [("bitcoinotc", 2, 1217), ("chess", 4, 9036), ("epinions", 2, 50862)]
)
def test_a_limit_on_clusters_reaches_the_published_values(bench, data, name, limit, published):
    run = bench.run(data / f"published/{name}.csv.gz", balance="counts", max_clusters=limit)
    assert run.summary["quality"]["disagreement"] <= published
