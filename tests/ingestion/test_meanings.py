"""The ways to say what the data means, the advice that names them, and the word on what our rules have decided."""

import csv
import json
import re
import shlex

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import graphc
from graphc._wording import closing_summary
from graphc_ingestion.cleaning.pairs import Edges, deduplicate
from tests.conftest import DATA
from tests.support import forms
from tests.support.graphs import rows_of
from tests.support.reading import outcome, read

READINGS = list(csv.DictReader((DATA / "readings.csv").open())) if DATA.is_dir() else [{"file": "no data"}]


def keywords(flags):
    """`--a=1 --b 2 --c` as keywords."""
    found = re.findall(r"--([\w-]+)(?:[= ](?!--)(\S+))?", flags)
    return {name.replace("-", "_"): shlex.split(value)[0] if value else True for name, value in found}


def counts(graph):
    return graph["vertices"], graph["edges"], graph["negative_edges"]


@pytest.mark.parametrize("row", READINGS, ids=lambda row: row["file"])
def test_each_reading_is_right_with_its_options_and_without_them_is_right_or_names_them(bench, without_dask, data, row):
    path, options = data / "readings" / row["file"], keywords(row["options"])
    options |= {"vertices": path.parent / options["vertices"]} if "vertices" in options else {}
    expected = int(row["vertices"]), int(row["edges"]), int(row["negative_edges"])
    assert counts(bench.ingest(path, **options).summary["graph"]) == expected
    plain, said = outcome(path)
    if not plain or counts(plain.stats["graph"]) != expected:
        assert row["with_no_options"] == "says"
        summary = closing_summary(bench.ingest(path).summary) if plain else ""
        assert re.match(r"--\w+", row["options"])[0] in said + summary


@pytest.mark.parametrize("name", ["id-year-title.csv", "imdb-basics.tsv", "sep-line.csv"])
def test_each_names_file_gives_the_title(bench, without_dask, data, name):
    run = bench.run(data / "readings/names/ratings.csv", effort="low")
    assert graphc.explain(run, "101", kind="item", names=data / "readings/names" / name)["name"] == "Blue Kettle"


@pytest.mark.parametrize(
    "content",
    ["TYPE,TCONST,PRIMARYTITLE\nmovie,t7,Kettle\n", "t7;2 003;Kettle\nt8;1 999;Lamp\n", "t8,1999,Lamp\nt7,2003,Kettle"],
)
def test_the_title_is_never_a_type_or_a_year(bench, without_dask, content):
    assert graphc.explain(bench.run("user,item,rating\nu,t7,5\n"), "t7", names=bench.file(content))["name"] == "Kettle"


def test_the_columns_of_a_names_file_can_be_given(bench, without_dask):
    run, names = bench.run("user,item,rating\nu,7,5\n"), bench.file("en,sku7,de\nKettle,7,Kessel\nLamp,8,Lampe\n")
    for columns, title in (("sku7,de", "Kessel"), ((2, 1), "Kettle")):
        assert graphc.explain(run, "7", names=names, name_columns=columns)["name"] == title
    with pytest.raises(graphc.InputError, match="asks for fr, but its columns are en, sku7, de"):
        graphc.explain(run, "7", names=names, name_columns="sku7,fr")


def table(header, values):
    """One row for each value, each with its own pair of ids."""
    return header + "".join(f"\nu{at},v{at % 3},{value}" for at, value in enumerate(values)) + "\n"


def signs_in(result):
    return [sign for *_, sign in sorted(result.edges, key=lambda edge: int(edge[0][1:]))]


@pytest.mark.parametrize(
    ("header", "values", "cue", "signs"),
    [
        ("user,item,rating", [1, 2, 3, 4, 5, 6, 6], "Pass", [-1, -1, -1, 1, 1, 1, 1]),
        ("user,item,rating", [1, 3, 4, 5, 6, 7], "Pass", [-1, -1, 1, 1, 1, 1]),
        ("user,item,rating", [1, 4, 5, 6, 9], "Pass", [-1, -1, 1, 1, 1]),
        ("user,item,rating", [1, 5, 6, 10], "Pass", [-1, -1, 1, 1]),
        ("user,item,rating", [0, 3, 4, 7, 7], '"not rated", pass', [-1, 1, 1, 1]),
        ("user,item,rating", [3, 4] * 20 + [1, 6], "higher, pass", [-1, 1] * 21),
        ("source,target,distance", [0.1, 0.4, 0.6, 0.9], "Pass", [1, 1, -1, -1]),
        ("source,target,weight", [0.1, 0.4, 0.6, 0.9], "probabilities, pass", [-1, -1, 1, 1]),
        ("source,target,similarity", [0.1, 0.4, 0.6, 0.9], "Pass", [-1, -1, 1, 1]),
        ("u9,v9,0.5", [0.25, 0.1], "positive weights, pass", [1, 1, 1]),
        ("voter,comment,vote", [1, 0, -1, 0], "nothing, pass", [1, -1]),
    ],
)
def test_the_option_that_a_message_recommends_gives_the_right_graph(bench, header, values, cue, signs):
    _, said = outcome(path := bench.file(table(header, values)), max_bad_rows=0.1)
    advice = re.search(rf"{cue} (--.*?)(?: to take| instead|[.;]\s|\.$)", said)[1]
    assert signs_in(read(path, **keywords(advice))) == signs


@pytest.mark.parametrize(
    ("header", "values"),
    [("member,roll,cast_code", [1, 6, 9, 1]), ("member,roll,vote", [1] * 30 + [6] * 20 + [9] * 4 + [2])],
    ids=["by name", "by gaps"],
)
def test_codes_get_no_threshold_but_can_be_explained(bench, header, values):
    result, said = outcome(path := bench.file(table(header, values)))
    assert (result, "--signs" in said, "--threshold" in said) == (None, True, False)
    meanings = {1: 1, 2: 1, 6: -1}
    assert signs_in(read(path, signs="1=+,2=+,6=-,9=none")) == [meanings[value] for value in values if value != 9]
    assert "add 9 to --signs" in outcome(path, signs="1=+,2=+,6=-")[1]


def test_a_threshold_on_distances_is_doubted_and_weights_below_it_get_none(bench):
    path = bench.file(table("source,target,edit_distance", [1, 2, 4, 5]))
    assert "pass --distances" in outcome(path, threshold=3)[1]
    found = read(path, threshold=3, distances=True, weighted=True)
    assert (signs_in(found), found.weights, found.stats["warnings"]) == ([1, 1, -1, -1], [2, 1, 1, 2], [])
    assert "--threshold 0" not in outcome(bench.file("1 2 0.5\n2 3 0.25\n"))[1]


VOTES = [("ann", "b1", "Very Helpful"), ("bo", "b1", "no good"), ("bo", "b2", "MEH"), ("cy", "b2", "skipped")]
MEANINGS = {"very helpful": "+", "No good": -1, "meh": 0, "skipped": None}


@pytest.mark.parametrize("form", ["csv", "no header", "tsv", "json", "parquet", "matrix"])
def test_words_mean_what_signs_says_in_every_syntax(bench, form):
    records = [dict(zip(("user", "note", "level"), row, strict=True)) for row in VOTES]
    pq.write_table(pa.Table.from_pylist(records), sink := pa.BufferOutputStream())
    content = {
        "csv": "user,note,level\n" + forms.lines(VOTES, "{},{},{}"),
        "no header": forms.lines(VOTES, '{},{},"{}"'),
        "tsv": "user\tnote\tlevel\n" + forms.lines(VOTES, "{}\t{}\t{}"),
        "json": "\n".join(map(json.dumps, records)),
        "parquet": sink.getvalue().to_pybytes(),
        "matrix": ",b1,b2\nann,Very Helpful,\nbo,no good,MEH\ncy,,skipped\n",
    }[form]
    layout = {"format": "matrix"} if form == "matrix" else {}
    found = read(bench.file(content), signs=MEANINGS, neutral="negative", bipartite=True, **layout)
    assert found.edges == [("ann", "b1", 1), ("bo", "b1", -1), ("bo", "b2", -1)]
    assert (found.stats["graph"]["vertices"], found.stats["graph"]["missing"]) == (5, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"signs": "1=yes"}, "`signs` must be codes"),
        ({"signs": "1=+,1.0=-"}, "one meaning for each code"),
        ({"signs": "1=+", "threshold": 2}, "`signs` and `threshold`"),
        ({"center": True, "threshold": 2}, "`threshold` and center=True"),
        ({"distances": True}, "needs threshold=T"),
    ],
)
def test_two_meanings_are_refused(options, cause):
    with pytest.raises(graphc.InputError, match=cause):
        graphc.cluster_edges([(1, 2, 1)], **options)


def test_a_matrix_of_words_is_pointed_out_and_never_sent_to_max_bad_rows(bench):
    path = bench.file("who,a,b,c,d\nm1,y,?,y,n\nm2,n,y,n,y\nm3,y,y,?,n\nm4,n,n,y,y\nm5,y,?,n,y\n")
    said = outcome(path)[1]
    assert ("--format matrix" in said, "--max-bad-rows 0" in said) == (True, False)
    assert "pass --missing=?" in outcome(path, format="matrix")[1]
    assert counts(read(path, format="matrix", missing="?").stats["graph"]) == (9, 17, 7)


def test_zero_is_a_similarity_under_a_threshold_but_no_rating(bench):
    similarities = np.array([[1, 0.7, 0, 0.1], [0.7, 1, 0.6, 0], [0, 0.6, 1, 0.1], [0.1, 0, 0.1, 1]])
    path = bench.file("\n".join(",".join(map(str, row)) for row in similarities))
    assert counts(read(path, threshold=0.5).stats["graph"]) == (4, 6, 4)
    assert counts(graphc.cluster_edges(similarities, threshold=0.5).summary["graph"]) == (4, 6, 4)
    assert counts(read(path, threshold=0.5, missing=0).stats["graph"]) == (4, 4, 2)
    assert counts(read(bench.file(",a,b,c\nu,0,9,2\nv,7,0,0\n"), threshold=5.5, format="matrix").stats["graph"]) == (
        5,
        3,
        1,
    )
    np.fill_diagonal(similarities, np.inf)
    assert counts(graphc.cluster_edges(similarities - 0.3).summary["graph"]) == (4, 6, 4)


@pytest.mark.parametrize(
    "columns", [None, "source_dataset_l+unique_id_l,source_dataset_r+unique_id_r,match_weight", "2+3,4+5,1"]
)
@pytest.mark.parametrize("syntax", ["csv", "json", "parquet"])
def test_a_record_of_linked_tables_is_its_table_and_its_number(bench, columns, syntax):
    names = ["match_weight", "source_dataset_l", "unique_id_l", "source_dataset_r", "unique_id_r"]
    rows = [(4.5, "crm", 1, "shop", 2), (3.5, "crm", 2, "a/b", 1)]
    records = [dict(zip(names, row, strict=True)) for row in rows]
    path = bench.file(
        forms.lines([names, *rows], "{},{},{},{},{}") if syntax == "csv" else "\n".join(map(json.dumps, records))
    )
    if syntax == "parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    assert read(path, columns=columns).edges == [("a\\/b/1", "crm/2", 1), ("crm/1", "shop/2", 1)]
    said = outcome(path, columns="unique_id_l,unique_id_r,match_weight")[1]
    assert read(path, **keywords(re.search(r"pass (--\S+ \S+)\.", said)[1])).stats["graph"]["vertices"] == 4


@pytest.mark.parametrize("syntax", ["json", "odd json", "parquet"])
def test_nested_fields_are_read_by_their_path(bench, syntax):
    records = [{"by": {"who": {"id": 10**17 + at}, "age": 3}, "app": {"id": 7}, "up": at == 1} for at in (1, 2)]
    path = bench.file("\n".join(map(repr if syntax == "odd json" else json.dumps, records)))
    if syntax == "parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    found = read(path, columns="by.who.id,app.id,up", bipartite=True, where="by.age = 3")
    assert found.edges == [(str(10**17 + 1), "7", 1), (str(10**17 + 2), "7", -1)]


@pytest.mark.parametrize("text", ["a b\nb c\nc a\n", "source,target\na,b\nb,c\na,c\n", "# pairs\nb\ta\nc\ta\nb\tc\n"])
def test_two_columns_of_ids_are_positive_edges(bench, text):
    assert read(bench.file(text)).edges == [("a", "b", 1), ("a", "c", 1), ("b", "c", 1)]


@pytest.mark.parametrize(
    "text", ["ann,5\nbo,1\nann,2\n", "id,name\n1,a\n2,b\n", forms.lines([(n, n % 2) for n in range(9)], "{} {}")]
)
def test_two_columns_that_describe_vertices_are_refused(bench, text):
    assert outcome(bench.file(text))[0] is None


def test_a_late_row_with_a_sign_is_not_read_as_a_plain_pair(bench):
    text = forms.lines([(n % 50, n % 47) for n in range(1500)], "{} {}") + "1 2 -1\n"
    assert read(bench.file(text)).stats["graph"]["rejected"] == 1


def test_blocks_under_headings_keep_their_item_across_any_cut(bench):
    ratings = {item: [(100 + user, 1 + (user + item) % 5) for user in range(300)] for item in (1, 2, 30)}
    text = "".join(f"{item}:\r\n" + forms.lines(own, "{},{},2005-01-02") for item, own in ratings.items())
    expected = sorted(
        (str(user), str(item), 1 if stars > 2 else -1) for item, own in ratings.items() for user, stars in own
    )
    for options in ({}, {"partition_size": 700, "duplicates": "latest"}):
        assert read(bench.file(text), **options).edges == expected


def test_a_title_that_ends_in_a_colon_is_no_heading(bench):
    assert read(bench.file("2019:\n1,2,-1\n2,3,1\n")).edges == [("1", "2", -1), ("2", "3", 1)]


def test_a_no_break_space_is_a_space_and_a_warning(bench):
    found, said = outcome(bench.file("user,item,rating\nAnn Lee,x,5\nAnn\u00a0Lee,y,1\nAnn\u202fLee,z,1\n"))
    assert ({edge[0] for edge in found.edges}, "no-break spaces" in said) == ({"Ann Lee"}, True)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-2, 2)), min_size=1, max_size=9), st.sampled_from([1, 0, -1]))
def test_the_most_negative_row_counts_and_the_pairs_that_disagree_are_counted(rows, tie):
    targets, values = np.array(rows).T
    columns = (
        np.zeros(len(rows), np.int32),
        targets.astype(np.int32),
        np.sign(values).astype(np.int8),
        np.abs(values) * 1.0,
    )
    edges, found, *_ = deduplicate(Edges(*columns), "negative", tie, np.empty(0))
    pairs = {target: [value for other, value in rows if other == target] for target in sorted(set(targets.tolist()))}
    least = {target: min(own) for target, own in pairs.items() if min(own) or tie}
    assert list(zip(edges.targets, edges.signs, edges.weights, strict=True)) == [
        (target, np.sign(value) or tie, abs(value)) for target, value in least.items()
    ]
    assert found.disagreeing_pairs == sum(len(set(own)) > 1 for own in pairs.values())
    assert found.neutral_edges + found.neutral_dropped == sum(min(own) == 0 for own in pairs.values())


@pytest.mark.parametrize(
    ("text", "options", "advice", "edge"),
    [
        ("source,target,weight\na,b,1\nb,a,-10\n", {}, "negative", ("a", "b", -1)),
        (
            "user,item,rating,timestamp\na,b,5,1600000000\na,b,1,1500000000\na,b,2,1400000000\n",
            {},
            "latest",
            ("a", "b", 1),
        ),
        ("user,item,rating\na,b,5\na,b,1\n", {}, "last", ("a", "b", -1)),
        ("source,target,weight\na,b,-1\na,b,-2\n", {"weighted": True}, "majority", ("a", "b", -1)),
    ],
)
def test_rows_that_disagree_are_a_warning_until_a_rule_is_chosen(bench, text, options, advice, edge):
    assert f"pass --duplicates {advice}" in outcome(path := bench.file(text), **options)[1]
    assert read(path, duplicates=advice, **options).edges == [edge]
    assert outcome(path, duplicates="first", **options)[1] == ""


def test_no_negative_rating_of_bitcoin_otc_is_lost_in_silence(bench, without_dask, data):
    path = data / "networks/soc-sign-bitcoinotc.csv.gz"
    with pytest.warns(graphc.InputWarning, match="358 of the pairs disagree.*--duplicates negative"):
        run = bench.ingest(path)
    assert "0 neutral edges (--neutral positive), 358 pairs whose rows disagree" in closing_summary(run.summary)
    complaints = {frozenset(row[:2]) for row in np.loadtxt(path, delimiter=",").tolist() if row[2] < 0}
    assert bench.ingest(path, duplicates="negative").summary["graph"]["negative_edges"] == len(complaints)


@pytest.mark.parametrize(
    "content",
    [
        "name,id\nx,a\ny,d\nz,007\n",
        "a\nd\n007\n",
        "Records\nunique_id\nd\n007\nd\n",
        'sep=;\n;record;note\n0;d;"x;y"\n1;007;\n',
        '{"id": "d"}\n{"id": "007"}\n',
    ],
)
def test_declared_vertices_get_a_label(bench, without_dask, content):
    edges, vertices = (
        bench.file("source,target,sign\na,b,1\nb,c,-1\n", "in/edges.csv"),
        bench.file(content, "in/nodes.csv"),
    )
    run = bench.run(edges.parent, vertices=vertices, effort="low")
    assert sorted(run.labels()["id"].to_pylist()) == ["007", "a", "b", "c", "d"]
    assert (run.summary["graph"]["rows"], run.summary["quality"]["clusters"]) == (2, 4)


def test_declared_ids_that_were_saved_as_floats_are_those_of_the_graph(bench, without_dask):
    run = bench.ingest("source,target,sign\n1,2,1\n", vertices=bench.file("id\n1.0\n3.0\n"))
    assert sorted(run.table("vertices")["id"].to_pylist()) == ["1", "2", "3"]


def test_declared_vertices_of_a_bipartite_graph_need_their_kind_and_are_an_input(bench, without_dask):
    edges, vertices = bench.file("user,item,rating\n1,2,5\n"), bench.file("id,kind\n2,user\n2,Item\n3,item\n")
    found = rows_of(bench.ingest(edges, out := bench.folder / "out", vertices=vertices), "vertices", "kind", "id")
    assert sorted(found) == [("item", "2"), ("item", "3"), ("user", "1"), ("user", "2")]
    for content, cause in (
        ("id\n7\n", "needs a column named kind"),
        ("id,kind\n7,film\n", "not 'film'"),
        ("id,kind\n7,item\n,item\n", "line 3: a row has no id"),
    ):
        with pytest.raises(graphc.InputError, match=cause):
            bench.ingest(edges, vertices=bench.file(content))
    vertices.write_text("item_id\n4\n")
    with pytest.raises(graphc.InputError, match=f"{vertices.name} has changed"):
        bench.ingest(edges, out, vertices=vertices)


@pytest.mark.parametrize("first", ["bob", "z\nname"])
def test_the_first_declared_ids_are_not_taken_for_a_title_or_a_header(bench, without_dask, first):
    run = bench.ingest("source,target,sign\nu1,u2,1\n", vertices=bench.file(f"{first}\nu1\nu2\n"))
    assert set(run.table("vertices")["id"].to_pylist()) == {"u1", "u2", *first.split()}


def test_the_records_of_linked_tables_are_declared_by_their_table_and_number(bench, without_dask):
    pairs = "source_dataset_l,unique_id_l,source_dataset_r,unique_id_r,match_weight\ncrm,1,web,1,3\ncrm,2,web,1,-2\n"
    run = bench.ingest(pairs, vertices=bench.file("source_dataset,unique_id,name\ncrm,1,Ann\nweb,3,Bo\n"))
    assert set(run.table("vertices")["id"].to_pylist()) == {"crm/1", "crm/2", "web/1", "web/3"}


def test_declared_users_beside_items_are_refused_and_not_half_read(bench, without_dask):
    with pytest.raises(graphc.InputError, match="one id in each row"):
        bench.ingest("user,item,rating\na,x,5\n", vertices=bench.file("user_id,item_id\nb,y\n"))


def test_a_distance_of_zero_is_no_missing_rating(bench, without_dask):
    run = bench.ingest("source,target,distance\na,b,0\nb,c,3\nc,d,0\n", distances=True, threshold=1)
    assert run.summary["warnings"] == []


def test_the_rows_below_a_damaged_heading_are_rejected(bench, without_dask):
    text = "1:\n7,5,2005-01-01\n8,1,2005-01-01\n2\n9,4,2005-01-01\n3:\n7,2,2005-01-01\n"
    graph = bench.ingest(text, max_bad_rows=1, format="netflix").summary["graph"]
    assert (graph["edges"], graph["rejected"]) == (3, 2)


def test_json_lines_whose_fields_are_all_nested_are_told_to_name_them(bench, without_dask):
    with pytest.raises(graphc.InputError, match="columns"):
        bench.ingest("".join(json.dumps({key: {"x": at, "y": "t"} for key in "abc"}) + "\n" for at in range(5)))
