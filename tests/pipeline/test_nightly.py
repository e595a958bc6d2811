import contextlib
import io
import itertools
import random
import shutil

import numpy as np
import pyarrow.csv
import pytest

import graphc
from benchmarks import nightly
from graphc._wording import closing_summary
from graphc_pipeline.stages.cluster import stage
from graphc_pipeline.stages.ingest import reading
from graphc_pipeline.storage.store import Store
from tests.support import small_shards
from tests.support.folders import crash_in, stamps
from tests.support.graphs import as_arrays, as_text, random_graph, rows_of

pytestmark = [pytest.mark.end_to_end, pytest.mark.usefixtures("without_dask")]

QUICK = {"effort": "low", "iterations": 4}
GOALS = [
    {},
    {"resolution": 1, "balance": "counts", "weighted": True},
    {"max_clusters": 3},
    {"min_size": 3, "beta": 0.9},
]
TABLES = ("labels", "clusters", "splits", "changes")


def ratings(night, rows=1500):
    """Each night the oldest rows go, a few change, and new ones come. Users and items share their ids."""
    draw = random.Random(0)
    stream = [(draw.randrange(900), int(200 * draw.random() ** 2), draw.randint(1, 5)) for _ in range(2 * rows)]
    kept = [(user, item, 6 - stars if user % 50 < night else stars) for user, item, stars in stream[40 * night :]]
    return "user,item,rating\n" + "".join(f"{user},{item},{stars}\n" for user, item, stars in kept[:rows])


def camps(*groups):
    """Friends within each group, and foes between."""
    camp = {vertex: number for number, group in enumerate(groups) for vertex in group}
    return [(u, v, 1 if camp[u] == camp[v] else -1) for u, v in itertools.combinations(sorted(camp), 2)]


def ids_of(run, column="cluster_id"):
    return {(kind, name): cluster for kind, name, cluster in rows_of(run, "labels", "kind", "id", column)}


def contents(run):
    return [run.table(name) for name in TABLES]


def assert_changes_are_the_difference(before, run):
    now, changes = ids_of(run), run.summary["changes"]
    pairs = {vertex: (before.get(vertex), now.get(vertex)) for vertex in before | now}
    expected = [(*vertex, *pair) for vertex, pair in pairs.items() if pair[0] != pair[1]]
    assert sorted(rows_of(run, "changes", "kind", "id", "before", "after")) == sorted(expected)
    new, gone, both = now.keys() - before.keys(), before.keys() - now.keys(), before.keys() & now.keys()
    stayed = sum(before[vertex] == now[vertex] for vertex in both)
    assert changes["vertices"] == {"new": len(new), "gone": len(gone), "moved": len(both) - stayed, "stayed": stayed}
    assert changes["clusters"]["born"] == len(set(now.values()) - set(before.values()))
    assert changes["clusters"]["ended"] == len(set(before.values()) - set(now.values()))
    named = rows_of(run, "clusters", "cluster", "cluster_id")
    assert set(rows_of(run, "labels", "cluster", "cluster_id")) == set(named)
    assert len(set(now.values())) == len(named)


@pytest.fixture
def nights(bench):
    """`nights.again` is the one command of every night, and `nights.put` gives it new input."""
    bench.home = bench.folder / "clusters"
    bench.put = lambda content: bench.file(content, "lake/rows.csv")
    bench.again = lambda **more: bench.run(bench.folder / "lake", bench.home, previous=bench.home, **QUICK | more)
    return bench


@pytest.mark.parametrize("options", GOALS, ids=str)
def test_rows_are_added_changed_and_removed_and_no_id_comes_back(nights, options):
    before, ended = {}, set()
    for night in range(4):
        nights.put(ratings(night))
        run = nights.again(**options)
        assert_changes_are_the_difference(before, run)
        assert run.summary["changes"]["warm"] == bool(night)
        assert ended.isdisjoint(ids_of(run).values())
        ended |= set(before.values()) - set((before := ids_of(run)).values())
    quality, cold = run.summary["quality"], nights.run(ratings(night), **QUICK, **options)
    assert ids_of(cold) == ids_of(cold, "cluster")
    assert quality["clusters"] <= options.get("max_clusters", 10**9)
    assert (quality["objective_bound"] or 0) <= quality["objective"]
    assert (len(run.table("splits")), run.labels()["leaf"]) == (0, run.labels()["component"])


@pytest.mark.slow
@pytest.mark.parametrize("options", GOALS, ids=str)
def test_nights_of_much_change_end_near_a_cold_run(options):
    """On a graph so small, one seed's excess varies by about 0.01."""
    days, excess = [pyarrow.csv.read_csv(io.BytesIO(ratings(night).encode())) for night in range(4)], []
    for seed in range(3):
        warm = None
        for rows in days:
            warm = graphc.cluster_edges(rows, previous=warm, seed=seed, **QUICK, **options)
        cold = graphc.cluster_edges(rows, seed=seed, **QUICK, **options)
        excess.append(warm.summary["quality"]["objective"] - cold.summary["quality"]["objective"])
    assert np.mean(excess) < 0.02


@pytest.mark.parametrize(("then", "now"), [(1, 5), (3, 7), (7, 3), (4, 1)])
def test_ids_are_matched_whatever_the_parts_of_the_two_runs(bench, monkeypatch, then, now):
    monkeypatch.setattr(reading, "_FEWEST_ROWS", 1)
    old = bench.run(ratings(0), partition_size=64_000 // then, **QUICK)
    new = bench.run(ratings(3), partition_size=64_000 // now, previous=old, **QUICK)
    parts = [len(list(out.glob("labels/*"))) for out in sorted(bench.folder.glob("out-*"))]
    assert np.sign(parts[0] - parts[1]) == np.sign(then - now)
    assert_changes_are_the_difference(ids_of(old), new)


@pytest.mark.parametrize("options", [{}, {"resolution": 1}], ids=str)
def test_a_split_and_a_merger_are_followed_and_reported(nights, options):
    one, two, three, rest = range(20), range(20, 32), range(32, 47), range(47, 56)
    nights.put(as_text(camps([*one, *two], three, rest)))
    first = ids_of(nights.again(**options))
    large, middle, small = (first["node", str(group[0])] for group in (one, three, rest))
    nights.put(as_text(camps(one, two, [*three, *rest])))
    run = nights.again(**options)
    expected = {one: large, two: 3, three: middle, rest: middle}
    assert ids_of(run) == {("node", str(vertex)): expected[group] for group in expected for vertex in group}
    assert run.summary["changes"]["warm"]
    assert run.summary["changes"]["events"] == [
        {"event": "split", "before": large, "after": 3, "vertices": 12},
        {"event": "merged", "before": small, "after": middle, "vertices": 9},
    ]
    assert "1 born, 1 ended, 1 merged, 1 split" in closing_summary(run.summary)
    graphc.report(run, client=nights.client)
    page = (nights.home / "report.html").read_text()
    assert f"3 split off from {large}" in page
    assert f"{small} merged into {middle}" in page
    assert graphc.explain(run, "20")["cluster_id"] == 3
    nights.put(as_text(camps([*one, *two], three, rest)))
    assert set(ids_of(nights.again(**options)).values()) == {large, middle, 4}


@pytest.mark.parametrize("options", [{}, {"resolution": 0.25}], ids=str)  # At 1, the largest camp is best divided.
def test_a_huge_graph_splits_and_merges_too_and_shards_change_nothing(bench, monkeypatch, options):
    for setting in small_shards.SETTINGS:
        monkeypatch.setitem(*setting)
    draw, blocks = random.Random(0), [range(1200), range(1200, 2000), range(2000, 3000), range(3000, 3600)]
    pairs = {tuple(sorted(draw.sample(range(3600), 2))) for _ in range(60_000)}

    def graph(*camps):
        camp = [own for own, block in zip(camps, blocks, strict=True) for _ in block]
        return as_text((u, v, 1 if camp[u] == camp[v] else -1) for u, v in pairs)

    old = bench.run(graph(0, 0, 1, 2), **QUICK, **options)
    whole, sharded = (bench.run(graph(0, 1, 2, 2), previous=old, shards=count, **QUICK, **options) for count in (1, 3))
    assert contents(whole) == contents(sharded)
    assert whole.table("clusters")["size"].to_pylist() == [1600, 1200, 800]
    assert [event["event"] for event in whole.summary["changes"]["events"][:2]] == ["split", "merged"]


def test_a_cluster_that_drifts_apart_in_a_noisy_graph_is_split_in_time():
    draw, edges, run, splits = random.Random(1), {}, None, []
    while len(edges) < 3600:
        u = draw.randrange(600)
        near = draw.randrange(200) if u < 200 else u // 100 * 100 + draw.randrange(100)
        if u != (v := near if draw.random() < 0.7 else draw.randrange(600)):
            edges[min(u, v), max(u, v)] = draw.random(), -1 if draw.random() < 0.05 else 1
    for souring in np.arange(0.3, 0.66, 0.05):  # The share of negative edges between the first two hundreds.
        rows = [
            (u, v, noise if u // 100 == v // 100 or (v < 200 and turn > souring) else -noise)
            for (u, v), (turn, noise) in edges.items()
        ]
        run = graphc.cluster_edges(rows, previous=run, balance="counts", effort="low")
        events = run.summary.get("changes", {}).get("events", ())
        splits += [event["vertices"] for event in events if event["event"] == "split"]
    cold = graphc.cluster_edges(rows, balance="counts", effort="low")
    assert run.summary["quality"]["objective"] < 1.03 * cold.summary["quality"]["objective"]
    assert max(splits) > 50


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["low", "normal"])
def test_under_a_least_size_ids_change_only_for_a_better_objective(data, effort):
    rows, _ = nightly.signed_rows(next(data.glob("networks/*otc*")))
    kept, excess = nightly.one_night(rows, min_size=5, effort=effort)
    assert kept >= 0.95 or -excess >= (1 - kept) / 10


def test_with_no_new_input_nothing_is_done(nights):
    for night in range(2):
        nights.put(ratings(night))
        summary, before = nights.again().summary, stamps(nights.home)
        run = graphc.run(
            nights.folder / "lake", nights.home, previous=nights.home, scheduler="tcp://127.0.0.1:1", **QUICK
        )
        assert (run.summary, stamps(nights.home)) == (summary, before)


def test_a_night_that_is_killed_at_any_write_leaves_a_whole_result_and_ends_as_if_undisturbed(nights, monkeypatch):
    def whole(run):
        return contents(run), run.table("edges"), run.summary["changes"], run.summary["graph"]

    nights.put(ratings(0, 100))
    yesterday, saved = whole(nights.again()), shutil.copytree(nights.home, nights.folder / "saved")
    nights.put(ratings(0, 110))
    today, seen = whole(nights.again()), []
    for method, step in (("write", 3), ("move", 1), ("remove", 1)):
        for calls in itertools.count(0, step):
            shutil.rmtree(nights.home)
            shutil.copytree(saved, nights.home)
            with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
                crash_in(patch, Store, method, calls)
                nights.again()
                break
            seen.append(
                ([yesterday, today].index(whole(graphc.open(nights.home))), (nights.home / "_SUCCESS").exists())
            )
            shutil.rmtree(nights.home / "_graphc/claims", ignore_errors=True)  # Its process, this one, is still alive.
            assert whole(nights.again()) == today
    assert {(0, True), (1, False), (1, True)} == set(seen)


def test_new_input_after_a_broken_swap_carries_on_from_the_night_that_was_swapping(nights, monkeypatch, caplog):
    nights.put(ratings(0))
    nights.again()
    last_seen = (nights.home / "_SUCCESS").read_text().strip()
    nights.put(ratings(1))
    with monkeypatch.context() as patch:
        crash_in(patch, Store, "move", 12)  # Nine parts go to the run's own folder before the swap.
        with pytest.raises(KeyboardInterrupt):
            nights.again()
    swapping = graphc.open(nights.home)
    before = ids_of(swapping)
    nights.put(ratings(2))
    assert_changes_are_the_difference(before, run := nights.again())
    assert swapping.summary["changes"]["previous_key"] == last_seen != run.summary["changes"]["previous_key"]
    assert "died as it published" in caplog.text


@pytest.mark.parametrize(
    ("rows", "options", "reason"),
    [(1500, {"resolution": 1}, "--resolution has changed"), (500, {}, "too many vertices are new or gone")],
)
def test_labels_that_answer_another_question_give_only_their_ids(nights, caplog, rows, options, reason):
    nights.put(ratings(0))
    before = ids_of(nights.again())
    nights.put(ratings(1, rows))
    with caplog.at_level("INFO", "graphc"):
        run = nights.again(**options)
    assert reason in caplog.text
    assert ids_of(run, "cluster") == ids_of(nights.run(ratings(1, rows), **QUICK, **options), "cluster")
    assert_changes_are_the_difference(before, run)


@pytest.mark.parametrize("is_in_place", [True, False])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("labels/part-00000.parquet", "labels/part-00000.parquet is missing or damaged"),
        ("clusters/part-00000.parquet", "clusters/part-00000.parquet is missing or damaged"),
        ("_graphc/manifest.json", "manifest.json is damaged"),
        (None, "shares no vertex with this graph"),
    ],
)
def test_a_previous_run_that_cannot_serve_is_named_and_left_alone(nights, harm, message, is_in_place):
    nights.put(ratings(0))
    nights.again()
    if harm:
        (nights.home / harm).write_bytes((nights.home / harm).read_bytes()[:-9])
    path, before = nights.put(ratings(1) if harm else as_text(random_graph(0, 20, 9))), stamps(nights.home)
    with pytest.raises(graphc.InputError, match=message):
        nights.run(path, nights.home if is_in_place else None, previous=nights.home, **QUICK)
    assert before.items() <= stamps(nights.home).items()


def test_an_unfinished_or_missing_previous_run_is_refused(bench, monkeypatch):
    with monkeypatch.context() as patch:
        crash_in(patch, stage, "merge_labels")
        with pytest.raises(KeyboardInterrupt):
            bench.run(ratings(0), bench.folder / "unfinished", **QUICK)
    for name, message in (("unfinished", "is unfinished"), ("mistyped", "holds no run")):
        with pytest.raises(graphc.InputError, match=message):
            bench.run(ratings(1), previous=bench.folder / name)
        assert not bench.out.exists()
    with pytest.raises(graphc.InputError, match="cannot take --previous"):
        bench.run(ratings(1), previous=bench.folder / "unfinished", method="paper")


def test_damage_to_a_result_whose_previous_run_is_gone_is_never_mended_with_other_ids(nights):
    for night in range(2):
        nights.put(ratings(night))
        nights.again()
    (nights.home / "labels/part-00000.parquet").unlink()
    with pytest.raises(graphc.InputError, match="cannot be rebuilt"):
        nights.again()
    shutil.rmtree(nights.home / "_graphc")
    with pytest.raises(graphc.InputError, match=r"manifest\.json is missing"):
        nights.again()


def test_a_clustering_apart_from_its_graph_carries_on_when_the_graph_is_replaced(bench):
    before, apart = {}, bench.folder / "apart"
    for night in range(2):
        graph = bench.ingest(ratings(night), bench.folder / "graph", overwrite=True)
        run = graphc.cluster(graph, apart, previous=apart, client=bench.client, **QUICK)
        assert_changes_are_the_difference(before, run)
        before = ids_of(run)


def test_a_run_from_nothing_takes_the_changes_away(nights):
    path = nights.put(ratings(0))
    nights.again()
    with pytest.raises(graphc.InputError, match="That ends its cluster ids"):
        nights.run(path, nights.home, **QUICK)
    run = nights.run(path, nights.home, overwrite=True, **QUICK)
    assert "changes" not in run.summary
    assert not list(nights.home.glob("changes/*"))
    with pytest.raises(graphc.InputError, match="changes"):
        run.table("changes")


def test_graphs_in_memory_carry_on_from_each_other_and_from_folders(bench):
    edges = random_graph(0, 300, 600)
    stored = bench.run(as_text(edges[20:]), **QUICK)
    second = graphc.cluster_edges(as_arrays(edges[10:]), previous=bench.out, **QUICK)
    assert_changes_are_the_difference(ids_of(stored), second)
    assert_changes_are_the_difference(ids_of(second), graphc.cluster_edges(as_arrays(edges), previous=second, **QUICK))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ratings_Instant_Video_5.csv.gz", "reviews_Musical_Instruments_5.json.gz"])
@pytest.mark.parametrize(("resolution", "least_kept"), [("0", 0.95), ("1", 0.9)])
def test_real_ratings_keep_their_ids_and_their_objective(data, name, resolution, least_kept):
    rows, _ = nightly.signed_rows(data / "amazon" / name)
    kept, excess = nightly.one_night(rows, bipartite=True, **nightly.GOALS[resolution])
    assert kept >= least_kept
    assert excess <= 0.01


@pytest.mark.slow
def test_thirty_nights_end_near_a_cold_run(data):
    rows = pyarrow.csv.read_csv(data / "labelled/movietweetings.csv.gz")
    _, excess = nightly.many_nights(rows, threshold=6.5, bipartite=True, effort="low")
    assert excess <= 0.02


VANISHING = {
    "one foe": [(0, 1, -1)],
    "a star of foes": [(0, leaf, -1) for leaf in range(1, 6)],
    "pairs": [(0, 1, -1), (2, 3, 1), (4, 5, -1)],
    "a path": [(0, 1, 1), (1, 2, -1), (2, 3, 1)],
    "a triangle of foes": [(0, 1, -1), (1, 2, -1), (0, 2, -1)],
    "only self-loops": [(0, 0, 1), (1, 1, -1)],
}


@pytest.mark.parametrize("options", [*GOALS, {"resolution": 1, "min_size": 2}, {"alpha": 0}], ids=str)
@pytest.mark.parametrize("name", VANISHING)
def test_a_graph_that_reduces_to_nothing_is_carried_on_unchanged(name, options):
    edges, options = as_arrays(VANISHING[name]), options | QUICK | {"values": "sign", "bipartite": False}
    first = graphc.cluster_edges(edges, **options)
    second = graphc.cluster_edges(edges, previous=first, **options)
    assert second.summary["changes"]["warm"]
    assert second.summary["quality"]["objective"] == first.summary["quality"]["objective"]
    if "max_clusters" not in options:  # Or clusters that do not touch may share a number in another way.
        assert ids_of(second) == ids_of(first)
