import json
import subprocess
import sys

import networkx
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.measuring import measure
from benchmarks.peers import cluster_with
from benchmarks.planted import block_model
from benchmarks.spectral import BASELINES, spectral_labels
from benchmarks.task_stream import Ran, longest_chain
from tests.support import forms
from tests.support.graphs import as_text
from tests.support.processes import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("size", [300, 900])
@pytest.mark.parametrize("name", BASELINES)
def test_each_baseline_recovers_easy_blocks(name, size):
    (sources, targets, signs), truth = block_model(3, 90, 0.01, seed=0, size=size)
    labels = spectral_labels(name, size, np.column_stack([sources, targets]), signs < 0, 3)
    assert adjusted_rand_score(truth, labels) > 0.9


def test_the_peers_solve_the_problem_that_we_do(bench):
    edges, _ = block_model(3, 30, 0, seed=0, size=90)
    bench.ingest(as_text(zip(*edges, strict=True)))
    assert [
        measure("benchmarks.peers", name, bench.out, "--seconds", 0.1).result["quality"]["loss"]
        for name in ("leiden", "gaec_kl", "scc")
    ] == [0, 0, 0]


def test_louvain_is_judged_by_modularity_and_refuses_signs(bench):
    edges = list(zip(*block_model(3, 30, 0, seed=0, size=90)[0], strict=True))
    friends = [edge for edge in edges if edge[2] > 0 and edge[0] != edge[1]]
    bench.ingest(as_text(friends))
    graph = networkx.Graph(edge[:2] for edge in friends)
    expected = networkx.community.modularity(graph, networkx.connected_components(graph))
    result = measure("benchmarks.peers", "louvain", bench.out, "--resolution", 1).result
    assert 1 - result["quality"]["objective"] == pytest.approx(expected)
    bench.ingest(as_text(edges), overwrite=True)
    with pytest.raises(SystemExit, match="no negative edge"):
        cluster_with("louvain", bench.out, resolution=1)


def test_the_sql_baseline_builds_the_same_graph(bench):
    import pyarrow.parquet as pq

    path = bench.file(forms.layouts(forms.ratings())["2014 ratings"])
    measure("benchmarks.peers", "duckdb", path, "--out", bench.folder / "sql")
    signs = pq.read_table(bench.folder / "sql/edges.parquet")["sign"].to_pylist()
    assert sorted(signs) == sorted(bench.ingest(path).table("edges")["sign"].to_pylist())


def test_the_longest_chain_follows_results_and_what_the_driver_waited_for():
    tasks = [
        Ran("slow", 0, 0, 5, [], 0),
        Ran("quick", 0, 0, 1, [], 0),
        Ran("after quick", 0, 5, 7, ["quick"], 0),  # It only waited for a free worker.
        Ran("sent late", 6, 7, 8, [], 0),
        Ran("last", 0, 8, 10, ["after quick", "sent late"], 0),
    ]
    assert [task.key for task in longest_chain(tasks)] == ["slow", "sent late", "last"]


def test_planning_ten_billion_rows_keeps_the_driver_small():
    figures = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.planning"], cwd=ROOT))
    assert figures["tasks"]["numbering vertices"] > 6000
    assert figures["tasks"]["writing labels"] > 6000
    assert figures["driver_gb"] < 1 > figures["largest_ingest_task_gb"]


def test_planning_parses_small_files_together():
    command = [sys.executable, "-m", "benchmarks.planning", "--rows", "2000000000", "--files", "20000"]
    assert json.loads(subprocess.check_output(command, cwd=ROOT))["tasks"]["reading"] < 2000
