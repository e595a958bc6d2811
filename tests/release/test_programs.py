"""Programs written against the first release. These tests pass on it, and are never edited to fit a later one."""

import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

import graphc
from tests.release import record
from tests.support.processes import command

pytestmark = pytest.mark.slow

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*/interface.json"))
CAMPS = "who;what;verdict\n" + "".join(
    f"é{user};{item};{5 if user % 2 == item % 2 else 1}\n" for user in range(8) for item in range(6)
)
READING = record.READING | {"columns": "who,what,verdict"}
EDGES = (["a", "b", "a", "c"], ["b", "c", "c", "d"], [1, 1, 1, -1])
QUALITY = {"pos_within": 24, "pos_between": 0, "neg_within": 0, "neg_between": 24, "pos_in": 1, "neg_out": 1}
QUALITY |= {"loss": 0, "unhappy_ratio": 0, "clusters": 2, "clusters_of_5_or_more": 2, "singletons": 0}


@pytest.fixture
def camps(tmp_path):
    (tmp_path / "camps.csv").write_bytes(CAMPS.encode("cp1252"))
    return tmp_path / "camps.csv"


def flags(options):
    return [f"--{name.replace('_', '-')}{f'={value}' * (value is not True)}" for name, value in options.items()]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.parent.name)
def test_every_name_parameter_default_flag_and_column_is_still_there(path, camps, bench):
    released, now = json.loads(path.read_text()), record.interface()
    assert set(released["names"]) <= set(now["names"])
    for name, parameters in released["parameters"].items():
        positional = [parameter for parameter in parameters if not parameter.startswith("*")]
        assert now["parameters"][name][: len(positional)] == positional
        assert set(parameters) <= set(now["parameters"][name])
        assert not any("_empty" in added for added in set(now["parameters"][name]) - set(parameters))
    for name, released_flags in released["flags"].items():
        assert set(released_flags) <= set(now["flags"][name])
    run = bench.run(camps, **READING)
    for name, columns in released["columns"].items():
        assert columns.items() <= {field.name: str(field.type) for field in run.table(name).schema}.items()


def test_each_function_with_each_option(camps, tmp_path, client, caplog):
    running = {"client": client, "cluster_timeout": 30, "storage_options": {}}
    with caplog.at_level(logging.INFO, "graphc"):
        run = graphc.run([camps], tmp_path / "a", **READING, **record.CLUSTERING, **running, overwrite=False)
    assert "detected" in caplog.text
    assert isinstance(run, graphc.Run)
    assert (QUALITY | {"lower_bound": None, "splits": 1, "stopped_early": False}).items() <= run.summary[
        "quality"
    ].items()
    assert record.CLUSTERING.items() <= run.summary["options"].items()
    assert {"format_version", "graphc_version", "inputs", "detected", "graph", "seconds"} <= run.summary.keys()

    folder = str(tmp_path / "b")
    assert graphc.ingest(inputs=str(camps), out=folder, **READING, **running).summary["graph"]["edges"] == 48
    assert graphc.components(folder=folder, **running).summary["graph"]["components"] == 1
    assert graphc.cluster(folder, tmp_path / "c", **record.CLUSTERING, **running).labels() == run.labels()
    assert graphc.cluster(folder=folder, threads=1).summary["quality"]["lower_bound"] == 0
    opened = graphc.open(folder, storage_options=None)
    assert set(opened.labels(depth=0)["cluster"].to_pylist()) == {0}
    assert opened.table("clusters")["size"].to_pylist() == [7, 7]
    scored = graphc.score(folder, f"{folder}/labels", tmp_path / "a/labels", **running)
    assert (QUALITY | {"adjusted_rand_index": 1}).items() <= scored["quality"].items()
    assert Path(graphc.report(folder, **running)) == tmp_path / "b/report.html"
    assert graphc.generate(rows=9, file=tmp_path / "dump", seed=1, parts=3, storage_options={}) == f"{tmp_path}/dump"
    assert [len(path.read_text().splitlines()) for path in (tmp_path / "dump").iterdir()] == [3, 3, 3]


@pytest.mark.parametrize(
    "edges",
    [
        EDGES,
        [np.array(column) for column in EDGES],
        dict(zip(("source", "target", "sign"), EDGES, strict=True)),
        pa.table(list(EDGES), ["from", "to", "weight"]),
        pd.DataFrame(zip(*EDGES, strict=True)),
        scipy.sparse.coo_array((EDGES[2], ([0, 1, 0, 2], [1, 2, 2, 3])), shape=(4, 4)),
    ],
    ids=lambda edges: type(edges).__name__,
)
def test_graphs_in_memory(edges):
    labels = graphc.cluster_edges(edges, threads=1).labels()
    assert sorted(labels["cluster"].to_pylist()) == [0, 0, 0, 1]
    assert labels["id"].type == pa.string()
    cut = graphc.harary_cut(edges=edges, method="paper", iterations=3, trees="random", alpha=0.4, beta=1, seed=2)
    assert isinstance(cut, graphc.HararyCut)
    assert (sorted(np.bincount(cut.sides["side"])), len(cut.flipped), cut.quality["loss"]) == ([1, 3], 0, 0)


def test_a_frame_in_memory_takes_the_reading_and_clustering_options():
    frame = pd.DataFrame([line.split(";") for line in CAMPS.splitlines()[1:]], columns=["who", "what", "verdict"])
    reading = {name: value for name, value in READING.items() if name not in ("format", "encoding")}
    run = graphc.cluster_edges(frame.astype({"verdict": int}), **reading, **record.CLUSTERING)
    assert QUALITY.items() <= run.summary["quality"].items()


def test_errors(tmp_path):
    with pytest.raises(graphc.InputError) as caught:
        graphc.open(tmp_path)
    assert isinstance(caught.value, graphc.GraphCError)
    assert isinstance(caught.value, ValueError)


def test_each_command_with_each_flag(camps, tmp_path):
    def result(*arguments, **more):
        return json.loads(command(*arguments, "--json", cwd=tmp_path, **more).stdout)

    running = ["--workers", 1, "--threads", 1, "--memory-limit", "2GB", "--cluster-timeout", 30]
    running += ["--storage-options", "{}", "--overwrite", "--log-format", "json"]
    summary = result("run", camps, "--out", "a", *flags(READING | record.CLUSTERING), *running)
    assert QUALITY.items() <= summary["quality"].items()
    assert summary["run"].pop("is_reused") is False  # Only the printed summary has it.
    assert summary == json.loads((tmp_path / "a/summary.json").read_text())
    assert (tmp_path / "a/_SUCCESS").exists()

    assert result("generate", 500, "dump", "--parts", 2, "--seed", 1) == {"path": f"{tmp_path}/dump"}
    assert result("ingest", "dump", "--out", "b", "--no-bipartite", "--quiet")["graph"]["rows"] == 500
    assert "components" in result("components", "b", "--no-overwrite")["graph"]
    (tmp_path / "job.toml").write_text('effort = "low"\nout = "c"\n')
    options = result("cluster", "b", "--config", "job.toml", env={"GRAPHC_SEED": "7"})["options"]
    assert (options["effort"], options["seed"]) == ("low", 7)
    assert result("score", "b", "--labels", "c/labels", "--truth", "c/labels")["quality"]["adjusted_rand_index"] == 1
    assert result("report", "c") == {"path": f"{tmp_path}/c/report.html"}
    assert command("--version").stdout == f"graphc {graphc.__version__}\n"
    command("cluster", "b", "--out", "c", "--seed", 8, code=2, cwd=tmp_path)
    command("cluster", "b", "--scheduler", "tcp://127.0.0.1:1", "--cluster-timeout", 1, code=1, cwd=tmp_path)
