"""An ingest that adds files to a stored graph gives just what a cold ingest of them all gives."""

import gzip
import logging
import random
import shutil
import tempfile
import warnings
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import graphc
from graphc_pipeline.execution.clients import IN_PROCESS
from graphc_pipeline.stages.ingest import parsing, reading

pytestmark = pytest.mark.end_to_end

RULES = ["first", "last", "latest", "majority", "negative"]
HEADER = "source,target,sign,time\n"


def ingest(lake, out, **options):
    with warnings.catch_warnings(action="ignore"):
        return graphc.ingest(lake, out, client=IN_PROCESS, overwrite=True, max_bad_rows=1, **options)


def content(run):
    tables = {name: run.table(name).to_pylist() for name in ("vertices", "edges", "rejects")}
    return tables | {name: run.summary[name] for name in ("graph", "warnings", "detected", "options")}


def rows(seed, count, ids=9):
    draw = random.Random(seed)
    values = ["-2.5", "-1", "0", "1", "0.1", "3", "oops"]
    lines = (
        f"v{draw.randrange(ids)},v{draw.randrange(ids)},{draw.choice(values)},{draw.randrange(4)}\n"
        for _ in range(count)
    )
    return HEADER + f"v0,v{seed % ids + 1},-1,1\n" + "".join(lines)


@pytest.fixture
def opened(monkeypatch):
    """The names of the input files that are opened."""
    names, real = set(), parsing.open_input
    monkeypatch.setattr(
        parsing, "open_input", lambda context, file: (names.add(Path(file.name).name), real(context, file))[1]
    )
    return names


@pytest.fixture
def lake(tmp_path):
    (tmp_path / "lake").mkdir()
    (tmp_path / "lake/b.csv").write_text(rows(0, 40))
    return tmp_path / "lake"


STEPS = st.lists(
    st.tuples(st.sampled_from(["write", "write", "write", "delete"]), st.integers(0, 7), st.integers(0, 30)),
    min_size=2,
    max_size=5,
)
OPTIONS = st.fixed_dictionaries(
    {"neutral": st.sampled_from(["positive", "negative", "drop"]), "bipartite": st.sampled_from([None, True])},
    optional={"weighted": st.just(True), "center": st.just(True)},
)


@pytest.mark.slow
@pytest.mark.parametrize("duplicates", RULES)
@settings(max_examples=12)
@given(steps=STEPS, options=OPTIONS, part_rows=st.sampled_from([8, 25_000]))
def test_any_history_of_appends_deletes_and_rewrites_gives_the_cold_graph(duplicates, steps, options, part_rows):
    options = options | {"duplicates": duplicates, "partition_size": 320}
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "_FEWEST_ROWS", part_rows)
        (lake := Path(name, "lake")).mkdir()
        (lake / "3b.csv").write_text(rows(99, 12))
        ingest(lake, Path(name, "nightly"), **options)
        for night, (action, number, count) in enumerate(steps):
            if action == "write":
                (lake / f"{number}.csv").write_text(rows(night + count, count, 9 + 3 * night) + "\n" * night)
            else:
                (lake / f"{number}.csv").unlink(missing_ok=True)
            nightly = ingest(lake, Path(name, "nightly"), **options)
            assert content(nightly) == content(ingest(lake, Path(name, f"cold-{night}"), **options))


@pytest.mark.parametrize("duplicates", RULES)
def test_only_the_new_files_are_opened_wherever_they_come_in_the_order(lake, tmp_path, opened, duplicates):
    ingest(lake, tmp_path / "out", duplicates=duplicates)
    for seed, name in enumerate(["c.csv", "a.csv", "bb.csv"], 1):
        (lake / name).write_text(rows(seed, 40, 12))
        opened.clear()
        nightly = ingest(lake, tmp_path / "out", duplicates=duplicates)
        assert opened == {name}
        assert content(nightly) == content(ingest(lake, tmp_path / name, duplicates=duplicates))


def damage(out):
    (out / "_graphc/rows/part-00000.bin").write_bytes(b"damaged")


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        (lambda lake, out: (lake / "b.csv").write_text(rows(5, 9)), {}, "b.csv has changed or is gone"),
        (lambda lake, out: None, {"neutral": "drop"}, "the options for reading have changed"),
        (lambda lake, out: damage(out), {}, "part-00000.bin is missing or damaged"),
        (lambda lake, out: shutil.rmtree(out / "_graphc/ledger"), {}, "is missing or damaged"),
    ],
)
def test_when_all_must_be_read_again_the_log_says_why(lake, tmp_path, opened, caplog, change, options, reason):
    ingest(lake, out := tmp_path / "out")
    (lake / "c.csv").write_text(rows(1, 9))
    change(lake, out)
    opened.clear()
    with caplog.at_level(logging.INFO, "graphc"):
        nightly = ingest(lake, out, **options)
    assert reason in caplog.text and opened == {"b.csv", "c.csv"}
    assert content(nightly) == content(ingest(lake, tmp_path / "cold", **options))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1,2,5\n2,3,1\n3,1,4\n", "1,4,-1\n4,2,1\n"),  # The stars turn out to be signed weights.
        ("1,2,1\n2,3,-1\n", "1.0,4.0,1\n4.0,3,-1\n"),  # Some ids turn out to be written as floats.
        ("1.0,2,1\n2,3.0,-1\n", "1.5,4,1\n4,3,-1\n"),  # Or not to be.
    ],
)
def test_a_new_file_may_change_what_the_old_ones_mean(tmp_path, old, new):
    (lake := tmp_path / "lake").mkdir()
    (lake / "part-1.csv").write_text(old)
    ingest(lake, tmp_path / "out")
    (lake / "part-2.csv").write_text(new)
    assert content(ingest(lake, tmp_path / "out")) == content(ingest(lake, tmp_path / "cold"))


def test_a_result_is_whole_without_its_private_tables(lake, tmp_path):
    run = graphc.run(lake, out := tmp_path / "out", max_bad_rows=1, duplicates="first", client=IN_PROCESS)
    with pytest.raises(graphc.InputError, match="has no table"):
        run.table("_graphc/rows")
    damage(out)
    assert graphc.run(lake, out, max_bad_rows=1, duplicates="first", client=IN_PROCESS).is_reused


def test_an_id_that_the_ledger_quotes_is_forgotten(lake, tmp_path):
    (lake / "c.csv").write_text(HEADER + "v1,v2,1,1\n" * 9 + "mallory,v1,oops,1\n")
    options = {"previous": (out := tmp_path / "out"), "max_bad_rows": 1, "duplicates": "first", "client": IN_PROCESS}
    graphc.run(lake, out, **options)
    assert graphc.forget(out, ["mallory"])["was_found"]
    assert not any("mallory" in str(pq.read_table(part).to_pylist()) for part in out.glob("_graphc/*/*.bin"))
    (lake / "d.csv").write_text(rows(1, 9))
    assert content(graphc.run(lake, out, **options))["edges"] == content(ingest(lake, tmp_path / "cold"))["edges"]


def as_parquet(path, text):
    columns = list(zip(*(line.split(",") for line in text.splitlines()[1:]), strict=True))
    pq.write_table(pa.table(dict(zip(["source", "target", "sign", "time"], columns, strict=True))), path)


WRITERS = {
    "csv": Path.write_text,
    "csv.gz": lambda path, text: path.write_bytes(gzip.compress(text.encode())),
    "parquet": as_parquet,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_many_small_files_share_their_detection_and_give_the_graph_of_one(tmp_path, monkeypatch, ending):
    texts, detected, real = (
        [rows(seed, 20, 30).replace("oops", "1" if seed % 20 else "oops") for seed in range(200)],
        [],
        parsing.detect.in_sample,
    )
    (lake := tmp_path / "lake").mkdir()
    for number, text in enumerate(texts):
        WRITERS[ending](lake / f"part-{number}.{ending}", text)
    (tmp_path / "one.csv").write_text(HEADER + "".join(text.removeprefix(HEADER) for text in texts))
    one = content(ingest(tmp_path / "one.csv", tmp_path / "one", duplicates="last"))
    monkeypatch.setattr(parsing.detect, "in_sample", lambda *given: (detected.append(1), real(*given))[1])
    many = content(ingest(lake, tmp_path / "many", duplicates="last"))
    assert [many[name] for name in ("vertices", "edges", "graph")] == [
        one[name] for name in ("vertices", "edges", "graph")
    ]
    assert len(detected) <= 25 + sum("oops" in text for text in texts)
    bad = [
        (f"part-{at}.{ending}", line)
        for at, text in enumerate(texts)
        for line, row in enumerate(text.splitlines(), ending != "parquet")
        if "oops" in row
    ]
    assert [(Path(row["file"]).name, row["line"]) for row in many["rejects"]] == bad


def test_a_part_that_starts_differently_gets_its_own_detection(tmp_path):
    (lake := tmp_path / "lake").mkdir()
    for number in range(40):
        (lake / f"part-{number}.csv").write_text(f"user,item,rating,time\nu{number},i,5,{1_600_000_000 + number}\n")
    (lake / "part-7.csv").write_text("item,user,rating,time\ni,u7,1,1600000000\n")
    (lake / "part-9.csv").write_text("user,item,rating,time\nu3,i,1,1500000000000\n")  # Older, in milliseconds.
    graph = ingest(lake, tmp_path / "out", duplicates="latest").summary["graph"]
    assert (graph["vertices"], graph["edges"], graph["negative_edges"]) == (40, 39, 1)


def parts(line, header=""):
    return header + "".join(line.format(n=n, m=n + 100, v=n % 5 + 1, s=(-1) ** n) + "\n" for n in range(20))


JSON, NAMED = '{{"source": "v{n}", "target": "v{m}"%s}}', "source,target,sign,time\n"
ODD_PARTS = {  # The usual part, and the odd one.
    "no signs": (parts(JSON % ', "sign": {s}'), parts(JSON % "")),
    "a further key": (parts(JSON % ', "weight": {s}'), parts(JSON % ', "weight": {s}, "sign": 1')),
    "signs as words": (parts("a{n},b{m},{s},5", NAMED), parts("a{n},c{m},{s},5", NAMED) + "a1,d,+,5\n" * 30),
    "milliseconds": (parts("a{n},b{m},1,1.6e9", NAMED), NAMED + "a,b,1,0\n" + parts("a{n},b{m},-1,1.5e12")),
    "a header": (parts("a{n},b{m},{s}"), parts("a{n},c{m},{s}", "source,target,sign\n")),
    "items first": (
        parts("A1B2C3D4E5F{n},B00000{m}X,{v}.0,1400000000"),
        parts("B00000{m}X,A1B2C3D4E5F{n},{v}.0,1400000000"),
    ),
}


@pytest.mark.parametrize("place", [0, 7])
@pytest.mark.parametrize("name", ODD_PARTS)
def test_an_odd_part_is_read_as_it_would_be_with_no_sharing(tmp_path, monkeypatch, name, place):
    (lake := tmp_path / "lake").mkdir()
    for number in range(18):
        (lake / f"part-{number}.txt").write_text(ODD_PARTS[name][number == place])
    options = {"duplicates": "latest"} if name == "milliseconds" else {}
    shared = content(ingest(lake, tmp_path / "shared", **options))
    monkeypatch.setattr(reading, "FILES_PER_PROBE", 100)
    assert shared == content(ingest(lake, tmp_path / "alone", **options))
