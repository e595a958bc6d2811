"""What the second release stored opens whole, stays up to date, and serves every command that reads a folder.

The tests compare with the recorded labels, and never with those that a new search happens to find.
"""

import json
import shutil
import socket

import pyarrow.parquet as pq
import pytest

import graphc
from tests.release import record
from tests.release.test_stored_folders import FIXTURES, holds

pytestmark = [pytest.mark.end_to_end, pytest.mark.usefixtures("without_dask")]

RELEASE = FIXTURES / "release-2"
CALLS = record.CALLS | record.SECOND_CALLS
CLUSTERED = [name for name in CALLS if name != "ingested"]
KEPT_APART = ("apart", "limited")  # Their graph is in the folder "defaults".
GRAPH_TABLES = ("vertices", "edges", "rejects", "components")


@pytest.fixture(autouse=True)
def memory():
    """Put the recorded files where they were made, for the length of one test."""
    memory = record.load(RELEASE)
    yield memory
    memory.rm(record.ROOT, recursive=True)


@pytest.fixture
def no_cluster():
    """Give the options of a scheduler that refuses every connection, so that a call which starts any work fails."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield {"scheduler": f"tcp://127.0.0.1:{closed.getsockname()[1]}", "cluster_timeout": 0}


def place_of(name):
    return f"{record.ROOT}/{name}"


def recorded_summary(name):
    summary = json.loads((RELEASE / name / "summary.json").read_text())
    del summary["graphc_version"]
    return summary


def recorded_tables(name):
    """Read every table of a recorded folder without graphc."""
    folders = [part.parent for part in (RELEASE / name).glob("*/part-00000.parquet")]
    if name in KEPT_APART:
        folders += [RELEASE / "defaults" / table for table in GRAPH_TABLES]
    return {folder.name: pq.read_table(folder) for folder in folders}


def assert_is_whole(run, name):
    for table, expected in recorded_tables(name).items():
        assert run.table(table).select(expected.column_names) == expected, table


def cluster_ids(labels):
    return {(row["kind"], row["id"]): row["cluster_id"] for row in labels.to_pylist()}


def assert_changes_are_the_difference(before, run):
    after = cluster_ids(run.labels())
    pairs = {vertex: (before.get(vertex), after.get(vertex)) for vertex in before | after}
    changes = {(row["kind"], row["id"]): (row["before"], row["after"]) for row in run.table("changes").to_pylist()}
    assert changes == {vertex: (old, new) for vertex, (old, new) in pairs.items() if old != new}


@pytest.mark.parametrize("name", CLUSTERED)
def test_a_folder_opens_with_every_table_column_and_summary_key(name):
    run = graphc.open(place_of(name))
    assert_is_whole(run, name)
    assert holds(run.summary, recorded_summary(name))
    labels = recorded_tables(name)["labels"]
    assert run.ids.tolist() == labels["id"].to_pylist()
    assert run.kinds.tolist() == labels["kind"].to_pylist()
    assert run.membership.tolist() == labels["cluster"].to_pylist()
    assert run.labels(depth=0)["leaf"] == labels["component"]


@pytest.mark.parametrize("name", ["nightly", "following", "weighted", "validated"])
def test_a_copied_folder_opens_whole_without_its_inputs_or_its_previous_run(memory, tmp_path, name):
    memory.rm([place_of("inputs"), place_of("nightly"), place_of("ratings.csv")], recursive=True)
    assert_is_whole(graphc.open(shutil.copytree(RELEASE / name, tmp_path / name)), name)


@pytest.mark.parametrize("name", record.SECOND_CALLS)
def test_a_folder_is_up_to_date_for_the_call_that_made_it(memory, no_cluster, name):
    before = memory.cat(memory.find(record.ROOT))
    for overwrite in (False, True):
        assert holds(CALLS[name](overwrite=overwrite, **no_cluster).summary, recorded_summary(name))
    assert memory.cat(memory.find(record.ROOT)) == before


def test_a_validation_is_up_to_date_for_its_rounds(no_cluster):
    found = graphc.validate(place_of("validated"), rounds=record.ROUNDS, **no_cluster)
    assert holds(found, recorded_summary("validated")["validation"])
    assert_is_whole(graphc.open(place_of("validated")), "validated")


@pytest.mark.parametrize("name", record.SECOND_CALLS)
def test_a_folder_can_be_scored_validated_explained_and_reported(memory, client, name):
    place, summary, tables = place_of(name), recorded_summary(name), recorded_tables(name)
    quality, goal = summary["quality"], {key: summary["options"][key] for key in ("resolution", "balance", "alpha")}
    scored = graphc.score(place, place, **goal, client=client)["quality"]
    for key in ("loss", "objective", "disagreement", "chance", "clusters", "largest_share"):
        assert scored[key] == pytest.approx(quality[key]), key

    found = graphc.validate(place, rounds=1, client=client)
    assert (found["rounds"], found["objective"]) == (1, pytest.approx(quality["objective"]))
    run = graphc.open(place)
    assert run.labels().select(tables["labels"].column_names) == tables["labels"]
    assert (len(run.table("stability")), len(run.table("confidence"))) == (quality["clusters"], len(tables["labels"]))

    for row in tables["labels"].to_pylist()[::20]:
        explained = graphc.explain(place, row["id"], kind=row["kind"])
        assert holds(explained, {key: row[key] for key in ("vertex", "component", "cluster", "cluster_id")})
        assert explained["verdict"] == found["verdict"]

    assert graphc.report(place, client=client) == f"{place}/report.html"
    assert f"{quality['objective']:.3f}".encode() in memory.cat(f"{place}/report.html")


def test_a_stored_validation_is_explained_and_reported(memory, client):
    place, tables = place_of("validated"), recorded_tables("validated")
    for row in tables["confidence"].to_pylist()[::20]:
        explained = graphc.explain(place, row["id"], kind=row["kind"])
        assert explained["confidence"] == row["confidence"]
        assert explained["stability"] == tables["stability"]["stability"][row["cluster"]].as_py()
        assert explained["verdict"] == recorded_summary("validated")["validation"]["verdict"]
    assert b"no better than chance" in memory.cat(graphc.report(place, client=client)).lower()


def test_a_validation_that_a_later_night_outdated_is_still_noted():
    explained = graphc.explain(place_of("nightly"), "a")
    assert explained["verdict"] is None
    assert explained["note"]


@pytest.mark.parametrize("name", CLUSTERED)
def test_a_folder_serves_as_previous_with_its_cluster_ids(bench, name):
    """A better search may move vertices even in the same graph, so only a third of them must keep their id."""
    before, options = cluster_ids(recorded_tables(name)["labels"]), recorded_summary(name)["options"]
    goal = {key: options[key] for key in ("resolution", "balance", "max_clusters", "min_size", "alpha", "beta")}
    graph = place_of("defaults" if name in KEPT_APART else name)
    run = graphc.cluster(graph, bench.folder / "today", previous=place_of(name), **goal, client=bench.client)
    assert_changes_are_the_difference(before, run)
    changes = run.summary["changes"]
    assert changes["previous_key"] == (RELEASE / name / "_SUCCESS").read_text().strip()
    if options["method"] != "paper":  # Another method is another goal, whose search starts from nothing.
        assert changes["warm"]
        assert changes["vertices"]["stayed"] > len(before) / 3
    assert_is_whole(graphc.open(place_of(name)), name)


@pytest.mark.parametrize("name", ["nightly", "following"])
@pytest.mark.parametrize("is_in_place", [True, False])
def test_the_next_night_keeps_the_ids_and_never_uses_an_ended_one(bench, name, is_in_place):
    before = cluster_ids(recorded_tables(name)["labels"])
    unused = recorded_summary(name)["changes"]["next_cluster_id"]
    assert unused > max(before.values()) + 1, "the recording must hold an id that has ended"
    camps = [*record.NIGHTS[-1 if name == "nightly" else 0], "xyz"]
    out = place_of(name) if is_in_place else None
    run = bench.run(record.as_csv(record.camp_edges(camps)), out, previous=place_of(name))
    assert cluster_ids(run.labels()) == before | {("node", vertex): unused for vertex in "xyz"}
    assert_changes_are_the_difference(before, run)
    assert holds(run.summary["changes"], {"warm": True, "next_cluster_id": unused + 1})


def test_a_folder_serves_as_previous_for_a_graph_in_memory():
    run = graphc.cluster_edges(record.camp_edges(record.NIGHTS[-1]), previous=place_of("nightly"))
    assert cluster_ids(run.labels()) == cluster_ids(recorded_tables("nightly")["labels"])
