"""`consensus`: against a slow oracle on the same trees, against exact values, and as a stage."""

import csv
import shutil

import numpy as np
import pytest

import graphc
from graphc._wording import explanation_text
from graphc_core.harary.consensus import Sampling, sum_consensus
from graphc_core.runtime.seeds import derive
from graphc_pipeline.stages import consensus as stage
from tests.support.graphs import as_sets, as_text, local_edges, random_graph, rows_of, side_by_side
from tests.support.trees import TREES

SEVERAL = side_by_side(random_graph(3, 10, 9), [(0, 1, -1)], random_graph(4, 21, 25), [(0, 1, 1), (0, 2, -1)])


def sides_in(tree, starts):
    """Return each vertex's side, by walking a forest from the first vertex of each set."""
    sides = dict.fromkeys(starts[:-1].tolist(), 0)
    while len(sides) < starts[-1]:
        sides |= {b: sides[a] ^ (sign < 0) for u, v, sign in tree for a, b in ((u, v), (v, u)) if a in sides}
    return np.array([sides[vertex] for vertex in range(starts[-1])])


@pytest.mark.parametrize(("sampler", "shards"), [*((sampler, 1) for sampler in TREES), ("bfs", 3)])
def test_status_and_agreement_equal_a_slow_count_on_the_same_trees(sampler, shards):
    sets, iterations = as_sets(SEVERAL), 70
    edges, status, agreement = local_edges(sets.graph), np.zeros(len(sets.names)), np.zeros(len(sets.names))
    for number in range(iterations):
        parents = TREES[sampler](sets, number, derive(5, "consensus", number // 64))
        sides = sides_in([(u, v, sign) for u, v, sign in edges if parents[u] == v or parents[v] == u], sets.starts)
        own = np.concatenate(
            [
                [(np.sign(2 * (part == side).sum() - len(part)) + 1) / 2 for side in part]
                for part in np.split(sides, sets.starts[1:-1])
            ]
        )
        status += own
        for u, v, _ in edges:
            agreement[[u, v]] += own[u] * (sides[u] == sides[v])
    found = sum_consensus(as_sets(SEVERAL, shards), Sampling(iterations, sampler, 5), range(2))
    assert [(halves / 2).tolist() for halves in found] == [status.tolist(), agreement.tolist()]


def features(run):
    return {
        name: (status, influence) for name, status, influence in rows_of(run, "consensus", "id", "status", "influence")
    }


@pytest.mark.end_to_end
def test_uniform_trees_converge_to_the_exact_values_of_the_square():
    result = graphc.cluster_edges([(0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 3, 1), (0, 2, -1)])
    found = graphc.consensus(result, trees="uniform", iterations=20_000)
    eighths = 8 * np.array([features(result)[name] for name in "0123"]).T
    assert eighths == pytest.approx(np.array([[6, 7, 6, 7], [5, 5.5, 5, 5.5]]), abs=0.08)
    assert found["controversy"] == pytest.approx(26 / 32, abs=0.005)


@pytest.mark.end_to_end
def test_uniform_trees_converge_to_the_exact_status_of_the_highland_tribes(bench, without_dask, data):
    graph = bench.ingest(data / "networks/out.ucidata-gama")
    found = graphc.consensus(graph, trees="uniform", iterations=40_000, client=bench.client)
    exact = {row["id"]: float(row["status"]) for row in csv.DictReader((data / "published/highland_status.csv").open())}
    run = graphc.components(graph, client=bench.client)
    assert {name: status for name, (status, _) in features(run).items()} == pytest.approx(exact, abs=0.01)
    assert found["controversy"] == pytest.approx(0.620326, abs=0.002)


@pytest.mark.end_to_end
def test_lone_vertices_equal_sides_and_each_component_by_itself(bench, without_dask):
    run = bench.run("source,target,sign\nlone,lone,1\na,b,-1\nc,d,1\nd,e,-1\nw,x,1\nx,y,-1\ny,z,1\n")
    found = graphc.consensus(run, iterations=3, client=bench.client)
    expected = {"lone": (1, 0), "a": (0.5, 0), "b": (0.5, 0), "c": (1, 1), "d": (1, 0.5), "e": (0, 0)}
    expected |= {"w": (0.5, 0.5), "x": (0.5, 0.25), "y": (0.5, 0.25), "z": (0.5, 0.5)}
    assert features(graphc.open(run)) == expected
    assert found["controversy"] == 0.6
    assert "Its status is 1.00" in explanation_text(graphc.explain(run, "d"))
    apart = graphc.cluster(run, bench.folder / "apart", seed=1, client=bench.client)
    assert graphc.explain(apart, "d")["influence"] == 0.5
    assert graphc.consensus(bench.ingest("a a 1\nb b -1\n"), client=bench.client)["controversy"] == 1


@pytest.mark.slow
def test_the_result_does_not_depend_on_workers_shards_or_tasks(bench, monkeypatch):
    content, tables = as_text(side_by_side(random_graph(0, 3000, 9000), SEVERAL)), []
    for options in ({"client": bench.client}, {"workers": 2, "threads": 1, "shards": 3}):
        run = bench.run(content, effort="low", partition_size="70kB" if tables else "64MB")
        graphc.consensus(run, iterations=200, **options)
        tables.append(graphc.open(run).table("consensus"))
        monkeypatch.setattr(stage, "_WORK_PER_TASK", 30_000)
    assert tables[0] == tables[1]


@pytest.mark.end_to_end
def test_a_rerun_keeps_finished_trees_and_a_new_graph_drops_the_table(bench, without_dask, monkeypatch):
    run, grown = bench.run(as_text(SEVERAL), effort="low"), []
    graphc.report(run, client=bench.client)
    shutil.copytree(bench.out, whole := bench.folder / "whole")
    graphc.consensus(whole, iterations=256, client=bench.client)

    def fail_once(sets, sampling, batches):
        grown.append(batches.start)
        if grown == [0, 1, 2]:
            raise graphc.GraphCError("cut off")
        return sum_consensus(sets, sampling, batches)

    monkeypatch.setattr(stage, "_WORK_PER_TASK", 1)
    monkeypatch.setattr(stage, "sum_consensus", fail_once)
    with pytest.raises(graphc.GraphCError, match="cut off"):
        graphc.consensus(run, iterations=256, client=bench.client)
    graphc.consensus(run, iterations=256, client=bench.client)
    assert grown == [0, 1, 2, 2, 3]
    assert graphc.open(run).table("consensus") == graphc.open(whole).table("consensus")
    assert graphc.open(run).summary["run"] == run.summary["run"]
    assert (bench.out / "report.html").exists()
    assert "consensus" in graphc.cluster(run, seed=1, overwrite=True, client=bench.client).summary
    assert "consensus" not in bench.run("a b 1\nb c -1\n", bench.out, overwrite=True).summary
    assert not list(bench.out.glob("consensus/*"))
