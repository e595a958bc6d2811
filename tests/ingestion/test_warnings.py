"""What is refused by name, what is doubted, and how a doubt reaches the user."""

import json
import warnings

import networkx as nx
import pytest

import graphc
from tests.support import forms
from tests.support.kinds import Draw, as_graph, frame, write_folder
from tests.support.processes import command
from tests.support.reading import outcome, read


def write_metis(graph, path):
    lines = [" ".join(f"{other} 2" for other in graph[node]) for node in sorted(graph)]
    path.write_text(f"% weighted\n{len(graph)} {graph.size()} 001\n" + "\n".join(lines) + "\n")


FOREIGN = {
    "GraphML": nx.write_graphml,
    "GEXF": nx.write_gexf,
    "GML": nx.write_gml,
    "METIS": write_metis,
    "neighbours": nx.write_adjlist,
    "one JSON document": lambda graph, path: path.write_text(
        json.dumps(nx.node_link_data(graph), indent=len(graph) % 2 or None)
    ),
    "JSON document": lambda graph, path: nx.to_pandas_edgelist(graph).to_json(path),
    "array of arrays": lambda graph, path: nx.to_pandas_edgelist(graph).to_json(path, orient="values"),
    "Feather": lambda graph, path: nx.to_pandas_edgelist(graph).to_feather(path),
    "pickle": lambda graph, path: nx.to_pandas_edgelist(graph).to_pickle(path),
    "DOT": lambda graph, path: path.write_text("graph G {\n" + forms.lines(graph.edges, "{} -- {};") + "}\n"),
    "DIMACS": lambda graph, path: path.write_text("c a\np sp 9 9\n" + forms.lines(graph.edges, "a {} {} 1")),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_what_is_not_read_is_refused_by_name(tmp_path, name):
    for size in ((20, 70), (1501, 5000)):
        FOREIGN[name](as_graph(Draw(name).sized(*size).signed()), tmp_path / "graph")
        with pytest.raises(graphc.InputError, match=name):
            read(tmp_path / "graph")


@pytest.mark.parametrize("save", ["%.1f", "%.5E", "%g", None, "float32", "float64"])
def test_floats_that_have_lost_digits_get_a_warning(tmp_path, save):
    table = frame(
        [(u * 10**17 + 123456789, v, sign) for u, v, sign in Draw(0).sized(9, 9).signed()], "u v sign"
    ).astype({"u": float})
    path = tmp_path / "graph"
    table.astype({"u": save}).to_parquet(path) if "float" in str(save) else table.to_csv(
        path, index=False, float_format=save
    )
    assert "lost digits" in outcome(path)[1]


@pytest.mark.parametrize("ids", [("2", "2.0", "2.1"), ("2.0", "3.0", "4.0"), ("1e5", "100000", "x")])
def test_ids_that_are_not_plainly_floats_stay_as_written(bench, ids):
    assert read(bench.file("{0},{1},1\n{1},{2},-1\n".format(*ids))).edges[0][0] == min(ids)
    assert read(bench.file("{0},{1},1\n{1},{2},-1\n".format(*ids))).stats["graph"]["vertices"] == 3


@pytest.mark.parametrize("form", ["{},{},{}", "{2},{1},{0}", "{1},{0},16000000{1:02}", "{1},{0},2020-01-01"])
def test_no_message_calls_an_index_or_a_time_signed_values(bench, form):
    said = outcome(bench.file(forms.lines([(n, n % 40, 1000 + 7 * n) for n in range(60)], form)))[1]
    assert "--values" not in said != ""


@pytest.mark.parametrize(
    "files",
    [
        {
            "ratings.txt": forms.lines(Draw(0).sized(9, 20).rated(), "{} {} {}"),
            "trust.txt": forms.lines(zip(range(12)), "3 {} 1"),
        },
        {"edges.csv": "1,2,1\n2,3,-1\n3,1,1\n3,4,-1\n", "nodes.csv": "1,170,0\n2,165,1\n3,180,1\n4,175,0\n"},
        {"ratings.csv": "u1,m1,5\nu2,m1,1\nu2,m2,2\n", "trust.csv": "1,2,7\n2,3,-4\n3,1,-9\n"},
        {"films.csv": "user,film,rating\n1,1,5\n1,2,1\n", "songs.csv": "user,song,rating\n1,1,5\n1,2,1\n"},
        {"first.csv": "user,item,rating\n1,1,5\n1,2,1\n", "other.txt": "1,7,5\n1,8,1\n"},
    ],
    ids=lambda files: min(files),
)
def test_different_kinds_are_never_merged_in_silence(tmp_path, files):
    write_folder(tmp_path / "all", files, Draw(0))
    assert max(files) in outcome(tmp_path / "all")[1]


def test_only_a_file_that_was_not_asked_for_is_passed_over(bench, caplog):
    edges, nodes = bench.file("u,v,sign\n1,2,-1\n", "g/edges.csv"), bench.file("id,name\n1,a\n2,b\n", "g/nodes.csv")
    with caplog.at_level("INFO", "graphc"):
        assert read(bench.folder / "g").edges == [("1", "2", -1)]
    assert f"passing over {nodes}" in caplog.text
    assert "nodes.csv: no line holds" in outcome(edges, nodes)[1]
    bench.file("p,q,r,s\n1,2,3,4\n1,3,3,5\n", "g/more.csv")
    assert "more.csv: cannot tell" in outcome(bench.folder / "g")[1]


def test_a_doubt_reaches_the_log_the_summary_and_python_each_time(bench, caplog):
    path, out = bench.file("rater,ratee,rating\na,b,5\nb,c,1\n"), bench.folder / "out"
    for _ in range(2):
        caplog.clear()
        with pytest.warns(graphc.InputWarning, match="--no-bipartite") as caught:
            run = graphc.ingest(path, out, client=bench.client)
        assert [(warning.filename, str(warning.message)) for warning in caught] == [
            (__file__, *run.summary["warnings"])
        ]
        assert caplog.text.count("--no-bipartite") == 1
    with warnings.catch_warnings(action="error", category=graphc.InputWarning):
        bench.ingest(path, bipartite=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "piece", "what"),
    [
        (b"", b"0,1,-1," * 3000 + b"0\n", "the matrix"),
        (b"[", b'{"user": 1, "item": 2, "rating": 3},', "the JSON array"),
    ],
    ids=["matrix", "json"],
)
def test_a_huge_document_is_refused_under_a_memory_cap(tmp_path, start, piece, what):
    (tmp_path / "in").write_bytes(
        forms.gzipped(start) + forms.gzipped(piece * ((1 << 22) // len(piece))) * 1000
    )  # 4 GiB.
    done = command(
        "run", tmp_path / "in", "--out", tmp_path / "out", "--memory-limit", "1GB", "--missing", "-2,0", code=2
    )
    assert f"{what} is larger than the limit of 128 MiB" in done.stderr


def test_a_damaged_graph_that_was_once_read_otherwise_is_not_mended_under_its_old_clusters(bench):
    bench.run(path := bench.file("a b 1\nb c -1\n"), out := bench.folder / "out")
    manifest = out / "_graphc/manifest.json"
    manifest.write_text(manifest.read_text().replace('"vertices": 3', '"vertices": 4'))
    (out / "edges/part-00000.parquet").unlink()
    with pytest.raises(graphc.InputError, match="as another graph"):
        bench.run(path, out)


def test_a_part_in_an_archive_keeps_its_header_when_another_is_read_again(bench):
    first = "rating,item,user\n7,x,a\n" + "".join(f"4,x,u{n}\n" for n in range(30))  # The 7 turns out to be a stray.
    path = bench.file(forms.zipped({"part-0": first.encode(), "part-1": b"1,y,b\n5,z,b\n"}))
    assert read(path, max_bad_rows=0.1).edges[:2] == [("b", "y", -1), ("b", "z", 1)]
