"""Programs written against the second release. These tests pass on it, and are never edited to fit a later one.

They state labels only for tiny graphs that have one best clustering.
"""

import gzip
import json
from pathlib import Path

import dask.dataframe as dd
import deltalake
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.catalog.sql import SqlCatalog

import graphc
from tests.release import record
from tests.release.test_stored_folders import FIXTURES, holds
from tests.support.processes import command

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_dask")]

RELEASE = FIXTURES / "release-2"
CAMPS = ["abcdef", "ghijk", "lmn"]
EDGES = record.camp_edges(CAMPS)
FRAME = pd.DataFrame(EDGES, columns=["source", "target", "sign"])
# Users and items share their ids. With the options of `record.WEIGHTED`, even ids are one camp and odd ids the other.
RATINGS = "who~what~verdict~when\n0~0~1~5\n0~1~NA~9\n0~2~99~9\n" + "".join(
    f"{user}~{item}~{5 if user % 2 == item % 2 else 1}~9\n" for user in range(8) for item in range(6)
)
RATINGS_GRAPH = {"rows": 51, "edges": 48, "missing": 2, "duplicates": 1, "positive_weight": 60, "negative_weight": 36}
TRIANGLE = [(1, 2, 1), (1, 3, -1), (2, 3, -1)]
LAYOUTS = {  # Each holds `TRIANGLE`.
    "wiki-rfa": "".join(f"SRC:{u}\nTGT:{v}\nVOT:{sign}\nRES:1\nTXT:fine\n\n" for u, v, sign in TRIANGLE),
    "networkx": "".join(f"{u} {v} {{'weight': {sign}}}\n" for u, v, sign in TRIANGLE),
    "matrix": "0,1,-1\n1,0,-1\n-1,-1,0\n",
    "matrix-market": "%%MatrixMarket matrix coordinate integer symmetric\n3 3 3\n2 1 1\n3 1 -1\n3 2 -1\n",
    "pajek": '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2 1\n1 3 -1\n2 3 -1\n',
}


def camps_of(run):
    """Return the clusters, largest first, each as the letters of its vertices."""
    return ["".join(sorted(run.ids[run.membership == cluster])) for cluster in range(run.membership.max() + 1)]


def cluster_ids(run):
    return {row["id"]: row["cluster_id"] for row in run.labels().to_pylist()}


def column_types(table):
    return {field.name: str(field.type) for field in table.schema}


def keys_in(value, prefix=""):
    """Return the dotted name of every key, at any depth."""
    if isinstance(value, list):
        return {key for each in value for key in keys_in(each, prefix)}
    if isinstance(value, dict):
        return {key for name, each in value.items() for key in (prefix + name, *keys_in(each, f"{prefix}{name}."))}
    return set()


def test_every_attribute_and_choice_is_still_there():
    """The names, parameters, defaults and flags of every release are checked in test_programs.py."""
    released, now = json.loads((RELEASE / "interface.json").read_text()), record.interface()
    for kind, attributes in released["attributes"].items():
        assert set(attributes) <= set(now["attributes"][kind])
    for name, flags in released["choices"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now["choices"][name][flag])


@pytest.mark.parametrize("name", ["nightly", "weighted", "validated"])
def test_a_new_folder_has_every_recorded_table_column_and_summary_key(bench, name):
    if name == "nightly":
        for number in range(1, len(record.NIGHTS) + 1):
            bench.run(RELEASE / f"inputs/night-{number}.csv", bench.folder / name, previous=bench.folder / name)
    elif name == "weighted":
        bench.run(RELEASE / "inputs/weighted.txt", **record.WEIGHTED)
    else:
        graphc.validate(bench.run(RELEASE / "ratings.csv"), rounds=1, client=bench.client)
    run, released = graphc.open(bench.out), graphc.open(RELEASE / name)
    for part in (RELEASE / name).glob("*/part-00000.parquet"):
        assert column_types(pq.read_table(part)).items() <= column_types(run.table(part.parent.name)).items()
    summary = json.loads((RELEASE / name / "summary.json").read_text())
    assert keys_in(summary) <= keys_in(run.summary)
    assert holds(run.summary["graph"], summary["graph"])
    for table in ("vertices", "edges"):
        assert run.table(table) == released.table(table)


def test_the_reading_options_make_a_weighted_graph(bench):
    run = bench.run(RATINGS, **record.WEIGHTED, shards=2)
    assert holds(run.summary["graph"], RATINGS_GRAPH)
    assert {(edge["sign"], edge["weight"]) for edge in run.table("edges").to_pylist()} == {(1, 2.5), (-1, 1.5)}
    assert run.table("clusters")["volume"].to_pylist() == [60, 60]
    quality = {"objective": 0.5, "disagreement": 0, "chance": 0.5, "largest_share": 0.5}
    assert {key: run.summary["quality"][key] for key in quality} == pytest.approx(quality)
    explained = graphc.explain(run, 0, kind="item")
    assert [(tie["positive_weight"], tie["negative_weight"]) for tie in explained["edges"]] == [(10, 0), (0, 6)]


@pytest.mark.filterwarnings("ignore::graphc.InputWarning")
@pytest.mark.parametrize(("header", "edges"), [(True, 2), (False, 3)])
def test_header_says_whether_the_first_line_is_data(bench, header, edges):
    assert bench.ingest("a,b,1\nb,c,-1\nc,d,1\n", header=header).summary["graph"]["edges"] == edges


@pytest.mark.filterwarnings("ignore::graphc.InputWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_added_layout_is_detected_and_can_be_named(bench, layout):
    for options in ({}, {"format": layout}):
        run = bench.ingest(LAYOUTS[layout], **options)
        assert run.summary["detected"][0]["layout"] == layout
        assert holds(run.summary["graph"], {"vertices": 3, "edges": 3, "negative_edges": 2})


def test_lake_tables_and_dask_frames_are_inputs(bench):
    table = pa.table({name: FRAME[name].tolist() for name in FRAME})
    deltalake.write_deltalake(bench.folder / "delta", table.slice(0, 5))
    deltalake.write_deltalake(bench.folder / "delta", table, mode="overwrite")
    catalog = SqlCatalog("release", uri="sqlite:///:memory:")
    catalog.create_namespace("lake")
    catalog.create_table("lake.edges", table.schema, str(bench.folder / "iceberg")).append(table)
    for source in (bench.folder / "delta", bench.folder / "iceberg", dd.from_pandas(FRAME, npartitions=2)):
        assert holds(bench.ingest(source).summary["graph"], {"rows": len(EDGES), "edges": len(EDGES)})


def test_a_doubt_about_the_input_is_a_warning_and_is_stored(bench):
    with pytest.warns(graphc.InputWarning, match="--neutral"):
        run = bench.ingest("source,target,sign\na,b,1\nb,c,0\nc,d,1\nd,a,0\n")
    assert "--neutral" in " ".join(run.summary["warnings"])


def test_a_resolution_parts_friends_that_one_edge_joins():
    edges = [edge for edge in record.camp_edges(["abcde", "fghi"]) if edge[2] > 0] + [("a", "f", 1)]
    assert camps_of(graphc.cluster_edges(edges)) == ["abcdefghi"]
    assert camps_of(graphc.cluster_edges(edges, resolution=1, balance="counts")) == ["abcde", "fghi"]


def test_the_limits_bound_the_number_and_the_size_of_clusters():
    assert camps_of(graphc.cluster_edges(EDGES, max_clusters=2)) == ["ghijklmn", "abcdef"]
    assert np.bincount(graphc.cluster_edges(EDGES, min_size=4).membership).min() >= 4


def test_the_papers_method_refuses_the_added_goals():
    for goal in ({"resolution": 1}, {"balance": "counts"}, {"max_clusters": 2}, {"min_size": 2}):
        with pytest.raises(graphc.InputError):
            graphc.cluster_edges(EDGES, method="paper", **goal)


def signed_matrix():
    matrix = FRAME.pivot(index="source", columns="target", values="sign")
    letters = sorted("".join(CAMPS))
    matrix = matrix.reindex(index=letters, columns=letters).fillna(0)
    return matrix + matrix.T


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: EDGES, id="triples"),
        pytest.param(lambda: pl.DataFrame(EDGES, schema=list(FRAME), orient="row"), id="polars"),
        pytest.param(lambda: nx.from_pandas_edgelist(FRAME, edge_attr="sign"), id="networkx"),
        pytest.param(lambda: igraph.Graph.TupleList(EDGES, edge_attrs=["sign"]), id="igraph"),
        pytest.param(signed_matrix, id="square frame"),
    ],
)
def test_each_added_form_of_a_graph_in_memory(make):
    run = graphc.cluster_edges(make())
    assert run.membership.tolist() == [0] * 6 + [1] * 5 + [2] * 3
    assert run.ids.tolist() == list("".join(CAMPS))
    assert set(run.kinds) == {"node"}


def test_ids_kinds_and_membership_are_aligned_and_in_the_callers_types():
    run = graphc.cluster_edges(pd.DataFrame({"user": [2, 2, 1, 1], "item": [1, 2, 1, 2], "rating": [5, 1, 1, 5]}))
    cluster = dict(zip(zip(run.kinds, run.ids.tolist(), strict=True), run.membership, strict=True))
    assert cluster["user", 2] == cluster["item", 1] != cluster["user", 1] == cluster["item", 2]
    users_by_items = graphc.cluster_edges(np.array([[1, -1], [-1, 1], [1, -1]]), format="matrix")
    assert users_by_items.kinds.tolist() == ["user"] * 3 + ["item"] * 2
    assert users_by_items.membership.tolist() == [0, 1, 0, 0, 1]


def test_a_frame_in_memory_takes_the_added_reading_options():
    rows = [("a", "b", 1, 1), ("a", "b", 9, 2), ("b", "c", 2, 1), ("a", "c", 99, 1)]
    frame = pd.DataFrame(rows, columns=["one", "other", "mark", "when"])
    reading = {"columns": list(frame), "duplicates": "latest", "threshold": 5, "missing": [99], "weighted": True}
    run = graphc.cluster_edges(frame, **reading, bipartite=False)
    assert camps_of(run) == ["ab", "c"]
    assert sorted(run.table("edges")["weight"].to_pylist()) == [3, 4]
    assert graphc.harary_cut(frame, **reading, bipartite=False).quality["loss"] == 0


def test_cluster_ids_last_from_run_to_run_in_memory():
    first = graphc.cluster_edges(EDGES)
    second = graphc.cluster_edges(record.camp_edges(["abcdef", "ghijkxy", "lmn"]), previous=first)
    assert camps_of(second) == ["ghijkxy", "abcdef", "lmn"]
    assert cluster_ids(second) == cluster_ids(first) | {"x": 1, "y": 1}
    assert second.table("clusters")["cluster_id"].to_pylist() == [1, 0, 2]
    assert holds(second.summary["changes"]["vertices"], {"new": 2, "gone": 0, "moved": 0, "stayed": 14})


def test_a_run_stands_for_its_folder_in_every_function(bench):
    running, names = {"client": bench.client, "shards": 2}, bench.file("id,title\na,Aardvark\ng,Gnu\n")
    graph = graphc.components(bench.ingest(record.as_csv(EDGES), shards=2), **running)
    run = graphc.cluster(graph, **running)
    assert camps_of(graphc.open(run)) == CAMPS
    two = graphc.cluster(run, bench.folder / "two", max_clusters=2, previous=run, **running)
    scored = graphc.score(run, two, run, resolution=0, balance="counts", alpha=0.5, **running)["quality"]
    assert (scored["disagreement"], scored["truth_vertices"]) == (15, 14)
    assert scored["objective"] == pytest.approx(15 / 28)  # The graph has 28 positive edges.

    found = graphc.validate(folder=run, rounds=2, **running)
    assert found == graphc.open(run).summary["validation"]
    assert (found["rounds"], found["objective"]) == (2, 0)
    assert found["verdict"] in ("real", "weak", "chance")

    explained = graphc.explain(folder=run, id="a", kind="node", names=names, storage_options={})
    assert holds(explained, {"id": "a", "kind": "node", "name": "Aardvark", "component": 0, "note": None})
    assert holds(explained, {"cluster": 0, "cluster_id": 0, "size": 6, "verdict": found["verdict"]})
    assert run.ids[explained["vertex"]] == "a"
    assert 0 <= explained["stability"] <= 1
    assert 0 <= explained["confidence"] <= 1
    ties = [(tie["cluster"], tie["size"], tie["positive"], tie["negative"]) for tie in explained["edges"]]
    assert ties == [(0, 6, 5, 0), (1, 5, 0, 5), (2, 3, 0, 3)]
    assert {"id", "kind", "sign"} <= explained["edges"][0]["neighbors"][0].keys()
    assert holds(explained["best_move"], {"cluster": None, "cost": pytest.approx(5 / 28), "positive_edges": 5})
    assert Path(graphc.report(run, names=names, **running)).is_file()


@pytest.mark.parametrize("compression", ["gzip", "zstd"])
def test_generate_compresses_the_same_rows(tmp_path, compression):
    plain = Path(graphc.generate(50, tmp_path / "plain", compression="none")).read_bytes()
    with pa.input_stream(graphc.generate(50, tmp_path / "packed", compression=compression), compression) as packed:
        assert packed.read() == plain


def test_each_added_command_with_each_added_flag(tmp_path):
    def result(line):
        return json.loads(command(*line.split(), "--json", cwd=tmp_path).stdout)

    (tmp_path / "ratings.txt").write_text(RATINGS)
    (tmp_path / "names.csv").write_text("item,title\n" + "".join(f"{item},Volume {item}\n" for item in range(6)))
    reading = "--weighted --threshold 2.5 --missing NA,99 --header --delimiter ~ --duplicates latest --bipartite"
    reading += " --columns who,what,verdict,when"
    goal = "--resolution 1 --balance counts"
    summary = result(f"run ratings.txt --out a --previous a {reading} {goal} --max-clusters 2 --min-size 2 --shards 2")
    assert holds(summary["graph"], RATINGS_GRAPH)
    assert holds(summary["options"], {"resolution": 1, "balance": "counts", "max_clusters": 2, "min_size": 2})
    assert holds(summary["changes"], {"previous": None, "previous_key": None, "vertices": {"new": 14}})

    scored = result(f"score a --labels a {goal} --alpha 0.5")["quality"]
    assert scored["objective"] == pytest.approx(summary["quality"]["objective"])
    found = result("validate a --rounds 1")
    assert found == json.loads((tmp_path / "a/summary.json").read_text())["validation"]
    explained = result("explain a 3 --kind item --names names.csv")
    assert holds(explained, {"id": "3", "kind": "item", "name": "Volume 3", "size": 7, "verdict": found["verdict"]})
    assert "Volume" in Path(result("report a --names names.csv")["path"]).read_text()

    result("generate 20 dump.gz --compression gzip")
    assert len(gzip.decompress((tmp_path / "dump.gz").read_bytes()).splitlines()) == 20
    assert holds(result("ingest dump.gz --out b --no-header --no-weighted")["options"], {"header": False})
