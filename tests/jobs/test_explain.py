import collections
import gzip
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import graphc
from graphc_pipeline.storage.store import Store
from tests.support import oracles
from tests.support.graphs import as_text, random_graph, ratings, signed
from tests.support.processes import command

pytestmark = pytest.mark.usefixtures("without_dask")

WEIGHTED = as_text((u, v, sign * (1 + (u + v) % 3) / 2) for u, v, sign in random_graph(0, 30, 40))
SHOP = "user,item,rating\n007,007,5\n007,B2,1\nann,007,5\nbob,B2,5\nbob,B3,4\n"
TITLE = 'Café <b>&amp;</b> "x", y\'s'


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "paper", "iterations": 1},
        {"weighted": True, "resolution": 1.5, "balance": "counts", "alpha": 0.3},
        {"max_clusters": 3, "resolution": 1},
    ],
    ids=str,
)
def test_edges_and_the_best_move_agree_with_trying_every_move(bench, options):
    run = bench.run(WEIGHTED + "lone,lone,1\n", effort="low", **options)
    edges, labels = signed(run.table("edges")), run.labels()["cluster"].to_numpy()
    for vertex, name in enumerate(run.ids):
        found, own = graphc.explain(run, name), labels[vertex]
        assert (found["cluster"], found["size"]) == (own, (labels == own).sum())
        connections = collections.Counter((labels[u + v - vertex], w > 0) for u, v, w in edges if vertex in (u, v))
        assert connections == collections.Counter(
            {
                (connection["cluster"], sign == "positive"): connection[sign]
                for connection in found["edges"]
                for sign in ("positive", "negative")
            }
        )
        targets = range(labels.max() + 1 + (found["size"] > 1 and "max_clusters" not in options))
        table = np.tile(labels, (len(targets), 1))
        table[:, vertex] = targets
        costs = oracles.objectives(edges, table, **options) - oracles.objectives(edges, labels, **options)
        if "max_clusters" not in options:  # Then a cluster is connected, and cannot be joined from afar.
            costs[list(set(labels) - {cluster for cluster, _ in connections})] = np.inf
        if move := found["best_move"]:
            assert move["cost"] == pytest.approx(np.delete(costs, own).min(), abs=1e-12)
            assert move["cost"] == pytest.approx(costs[-1 if move["cluster"] is None else move["cluster"]], abs=1e-12)
        else:
            assert name == "lone"


def test_a_move_of_whole_edges_is_a_whole_number(bench):
    run = bench.run(as_text(random_graph(0, 40, 90)), balance="counts", effort="low")
    assert all(graphc.explain(run, name)["best_move"]["positive_edges"].is_integer() for name in run.ids)


def test_it_reads_little_of_a_run_in_many_parts(bench, monkeypatch):
    graphc.generate(60_000, dump := bench.folder / "ratings.csv")
    run, reads = bench.run(dump, effort="low", partition_size="200kB"), []
    edges, labels = signed(run.table("edges")), run.labels().to_pylist()
    degrees = collections.Counter(source for source, *_ in edges)

    def read(*arguments, real=Store.read, **options):
        reads.append(arguments[0].name.removeprefix(f"{bench.out}/"))
        return real(*arguments, **options)

    monkeypatch.setattr(Store, "read", read)
    for vertex in next(edge[:2] for edge in edges if degrees[edge[0]] == 1):
        found = graphc.explain(run, labels[vertex]["id"])
        others = {labels[u + v - vertex]["id"] for u, v, _ in edges if vertex in (u, v)}
        assert sum(connection["positive"] + connection["negative"] for connection in found["edges"]) == len(others)
        assert {one["id"] for one in found["edges"][0]["neighbors"]} <= others
        parts = collections.Counter(path.partition("/")[0] for path in set(reads))
        assert (parts["vertices"], parts["components"]) == (1, 0)
        assert found["kind"] == "item" or parts["labels"] <= 1 + len(others) < parts["edges"]
        reads.clear()


def test_an_unknown_or_ambiguous_id_is_named(bench):
    run = bench.run(SHOP)
    for name, kind, cause in (
        (7, None, "No vertex has the id '7'.*look like"),
        ("007", None, "Both a user and an item.*kind=.user."),
        ("ann", "item", "No item has the id 'ann'; pass kind=.user."),
        (1.5, None, "text or a whole number"),
    ):
        with pytest.raises(graphc.InputError, match=cause):
            graphc.explain(run, name, kind=kind)


def test_a_part_that_was_replaced_is_not_trusted(bench):
    run = bench.run(ratings(), effort="low")
    labels = run.labels()
    pq.write_table(labels.set_column(5, "cluster", labels["component"]), bench.out / "labels/part-00000.parquet")
    with pytest.raises(graphc.GraphCError, match="missing or damaged"):
        graphc.explain(run, 0, kind="item")


def parquet(**columns):
    pq.write_table(pa.table(columns), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def lines(form, key, **more):
    """The wanted record comes late, after some that only mention its id."""
    records = [{key: f"X{at}", "related": {key: "007"}, **({"title": "No"} if at % 2 else {})} for at in range(500)]
    return "".join(f"{form(record)}\n" for record in [*records, {**more, "title": TITLE, key: "007"}]).encode()


QUOTED = '"' + TITLE.replace('"', '""') + '"'
NAMES = {
    "2014": gzip.compress(lines(repr, "asin", salesRank={"Books": 3})),
    "2018": gzip.compress(lines(json.dumps, "asin", description=["a\nb"])),
    "2023": lines(lambda record: json.dumps(record, ensure_ascii=False), "parent_asin", average_rating=4.5),
    "csv": f'\ufeffgenres,Title,Item ID\r\n"a\nb",No,B9\r\n,{QUOTED},007\r\n'.encode(),
    "no header, cp1252": f"007::{TITLE}::Drama\nB9::No, no::Crime\n".encode("cp1252"),
    "no header, a row with no name": f"B8\tNo\nB9\n007\t{TITLE}\n".encode(),
    "bare commas": f"id,name\n007,{TITLE}\n".encode(),
    "tsv": f'product_id\tcustomer_id\tproduct_title\nB9\t1\t"12 inch\n007\t1\t{TITLE}\n'.encode(),
    "utf-16": f"code;name\n007;{QUOTED}\n".encode("utf-16"),
    "kinds": f"id,kind,name\n007,item,{QUOTED}\nB2,user,No\n".encode(),
    "parquet": parquet(asin=[*map(str, range(999)), "007"], title=[None] * 999 + [TITLE]),
}


@pytest.mark.parametrize("form", NAMES)
def test_names_come_from_each_dump_and_table(bench, form):
    found = graphc.explain(bench.run(SHOP), "007", kind="user", names=bench.file(NAMES[form]))
    assert found["name"] is None
    assert {one["id"]: one["name"] for connection in found["edges"] for one in connection["neighbors"]} == {
        "007": TITLE,
        "B2": None,
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SHOP, "ratings or reviews"),
        ('{"rating": 5, "title": "Great", "parent_asin": "007", "user_id": "ann"}\n', "ratings or reviews"),
        ("007,ann,5.0,1400000000\nB2,bob,1.0,1400000000\n", "its first line is"),
        ('{"asin": "007", "price": 3}\n', "its columns are asin, price"),
        ("id,title\n7,Bond\n", "names no vertex of this graph: its ids are like '7'"),
        ("id,title\n007\nB2\n", "no row has both an id and a name"),
        ("", "empty"),
        (b"\x89PNG\0\0\0\1" * 9, "neither text nor Parquet"),
        (NAMES["2018"][:-30], "truncated"),
        ('{"asin": "007", "title": ' + "[" * 100_000 + "\n", r"as a table \(the JSON is nested"),
    ],
    ids=range(10),
)
def test_a_wrong_names_file_is_named(bench, content, cause):
    with pytest.raises(graphc.InputError, match=cause):
        graphc.explain(bench.run(SHOP), "ann", names=bench.file(content))


def test_a_right_file_that_lacks_these_names_is_only_a_warning(bench, caplog):
    assert graphc.explain(bench.run(SHOP), "ann", names=bench.file("id,title\nB3,Other\n"))["name"] is None
    assert "has no name for any" in caplog.text


def test_the_command_shows_text_that_cannot_drive_the_terminal(bench):
    bench.run(SHOP)
    names, plain = (
        bench.file("id,title\n007,Bond\x1b[2Jé\n"),
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    )
    shown = command("explain", bench.out, "ann", "--names", names, env=plain).stdout
    assert "+ item 007 (Bond\\x1b[2J\\xe9)" in shown
    assert "to stand alone, would raise the objective by 0.25" in shown
