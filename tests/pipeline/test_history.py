"""The gate, kept runs, rollback and forgetting, on a local folder."""

import json
import os
import random
import shutil

import pyarrow.parquet as pq
import pytest

import graphc
from graphc_pipeline.stages.ingest import reading
from tests.support.nights import BAD_NIGHTS, QUICK, RESULT_TABLES, as_csv, contents, ids_in, top_level, votes

pytestmark = [
    pytest.mark.end_to_end,
    pytest.mark.usefixtures("without_dask"),
    pytest.mark.filterwarnings("ignore::graphc.InputWarning"),
]

GATE = {"max_change": 0.25}


@pytest.fixture
def night(bench):
    """`night(rows)` puts the rows in the lake, and runs the nightly command on `night.home`."""

    def run(rows=None, **options):
        if rows:
            bench.file(as_csv(rows), "lake/rows.csv")
        return bench.run(bench.folder / "lake", run.home, **{"previous": run.home} | QUICK | options)

    run.home = bench.folder / "clusters"
    return run


def run_id(run):
    return run.summary["run"]["run_id"]


def kept(home):
    return [run["run_id"] for run in graphc.history(home)["runs"]]


def share_kept(before, after):
    return sum(after.get(vertex) == cluster for vertex, cluster in before.items()) / len(before)


def with_new_camp(rows, name):
    members = [f"{name}{number}" for number in range(3)]
    return [*rows, (members[0], members[1], 1), (members[1], members[2], 1), (members[0], rows[0][0], -1)]


@pytest.mark.parametrize(
    ("harm", "said"),
    [("flipped", "100.0% of the previous edges"), ("halved", "50.0% of the previous edges"), ("one row", "are gone")],
)
def test_the_gate_refuses_a_bad_night_and_the_next_good_one_keeps_the_ids(night, harm, said):
    before, stored = ids_in(night(votes(), **GATE).labels()), contents(night.home)
    with pytest.raises(graphc.ChangeError, match=said):
        night(BAD_NIGHTS[harm](votes()), **GATE)
    assert contents(night.home) == stored
    assert share_kept(before, ids_in(night(votes(3030), **GATE).labels())) >= 0.99


def test_the_gate_refuses_a_night_that_shares_no_vertex(night):
    night(votes())
    with pytest.raises(graphc.ChangeError, match="all the previous vertices are gone"):
        night([("some", "strangers", -1)], **GATE)


@pytest.mark.parametrize("goal", [{}, {"resolution": 1, "balance": "counts"}], ids=str)
def test_a_night_that_doubles_the_data_passes(night, bench, goal):
    rows = (bench.folder / graphc.generate(6000, bench.folder / "dump.csv")).read_text().splitlines(keepends=True)
    for count in (3000, 6000):
        bench.file("".join(rows[:count]), "lake/rows.csv")
        run = night(**GATE, **goal, duplicates="first")
    assert (run.summary["changes"]["shares"]["edges_lost"], run.summary["warnings"]) == (0, [])


def test_moved_vertices_count_when_the_graph_has_not_grown(night):
    night(votes())
    with pytest.raises(graphc.ChangeError, match="of the previous vertices are gone or moved"):
        night(max_clusters=2, **GATE)


@pytest.mark.parametrize("is_bipartite", [False, True])
def test_lost_edges_are_counted_exactly_whatever_the_parts(bench, monkeypatch, is_bipartite):
    monkeypatch.setattr(reading, "_FEWEST_ROWS", 1)
    draw, old = random.Random(0), votes(2000, people=1500)
    new = [(u, v, -sign if draw.random() < 0.1 else sign) for u, v, sign in votes(2600, people=1500)[400:]]
    first = bench.run(as_csv(old), partition_size=20_000, bipartite=is_bipartite, **QUICK)
    second = bench.run(as_csv(new), partition_size=13_000, bipartite=is_bipartite, previous=first, **QUICK)
    assert len(list(bench.out.glob("edges/*"))) > 3
    assert second.summary["changes"]["edges"]["lost"] == len(set(old) - set(new))


def test_accepting_a_refused_night_reuses_its_work_and_older_refusals_leave_none(night, caplog):
    night(votes())
    for harm in ("flipped", "halved"):
        with pytest.raises(graphc.ChangeError):
            night(BAD_NIGHTS[harm](votes()), **GATE)
    assert len(list(night.home.glob("_graphc/work/*.checkpoint"))) == 3
    with caplog.at_level("INFO", "graphc"):
        run = night(max_change=0.9)
    assert "starting" not in caplog.text
    assert (run.summary["run"]["input_bytes_read"], run.summary["graph"]["edges"]) == (0, 1500)
    assert run.summary["warnings"] == []


def test_a_refused_night_into_a_folder_of_its_own_leaves_no_table_in_the_way(night, bench):
    yesterday, today = night(votes()), bench.folder / "today"
    with pytest.raises(graphc.ChangeError):
        bench.run(as_csv(votes()[::2]), today, previous=yesterday, **GATE, **QUICK)
    assert contents(today) == {}
    bench.run(as_csv(votes(3030)), today, previous=yesterday, **GATE, **QUICK)


def test_the_gate_works_in_memory_and_needs_a_previous_run():
    first, halved = graphc.cluster_edges(votes(), **QUICK), votes()[::2] + votes(4500)[3000:]
    with pytest.raises(graphc.ChangeError, match=r"50\.0% of the previous edges"):
        graphc.cluster_edges(halved, previous=first, **GATE, **QUICK)
    with pytest.warns(graphc.InputWarning, match="--max-change"):
        graphc.cluster_edges(halved, previous=first, **QUICK)
    with pytest.raises(graphc.InputError, match="`previous`"):
        graphc.cluster_edges(halved, **GATE)


@pytest.mark.parametrize("harm", BAD_NIGHTS)
def test_without_the_gate_a_bad_night_is_published_with_a_warning_and_can_be_rolled_back(night, harm):
    night(votes(2970))
    good, stored = night(votes()), top_level(night.home)
    with pytest.warns(graphc.InputWarning, match="--max-change"):
        bad = night(BAD_NIGHTS[harm](votes()))
    assert "--max-change" in bad.summary["warnings"][-1]
    assert top_level(night.home) != stored
    assert graphc.rollback(night.home).summary == good.summary
    assert top_level(night.home) == stored
    assert [run["is_current"] for run in graphc.history(night.home)["runs"]] == [False, True, False]
    assert share_kept(ids_in(good.labels()), ids_in(night(votes(3030), **GATE).labels())) >= 0.99


def test_the_pointer_names_a_whole_run_that_never_changes(night):
    first = night(votes())
    own = night.home / (night.home / "_LATEST").read_text()
    stored = contents(own)
    assert stored | {"_LATEST": f"runs/{run_id(first)}".encode()} == top_level(night.home)
    graphc.validate(first, rounds=1, threads=1)
    second = night(votes(3030))
    assert contents(own) == stored
    assert all(graphc.open(own).table(name) == pq.read_table(own / name) for name in RESULT_TABLES)
    assert graphc.open(own).summary == first.summary
    assert pq.read_table(night.home / (night.home / "_LATEST").read_text() / "labels") == second.labels()
    for change in (graphc.report, graphc.validate, graphc.rollback, lambda run: graphc.cluster(run, overwrite=True)):
        with pytest.raises(graphc.InputError, match="is a kept run"):
            change(own)


def test_no_id_is_used_twice_whatever_is_undone(night, bench):
    meaning = {}

    def check(run, name):
        """Each night has one camp of newcomers, which must get an id that nothing else ever had."""
        ids = ids_in(run.labels())
        assert ids[f"{name}0"] not in meaning
        assert all(
            meaning.get(cluster, vertex).startswith("person") for vertex, cluster in ids.items() if "person" in vertex
        )
        meaning.update({cluster: vertex for vertex, cluster in ids.items()})
        return run

    first = check(night(with_new_camp(votes(), "a")), "a")
    backup = shutil.copytree(night.home, bench.folder / "backup")
    check(night(with_new_camp(votes(), "b")), "b")
    graphc.rollback(night.home)
    check(night(with_new_camp(votes(), "c")), "c")

    bench.ingest(as_csv(with_new_camp(votes(), "d")), night.home, overwrite=True)
    assert not (night.home / "labels").exists()
    run = check(graphc.cluster(night.home, previous=night.home, client=bench.client, **QUICK), "d")
    assert run.summary["changes"]["vertices"] == {"new": 3, "gone": 3, "moved": 0, "stayed": 400}

    check(night(with_new_camp(votes(), "e"), previous=backup, overwrite=True), "e")
    assert night(previous=backup).is_reused
    shutil.rmtree(backup / "runs")
    for table in RESULT_TABLES:  # The tables are put back from the copy, and all its other files are laid over.
        shutil.rmtree(night.home / table)
    shutil.copytree(backup, night.home, dirs_exist_ok=True)
    assert graphc.open(night.home).summary == first.summary
    run = check(night(with_new_camp(votes(), "f")), "f")
    check(bench.run(as_csv(with_new_camp(votes(), "g")), previous=night.home / "runs" / run_id(first), **QUICK), "g")


def test_rollback_goes_back_along_the_runs_that_were_built_on(night):
    first, second, bad = (run_id(night(votes(count))) for count in (2900, 2950, 1000))
    graphc.rollback(night.home)
    third = run_id(night(votes()))
    assert kept(night.home) == [third, second, first]
    assert [run_id(graphc.rollback(night.home)) for _ in range(2)] == [second, first]
    for to, message in ((None, "no run before the current one"), (bad, f"no run {bad}"), ("../x", "no run")):
        with pytest.raises(graphc.InputError, match=message):
            graphc.rollback(night.home, to=to)
    assert run_id(graphc.rollback(night.home, to=third)) == third


def test_a_damaged_run_is_not_rolled_back_to_and_a_whole_one_mends_the_top_level(night):
    first, second = night(votes()), night(votes(3030))
    stored = top_level(night.home)
    (night.home / "runs" / run_id(first) / "edges/part-00000.parquet").write_bytes(b"PAR1")
    with pytest.raises(graphc.InputError, match=r"edges/part-00000\.parquet is missing or damaged"):
        graphc.rollback(night.home)
    (night.home / "labels/part-00000.parquet").unlink()
    graphc.rollback(night.home, to=run_id(second))
    assert top_level(night.home) == stored


def test_a_run_from_nothing_can_be_rolled_back(night):
    good = night(votes())
    stored = top_level(night.home)
    afresh = night(votes(1000), previous=None, overwrite=True)
    assert (night.home / "_LATEST").read_text() == f"runs/{run_id(afresh)}"
    assert graphc.rollback(night.home).summary == good.summary
    assert top_level(night.home) == stored


def test_history_costs_no_more_than_its_tables_and_is_pruned_without_harm(night, bench):
    runs = [run_id(night(votes(2900 + 10 * number))) for number in range(4)]
    assert kept(night.home) == runs[:0:-1]
    sizes = {path.stat().st_ino: path.stat().st_size for path in night.home.rglob("*.parquet")}
    assert sum(sizes.values()) == sum(path.stat().st_size for path in night.home.glob("runs/*/*/*.parquet"))
    theirs = [bench.file("mine", f"clusters/runs/{name}") for name in ("notes.txt", f"{runs[1]}/notes.txt")]
    (night.home / "_LATEST").unlink()
    assert night(keep=0).is_reused
    assert kept(night.home) == runs[-1:]
    assert (night.home / "_LATEST").read_text() == f"runs/{runs[-1]}"
    assert [path for path in night.home.glob("runs/**/*.*") if runs[-1] not in str(path)] == theirs


def test_a_file_system_without_hard_links_gets_copies(night, monkeypatch):
    def refuse(*_):
        raise OSError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    first = night(votes()).summary
    night(votes(3030))
    assert graphc.rollback(night.home).summary == first


def test_kept_runs_inside_the_input_folder_are_not_read_as_input(bench):
    lake = bench.file(as_csv(votes(500)), "lake/rows.csv").parent
    runs = [bench.run(lake, lake / "out", previous=lake / "out", **QUICK) for _ in range(2)]
    assert [run.is_reused for run in runs] == [False, True]


def test_a_forgotten_id_is_nowhere_in_the_folder_and_the_others_go_on(night, bench):
    def holders(text):
        files = [path for path in night.home.rglob("*") if path.is_file()]
        tables = [path for path in files if path.read_bytes().startswith(b"PAR1")]
        return {path for path in files if text.encode() in path.read_bytes()} | {
            path for path in tables if text in str(pq.read_table(path).to_pylist())
        }

    others = [row for row in votes() if "person7x" not in row]
    rejected = [("person7x", "person8x", "oops"), ("person77x", "person8x", "oops")]
    oldest = night(others[:2900], keep=5)
    with_them = night(votes() + rejected, keep=5)
    with pytest.raises(graphc.InputError, match="'person7x' is still a vertex"):
        graphc.forget(night.home, "person7x")
    without = night(others + rejected, keep=5)
    before = ids_in(without.labels())
    graphc.report(without, client=bench.client)
    with pytest.raises(graphc.ChangeError):
        night(votes()[::2], **GATE)
    assert len(holders("person7x")) > 8

    erasure = graphc.forget(night.home, ["person7x", "nobody"])
    assert holders("person7x") == set()
    assert erasure["dropped_runs"] == [run_id(without), run_id(with_them)]
    assert kept(night.home) == [erasure["run_id"], run_id(oldest)]
    run = graphc.open(night.home)
    assert ids_in(run.labels()) == before
    assert run.table("rejects")["text"].to_pylist() == ["person77x,person8x,oops"]
    assert graphc.forget(night.home, "person7x") == erasure | {"dropped_runs": [], "was_found": False}
    assert share_kept(before, ids_in(night([*others, ("a", "b", 1)], **GATE).labels())) == 1


def test_an_id_that_a_user_and_an_item_share_is_forgotten_by_its_kind(night):
    rows = [(user, item, 1 if user % 2 == item % 2 else -1) for user in range(9) for item in range(9)]
    night(rows, bipartite=True)
    assert night([row for row in rows if row[0] != 7], bipartite=True).table("changes")["id"].to_pylist() == ["7"]
    with pytest.raises(graphc.InputError, match=r"item '7' is still a vertex.*kind=.user."):
        graphc.forget(night.home, 7)
    graphc.forget(night.home, 7, kind="user")
    assert (len(graphc.open(night.home).table("changes")), len(kept(night.home))) == (0, 1)


def test_the_summary_tells_of_the_run_itself(night):
    run = night(votes()).summary["run"]
    assert run == json.loads((night.home / "summary.json").read_text())["run"]
    assert run["started"] <= run["finished"]
    assert 5e7 < run["peak_memory"] < 2e10
    assert 1 <= run["input_bytes_read"] / len(as_csv(votes())) <= 3
    assert night().summary["run"] == run


@pytest.mark.parametrize(
    ("option", "is_warm"),
    [
        ({"values": "stars"}, False),
        ({"missing": 4}, False),
        ({"columns": "source,target,other"}, False),
        ({"values": "sign", "columns": "source,target,weight"}, True),
    ],
    ids=str,
)
def test_a_change_in_what_the_values_mean_starts_cold(bench, option, is_warm):
    rows = "source,target,weight,other\n" + "".join(f"{u},{v},{2 + 2 * sign},{sign}\n" for u, v, sign in votes(500))
    reading = {"values": "sign", "bipartite": False, "neutral": "negative"} | QUICK
    first = bench.run(rows, **reading)
    assert bench.run(rows, previous=first, **reading | option).summary["changes"]["warm"] == is_warm


@pytest.mark.parametrize(
    ("last", "is_whole"),
    [("-3", True), (str(2**63 - 1), True), (str(2**63), False), ("007", False), ("+7", False), ("0x10", False)],
)
def test_labels_have_int_ids_only_if_every_id_is_a_whole_number(bench, last, is_whole):
    labels = bench.run(as_csv([(0, 1, 1), (1, 2, -1), (2, last, 1)]), **QUICK).labels()
    assert ("int_id" in labels.column_names) == is_whole
    assert not is_whole or labels["int_id"].to_pylist() == list(map(int, labels["id"].to_pylist()))
