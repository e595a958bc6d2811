"""`--where` and `--last` keep the rows that DuckDB keeps, in every syntax, and skip what cannot match."""

import datetime
import gzip
import json
import random

import duckdb
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphc
from graphc_ingestion.cleaning.filters import check_cells, may_pass
from graphc_ingestion.conditions import parse_condition
from tests.support.forms import zipped
from tests.support.reading import read

START, LARGE = datetime.datetime(2024, 1, 1), 2**60
SHOPS = ["us", "de", "o'hara", "a,b", "x' OR '1'='1", None]


def table(count=600):
    draw, numbers = random.Random(0), range(count)
    return pa.table(
        {
            "source": [f"s{n}" for n in numbers],
            "target": [f"t{n % 50}" for n in numbers],
            "sign": [draw.choice([1, -1]) for _ in numbers],
            "time": [START + datetime.timedelta(hours=5 * n) for n in numbers],
            "shop": [draw.choice(SHOPS) for _ in numbers],
            "votes": [draw.choice([None, *range(12)]) for _ in numbers],
            "trust": pa.array([draw.choice([0.1, 0.7, 0.9]) for _ in numbers], pa.float32()),
            "verified": [draw.random() < 0.5 for _ in numbers],
            "ticket": [LARGE + n % 3 for n in numbers],
            "month": [8 + 4 * n // count for n in numbers],
        }
    )


def as_csv(rows):
    pyarrow.csv.write_csv(rows, sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def as_json(rows):
    records = (row | {"trust": round(row["trust"], 3)} for row in rows.to_pylist())
    return "".join(json.dumps(record, default=str) + "\n" for record in records).encode()


def as_parquet(rows):
    pq.write_table(rows, sink := pa.BufferOutputStream(), row_group_size=40)
    return sink.getvalue().to_pybytes()


def by_month(rows, write, name):
    months = (rows.filter(pa.compute.equal(rows["month"], month)) for month in range(8, 12))
    return {f"month={some['month'][0]}/{name}": write(some.drop_columns("month")) for some in months}


FORMS = {
    "csv": lambda rows: {"rows.csv": as_csv(rows)},
    "gzip": lambda rows: {"rows.csv.gz": gzip.compress(as_csv(rows))},
    "json": lambda rows: {"rows.json": as_json(rows)},
    "parquet": lambda rows: {"rows.parquet": as_parquet(rows)},
    "hive parquet": lambda rows: by_month(rows, as_parquet, "rows.parquet"),
    "hive csv": lambda rows: by_month(rows, as_csv, "rows.csv"),
    "hive zip": lambda rows: {"rows.zip": zipped(by_month(rows, as_csv, "rows.csv"))},
}
CONDITIONS = {  # The same in SQL.
    ("shop = us",): "shop = 'us'",
    ("SHOP!='us'",): "shop != 'us'",
    ("shop = x' OR '1'='1",): "shop = 'x'' OR ''1''=''1'",
    ("shop in ('o''hara', \"a,b\", de)",): "shop in ('o''hara', 'a,b', 'de')",
    ("shop < p", "votes >= 9"): "shop < 'p' and votes >= 9",
    ("votes in 2,10", "sign = -1", "target != t3"): "votes in (2, 10) and sign = -1 and target != 't3'",
    ("votes != 3", "votes <= 10.5"): "votes != 3 and votes <= 10.5",
    ("trust >= 0.7", "verified = True"): "trust > 0.5 and verified",
    (f"ticket = {LARGE + 1}",): f"ticket = {LARGE + 1}",
    ("time >= '2024-02-01'", "time < 2024-03-01T13:00+01:00"): "time >= '2024-02-01' and time < '2024-03-01 12:00'",
    ("month > 9",): "month > 9",
    ("month in (8, 11)", "source >= s5"): "month in (8, 11) and source >= 's5'",
}


def stored(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def by_duckdb(rows, condition):
    query = f"select source, target, sign from rows where {condition}"
    return sorted(duckdb.connect().register("rows", rows).sql(query).fetchall())


@pytest.mark.end_to_end
@pytest.mark.parametrize("form", FORMS)
def test_filters_keep_the_rows_that_sql_keeps(tmp_path, form):
    folder = stored(tmp_path, FORMS[form](rows := table()))
    for where, condition in CONDITIONS.items():
        found, expected = read(folder, where=where), by_duckdb(rows, condition)
        assert (found.edges, found.stats["graph"]["rows"]) == (expected, len(expected)), where
    for where, condition in ((None, "true"), ("month < 10", "month < 10"), ("shop = de", "shop = 'de'")):
        recent = f"{condition} and time >= (select max(time) from rows where {condition}) - interval 10 day"
        assert read(folder, where=where, last=10).edges == by_duckdb(rows, recent)


@pytest.mark.end_to_end
def test_frames_in_memory_and_on_dask_are_filtered_too(bench):
    import dask.dataframe as dd

    frame, options = table().to_pandas(), {"where": ["shop = us", "sign = 1"], "last": 60}
    wanted = "shop = 'us' and sign = 1"
    expected = by_duckdb(frame, f"{wanted} and time >= (select max(time) from rows where {wanted}) - interval 60 day")
    for run in (graphc.cluster_edges(frame, **options), bench.run(dd.from_pandas(frame, 3), **options)):
        assert sorted(run.ids) == sorted({end for edge in expected for end in edge[:2]})


@pytest.mark.parametrize("scale", [1, 1000, 10**9, None])
def test_times_may_be_numbers_in_any_unit_and_columns_may_be_numbered(tmp_path, scale):
    days = [START.replace(tzinfo=datetime.UTC) + datetime.timedelta(days=n) for n in range(50)]
    times = [int(day.timestamp()) * scale if scale else f"{day:%Y%m%d}" for day in days]
    path = tmp_path / "rows.csv"
    path.write_text("".join(f"a{n},b{n},{(-1) ** n},{time}\n" for n, time in enumerate(times)))
    assert len(read(path, where="4 >= 2024-02-01").edges) == 19
    assert len(read(path, last=30).edges) == 31


def test_files_and_row_groups_that_cannot_match_are_not_read(tmp_path):
    rows = table(40_000)
    pq.write_table(rows, path := tmp_path / "rows.parquet", row_group_size=2000, compression="none")
    whole = read(path).bytes_read
    assert read(path, where="time < 2024-03-01").bytes_read < whole / 3
    assert read(path, last=5).bytes_read < whole / 3
    for form in ("hive parquet", "hive csv"):
        (folder := tmp_path / form).mkdir()
        files = FORMS[form](table())
        stored(folder, files | {name: b"\0damaged" for name in files if "month=8" in name})
        assert read(folder, where="month >= 9").edges == by_duckdb(table(), "month >= 9")


def test_a_rejected_row_keeps_its_number_when_row_groups_are_skipped(tmp_path):
    rows = table().set_column(2, "sign", pa.array([None if n in (10, 500) else (-1) ** n for n in range(600)]))
    found = read(stored(tmp_path, FORMS["parquet"](rows)), where="month in 9,11", max_bad_rows=1)
    assert [line.split(": ")[0].rpartition(" ")[2] for line in found.stats["first_rejects"]] == ["501"]


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        ("csv", {"where": "shop"}, "COLUMN OP VALUE"),
        ("csv", {"where": "shop =< 3"}, "COLUMN OP VALUE"),
        ("csv", {"where": "shop in ()"}, "COLUMN OP VALUE"),
        ("csv", {"where": "store = us"}, "asks for store, but the columns are source, target"),
        ("csv", {"where": "shop > 3"}, "cannot be compared with the value in --where"),
        ("csv", {"where": "shop = __import__('os').abort()"}, "no rows that make an edge and pass --where"),
        ("parquet", {"where": "votes = many"}, "votes holds numbers; give a number"),
        ("parquet", {"where": "verified != 0"}, "either true or false"),
        ("parquet", {"where": "shop not in (us)"}, "COLUMN OP VALUE"),
        ("parquet", {"where": "time > 2024"}, "time holds times; give a date"),
        ("parquet", {"where": "votes > 99"}, "no rows that make an edge and pass --where"),
        ("hive csv", {"where": "month = 1"}, "No row of the input passes"),
        ("csv", {"as_of": 3}, "is in no Delta or Iceberg table"),
        ("csv", {"as_of": "yesterday"}, "--as-of must be a Delta version"),
    ],
)
def test_a_filter_that_cannot_be_applied_is_named(tmp_path, form, options, message):
    with pytest.raises(graphc.InputError, match=message):
        read(stored(tmp_path, FORMS[form](table(100))), **options)


def test_a_layout_without_the_columns_for_a_filter_is_refused(tmp_path):
    (path := tmp_path / "rows.txt").write_text("a b 1\nb c -1\n")
    with pytest.raises(graphc.InputError, match="--last needs a time"):
        read(path, last=3)
    path.write_text("%%MatrixMarket matrix coordinate integer symmetric\n3 3 2\n2 1 1\n3 1 -1\n")
    with pytest.raises(graphc.InputError, match="this layout has no columns"):
        read(path, where="3 > 0")


DAYS = st.dates(datetime.date(2024, 1, 1), datetime.date(2024, 1, 6))
CELLS = {
    pa.int64(): st.integers(-3, 3) | st.integers(1704067200, 1704567200) | st.integers(LARGE, LARGE + 2),
    pa.float32(): st.sampled_from([-1, 0.1, 0.7, 2]),
    pa.date32(): DAYS,
    pa.timestamp("us"): st.datetimes(START, datetime.datetime(2024, 1, 6)),
    pa.string(): st.sampled_from(["", "10", "9", "09", "True", "true", "a", "é", "2024-01-02T23:00-08:00"])
    | DAYS.map(str),
}
VALUES = st.sampled_from(["0", "9", "'9'", "0.7", str(LARGE + 1), "a", "true", "2024-01-03", "2024-01-03T06:00"])


@given(st.data(), st.sampled_from(list(CELLS)), st.sampled_from(["=", "!=", "<", "<=", ">", ">="]), VALUES)
def test_bounds_never_rule_out_a_cell_that_passes(data, kind, operator, value):
    column = pa.array(data.draw(st.lists(CELLS[kind], min_size=1, max_size=4)), kind)
    condition, cells = parse_condition(f"x {operator} {value}"), column.to_pylist()
    try:
        must_be_read = check_cells(condition, column).passes.any()
    except graphc.InputError:
        must_be_read = True
    assert may_pass(condition, (min(cells), max(cells))) or not must_be_read


def test_numbers_in_names_sort_by_their_value(tmp_path):
    for pattern in ("month={}/rows.csv", "part.{}.csv"):
        (folder := tmp_path / pattern[:4]).mkdir()
        files = {pattern.format(n): f"source,target,sign\na,b,{sign}\n".encode() for n, sign in ((9, 1), (10, -1))}
        (tmp_path / "rows.zip").write_bytes(zipped(files))
        for path in (stored(folder, files), folder / "*", tmp_path / "rows.zip"):
            assert read(path, duplicates="last").edges == [("a", "b", -1)]


def test_an_empty_file_that_cannot_be_whole_is_a_stored_warning(tmp_path):
    found = read(stored(tmp_path, {"a.parquet": as_parquet(table(9)), "b.parquet": b""}))
    assert [warning for warning in found.stats["warnings"] if "b.parquet: empty" in warning]


def test_a_value_that_looks_like_several_and_a_row_from_the_future_get_warnings(tmp_path):
    folder = stored(tmp_path, FORMS["parquet"](table(50)))
    for where in ("shop != us and votes = 3", "shop != us,de", "shop in (us, de) or votes in (1, 2)"):
        assert "as one value" in read(folder, where=where).stats["warnings"][0]
    assert read(folder, where=["shop != 'us,de'", "shop != salt and pepper"]).stats["warnings"] == []
    (folder / "rows.csv").write_text("source,target,sign,time\na,b,-1,2999-01-01\n")
    assert "in the future" in read(folder, last=3).stats["warnings"][-1]
