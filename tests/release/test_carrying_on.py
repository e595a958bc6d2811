"""The folders of earlier releases serve as `--previous`."""

import shutil

import pytest

import graphc
from tests.pipeline.test_nightly import assert_changes_are_the_difference, ids_of
from tests.release.test_stored_folders import FIXTURES
from tests.support.nights import as_csv

pytestmark = pytest.mark.end_to_end


@pytest.mark.usefixtures("without_dask")
@pytest.mark.parametrize("name", ["defaults", "options", "apart"])
@pytest.mark.parametrize("is_in_place", [True, False])
def test_a_folder_of_release_1_is_carried_on(bench, name, is_in_place):
    folder = shutil.copytree(FIXTURES / "release-1" / name, bench.folder / name)
    before, rows = ids_of(graphc.open(folder), "cluster"), (FIXTURES / "release-1/ratings.csv").read_text()
    run = bench.run(rows[: rows.rindex("\n", 0, -200) + 1], folder if is_in_place else None, previous=folder)
    assert_changes_are_the_difference(before, run)
    assert name != "defaults" or run.summary["changes"]["vertices"]["stayed"] > 0.9 * len(before)


@pytest.mark.usefixtures("without_dask")
@pytest.mark.filterwarnings("ignore::graphc.InputWarning")
@pytest.mark.parametrize("name", ["release-1/defaults", "release-2/nightly", "release-2/validated"])
@pytest.mark.parametrize("is_ingested_first", [False, True])
def test_a_released_folder_becomes_a_nightly_one_and_can_be_rolled_back_to(bench, name, is_ingested_first):
    folder = shutil.copytree(FIXTURES / name, bench.folder / "nights")
    stored = graphc.open(folder)
    tables = {name: stored.table(name) for name in ("vertices", "edges", "labels", "clusters")}
    (listed,) = graphc.history(folder)["runs"]
    assert (listed["path"], listed["is_current"], bool(listed["finished"])) == (".", True, True)
    ids, edges = tables["vertices"]["id"].to_pylist(), tables["edges"].to_pylist()
    rows = as_csv([(ids[edge["source"]], ids[edge["target"]], edge["sign"]) for edge in edges[1:]])
    reading = {"bipartite": stored.summary["options"]["bipartite"]}
    if is_ingested_first and "changes" in stored.summary:  # Any other is not a nightly folder yet.
        bench.ingest(rows, folder, overwrite=True, **reading)
    run = bench.run(rows, folder, previous=folder, max_change=0.5, **reading)
    assert run.summary["changes"]["edges"]["lost"] == 1
    assert run.summary["changes"]["vertices"]["stayed"] > len(ids) / 2
    assert graphc.rollback(folder).summary["run"]["run_id"] == listed["run_id"]
    assert {name: graphc.open(folder).table(name) for name in tables} == tables
