import gzip
import json
import random

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import graphc
from tests.support import forms, oracles
from tests.support.graphs import edges_by_id, rows_of

pytestmark = pytest.mark.usefixtures("without_dask")

ROWS = forms.ratings()
FORMS = forms.every_form(ROWS)
EDGES, COUNTS = oracles.clean(ROWS, bipartite=True, stars=True)


def review(user, item, stars, **more):
    return json.dumps({"reviewerID": user, "asin": item, "overall": stars, **more}) + "\n"


@pytest.fixture(scope="module")
def reference():
    return graphc.cluster_edges(tuple(zip(*ROWS, strict=True)), effort="low").labels()


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_labels(bench, reference, name):
    in_pieces = bench.run(FORMS[name], partition_size=997, effort="low")
    assert in_pieces.labels() == reference
    assert edges_by_id(in_pieces) == EDGES
    assert COUNTS.items() <= in_pieces.summary["graph"].items()


def test_layouts_mix_in_one_run_and_the_first_file_wins(bench):
    parts = {"b": forms.layouts(ROWS[:100])["aws"], "c/1": forms.layouts(ROWS[100:200])["parquet"]}
    parts |= {"c/2": forms.layouts(ROWS[200:300])["2014 reviews"], "a.gz": forms.compressions(ROWS[300:])["gzip"]}
    for name, content in {**parts, "c/_SUCCESS": b"", "c/README": b"Hello"}.items():
        bench.file(content, name)
    assert edges_by_id(bench.ingest([bench.folder / "b", bench.folder / "c", bench.folder / "*.gz"])) == EDGES


@pytest.mark.slow
def test_real_files_give_their_counts(bench, data, counts):
    bench.ingest(data / counts["file"], partition_size=max(int(counts["rows"]), 8000))
    summary = graphc.components(bench.out, client=bench.client).summary
    expected = {name: int(value) for name, value in counts.items() if value.isdigit()}
    assert {name: summary["graph"][name] for name in expected} == expected
    assert (summary["options"]["bipartite"], summary["graph"]["rejected"]) == (counts["bipartite"] == "true", 0)
    has_opposed_rows = "bitcoin" in counts["file"] or "chess" in counts["file"]
    assert bool(summary["warnings"]) == has_opposed_rows
    assert all("--duplicates" in warning or "--neutral" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("duplicates", ["first", "last", "majority"])
@pytest.mark.parametrize("neutral", ["positive", "negative", "drop"])
def test_the_cleaning_rules_match_the_oracle_across_partitions(bench, duplicates, neutral):
    draw = random.Random(0)
    rows = [(str(draw.randrange(9)), str(draw.randrange(150)), draw.randint(-2, 2)) for _ in range(3000)]
    run = bench.ingest(forms.lines(rows, "{} {} {}"), partition_size=2000, duplicates=duplicates, neutral=neutral)
    edges, counts = oracles.clean(rows, bipartite=False, stars=False, neutral=neutral, duplicates=duplicates)
    assert edges_by_id(run) == edges
    assert counts.items() <= run.summary["graph"].items()


AWS = "\t".join(["customer_id", "product_id", "product_title", "star_rating", "review_body"]) + "\n"
TROUBLE = {
    "twice and zero": (review("A1", "B1", 5.0) * 2 + review("A2", "B1", 0.0), [("A1", "B1", 1), ("A2", "B1", -1)]),
    "time -1": ("1 2 1 100\n2 1 -1 -1\n", [("1", "2", 1)]),
    "python literal": ("{'reviewerID': 'A1', 'asin': 'B1', 'overall': 5.0}", [("A1", "B1", 1)]),
    "bip": ("% bip weighted\n1 1 5\n2 2 1\n", [("1", "1", 1), ("2", "2", -1)]),
    "letters": ("a b 1\nb c 1\na c -1\n", [("a", "b", 1), ("a", "c", -1), ("b", "c", 1)]),
    "lone quotes": (
        AWS + '1\tB\t"a\t5\tx\n2\tB\tb\t1\tx\n3\tB\tc"\t4\tx\n',
        [("1", "B", 1), ("2", "B", -1), ("3", "B", 1)],
    ),
    "lone quotes in any tsv": (
        'user\tnote\titem\trating\n1\t"a\tB\t5\n2\tb\tB\t1\n3\tc"\tB\t4\n',
        [("1", "B", 1), ("2", "B", -1), ("3", "B", 1)],
    ),
    "hashtags": ("source,target,sign\n#a,#b,1\n# a note\n", [("#a", "#b", 1)]),
    "quotes in ids": ('"a ""b""",",",-1\n', [(",", 'a "b"', -1)]),
    "numeric json ids": (
        '{"user": 7, "item": 12345678901234567890123, "rating": 4}\n',
        [("7", "12345678901234567890123", 1)],
    ),
    "snap names its signs": ("# FromNodeId\tToNodeId\tSign\n1\t2\t1\n", [("1", "2", 1)]),
}


@pytest.mark.parametrize("name", TROUBLE)
def test_awkward_edge_lists_give_their_edges(bench, name):
    content, edges = TROUBLE[name]
    run = bench.ingest(content)
    assert edges_by_id(run) == edges
    assert run.summary["graph"]["duplicates"] == (name in ("twice and zero", "time -1"))
    assert run.summary["graph"]["vertices"] == 4 or name != "bip"


@pytest.mark.parametrize("partition_size", ["64MB", "100kB"])
def test_odd_reviews_are_all_read(bench, partition_size):
    content = "".join(review(f"A{n}", "B1", 5.0, vote=n, reviewText="Good") for n in range(30_000))
    content += review("X1", "B1", 1.0) + review("X2", "B1", 1.0, vote="1,024")
    content += review("X3", "B1", 1.0, reviewText="\ud83d") + review("X4", "B1", 1.0, reviewText="[long " * 500_000)
    graph = bench.ingest(content, partition_size=partition_size).summary["graph"]
    assert (graph["edges"], graph["negative_edges"], graph["rejected"]) == (30_004, 4, 0)


def test_a_bipartite_triangle_is_three_components(bench):
    assert bench.run("% bip weighted\n1 2 5\n2 3 5\n3 1 5\n").summary["graph"]["components"] == 3


def test_ids_stay_text_after_many_that_look_like_numbers(bench):
    items = [f"{n:010}" for n in range(200_000)] + ["000100039X"]
    run = bench.ingest("".join(f"A2IBPI20UZIR0U,{item},5.0,1\n" for item in items))
    assert {text for text, kind in rows_of(run, "vertices", "id", "kind") if kind == "item"} == set(items)


def test_a_user_whose_only_rating_is_dropped_is_labelled_alone(bench):
    run = bench.run("user,item,rating\na,x,5\nb,x,3\n", neutral="drop")
    assert sorted(rows_of(run, "labels", "id", "cluster")) == [("a", 0), ("b", 1), ("x", 0)]


@pytest.mark.parametrize("header", ["", "source,target,rating\n", "user,item,rating\n"])
def test_a_late_negative_value_makes_all_of_them_weights(bench, header):
    content = header + "".join(f"u{n},i{n % 100},{1 + n % 5}\n" for n in range(200_000)) + "a,b,-10\n"
    graph = bench.ingest(content, partition_size="500kB").summary["graph"]
    assert (graph["negative_edges"], graph["rejected"]) == (1, 0)


def test_a_late_negative_among_amazon_ratings_stops_with_the_option(bench):
    content = "user_id,parent_asin,rating\n" + "a,b,5\n" * 50_000 + "a,c,-10\n"
    with pytest.raises(graphc.InputError, match=r"line 50002: the value -10 .*--values sign"):
        bench.ingest(content, partition_size="50kB")
    assert bench.ingest(content, values="sign").summary["graph"]["negative_edges"] == 1
    assert bench.ingest(content, values="stars").summary["graph"]["rejected"] == 1


def test_parts_of_one_data_set_are_judged_together(bench):
    run = bench.ingest([bench.file("a b 1\nb c 2\n"), bench.file("a c -1\n")])
    assert edges_by_id(run) == [("a", "b", 1), ("a", "c", -1), ("b", "c", 1)]


def test_anonymous_reviewers_are_counted_apart(bench):
    graph = bench.ingest(forms.layouts([("unknown", "B1", 5), ("A1", "B2", 1), ("unknown", "B3", 1)])["2013"]).summary[
        "graph"
    ]
    assert (graph["rows"], graph["anonymous"], graph["rejected"], graph["vertices"]) == (3, 2, 0, 2)


def test_a_quoted_line_break_long_after_the_sample_is_not_torn(bench):
    content = "user,note,item,rating\n" + "".join(f"u{n},,i,5\n" for n in range(20_000))
    content += 'a,"' + "x,y,z,1\n" * 20_000 + '",i,1\n'
    graph = bench.ingest(content, partition_size="70kB").summary["graph"]
    assert (graph["rows"], graph["negative_edges"]) == (20_001, 1)


@pytest.mark.parametrize(
    ("content", "options", "edges"),
    [
        ("5,x,a\n", {"columns": "3,2,1"}, [("a", "x", 1)]),
        ("p,q,r,s\n2,x,a,0\n", {"columns": "r,q,p"}, [("a", "x", -1)]),
        ("x,a,1\n", {"format": "ratings-2018"}, [("a", "x", -1)]),
        ("b a 1\n", {"values": "sign"}, [("a", "b", 1)]),
        ("b a 1\na b 5\n", {"bipartite": False}, [("a", "b", -1)]),
        ("a a -1\n", {"bipartite": True}, [("a", "a", -1)]),
        ("caf\xe9 b -1\n".encode("cp1252"), {"encoding": "cp1252"}, [("b", "caf\xe9", -1)]),
    ],
)
def test_options_override_detection(bench, content, options, edges):
    assert edges_by_id(bench.ingest(content, **options)) == edges


def test_a_hive_table_goes_in_and_labels_join_back(bench):
    table = pa.table(
        {"buyer": [1, 1, 2, 3, None], "sku": [1, 2, 2, 9, 9], "verdict": [5, 4, 5, 1, 1], "year": [1, 2, 1, 2, 2]}
    )
    pq.write_to_dataset(table, bench.folder / "lake", ["year", "verdict"])
    run = bench.run(bench.folder / "lake", columns="buyer,sku,verdict", max_bad_rows=0.5)
    assert edges_by_id(run) == [("1", "1", 1), ("1", "2", 1), ("2", "2", 1), ("3", "9", -1)]
    joined = duckdb.execute(
        """SELECT buyer, cluster FROM read_parquet(?) JOIN read_parquet(?) ON kind = 'user' AND id = buyer::VARCHAR""",
        [f"{bench.folder}/lake/**/*.parquet", f"{bench.out}/labels/*.parquet"],
    )
    assert sorted((buyer, cluster == 0) for buyer, cluster in joined.fetchall()) == [
        (1, True),
        (1, True),
        (2, True),
        (3, False),
    ]


def test_our_own_edges_are_an_input_even_with_one_sign(bench):
    bench.ingest(gzip.compress(b"a b 1\nb c 1\n"), values="sign")
    graph = bench.ingest(bench.out / "edges").summary["graph"]
    assert (graph["vertices"], graph["edges"], graph["negative_edges"]) == (3, 2, 0)
