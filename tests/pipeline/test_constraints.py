"""`--constraints`: never broken, as good as brute force, and refused with the chain that makes them impossible."""

import itertools
import random
import re

import numpy as np
import pyarrow.csv
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import graphc
from benchmarks import shapes
from graphc._wording import closing_summary, explanation_text
from graphc_core.graph import arrays
from graphc_core.graph.feasibility import Conflict, Pairs, links_of
from graphc_core.graph.links import obeying
from graphc_pipeline.execution.clients import IN_PROCESS
from graphc_pipeline.stages import components
from graphc_pipeline.stages.ingest import reading
from tests.support import oracles
from tests.support.graphs import as_text, labels_by_number, random_graph, rows_of, side_by_side

GOALS = [
    {},
    {"balance": "counts", "weighted": True},
    {"resolution": 1, "balance": "counts"},
    {"max_clusters": 2},
    {"max_clusters": 3, "resolution": 0.5, "weighted": True},
]


def holds(table, pairs):
    """Which rows of labels meet all the pairs."""
    table = np.atleast_2d(table)
    return np.logical_and.reduce([(table[:, u] == table[:, v]) == (sign > 0) for u, v, sign in pairs])


def true_pairs(seed, size, count, clusters=3):
    """Random constraints that some clustering meets."""
    draw = random.Random(seed)
    truth = [draw.randrange(clusters) for _ in range(size)]
    return [(u, v, 1 if truth[u] == truth[v] else -1) for u, v in (draw.sample(range(size), 2) for _ in range(count))]


def cluster(edges, pairs, **options):
    return graphc.cluster_edges(
        edges, constraints=pairs, **{"values": "sign", "format": "edge-list", "effort": "low"} | options
    )


def small_case(seed, goal):
    draw = random.Random(seed)
    edges = side_by_side(random_graph(seed, 6, 7), random_graph(seed, 2, 0)) if seed % 3 else random_graph(seed, 8, 12)
    edges = [(u, v, sign * draw.uniform(0.1, 3)) for u, v, sign in edges] if goal.get("weighted") else edges
    return edges, true_pairs(seed, 8, draw.randint(1, 6), goal.get("max_clusters", 3))


def reaches_the_optimum(seed, goal):
    edges, pairs = small_case(seed, goal)
    run, table = cluster(edges, pairs, **goal), oracles.partitions(8)
    labels, quality = labels_by_number(run.labels()), run.summary["quality"]
    assert holds(labels, pairs).all()
    assert quality["clusters"] <= goal.get("max_clusters", 8)
    assert quality["objective"] == pytest.approx(oracles.objectives(edges, labels, **goal)[0])
    least = oracles.objectives(
        edges, table[holds(table, pairs) & (table.max(axis=1) < goal.get("max_clusters", 8))], **goal
    ).min()
    assert (quality["objective_bound"] or 0) <= least + 1e-9
    return quality["objective"] <= least + 1e-9


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_constraints_hold_at_the_least_cost(goal):
    assert all(reaches_the_optimum(seed, goal) for seed in range(2))


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_nineteen_small_graphs_in_twenty_reach_the_optimum(goal):
    assert sum(reaches_the_optimum(seed, goal) for seed in range(2, 42)) >= 38


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"min_size": 3},
        {"min_size": 2, "max_clusters": 3},
        {"beta": 0.5},
        {"alpha": 0},
        {"time_limit": 0},
        {"time_limit": 0, "max_clusters": 3},
        {"method": "nested"},
    ],
    ids=str,
)
def test_no_other_option_breaks_a_constraint_cold_or_warm(options):
    for seed in range(8):
        edges = side_by_side(random_graph(seed, 40, 70, 0.3 * (seed % 2)), random_graph(seed, 6, 3))
        first = cluster(edges, pairs := true_pairs(seed, 46, 12), **options)
        second = cluster(edges, others := true_pairs(seed + 100, 46, 20), previous=first, **options)
        assert holds(labels_by_number(first.labels()), pairs).all()
        assert holds(labels_by_number(second.labels()), others).all()
        assert sum(second.table("clusters")["pos_inside"].to_pylist()) == second.summary["quality"]["pos_within"]


def test_a_small_cluster_joins_a_neighbour_that_holds_no_rival():
    edges = [(0, 1, 1), (1, 2, 1), (3, 4, 1), (4, 5, 1), (6, 0, 1), (6, 1, 1), (6, 3, -1), (2, 5, -1)]
    labels = labels_by_number(cluster(edges, [(6, 2, -1), (0, 1, 1), (1, 2, 1)], min_size=3).labels())
    assert oracles.partition(labels) == {frozenset({0, 1, 2}), frozenset({3, 4, 5, 6})}


def test_a_must_link_joins_components_and_lone_vertices_and_leaves_the_graph_as_it_is():
    run = cluster([(0, 1, 1), (2, 3, 1)], [(1, 2, 1), (4, 5, 1), (5, 4, 1), (6, 6, 1)], vertices=range(7))
    assert oracles.partition(labels_by_number(run.labels())) == {frozenset(one) for one in ({0, 1, 2, 3}, {4, 5}, {6})}
    assert run.labels()["component"].equals(run.table("components")["component"])
    assert rows_of(run, "clusters", "size", "pos_inside") == [(4, 2), (2, 0), (1, 0)]
    assert "2 must-links and 0 cannot-links" in closing_summary(run.summary)


def test_stored_components_may_be_in_larger_parts_than_the_joined_ones(tmp_path, monkeypatch):
    """Earlier releases wrote `components/` in larger parts than this one does."""
    (dump := tmp_path / "edges.csv").write_text("".join(f"{2 * at},{2 * at + 1},1\n" for at in range(20_000)))
    out, options = tmp_path / "out", {"client": IN_PROCESS, "effort": "low"}
    monkeypatch.setattr(reading, "_FEWEST_ROWS", 1000)
    graphc.run(dump, out, format="edge-list", values="sign", partition_size="100kB", **options)
    monkeypatch.setattr(components, "PART_ROWS", 3000)
    run = graphc.cluster(out, constraints=[(1, 2, 1)], overwrite=True, **options)
    assert len(list((out / "vertices").iterdir())) > len(list((out / "components").iterdir()))
    assert run.labels()["component"].to_pylist() == run.table("components")["component"].to_pylist()


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.integers(0, 6), st.sampled_from([1, -1, -1, -1])), min_size=1, max_size=18
    ),
    st.sampled_from([None, 1, 2, 3, 4]),
    st.randoms(use_true_random=False),
)
def test_constraints_are_refused_only_with_a_chain_that_no_clustering_meets(pairs, limit, draw):
    pairs = [pair for pair in pairs if pair[0] != pair[1]] or [(0, 0, -1)]
    table = oracles.partitions(7)[oracles.partitions(7).max(axis=1) < (limit or 7)]
    try:
        links = links_of(Pairs(*np.array(pairs, np.int32).T), limit)
    except Conflict as conflict:
        assert not holds(table, [pairs[index] for index in conflict.chain]).any()
    else:
        labels = obeying(np.array([draw.randrange(limit or 3) for _ in range(7)], np.int32), links, limit)
        assert holds(labels, pairs).all()
        assert labels.max() < (limit or 99)


@pytest.mark.parametrize(
    ("pairs", "options", "cause", "lines"),
    [
        ([("a", "b", 1), ("b", "c", 1), ("c", "a", -1), ("d", "e", -1)], {}, "contradict", ["a-c", "b+c", "a+b"]),
        (
            [("a", "b", -1), ("b", "c", -1), ("c", "d", 1), ("d", "a", -1), ("d", "e", 1)],
            {"max_clusters": 2},
            "max_clusters=2",
            ["a-b", "a-d", "b-c", "c+d"],
        ),
        (
            [(*pair, -1) for pair in [*itertools.combinations("abcd", 2), "de"]],
            {"max_clusters": 3},
            "cannot be met",
            ["a-b", "a-c", "a-d", "b-c", "b-d", "c-d"],
        ),
    ],
)
def test_impossible_constraints_show_their_chain(pairs, options, cause, lines):
    with pytest.raises(graphc.InputError, match=cause) as caught:
        cluster([(*pair, 1) for pair in itertools.pairwise("abcde")], pairs, **options)
    shown = re.findall(r"'(\w)' and '(\w)' must( not)? share", str(caught.value))
    assert sorted(f"{min(u, v)}{'-' if is_not else '+'}{max(u, v)}" for u, v, is_not in shown) == sorted(lines)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("source,target,sign\nann,x,1\n", {}, "also needs the columns source_kind"),
        (
            "source,target,sign,source_kind,target_kind\nann,x,1,user,user\n",
            {},
            "lacks 1 of the ids in --constraints: user 'x'",
        ),
        ("source,target,sign\nann,x,0\n", {}, "sign is 1 .* not '0'"),
        ("source,target,sign\nann,x,1\nann,,1\n", {}, "line 3: a row has no target"),
        ("source,target\nann,x\n", {}, "needs the columns source, target and sign"),
        ("source,target,sign\n", {"method": "paper"}, "cannot take --constraints"),
    ],
)
def test_a_wrong_file_of_constraints_is_named_with_its_cause(bench, without_dask, content, options, cause):
    with pytest.raises(graphc.InputError, match=cause):
        bench.run("user,item,rating\nann,x,5\nbo,x,4\n", constraints=bench.file(content), **options)


@pytest.mark.end_to_end
def test_new_constraints_are_a_new_night_and_the_same_in_another_order_are_not(bench, without_dask):
    home, lake = (
        bench.folder / "home",
        bench.file("user,item,rating\n7,7,5\nbo,7,4\nbo,x,5\n", "lake/ratings.csv").parent,
    )
    header, rows = "source_kind,source,target_kind,target,sign\n", ["user,7,item,7,-1\n", "user,bo,item,7,1\n"]

    def night(*rows):
        return bench.run(lake, home, previous=home, constraints=bench.file(header + "".join(rows), "lake/rules.csv"))

    assert night().summary["quality"]["clusters"] == 1
    assert night(*rows).summary["changes"]["vertices"]["moved"] == 1
    assert night(*rows[::-1]).is_reused
    assert "0 must-links and 1 cannot-link" in explanation_text(graphc.explain(home, "7", kind="user"))
    assert graphc.validate(home, rounds=1, client=bench.client)["rounds"] == 1
    assert night().summary["quality"]["clusters"] == 1
    assert not list(home.glob("constraints/*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"max_clusters": 50, "min_size": 3}, {"method": "nested", "weighted": True}], ids=str
)
def test_a_huge_graph_meets_its_constraints_with_the_same_labels_in_shards(bench, monkeypatch, without_dask, options):
    monkeypatch.setattr(arrays, "HUGE", 10_000)
    graph = shapes.blocks(np.random.default_rng(0), 20_000)
    shapes.write(graph, bench.folder)
    pairs = true_pairs(0, len(graph.truth["cluster"]), 300)
    options = {
        "constraints": bench.file(as_text(pairs)),
        "values": "sign",
        "bipartite": False,
        "effort": "low",
    } | options
    whole, sharded = (bench.run(bench.folder / "edges.parquet", shards=shards, **options) for shards in (1, 3))
    assert whole.labels() == sharded.labels()
    assert holds(labels_by_number(whole.labels()), pairs).all()
    if "nested" in whole.summary:
        assert holds(labels_by_number(whole.labels(level=9)), pairs).all()


@pytest.mark.slow
def test_a_clerks_corrections_hold_and_change_no_other_entity(bench, data):
    folder, home = data / "records", bench.folder / "entities"
    options = {"columns": "unique_id_l,unique_id_r,match_weight", "weighted": True, "balance": "counts"}
    options |= {"vertices": folder / "truth.parquet", "previous": home}
    before = dict(rows_of(bench.run(folder / "pairs.parquet", home, **options), "labels", "id", "cluster_id"))
    run = bench.run(folder / "pairs.parquet", home, constraints=folder / "corrections.csv", **options)
    after, pairs = (
        dict(rows_of(run, "labels", "id", "cluster_id")),
        pyarrow.csv.read_csv(folder / "corrections.csv").to_pylist(),
    )
    assert (len(after), len(pairs)) == (50_578, 200)
    assert all((after[pair["source"]] == after[pair["target"]]) == (pair["sign"] > 0) for pair in pairs)
    touched = {before[pair[end]] for pair in pairs for end in ("source", "target")}
    untouched = {entity for name, entity in before.items() if entity not in touched}
    assert all(after[name] == entity for name, entity in before.items() if {entity, after[name]} & untouched)
    assert graphc.score(run, run, truth=folder / "truth.parquet", client=bench.client)["quality"]["pairwise_f1"] >= 0.84


def groups_of(run):
    return sorted("".join(sorted(run.ids[run.membership == cluster])) for cluster in set(run.membership))


def test_a_withdrawn_constraint_ends_though_more_are_added():
    edges = [(u, v, 1) for u, v in ("ab", "bc", "ac", "xy", "yz", "xz", "pq")] + [("c", "x", -1)]
    first = graphc.cluster_edges(edges, constraints=[("a", "b", -1)])
    second = graphc.cluster_edges(edges, constraints=[("x", "y", 1), ("p", "q", 1)], previous=first)
    assert groups_of(second) == ["abc", "pq", "xyz"]


def test_changed_weights_count_though_their_totals_stay_and_a_constraint_is_added():
    options, rest = {"weighted": True, "balance": "counts"}, [("a", "c", -5), ("p", "q", 1)]
    first = graphc.cluster_edges([("a", "b", 9), ("b", "c", 1), *rest], **options)
    options |= {"constraints": [("p", "q", 1)], "previous": first}
    assert groups_of(graphc.cluster_edges([("a", "b", 1), ("b", "c", 9), *rest], **options)) == ["a", "bc", "pq"]


@pytest.mark.parametrize(("size", "limit", "degree"), [(600, 3, 4.7), (5000, 3, 12), (2000, 5, 11), (20_000, 4, 7)])
def test_many_cannot_links_that_true_clusters_obey_are_met_under_a_limit(size, limit, degree):
    ends = np.random.default_rng(0).integers(size, size=(2, int(size * degree * limit / (limit - 1) / 2)))
    ones, others = np.unique(np.sort(ends[:, ends[0] % limit != ends[1] % limit], axis=0), axis=1).astype(np.int32)
    links = links_of(Pairs(ones, others, np.full(len(ones), -1, np.int8)), limit)
    assert (links.colors[links.ones] != links.colors[links.others]).all()
    assert links.colors.max() < limit
