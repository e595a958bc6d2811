import gzip
import logging
import random

import pytest

import graphc
from tests.support import forms
from tests.support.graphs import rows_of
from tests.support.processes import command

pytestmark = pytest.mark.usefixtures("without_dask")

ROWS = forms.ratings()
PACKED = forms.compressions(ROWS) | {
    "parquet": forms.layouts(ROWS)["parquet"],
    "tar": forms.tarred({"a": b"a b -1\n" * 999}),
}
REVIEW = '{"reviewerID": "A1", "asin": "B1", "overall": 5.0}\n'
REFUSED = {
    "empty": (b"", "is empty"),
    "blank": (b"\n \n", "is empty"),
    "empty gzip": (gzip.compress(b""), "is empty"),
    "header only": ("user,item,rating\n", "no rows"),
    "binary": (random.Random(0).randbytes(5000), "binary file"),
    "prose": ("Dear team,\nplease find the data attached.\n", "no line holds"),
    "two columns": ("ann 2\nbo 3\n", "no line holds"),
    "metadata": ("{'asin': '0001', 'title': 'A book', 'price': 3.5, 'categories': [['Books']]}\n", "product metadata"),
    "2023 metadata": ('{"title": "A", "average_rating": 4.5, "parent_asin": "B1"}\n', "product metadata"),
    "dynamic": ("% sym dynamic\n1 2 1\n1 2 -1\n", "dynamic"),
    "json array": ('[\n  {\n    "reviewerID": "A1"\n  },\n', "JSON array is truncated"),
    "unknown columns": ("a,b,c,d\nx1,y1,3,4\n", "--columns"),
    "ten stars": ("".join(f"u{n},i,{1 + n % 10}\n" for n in range(99)), "--threshold 5.5"),
    "zero or one": ("a,b,0\nb,c,1\n", "--threshold 0.5"),
    "spreadsheet": (forms.zipped({"[Content_Types].xml": b"<a/>"}), "save the table as CSV"),
    "only a readme": (forms.zipped({"README.txt": b"Hello"}), "no data file"),
    "wrapped too deep": (
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a b -1"))))),
        "layers",
    ),
    "nested": (REVIEW * 5000 + '{"a": ' + "[" * 100_000 + "\n", "line 5001: the JSON is nested"),
    "long line": ("a,b,-1\n" * 50_000 + "x" * (17 << 20) + "\na,c,1\n", "line 50001: the line is longer"),
    **{f"cut {name}": (content[: len(content) // 2], "truncated") for name, content in PACKED.items()},
}


@pytest.mark.parametrize(
    ("name", "partition_size"), [*((name, "64MB") for name in REFUSED), ("nested", "100kB"), ("long line", "3MB")]
)
def test_a_bad_file_is_named_with_its_cause(bench, name, partition_size):
    content, cause = REFUSED[name]
    with pytest.raises(graphc.InputError, match=f"the-dump.*{cause}") as caught:
        bench.run(bench.file(content, "the-dump"), partition_size=partition_size)
    assert "\n" not in str(caught.value)
    assert not (bench.out / "_SUCCESS").exists()


def test_inputs_that_are_not_there(bench):
    bench.file(b"{}", "delta/_delta_log/0.json")
    (bench.folder / "hollow").mkdir()
    for name, cause in {
        "absent": "no such file",
        "*.csv": "matches no",
        "hollow": "no data file",
        "delta": "Delta",
    }.items():
        with pytest.raises(graphc.InputError, match=cause):
            bench.run(bench.folder / name)


def test_files_that_disagree_on_the_kind_of_graph_name_the_option(bench):
    with pytest.raises(graphc.InputError, match="--bipartite"):
        bench.ingest([bench.file(REVIEW), bench.file("% sym signed\n1 2 -1\n")])


BAD_ROWS = {
    "csv": (
        "# A note\n\nuser,item,rating\n",
        "a,b,5\n",
        {
            ",b,5": "id",
            "a,b": "missing value",
            "a,b,five": "number",
            "a,b,NaN": "number",
            "a,b,7": "stars",
            "a,b,c,5": "fields",
            '"a,b,5': "quote",
            "a\0,b,5": "text",
        },
    ),
    "headless": ("", "a b 5\n", {"a b": "missing value", "a b inf": "number", "a b 55": "stars"}),
    "json": (
        "",
        REVIEW,
        {
            REVIEW[:-5]: "JSON",
            "[1]": "JSON",
            REVIEW.strip() * 2: "JSON",
            REVIEW.replace('"A1"', "null").strip(): "id",
            REVIEW.replace("5.0", "-1").strip(): "stars",
            REVIEW.replace("5.0", "true").strip(): "number",
            "{'asin': __import__('os').getcwd()}": "JSON",
        },
    ),
}


@pytest.mark.end_to_end
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("partition_size", ["64MB", "3kB"])
@pytest.mark.parametrize("name", BAD_ROWS)
def test_rejects_carry_their_true_line(bench, caplog, name, partition_size, pack):
    content, good, bad = BAD_ROWS[name]
    expected = []
    for row, reason in bad.items():
        content += good * 1500 + "\n"
        expected.append((content.count("\n") + 1, reason, row))
        content += row + "\n"
    with caplog.at_level(logging.WARNING, "graphc"):
        run = bench.ingest(bench.file(pack(content.encode()), "dump"), partition_size=partition_size)
    found = rows_of(run, "rejects", "file", "line", "reason", "text")
    assert [(file, line, text) for file, line, _, text in found] == [
        (f"{bench.folder}/dump", line, row) for line, _, row in expected
    ]
    assert all(word in reason for (_, word, _), (_, _, reason, _) in zip(expected, found, strict=True))
    assert (run.summary["graph"]["rows"], run.summary["graph"]["vertices"]) == (1501 * len(bad), 2)
    assert "rejected" in caplog.text


def test_lines_are_counted_through_quoted_breaks_blocks_and_row_groups(bench):
    rows = [*ROWS[:300], ("A1", "B1", 9), *ROWS[300:]]
    for name, line in {"kaggle": 2 + 4 * 300, "2013": 1 + 6 * 300, "parquet": 301}.items():
        run = bench.ingest(forms.layouts(rows)[name], partition_size=1000, max_bad_rows=0.01)
        assert rows_of(run, "rejects", "line") == [(line,)]


def test_a_bad_first_row_is_not_taken_for_a_header(bench):
    assert rows_of(bench.ingest("u1,i1,five\nu2,i2,5\n", max_bad_rows=1), "rejects", "line") == [(1,)]


def test_rows_above_a_header_are_not_taken_for_a_title(bench):
    graph = bench.ingest("a,x,5\nuser,item,rating\nb,x,1\n", max_bad_rows=1).summary["graph"]
    assert (graph["edges"], graph["rejected"]) == (2, 1)


def test_too_many_bad_rows_show_the_first_few_even_when_the_result_is_stored(bench):
    path = bench.file("a,b,5\n" + "a,b,x\n" * 9)
    bench.ingest(path, max_bad_rows=0.9)
    for out in (bench.out, None):
        with pytest.raises(graphc.InputError, match=r"(?s)9 of 10 rows.*--max-bad-rows.*line 2: .*line 6: ") as caught:
            bench.ingest(path, out)
        assert "line 7" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "start", [b"", b"a,b,-1\n" * 99_999, REVIEW.encode() * 9_999 + b'{"a": '], ids=["alone", "csv", "json"]
)
def test_an_endless_line_is_refused_under_a_memory_cap(tmp_path, start):
    (tmp_path / "dump.gz").write_bytes(gzip.compress(start) + gzip.compress(b"[x" * (1 << 22)) * 2000)  # 16 GiB.
    done = command("run", tmp_path / "dump.gz", "--out", tmp_path / "out", "--memory-limit", "1GB", code=2)
    assert "longer than the limit of 16 MiB" in done.stderr
    assert not (tmp_path / "out" / "_SUCCESS").exists()


@pytest.mark.parametrize("place", ["part-0", "part-2", "part-4"])
@pytest.mark.parametrize("empty", [b"", b"\n", gzip.compress(b"")], ids=["nothing", "blank", "gzip"])
def test_an_empty_part_is_passed_over_with_a_warning_unless_it_is_given_by_name(bench, caplog, place, empty):
    parts = {"part-1": b"source,target,sign\na,b,1\n", "part-3": b"b,c,-1\n", place: empty}
    files = [bench.file(content, f"lake/{name}") for name, content in sorted(parts.items())]
    for inputs in (files[0].parent, bench.file(forms.zipped(dict(sorted(parts.items()))))):
        caplog.clear()
        graph = bench.ingest(inputs).summary["graph"]
        assert (graph["edges"], graph["negative_edges"]) == (2, 1)
        assert [record.levelname for record in caplog.records if f"{place}: empty" in record.message] == ["WARNING"]
    with pytest.raises(graphc.InputError, match=f"{place}: the file is empty"):
        bench.ingest(files)


def test_a_folder_of_empty_parts_is_refused(bench):
    with pytest.raises(graphc.InputError, match="the file is empty"):
        bench.ingest(bench.file(b"", "lake/part-0").parent)
