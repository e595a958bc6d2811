"""A dry run says what a run would do, and writes nothing. Its estimates are held to real peaks by the slow tests."""

import pytest

import graphc
from graphc._wording import closing_summary
from graphc_pipeline.stages.ingest import preview
from tests.support import forms
from tests.support.folders import stamps
from tests.support.nights import QUICK, as_csv, votes

pytestmark = [pytest.mark.end_to_end, pytest.mark.usefixtures("without_dask")]


def test_a_dry_run_says_what_would_be_reused_and_writes_nothing(bench):
    path, out = bench.file(as_csv(votes())), bench.folder / "out"

    def stages(**options):
        before = stamps(bench.folder)
        plan = bench.run(path, out, previous=out, dry_run=True, publish=f"delta:{bench.folder}/t", **QUICK | options)
        assert stamps(bench.folder) == before
        assert "nothing was written" in closing_summary(plan.summary)
        assert plan.summary["detected"][0]["columns"] == ["source", "target", "sign"]
        return list(plan.summary["stages"].values())

    assert stages() == ["run"] * 3
    assert not out.exists()
    bench.run(path, out, previous=out, **QUICK)
    assert stages() == ["reuse"] * 3
    assert stages(seed=1) == ["reuse", "reuse", "run"]
    path.write_text(as_csv(votes(100)))
    assert stages() == ["run"] * 3
    with pytest.raises(graphc.ChangeError):
        bench.run(path, out, previous=out, max_change=0.1, **QUICK)
    assert stages() == ["reuse"] * 3
    with pytest.raises(graphc.InputError, match="--overwrite"):
        bench.run(path, out, dry_run=True)


def test_a_dry_run_of_a_stored_graph_knows_its_size(bench):
    graph = bench.ingest(as_csv(votes()))
    before, plan = stamps(bench.folder), graphc.cluster(graph, bench.folder / "apart", dry_run=True)
    assert plan.summary["stages"] == {"components": "run", "cluster": "run"}
    assert (plan.summary["graph"], stamps(bench.folder)) == ({"vertices": 400, "edges": 3000}, before)
    with pytest.raises(graphc.InputError, match="dry run"):
        plan.labels()


def test_every_form_of_input_is_counted(bench):
    for name, content in forms.every_form(rows := forms.ratings()).items():
        assert bench.ingest(content, dry_run=True).summary["graph"]["edges"] >= len(rows), name


@pytest.mark.parametrize("compression", ["none", "gzip", "zstd"])
def test_the_rows_are_estimated_from_a_sample(bench, monkeypatch, compression):
    monkeypatch.setattr(preview, "_SAMPLE_ROWS", 100_000)
    dump = graphc.generate(600_000, bench.folder / "dump", parts=2, compression=compression)
    assert bench.ingest([dump], dry_run=True).summary["graph"]["edges"] == pytest.approx(600_000, rel=0.2)
