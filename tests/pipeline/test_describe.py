"""`describe`: both tables against a plain count, the choice of typical items, names, and its place in a folder."""

import collections
import math

import pytest

import graphc
from graphc_pipeline.stages.describe import stage
from tests.support.graphs import as_text, random_graph, ratings, rows_of, tastes_within_tastes

pytestmark = pytest.mark.end_to_end

TASTES = "user,item,rating\n" + "".join(
    f"{u},{i},{r}\n" for u, i, r in zip(*tastes_within_tastes().values(), strict=True)
)


def count_profiles(run):
    """Return the rows that `profiles/` should have, from the definitions."""
    labels = run.labels().to_pylist()
    given, received, likes = (
        collections.defaultdict(lambda: [0, 0]),
        collections.defaultdict(lambda: [0, 0]),
        collections.Counter(),
    )
    for u, v, sign in rows_of(run, "edges", "source", "target", "sign"):
        for giver, receiver in [(u, v)] if run.summary["options"]["bipartite"] else [(u, v), (v, u)]:
            received[receiver][sign < 0] += 1
            for group in labels[giver].get("path", [labels[giver]["cluster"]]):
                given[group, receiver][sign < 0] += 1
                likes[group] += sign > 0
    total, lists = sum(positive for positive, _ in received.values()), collections.defaultdict(list)
    for (group, vertex), (positive, negative) in given.items():
        label = labels[vertex]
        row = (label["id"], label["kind"], positive, negative, *received[vertex])
        lift = positive and positive * total / (received[vertex][0] * likes[group])
        if lift >= 1 and group in label.get("path", [label["cluster"]]):
            lists[group, "typical"].append((-round(positive * (math.log(lift) + 1e-9), 11), vertex, row))
        if positive:
            lists[group, "popular"].append((-positive, vertex, row))
        if negative > positive:
            lists[group, "disliked"].append((positive - negative, vertex, row))
    return sorted(
        (*key, rank, *row) for key, rows in lists.items() for rank, (*_, row) in enumerate(sorted(rows)[:10], 1)
    )


def assert_tables_are_right(run):
    columns = "cluster", "role", "rank", "id", "kind", "positive", "negative", "total_positive", "total_negative"
    assert sorted(rows_of(run, "profiles", *columns)) == count_profiles(run)
    clusters, pairs = run.labels()["cluster"].to_pylist(), collections.defaultdict(lambda: [0, 0])
    for u, v, sign in rows_of(run, "edges", "source", "target", "sign"):
        if clusters[u] != clusters[v]:
            pairs[min(clusters[u], clusters[v]), max(clusters[u], clusters[v])][sign < 0] += 1
    found = sorted(rows_of(run, "connections", "cluster", "other", "positive", "negative", "opposition"))
    assert [row[:4] for row in found] == sorted((*pair, *counts) for pair, counts in pairs.items())
    share = run.summary["graph"]["negative_edges"] / max(run.summary["graph"]["edges"], 1)
    for *_, positive, negative, opposition in found:
        seen = negative / (positive + negative)
        ratio = sum(n * math.log(p / q) for n, p, q in [(negative, seen, share), (positive, 1 - seen, 1 - share)] if n)
        assert opposition == pytest.approx(math.copysign(math.sqrt(2 * abs(ratio)), seen - share), abs=1e-6)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (as_text(random_graph(0, 400, 900)), {"weighted": True}),
        (TASTES, {"resolution": 1, "partition_size": "70kB"}),
        (TASTES, {"method": "nested", "min_size": 3, "partition_size": "70kB"}),
        (as_text(random_graph(1, 300, 3000)), {"max_clusters": 3}),
        ("a a 1\nb b -1\n", {}),
        ("source,target,sign\na,b,1\n", {}),
        ("source,target,sign\na,b,-1\n", {}),
    ],
    ids=["sparse", "ratings", "nested", "limited", "no edge", "one like", "one dislike"],
)
def test_both_tables_agree_with_a_plain_count(bench, without_dask, monkeypatch, content, options):
    monkeypatch.setattr(stage, "_ROWS_PER_TASK", 200)
    assert_tables_are_right(graphc.describe(bench.run(content, effort="low", **options), client=bench.client))


def test_the_communities_of_a_later_night_go_by_their_lasting_numbers(bench, without_dask):
    first = bench.run(TASTES, method="nested", effort="low")
    run = bench.run(
        TASTES + "".join(f"new{at},i2,5\n" for at in range(200)), method="nested", effort="low", previous=first
    )
    assert_tables_are_right(graphc.describe(run, client=bench.client))


@pytest.mark.slow
def test_the_tables_do_not_depend_on_the_workers(bench):
    one, other = (bench.run(TASTES, method="nested", effort="low", partition_size=size) for size in ("64MB", "70kB"))
    one, other = graphc.describe(one, client=bench.client), graphc.describe(other, workers=2, threads=1)
    assert [one.table(name) == other.table(name) for name in ("profiles", "connections")] == [True, True]


def test_a_typical_item_is_neither_everyones_hit_nor_one_with_a_few_fans(bench, without_dask):
    rows = [
        (f"{side}{at}", f"{side}-{item}")
        for side in "ab"
        for at in range(90)
        for item in range(12)
        if (at + item) % 3 == 0 or (at * item) % 7 == 1
    ]
    rows += [(f"{side}{at}", "hit") for side in "ab" for at in range(90)] + [(f"a{at}", "rare") for at in range(9)]
    run = bench.run(
        "user,item,rating\n" + "".join(f"{user},{item},5\n" for user, item in rows), max_clusters=2, resolution=1
    )
    profiles = rows_of(graphc.describe(run, client=bench.client), "profiles", "role", "rank", "id")
    assert {name for role, rank, name in profiles if (role, rank) == ("popular", 1)} == {"hit"}
    assert {name[1] for role, _, name in profiles if role == "typical"} == {"-"}


def test_names_are_stored_for_the_report_and_explain_and_go_with_their_clustering(bench, without_dask):
    run, on = bench.run(ratings(), effort="low"), {"client": bench.client}
    names = bench.file("item,title\n0.0,The Blue Kettle\n1,Kettle\n2,Blue Moon\n2,Again\nnone,Blue Kettles\n")
    described = graphc.describe(run, names=names, **on)
    titles = {"0": "The Blue Kettle", "1": "Kettle", "2": "Blue Moon"}
    assert dict(rows_of(described, "names", "id", "name")) == titles
    assert all(name == titles.get(item) for item, name in rows_of(described, "profiles", "id", "name"))
    assert "Blue Moon" in (bench.folder / graphc.report(run, **on)).read_text()
    for given in ({}, {"names": bench.file("item,title\n" + "".join(f"{k},{v}\n" for k, v in titles.items()))}):
        assert [graphc.explain(run, text, **given)["id"] for text in ("kettle", "blue  KETTLE")] == ["1", "0"]
        with pytest.raises(graphc.InputError, match=r"(?s)2 titles hold 'blue'.*'2': 'Blue Moon'"):
            graphc.explain(run, "blue", **given)
    with pytest.raises(graphc.InputError, match="names no vertex"):
        graphc.describe(run, names=bench.file("item,title\nx1,A\n"), **on)
    graphc.validate(run, rounds=1, **on)
    assert graphc.describe(run, **on).table("names") == described.table("names")
    again = graphc.cluster(run, seed=1, effort="low", overwrite=True, **on)
    assert "description" not in again.summary
    assert not [*bench.out.glob("profiles/*"), *bench.out.glob("connections/*"), *bench.out.glob("names/*")]
