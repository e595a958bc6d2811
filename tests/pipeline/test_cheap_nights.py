"""Nights that search only near what has changed. The graphs are small, and the effort is that of a large one."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import graphc
from benchmarks.shapes import SHAPES
from graphc_core.search.effort import EFFORTS, Effort
from graphc_ingestion.cleaning.pairs import Edges
from graphc_pipeline.execution.clients import IN_PROCESS
from graphc_pipeline.stages.cluster.changed_edges import _differences
from graphc_pipeline.stages.ingest import reading

pytestmark = pytest.mark.end_to_end

GOALS = [{}, {"resolution": 1, "balance": "counts"}, {"weighted": True, "min_size": 3}]
READING = {"values": "sign", "bipartite": False, "duplicates": "last", "neutral": "positive"}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setitem(EFFORTS, "normal", Effort(0, 48, 40, 48, 0.35))


def shuffled(shape, edges):
    graph = SHAPES[shape](rng := np.random.default_rng(0), edges)
    table = pa.table({"source": graph.sources, "target": graph.targets, "sign": graph.weights})
    return table.take(rng.permutation(len(table)))


def clusters_of(run):
    return run.labels().select(["id", "cluster_id"]).to_pylist()


PAIRS = st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 5)), st.sampled_from([-2.0, -1.0, 1.0, 3.0]))


@settings(max_examples=60)
@given(PAIRS, PAIRS, st.integers(0, 6))
def test_the_changed_edges_are_those_in_which_two_dictionaries_differ(before, now, gone):
    def as_edges(pairs):
        ends = np.array(sorted(pairs), np.int32).reshape(-1, 2).T
        values = np.array([pairs[pair] for pair in sorted(pairs)])
        return Edges(
            *np.where(ends == gone, np.int32(-1), ends).copy(), np.sign(values).astype(np.int8), np.abs(values)
        )

    now = {pair: value for pair, value in now.items() if gone not in pair}
    count, lost = _differences(as_edges(before), as_edges(now), ends := np.empty(200, np.int32))
    differing = [pair for pair in before | now if before.get(pair) != now.get(pair)]
    assert sorted(ends[: 2 * count]) == sorted(-1 if end == gone else end for pair in differing for end in pair)
    assert lost == sum(value * now.get(pair, 0) <= 0 for pair, value in before.items())


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_the_labels_do_not_depend_on_the_parts_the_shards_or_how_the_graph_was_made(tmp_path, monkeypatch, goal):
    monkeypatch.setattr(reading, "_FEWEST_ROWS", 3000)
    rows, options = shuffled("tastes", 12_000), READING | goal | {"client": IN_PROCESS}
    (lake := tmp_path / "lake").mkdir()
    pq.write_table(rows[200:], lake / "1.parquet")
    first = graphc.run(lake, tmp_path / "first", partition_size=1000, **options)
    flipped = rows[300:340].set_column(2, "sign", [-rows["sign"][300:340].to_numpy()])
    pq.write_table(pa.concat_tables([rows[:200], flipped]), lake / "2.parquet")
    added = graphc.run(lake, tmp_path / "added", previous=first, partition_size=1000, **options)
    pq.write_table(pa.concat_tables([rows, flipped]), tmp_path / "all.parquet")
    reread = graphc.run(tmp_path / "all.parquet", tmp_path / "reread", previous=first, shards=3, **options)
    changes = added.summary["changes"]
    assert (changes["drift"], changes["edges"]) == (240 / len(rows), {"lost": 40})
    assert clusters_of(added) == clusters_of(reread) and changes == reread.summary["changes"]
    assert added.summary["quality"]["objective_bound"] is None


def test_a_change_moves_what_it_should_and_nothing_else():
    friends = [(a, b, 1) for group in range(0, 600, 20) for a in range(group, group + 20) for b in range(group, a)]
    edges = [*friends, *((a, a + 20, -1) for a in range(580)), (700, 0, 1), (701, 700, 1)]
    first = graphc.cluster_edges(edges, **READING)
    change = [(700, 0, -1), (700, 45, 1), (800, 30, 1), (800, 31, 1), (800, 1, 1), (801, 802, 1), (802, 5, -1)]
    second = graphc.cluster_edges(edges + change, previous=first, **READING)
    cluster = dict(zip(second.ids.tolist(), second.membership.tolist(), strict=True))
    assert second.summary["changes"]["drift"] > 0 and second.summary["changes"]["vertices"]["moved"] == 2
    assert cluster[700] == cluster[701] == cluster[45] and cluster[800] == cluster[30]
    assert cluster[801] == cluster[802] != cluster[5]


@pytest.mark.parametrize("more", [{"effort": "high"}, {"max_clusters": 9}, {"constraints": [(1, 2, 1)]}], ids=str)
def test_some_nights_search_the_whole_graph_however_little_has_changed(monkeypatch, more):
    monkeypatch.setitem(EFFORTS, "high", EFFORTS["normal"])
    rows = shuffled("blocks", 3000)
    first = graphc.cluster_edges(rows[9:], max_clusters=more.get("max_clusters"), **READING)
    changes = graphc.cluster_edges(rows, previous=first, **READING, **more).summary["changes"]
    assert changes["warm"] and changes["drift"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["tastes", "forums", "skewed"])
@pytest.mark.parametrize("goal", GOALS[:2], ids=str)
def test_thirty_cheap_nights_stay_near_a_cold_run(shape, goal):
    rows, run, drifts = shuffled(shape, 100_000), None, []
    for nights_left in range(30, -1, -1):
        run = graphc.cluster_edges(rows[: int(len(rows) / 1.01**nights_left)], previous=run, **READING, **goal)
        drifts.append(run.summary.get("changes", {}).get("drift", 0))
    cold = graphc.cluster_edges(rows, **READING, **goal)
    assert sum(map(bool, drifts)) == 25 and max(drifts) <= 0.05
    assert run.summary["quality"]["objective"] <= 1.02 * cold.summary["quality"]["objective"]
