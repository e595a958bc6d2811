"""--missing, --duplicates latest, --header and --delimiter, and the forms that declare their vertices."""

import datetime
import json
import random

import pandas as pd
import pytest

import graphc
from tests.support import forms
from tests.support.graphs import edges_by_id
from tests.support.reading import outcome, read

DRAW = random.Random(0)
TIMES = DRAW.sample(range(10**9, 16 * 10**8), 600)
TIMED = [(f"u{DRAW.randrange(12)}", f"i{DRAW.randrange(9)}", DRAW.choice([1, 5]), time) for time in TIMES]
LATEST = sorted(
    (*pair, 1 if stars > 3 else -1)
    for pair, stars in {row[:2]: row[2] for row in sorted(TIMED, key=lambda row: row[3])}.items()
)
TABLE = pd.DataFrame(TIMED, columns=["user", "item", "rating", "timestamp"])
DATED = TABLE.assign(timestamp=pd.to_datetime(TABLE["timestamp"], unit="s", utc=True))
WITH_TIMES = {
    "no header": (forms.lines(TIMED, "{},{},{},{}"), None),
    "konect": (forms.lines(TIMED, "{} {} {} {}", "% bip multiweighted\n"), None),
    "time first": (TABLE.iloc[:, ::-1].to_csv(index=False), None),
    "dates": (DATED.to_csv(index=False, date_format="%Y-%m-%d %H:%M:%S"), None),
    "zones": (
        forms.lines(
            [
                (
                    *row[:3],
                    datetime.datetime.fromtimestamp(
                        row[3], datetime.timezone(datetime.timedelta(hours=row[3] % 9))
                    ).isoformat(),
                )
                for row in TIMED
            ],
            "{},{},{},{}",
        ),
        None,
    ),
    "parquet": (DATED.to_parquet(), None),
    "reviews": (
        "".join(
            json.dumps({"reviewerID": u, "asin": i, "overall": s, "reviewTime": "01 2, 2003", "unixReviewTime": t})
            + "\n"
            for u, i, s, t in TIMED
        ),
        None,
    ),
    "2013": (
        forms.lines(TIMED, "product/productId: {1}\nreview/userId: {0}\nreview/score: {2}\nreview/time: {3}\n"),
        None,
    ),
    "named": (
        forms.lines([(*row, -row[3]) for row in TIMED], "{0},{1},{2},{4},{3}", "user,item,rating,date,edit\n"),
        "user,item,rating,edit",
    ),
    "numbered": (forms.lines(TIMED, "{3} x {0} {1} {2}"), "3,4,5,1"),
}


@pytest.mark.parametrize("name", WITH_TIMES)
def test_the_latest_row_of_a_pair_counts(bench, name):
    content, columns = WITH_TIMES[name]
    assert read(bench.file(content), duplicates="latest", columns=columns, weighted=name == "dates").edges == LATEST


def test_the_latest_row_is_found_across_partitions_and_units_of_time(bench):
    parts = [forms.lines(TIMED[:300], "{},{},{},{}"), forms.lines(TIMED[300:], "{},{},{},{}000")]
    assert edges_by_id(bench.ingest(list(map(bench.file, parts)), duplicates="latest", partition_size=999)) == LATEST


def test_latest_needs_a_time_that_can_be_read(bench):
    assert "SOURCE,TARGET,VALUE,TIME" in outcome(bench.file("a,b,1\nb,c,-1\n"), duplicates="latest")[1]
    assert "line 2: the time is" in outcome(bench.file("u,v,sign,date\na,b,1,01/02/2024\n"), duplicates="latest")[1]


@pytest.mark.parametrize(
    ("mark", "missing"), [("-1", -1), ("-1.0", "0,-1"), ("NA", "na"), ("", [None]), ("\\N", "\\N"), ("?", "?")]
)
def test_a_row_that_is_not_rated_makes_vertices_and_no_edge(bench, mark, missing):
    content = f"user,item,rating,note\na,x,{mark},n\na,x,2,n\nb,y,{mark},n\nc,x,5,n\n"
    result = read(bench.file(content), missing=missing, weighted=True)
    assert (result.edges, result.weights) == ([("a", "x", -1), ("c", "x", 1)], [2, 3])
    expected = {"rows": 4, "missing": 2, "vertices": 5, "duplicates": 0, "rejected": 0, "self_loops": 0}
    assert expected.items() <= result.stats["graph"].items()


def test_equal_sets_of_missing_values_are_one_recipe(bench):
    path, out = bench.file("a b 1\nb c -1\n"), bench.folder / "out"
    assert bench.ingest(path, out, missing="9, 0.0").summary == bench.ingest(path, out, missing=[0, 9]).summary


@pytest.mark.parametrize(
    ("content", "options", "edges"),
    [
        ("x y 9\na b -1\n", {"header": True}, [("a", "b", -1)]),
        ("0,1,2\na,b,-1\n", {"header": False}, [("0", "1", 1), ("a", "b", -1)]),
        ('a ~~ b~~-1\n"c~~d"~~é~~1\n', {"delimiter": "~~"}, [("a", "b", -1), ("c~~d", "é", 1)]),
        ("a,1,2¦b¦-1\n", {"delimiter": "¦"}, [("a,1,2", "b", -1)]),
        ("a 1 2\tb\t-1\n", {"delimiter": "\\t"}, [("a 1 2", "b", -1)]),
        ("a\x07b\x07-1\n", {"delimiter": "\\x07"}, [("a", "b", -1)]),
        ("1 -1 2\n3 0 0\n", {"format": "matrix"}, [("0", "0", 1), ("0", "1", -1), ("0", "2", 1), ("1", "0", 1)]),
    ],
)
def test_options_override_the_first_line_and_the_delimiter(bench, content, options, edges):
    assert read(bench.file(content), **options).edges == edges


def test_a_long_delimiter_survives_blocks_and_rejects(bench):
    content = forms.lines([(n, "\n" * (n >= 1000), 1 + n % 5) for n in range(3000)], '{}::"a::{}b"::{}') + "7::8::x\n"
    run = bench.ingest(forms.gzipped(content.encode()), partition_size=999, delimiter="::")
    assert run.summary["graph"]["edges"] == 3000
    assert run.table("rejects").select(["line", "text"]).to_pylist() == [{"line": 5001, "text": "7::8::x"}]


def test_a_header_that_looks_like_an_edge_gets_a_warning(bench):
    assert "leave the option out" in outcome(bench.file("a,b,1\nb,c,-1\nc,d,1\n"), header=True)[1]


@pytest.mark.parametrize(
    ("content", "vertices"),
    [
        (",a,b,c\na,0,-1,0\nb,-1,0,0\nc,0,0,0\n", 3),
        ("%%MatrixMarket matrix coordinate real general\n4 4 2\n1 2 -1\n1 3 0\n", 4),
        ("%%MatrixMarket matrix coordinate integer general\n2 3 1\n1 2 -1\n", 5),
        ("*Network x\n*Vertices 4\n*Arcs\n1 2 -1 c Red\n", 4),
        ("\t*Vertices 3\n\t*Edges\n\t1 2 -1\n", 3),
        ("*vertices 5 2\n*edges\n3 1 -1\n", 5),
    ],
)
def test_declared_vertices_without_edges_are_kept_and_are_no_rows(bench, content, vertices):
    graph = read(bench.file(content)).stats["graph"]
    assert (graph["vertices"], graph["edges"], graph["negative_edges"], graph["self_loops"]) == (vertices, 1, 1, 0)
    assert graph["rows"] == 1 + graph["duplicates"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("%%MatrixMarket matrix coordinate real general\n4 4 3\n1 2 -1\n", "1 of 3 entries"),
        ("%%MatrixMarket matrix coordinate complex hermitian\n4 4 1\n2 1 -1 0\n", "not a signed graph"),
        ("%%MatrixMarket matrix array real general\n999999 999999\n1\n", "too short"),
        ("*Vertices 2\n*Edgeslist\n1 2\n", r"line 2: \*Edgeslist is not read"),
        ('*Vertices 2\n*Arcs :1 "Yes"\n1 2\n*Arcs :2 "No"\n2 1\n', "line 4: a second network or relation"),
        ("*Vertices 2\n*Edges\n1 3 -1\n", "line 3: an edge needs two of the 2"),
        (",a,b,c\na,1,-.5,0\nb,-.5,1,0\nb,0,0,1\n", "empty or repeated"),
    ],
)
def test_a_damaged_declaration_is_refused(bench, content, cause):
    with pytest.raises(graphc.InputError, match=cause):
        read(bench.file(content))
