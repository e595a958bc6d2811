"""Communities within communities, from the options to the tables, on planted and on real graphs."""

import collections

import networkx
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from sklearn.metrics import adjusted_rand_score

import graphc
from benchmarks import shapes
from benchmarks.nested import agreements, cluster, compare_bits, random_graph, sign_only_blocks
from graphc._wording import closing_summary, explanation_text
from graphc_core.graph import arrays
from graphc_pipeline.stages.cluster.hierarchy import nested_splitter
from tests.support.graphs import rows_of

NESTED = {"method": "nested", "effort": "low"}


def two_levels(seed=0, edges=14_000, negative=(0.5, 0.03)):
    """3 blocks of 4 blocks of 60 vertices, a star and a pair. `negative` is the share between the 3, and within."""
    draw = np.random.default_rng(seed)
    sources, span = draw.integers(720, size=edges), draw.choice([720, 240, 60], edges, p=(0.15, 0.3, 0.55))
    sources, targets = shapes.distinct(sources, sources // span * span + draw.integers(span))
    signs = np.where(draw.random(len(sources)) < np.where(sources // 240 != targets // 240, *negative), -1.0, 1.0)
    more = [720, 720, 720, 724], [721, 722, 723, 725], [1, 1, -1, 1]
    truth = {"cluster": np.arange(726) // 60, "coarse": np.arange(726) // 240}
    return shapes.Planted(*map(np.append, (sources, targets, signs), more), truth)


def stored(bench, graph, out=None, **options):
    shapes.write(graph, bench.folder)
    return bench.run(bench.folder / "edges.parquet", out, values="sign", bipartite=False, **NESTED | options)


def paths_of(run):
    return dict(rows_of(run, "labels", "id", "path"))


def assert_consistent(run):
    """The paths, `communities/`, the levels and the summary all tell one tree, whose communities are connected."""
    labels, members = run.labels().to_pydict(), collections.defaultdict(list)
    for vertex, path in zip(labels["vertex"], labels["path"], strict=True):
        for level, number in enumerate(path, 1):
            members[number, path[level - 2] if level > 1 else None, level].append(vertex)
    rows = rows_of(run, "communities", "community", "parent", "level", "size", "evidence")
    assert {row[:3]: row[3] for row in rows} == {key: len(own) for key, own in members.items()}
    assert len({row[0] for row in rows}) == len(rows) == run.summary["nested"]["communities"]
    assert [path[0] for path in labels["path"]] == labels["cluster_id"]
    components, graph = (
        collections.Counter(labels["component"]),
        networkx.Graph(rows_of(run, "edges", "source", "target")),
    )
    graph.add_nodes_from(labels["vertex"])
    for *key, size, evidence in rows:
        own = members[tuple(key)]
        assert evidence is None if size == components[labels["component"][own[0]]] else evidence >= 3.5
        assert networkx.is_connected(graph.subgraph(own))
    for level in range(1, len(run.summary["nested"]["levels"]) + 2):
        at_level = run.labels(level=level)
        assert at_level["cluster_id"].to_pylist() == [path[:level][-1] for path in labels["path"]]
        assert adjusted_rand_score(at_level["cluster"], at_level["cluster_id"]) == 1
        assert (np.diff(np.bincount(at_level["cluster"])) <= 0).all()


@pytest.fixture(scope="module")
def found():
    return cluster(two_levels(), **NESTED)


def test_both_planted_levels_are_found(found):
    assert min(agreements(two_levels(), found).values()) > 0.97
    assert [level["of_5_or_more"] for level in found.summary["nested"]["levels"]] == [3, 12]
    assert_consistent(found)


@pytest.mark.parametrize(
    ("negative", "repulsion", "words"), [((0.9, 0.01), 1, "repel"), ((0.2, 0.2), -1, "count as interest")]
)
def test_the_data_decide_whether_negative_edges_repel(negative, repulsion, words):
    run = cluster(two_levels(negative=negative), **NESTED)
    assert run.summary["nested"]["repulsion"] == repulsion
    assert f"negative edges {words}" in closing_summary(run.summary)


@pytest.mark.parametrize(
    "option",
    [{"resolution": 1}, {"max_clusters": 2}, {"alpha": 0.3}, {"beta": 0.5}, {"iterations": 3}, {"gamma": 9}],
    ids=lambda option: next(iter(option)),
)
def test_options_that_it_would_not_obey_are_refused_by_name(option):
    with pytest.raises(graphc.InputError, match=f"nested.* `{next(iter(option))}`;"):
        graphc.cluster_edges([(1, 2, 1)], method="nested", **option)


def test_levels_are_refused_where_there_are_none(found):
    with pytest.raises(graphc.InputError, match="at least 1"):
        found.labels(level=0)
    with pytest.raises(graphc.InputError, match="not both"):
        found.labels(1, level=1)
    with pytest.raises(graphc.InputError, match='method="nested"'):
        graphc.cluster_edges([(1, 2, 1)]).labels(level=1)
    with pytest.raises(graphc.InputError, match="no Harary cut"):
        graphc.harary_cut([(1, 2, 1)], method="nested")


@pytest.mark.parametrize(
    "edges",
    [
        [(1, 2, 1)],
        [(1, 1, 1), (2, 3, -1)],
        [(0, leaf, 1) for leaf in range(1, 300)],
        [(u, v, -1) for u in range(20) for v in range(u)],
    ],
    ids=["a pair", "a loop", "a star", "all negative"],
)
def test_a_graph_that_can_confirm_no_split_keeps_its_components(edges):
    run = graphc.cluster_edges(edges, values="sign", bipartite=False, **NESTED)
    assert run.summary["quality"]["clusters"] == run.summary["graph"]["components"]
    assert "no split was confirmed" in closing_summary(run.summary)
    assert_consistent(run)


def test_the_note_on_a_giant_cluster_names_the_method():
    assert "or --method nested" in closing_summary(graphc.cluster_edges([(1, 2, 1), (2, 3, 1)]).summary)


def test_blocks_that_differ_only_in_their_weights_are_found():
    draw = np.random.default_rng(0)
    sources, targets = shapes.distinct(*draw.integers(300, size=(2, 9000)))
    weights = np.where(sources % 3 == targets % 3, 8, 1) * draw.uniform(0.5, 1.5, len(sources))
    graph = shapes.Planted(sources, targets, weights, {"cluster": np.arange(300) % 3})
    assert agreements(graph, cluster(graph, weighted=True, **NESTED))["cluster"] > 0.95
    assert cluster(graph, **NESTED).summary["quality"]["clusters"] == 1


def test_a_few_very_heavy_edges_do_not_drown_the_evidence(found):
    graph = two_levels()
    graph.weights[::997] *= 40
    run = cluster(graph, weighted=True, **NESTED)
    assert run.table("splits")["evidence"][0].as_py() > 0.8 * found.table("splits")["evidence"][0].as_py()


def test_every_community_has_the_least_size():
    run = cluster(two_levels(), min_size=70, **NESTED)
    assert min(size for size, evidence in rows_of(run, "communities", "size", "evidence") if evidence) >= 70
    assert len(run.summary["nested"]["levels"]) == 2
    assert_consistent(run)


def test_a_run_with_no_time_has_its_components():
    run = cluster(two_levels(), time_limit=0, **NESTED)
    assert (run.summary["quality"]["stopped_early"], run.summary["quality"]["clusters"]) == (True, 3)


def test_numbers_last_at_every_level_and_are_never_used_twice(found):
    graph = two_levels()
    is_left = (graph.sources // 60 != 0) & (graph.targets // 60 != 0)
    second = cluster(shapes.Planted(*(column[is_left] for column in graph[:3]), {}), previous=found, **NESTED)
    third = cluster(graph, previous=second, **NESTED)
    first, fewer, again = map(paths_of, (found, second, third))
    assert np.mean([path == first[name] for name, path in fewer.items()]) > 0.98
    assert np.mean([again[name] == path for name, path in fewer.items()]) > 0.98
    assert again["0"][0] == first["0"][0]
    assert again["0"][1] >= found.summary["nested"]["communities"]
    assert third.summary["changes"]["warm"]
    assert third.table("splits")["evidence"][0] == found.table("splits")["evidence"][0]
    assert third.summary["changes"]["next_cluster_id"] > max(max(path) for path in again.values())
    assert_consistent(third)


def test_ids_carry_over_between_a_flat_run_and_a_nested_one(found):
    flat = cluster(two_levels(), previous=found, resolution=8, balance="counts", effort="low")
    ids, tops = set(flat.labels()["cluster_id"].to_pylist()), set(found.labels()["cluster_id"].to_pylist())
    assert min(ids - tops) >= found.summary["nested"]["communities"]
    back = cluster(two_levels(), previous=flat, **NESTED)
    assert set(back.labels()["cluster_id"].to_pylist()) <= ids
    assert min(path[1] for path in paths_of(back).values() if len(path) > 1) > max(ids)
    assert_consistent(back)


def test_a_tree_that_no_longer_fits_is_searched_afresh(found):
    graph, order = two_levels(1), np.append(np.random.default_rng(0).permutation(720), np.arange(720, 726))
    truth = {name: values[np.argsort(order)] for name, values in graph.truth.items()}
    shuffled = shapes.Planted(order[graph.sources], order[graph.targets], graph.weights, truth)
    with pytest.warns(graphc.InputWarning):
        assert min(agreements(shuffled, cluster(shuffled, previous=found, **NESTED)).values()) > 0.97


@pytest.mark.end_to_end
def test_a_stored_run_is_validated_explained_scored_and_reported(bench, without_dask, found):
    run, on = stored(bench, two_levels()), {"client": bench.client}
    assert run.labels() == found.labels()
    scored = graphc.score(run, run, resolution=1, balance="counts", **on)["quality"]
    assert scored["objective"] == pytest.approx(run.summary["quality"]["objective"])

    explained, paths = graphc.explain(run, "7"), paths_of(run)
    assert explained["path"] == paths["7"] == [one["community"] for one in explained["communities"]]
    graph = two_levels()
    liked = [u + v - 7 for u, v, sign in zip(*graph[:3], strict=True) if 7 in (u, v) and sign > 0]
    assert explained["communities"][1]["positive"] == sum(paths[str(other)] == paths["7"] for other in liked)
    assert f"level 2: community {paths['7'][1]} " in explanation_text(explained)

    validation = graphc.validate(run, rounds=1, **on)
    flat = stored(bench, two_levels(), method="refined", resolution=1, balance="counts")
    assert validation["verdict"] == "real"
    assert validation["held_out"]["bits"] > graphc.validate(flat, rounds=1, **on)["held_out"]["bits"] > 0.5
    assert "from the broadest level down: 3, 12" in (bench.folder / graphc.report(run, **on)).read_text()


@pytest.mark.end_to_end
def test_a_nightly_folder_rolls_its_communities_back_and_drops_them_with_the_method(bench, without_dask):
    home = bench.folder / "nights"
    first = stored(bench, two_levels(), home, previous=home).table("communities")
    stored(bench, two_levels(), home, previous=home, method="refined", max_change=1)
    assert not list(home.glob("communities/*"))
    assert graphc.rollback(home).table("communities") == first


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"weighted": True, "min_size": 3}], ids=["plain", "weighted"])
def test_the_tree_does_not_depend_on_shards_or_bundles(bench, without_dask, monkeypatch, options):
    monkeypatch.setattr(arrays, "HUGE", 6000)
    graph = two_levels()
    graph = graph._replace(weights=graph.weights * np.random.default_rng(0).uniform(1, 3, len(graph.weights)))
    whole = stored(bench, graph, **options)
    assert min(agreements(graph, whole).values()) > 0.9
    monkeypatch.setattr(nested_splitter, "_FEWEST_BUNDLE_EDGES", 500)
    sharded = stored(bench, graph, shards=3, **options)
    assert (sharded.labels(), sharded.table("communities")) == (whole.labels(), whole.table("communities"))
    nights = [stored(bench, graph, previous=whole, seed=1, shards=shards, **options) for shards in (1, 3)]
    assert nights[0].labels() == nights[1].labels()


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "edges", "least"), [("nested", 192_000, 0.9), ("small_blocks", 140_000, 0.95)])
def test_each_planted_level_of_a_larger_graph_is_matched(shape, edges, least):
    graph = shapes.SHAPES[shape](np.random.default_rng(1), edges)
    assert min(agreements(graph, cluster(graph, method="nested")).values()) >= least


@pytest.mark.slow
def test_at_most_one_of_fifty_random_graphs_is_split():
    assert sum(cluster(random_graph(seed), **NESTED).summary["quality"]["splits"] > 0 for seed in range(50, 100)) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("model", [(2000, 2, 20, 0.3), (2000, 4, 18, 0.1), (1200, 6, 40, 0.05)], ids=str)
def test_blocks_that_differ_only_in_their_signs_are_found_as_by_a_run_that_is_told_their_number(model):
    graph = sign_only_blocks(1, *model)
    nested, told = (
        agreements(graph, cluster(graph, **way)) for way in ({"method": "nested"}, {"max_clusters": model[1]})
    )
    assert nested["cluster"] >= told["cluster"] - 0.05


@pytest.mark.end_to_end
def test_the_first_level_of_the_senate_is_its_two_parties(bench, without_dask, data):
    run = bench.run(data / "labelled/senate.csv.gz", method="nested")
    truth = pyarrow.csv.read_csv(data / "labelled/senate_truth.csv")
    rows = pc.index_in(truth["id"].cast(pa.string()), value_set=run.labels()["id"])
    assert adjusted_rand_score(truth["cluster"], run.labels()["cluster"].take(rows)) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ratings_Digital_Music_5.csv.gz", "reviews_Musical_Instruments_5.json.gz"])
def test_the_tree_predicts_unseen_ratings_better_than_one_level(bench, data, name):
    edges = bench.ingest(data / "amazon" / name).table("edges")
    nested, flat = np.sum([compare_bits(edges, True, seed) for seed in range(60_000 // len(edges) + 1)], axis=0)
    assert nested >= 1.2 * flat


@pytest.mark.slow
@pytest.mark.parametrize("name", ["amazon/ratings_Digital_Music_5.csv.gz", "networks/soc-sign-bitcoinotc.csv.gz"])
def test_after_a_hundredth_more_rows_nine_vertices_in_ten_keep_their_path(bench, data, name):
    edges = bench.ingest(data / name).table("edges")
    graph = shapes.Planted(*(edges[column].to_numpy() for column in ("source", "target", "sign")), {})
    is_old = np.random.default_rng(0).random(len(edges)) > 0.01
    first = cluster(shapes.Planted(*(column[is_old] for column in graph[:3]), {}), method="nested")
    after = paths_of(cluster(graph, method="nested", previous=first))
    assert np.mean([after[name] == path for name, path in paths_of(first).items()]) >= 0.9
