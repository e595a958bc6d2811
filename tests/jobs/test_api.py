import hashlib
import inspect
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from sklearn.metrics import adjusted_rand_score

import graphc
from tests.support import forms, oracles
from tests.support.graphs import as_arrays, as_text, labels_by_number, random_graph, rows_of

pytestmark = pytest.mark.end_to_end

EDGES = random_graph(0, 60, 120)
U, V, SIGNS = as_arrays(EDGES)
MATRIX = scipy.sparse.coo_array((SIGNS, (U, V)), shape=(60, 60))
IN_MEMORY = {
    "arrays": (U, V, SIGNS),
    "lists": [U.tolist(), V.tolist(), SIGNS.tolist()],
    "arrow": pa.table({"sign": SIGNS, "target": V, "source": U}),
    "pandas": pd.DataFrame({"src": U, "dst": V.astype(str), "weight": SIGNS * 2.5, "junk": [object()] * len(U)}),
    "unnamed pandas": pd.DataFrame(EDGES),
    "polars": pl.DataFrame({"a": U.astype(str), "b": V, "c": SIGNS}),
    "triangle": MATRIX,
    "symmetric": (MATRIX + MATRIX.T).tocsr(),
}


@pytest.mark.parametrize("name", IN_MEMORY)
def test_in_memory_forms_give_the_labels_of_a_file(bench, name):
    assert graphc.cluster_edges(IN_MEMORY[name]).labels() == bench.run(as_text(EDGES)).labels()


def test_matrices_label_empty_rows_and_a_wide_one_is_bipartite():
    square = graphc.cluster_edges(scipy.sparse.csr_matrix([[0, 2, 0], [2, 0, 0], [0, 0, 0]]))
    assert labels_by_number(square.labels()) == [0, 0, 1]
    wide = graphc.cluster_edges(scipy.sparse.csr_matrix([[5, 1, 0], [4, 0, 2]]))
    assert (wide.summary["graph"]["vertices"], wide.summary["graph"]["negative_edges"]) == (5, 2)


@pytest.mark.parametrize(
    "edges", [42, ([1], [2, 3], [1]), ([], [], []), ([1], [2], [float("nan")]), {"a": [1]}], ids=repr
)
def test_what_is_not_a_graph_is_refused(edges):
    with pytest.raises(graphc.InputError):
        graphc.cluster_edges(edges)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_flipping_the_edges_of_a_harary_cut_balances_the_graph(method):
    cut = graphc.harary_cut((U, V, SIGNS), method=method)
    sides, pieces = labels_by_number(cut.sides, "side"), labels_by_number(cut.sides, "piece")
    flipped = {frozenset((int(row["source"]), int(row["target"]))) for row in cut.flipped.to_pylist()}
    balanced = [(u, v, -sign if {u, v} in flipped else sign) for u, v, sign in EDGES]
    assert all((sign < 0) == (sides[u] != sides[v]) for u, v, sign in balanced)
    assert oracles.partition(pieces) == oracles.partition(oracles.harary_pieces(60, balanced))
    assert cut.quality["loss"] == pytest.approx(float(oracles.loss(EDGES, pieces)))
    assert len(graphc.harary_cut(as_arrays(balanced), method=method).flipped) == 0 < len(flipped)


@pytest.mark.parametrize(
    "option",
    [
        {"alpha": 2},
        {"epsilon": float("nan")},
        {"iterations": 0},
        {"seed": 1.5},
        {"method": "best"},
        {"resolution": -1},
        {"max_clusters": 0},
        {"min_size": 1.5},
        {"threshold": float("inf")},
        {"columns": "a,a,b"},
        {"partition_size": "big"},
    ],
    ids=str,
)
def test_a_wrong_option_is_named(tmp_path, option):
    with pytest.raises(graphc.InputError, match=f"`{next(iter(option))}` must be"):
        graphc.run("in", tmp_path, **option)


def test_a_harary_cut_of_vertices_with_no_edge():
    assert graphc.harary_cut(([1, 2], [1, 2], [1, -1])).quality["clusters"] == 2
    assert graphc.harary_cut(([1, 2], [1, 3], [1, -1]), method="paper").quality["clusters"] == 3


def test_signatures_show_the_options():
    assert list(inspect.signature(graphc.run).parameters)[:2] == ["inputs", "out"]
    assert inspect.signature(graphc.cluster).parameters["alpha"].default == 0.5
    with pytest.raises(TypeError, match="alpha"):
        graphc.ingest("in", "out", alpha=0.5)


def test_a_script_with_no_main_guard_can_use_worker_processes(tmp_path):
    (tmp_path / "in").write_text("a b -1\n")
    (tmp_path / "job.py").write_text(
        "import graphc\nprint(graphc.run('in', 'out', workers=2).summary['graph']['edges'], __file__[-6:])\n"
    )
    done = subprocess.run([sys.executable, "job.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.returncode) == ("1 job.py\n", 0), done.stderr


def test_generate_writes_the_same_bytes_in_any_number_of_parts(tmp_path):
    graphc.generate(5000, tmp_path / "whole.csv", seed=3)
    graphc.generate(5000, tmp_path / "parts", seed=3, parts=3)
    whole = (tmp_path / "whole.csv").read_bytes()
    assert whole == b"".join(path.read_bytes() for path in sorted((tmp_path / "parts").iterdir()))
    assert hashlib.sha256(whole).hexdigest()[:16] == "1253b7501526f430"


@pytest.mark.parametrize(("compression", "suffix"), [("gzip", ".gz"), ("zstd", ".zst")])
def test_a_compressed_dump_holds_the_same_rows_and_is_read_whole(bench, monkeypatch, compression, suffix):
    monkeypatch.setattr("graphc._synthetic._CHUNK", 700)  # Each file then has several frames.
    graphc.generate(5000, plain := bench.folder / "plain.csv")
    graphc.generate(5000, packed := bench.folder / "packed", parts=2, compression=compression)
    files = sorted(packed.iterdir())
    assert [path.name for path in files] == [f"part-000.csv{suffix}", f"part-001.csv{suffix}"]
    assert b"".join(pa.input_stream(path, compression).read() for path in files) == plain.read_bytes()
    assert bench.ingest(packed).summary["graph"]["rows"] == 5000


def test_score_agrees_with_the_summary_and_with_a_recount(bench):
    run = bench.run(forms.lines(forms.ratings(60_000), "{},{},{}"), partition_size="1MB", method="paper", iterations=8)
    ours = graphc.score(bench.out, bench.out / "labels", client=bench.client)["quality"]
    assert len(ours) > 8
    assert ours.items() <= run.summary["quality"].items()

    theirs = np.random.default_rng(0).integers(4, size=len(run.labels())) * (run.labels()["cluster"].to_numpy() > 0)
    rows = [
        (kind, f"group {label}", text)
        for (text, kind), label in zip(rows_of(run, "vertices", "id", "kind"), theirs, strict=True)
    ]
    path = bench.file(forms.lines(rows[::-1], "{};{};{}", "\ufeffKind;Cluster;ID\r\n"))
    quality = graphc.score(bench.out, path, truth=bench.out / "labels", client=bench.client)["quality"]
    edges = rows_of(run, "edges", "source", "target", "sign")
    assert (quality["pos_between"], quality["neg_within"], quality["singletons"]) == oracles.loss_terms(
        edges, theirs.tolist()
    )
    assert quality["adjusted_rand_index"] == pytest.approx(adjusted_rand_score(theirs, run.labels()["cluster"]))


def test_score_takes_the_objective_and_a_truth_for_only_some_vertices(bench):
    edges, options = (
        [(u, v, sign * (1 + (u + v) % 4 / 3)) for u, v, sign in EDGES],
        {"resolution": 2, "balance": "counts"},
    )
    run = bench.run(as_text(edges).replace("sign", "weight"), weighted=True, alpha=0.4, **options)
    ours = graphc.score(bench.out, bench.out / "labels", alpha=0.4, **options, client=bench.client)["quality"]
    assert ours.items() <= run.summary["quality"].items()
    theirs = np.arange(60) % 5
    labels = bench.file(forms.lines(enumerate(theirs), "{},{}", "id,cluster\n"))
    truth = bench.file(forms.lines([(v, v // 9) for v in range(25)], "{},{}", "id,cluster\n"))
    quality = graphc.score(bench.out, labels, truth, **options, client=bench.client)["quality"]
    assert quality["objective"] == pytest.approx(oracles.objectives(edges, theirs, **options)[0])
    assert quality["adjusted_rand_index"] == pytest.approx(adjusted_rand_score(theirs[:25], np.arange(25) // 9))
    assert quality["truth_vertices"] == 25


def test_score_names_what_is_wrong_with_the_labels(bench):
    bench.ingest("user,item,rating\n7,7,5\n007,8,1\n")
    problems = {
        "id,cluster\n7,0\n": "column named kind",
        "id,kind,cluster\n7,user,\n": "no cluster",
        "id,kind,cluster\n7,user,0\n7,item,0\n7,item,1\n8,item,0\n9,item,0\n": (
            r"(?s)1 missing .*'user 007'.*1 unknown .*'item 9'.*more than once: 'item 7'"
        ),
    }
    for content, problem in problems.items():
        with pytest.raises(graphc.InputError, match=problem):
            graphc.score(bench.out, bench.file(content), client=bench.client)


def test_it_can_be_called_from_code_that_has_no_module():
    names = {"graphc": graphc}
    exec("result = graphc.cluster_edges([(0, 1, 1), (1, 2, -1)])", names)
    assert names["result"].summary["quality"]["loss"] == 0


def test_mistakes_and_results_read_well_in_a_notebook(bench):
    frame = pd.DataFrame({"source": [0], "target": [1], "sign": [-1]})
    with pytest.raises(TypeError, match=r"^cluster_edges\(\) got an unexpected keyword argument 'resolutoin'"):
        graphc.cluster_edges(frame, resolutoin=1)
    with pytest.raises(graphc.InputError, match="labels need a column named id"):
        graphc.score(bench.run("source,target,sign\na,b,1\nb,c,-1\n"), labels=frame)
    assert repr(graphc.cluster_edges([(0, 1, 1)])) == "<graphc.Run: 2 vertices, 1 edge, 1 cluster, loss 0.0000>"
    shown, first = [], graphc.cluster_edges(frame)
    for run in (first, graphc.cluster_edges(frame, previous=first), bench.ingest("a b -1\n")):
        run._repr_pretty_(types.SimpleNamespace(text=shown.append), False)
    assert [("can be below" in text, "changes " in text) for text in shown] == [(1, 0), (1, 1), (0, 0)]
    assert repr(graphc.harary_cut(frame)) == "<graphc.HararyCut: 2 pieces, 0 edges flipped, loss 0.0000>"
