"""What a release stored opens whole, and stays up to date for the call that made it."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import graphc
from tests.release import record

pytestmark = pytest.mark.end_to_end

FIXTURES = Path(__file__).parents[1] / "fixtures"
TABLES = ("vertices", "edges", "rejects", "components", "labels", "clusters", "splits")
NO_CLUSTER = "tcp://127.0.0.1:1"  # A call that tried to do any work would fail.


@pytest.fixture(params=sorted(FIXTURES.glob("release-*")), ids=lambda path: path.name)
def stored(request):
    memory = record.load(request.param)
    yield request.param, lambda: memory.cat(memory.find(record.ROOT))
    memory.rm(record.ROOT, recursive=True)


def holds(whole, part):
    """Later releases may add keys, at any depth."""
    if isinstance(part, dict):
        return all(name in whole and holds(whole[name], value) for name, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", record.CALLS)
def test_a_folder_is_up_to_date_for_the_call_that_made_it(stored, name):
    folder, contents = stored
    before, summary = contents(), json.loads((folder / name / "summary.json").read_text())
    del summary["graphc_version"]
    for overwrite in (False, True):
        assert holds(record.CALLS[name](scheduler=NO_CLUSTER, cluster_timeout=0, overwrite=overwrite).summary, summary)
    assert contents() == before


@pytest.mark.parametrize("name", ["defaults", "options", "apart"])
def test_a_folder_opens_whole_scores_and_reports(stored, client, name):
    folder, place = stored[0], f"{record.ROOT}/{name}"
    run = graphc.open(place)
    for table in TABLES:
        expected = pq.read_table(folder / (name if (folder / name / table).exists() else "defaults") / table)
        assert run.table(table).select(expected.column_names) == expected
    assert run.labels(depth=0)["leaf"] == run.labels()["component"]
    recorded = json.loads((folder / name / "summary.json").read_text())["quality"]
    scored = graphc.score(place, f"{place}/labels", client=client)["quality"]
    assert [scored[key] for key in ("loss", "clusters")] == [recorded[key] for key in ("loss", "clusters")]
    assert graphc.report(place, client=client) == f"{place}/report.html"
    assert f"loss {recorded['loss']:.3f}".encode() in stored[1]()[f"/release/{name}/report.html"].lower()


@pytest.mark.parametrize("name", ["defaults", "options", "ingested"])
def test_a_folder_takes_a_new_clustering_and_keeps_its_graph(stored, bench, name):
    place, graph = f"{record.ROOT}/{name}", {path: data for path, data in stored[1]().items() if "/edges/" in path}
    apart = graphc.cluster(place, bench.folder / "apart", seed=9, client=bench.client)
    assert graphc.cluster(place, seed=9, overwrite=True, client=bench.client).labels() == apart.labels()
    assert graphc.open(place).summary["options"]["seed"] == 9
    assert graph.items() <= stored[1]().items()
    again = record.CALLS[name](overwrite=True, client=bench.client)
    assert again.summary["seconds"]["ingest"] == apart.summary["seconds"]["ingest"]


def test_a_copied_folder_with_rejects_opens_whole_and_clusters_again(bench):
    folder = shutil.copytree(FIXTURES / "format-1", bench.folder / "stored")
    run, summary = graphc.open(folder), json.loads((folder / "summary.json").read_text())
    assert holds(run.summary, summary | {"graphc_version": graphc.__version__})
    assert [len(run.table(name)) for name in TABLES] == [8, 8, 1, 8, 8, 3, 1]
    assert sorted(run.labels(depth=0)["cluster"].to_pylist()) == [0] * 6 + [1] * 2
    assert graphc.cluster(folder, scheduler=NO_CLUSTER).summary == run.summary
    assert graphc.cluster(folder, seed=1, overwrite=True, client=bench.client).summary["quality"]["loss"] == 0


def test_vertex_numbers_are_those_of_format_1(bench):
    fresh = bench.ingest(FIXTURES / "format-1.csv", max_bad_rows=1)
    assert fresh.table("vertices") == graphc.open(FIXTURES / "format-1").table("vertices")
