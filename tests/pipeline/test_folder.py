import dataclasses
import errno
import json
import os
import shutil
from pathlib import Path

import pytest

import graphc
from graphc_pipeline import options
from graphc_pipeline.stages.cluster import stage
from graphc_pipeline.storage.store import Store
from tests.support.folders import changed, crash_in, stamps
from tests.support.graphs import as_text, random_graph

pytestmark = [pytest.mark.end_to_end, pytest.mark.usefixtures("without_dask")]

GRAPH = as_text(random_graph(0, 200, 400))


@pytest.fixture
def done(bench):
    """A finished run: `again` repeats its command."""
    bench.path = bench.file(GRAPH)
    bench.labels = bench.run(bench.path).labels()
    bench.again = lambda **options: bench.run(bench.path, bench.out, **options)
    return bench


def test_a_finished_run_is_left_alone_without_even_a_cluster(done):
    before = stamps(done.out)
    graphc.run(done.path, done.out, scheduler="tcp://127.0.0.1:1", partition_size="1kB", threads=7)
    assert stamps(done.out) == before


def test_a_change_is_named_and_only_what_it_touches_is_redone(done):
    before = stamps(done.out)
    with pytest.raises(graphc.InputError, match=r"--seed was 0 and is now 1\. Pass --overwrite"):
        done.again(seed=1)
    assert stamps(done.out) == before
    done.again(seed=1, overwrite=True)
    assert changed(before, done.out) == {"labels", "clusters", "splits", "summary.json", "_SUCCESS", "_graphc"}
    done.path.write_text(GRAPH + "x,y,1\n")
    with pytest.raises(graphc.InputError, match=f"the input {done.path} has changed"):
        done.again(seed=1)
    assert len(done.again(overwrite=True).labels()) == 202


def test_a_new_ingest_takes_the_old_clustering_and_report_with_it(done):
    graphc.report(done.out, client=done.client)
    done.ingest("a b -1\n", done.out, overwrite=True)
    assert {path.name for path in done.out.iterdir()} == {"vertices", "edges", "rejects", "summary.json", "_graphc"}
    with pytest.raises(graphc.InputError, match="no finished clustering"):
        graphc.open(done.out)


def test_no_part_of_a_larger_old_result_stays(bench):
    bench.run(as_text(random_graph(0, 30_000, 30_000)), partition_size="1MB", method="paper", iterations=1)
    assert len(list((bench.out / "labels").iterdir())) > 1
    bench.run(GRAPH, bench.out, overwrite=True)
    assert len(list((bench.out / "labels").iterdir())) == 1


def test_a_failed_overwrite_leaves_the_old_result_and_resumes(done, monkeypatch, caplog):
    other = done.file(as_text(random_graph(1, 50, 50)))
    with pytest.raises(graphc.InputError):
        done.run(b"\0" * 99, done.out, overwrite=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        crash_in(patch, stage, "merge_labels")
        done.run(other, done.out, overwrite=True)
    assert graphc.open(done.out).labels() == done.labels
    assert len(graphc.open(done.out).table("vertices")) == 200
    with caplog.at_level("INFO", "graphc"):
        assert len(done.run(other, done.out, overwrite=True).labels()) == 50
    assert "ingest: reusing" in caplog.text


@pytest.mark.parametrize("moves", [0, 3, 6])
def test_a_crash_while_publishing_shows_no_success_until_it_is_finished(done, monkeypatch, moves):
    other = done.file(as_text(random_graph(1, 50, 50)))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        crash_in(patch, Store, "move", moves)
        done.run(other, done.out, overwrite=True)
    assert not (done.out / "_SUCCESS").exists()
    assert done.run(other, done.out, overwrite=True).labels() == done.run(other).labels()


def delete(path):
    path.unlink()


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def garble(path):
    path.write_bytes(bytes(byte ^ (at % 5 == 0) for at, byte in enumerate(path.read_bytes())))


@pytest.mark.parametrize("damage", [delete, truncate, garble])
@pytest.mark.parametrize("table", ["vertices", "edges", "components", "labels"])
def test_a_damaged_part_is_rebuilt(done, table, damage):
    damage(done.out / table / "part-00000.parquet")
    with pytest.raises(graphc.GraphCError, match="missing or damaged"):
        graphc.open(done.out).table(table)
    assert done.again().labels() == done.labels
    assert len(graphc.open(done.out).table(table)) >= 200


def test_clustering_alone_refuses_a_damaged_graph(bench):
    bench.ingest(GRAPH)
    truncate(bench.out / "edges/part-00000.parquet")
    with pytest.raises(graphc.GraphCError, match=r"edges/part-00000\.parquet is missing or damaged"):
        graphc.cluster(bench.out, client=bench.client)
    assert not (bench.out / "_SUCCESS").exists()


@pytest.mark.slow
@pytest.mark.parametrize("damage", [delete, truncate, garble])
@pytest.mark.parametrize("step", ["linking rows", "ranking clusters", "writing clusters"])
def test_damaged_temporary_files_are_rebuilt(done, monkeypatch, damage, step):
    from graphc_pipeline.execution.tasks.engine import Engine

    run, steps = Engine.run, []

    def sabotage(engine, name, tasks):
        steps.append(name)
        if steps.count(step) == 1 and name == step:
            for path in list(Path(engine.store.path(engine.folder)).rglob("*")):
                if path.is_file() and (path.suffix != ".checkpoint" or damage is truncate):
                    damage(path)
        return run(engine, name, tasks)

    monkeypatch.setattr(Engine, "run", sabotage)
    assert done.run(done.path).labels() == done.labels
    assert steps.count(step) > 1


def test_temporary_files_go_once_no_step_needs_them_and_a_rerun_does_not_miss_them(done, monkeypatch):
    from graphc_pipeline.execution.tasks.engine import Engine

    run, makers = Engine.run, {}

    def watch(engine, step, tasks):
        files = (path for path in engine.store.listing("_graphc/work") if not path.endswith(".checkpoint"))
        makers[step] = {path.rpartition("/")[2].partition("-")[0] for path in files}
        if step == "writing labels" and "refining" in makers:
            raise KeyboardInterrupt
        return run(engine, step, tasks)

    monkeypatch.setattr(Engine, "run", watch)
    with pytest.raises(KeyboardInterrupt):
        done.run(done.path)
    assert "route_edges" in makers["building adjacency"]
    assert makers["refining"] == {"build_bundle", "cut_sets", "open_pieces", "write_splits"}
    assert makers["writing labels"] == {"cluster_bundle", "write_splits", "rank_clusters"}
    makers.clear()
    assert done.again().labels() == done.labels
    assert list(makers) == ["ranking clusters", "checking ids", "writing labels", "writing clusters"]
    assert not (done.out / "_graphc/work").exists()


@pytest.mark.slow
@pytest.mark.parametrize("damage", [delete, truncate, garble])
def test_a_part_damaged_just_before_it_is_published_is_rebuilt(done, monkeypatch, damage):
    from graphc_pipeline.storage.history import History

    publish, damages = History.publish, [damage]

    def sabotage(history, finished, *more, **options):
        while damages:
            damages.pop()(home / finished["cluster"]["tables"]["labels"][0]["path"])
        publish(history, finished, *more, **options)

    expected = done.run(done.path, out=done.folder / "fresh", seed=1).labels()
    monkeypatch.setattr(History, "publish", sabotage)
    done.run(done.path, home := done.folder / "fresh", seed=2, overwrite=True)
    damages.append(damage)
    assert done.again(seed=1, overwrite=True).labels() == expected == graphc.open(done.out).labels()


def test_files_that_we_did_not_write_stay_and_never_join_a_table(done):
    theirs = [
        done.file("mine", f"{done.out.name}/{name}")
        for name in ("notes", "labels/notes.txt", "_graphc/work/notes", "report.html")
    ]
    done.again(neutral="drop", overwrite=True)
    with pytest.raises(graphc.InputError, match="not written by graphc"):
        graphc.report(done.out)
    assert [path.read_text() for path in theirs] == ["mine"] * 4
    for name in ("labels/part-00000.parquet", "summary.json"):
        path = done.file("mine", f"theirs-{len(name)}/{name}")
        with pytest.raises(graphc.InputError, match=f"{name} was not written by graphc"):
            done.run(done.path, done.folder / f"theirs-{len(name)}", overwrite=True)
        assert path.read_text() == "mine"


def test_results_inside_the_input_folder_are_not_read_as_input(bench):
    folder = bench.file(GRAPH, "data/graph.csv").parent
    assert bench.run(folder, folder / "out").summary == bench.run(folder, folder / "out").summary
    with pytest.raises(graphc.InputError, match="among the results"):
        bench.run(folder / "out/edges", folder / "out", overwrite=True)


def test_several_clusterings_of_one_ingest(done):
    before, other = stamps(done.out), done.folder / "other"
    run = graphc.cluster(done.out, out=other, method="paper", client=done.client)
    assert stamps(done.out) == before
    assert run.labels() == done.run(done.path, method="paper").labels() == graphc.open(other).labels()
    assert len(graphc.open(other).table("edges")) == run.summary["graph"]["edges"]
    assert (
        graphc.score(other, other / "labels", client=done.client)["quality"]["loss"] == run.summary["quality"]["loss"]
    )


@pytest.mark.parametrize("file", ["summary.json", "_graphc/manifest.json"])
def test_a_newer_format_is_refused(done, file):
    (done.out / file).write_text(json.dumps({"format_version": 2}))
    for call in (lambda: graphc.open(done.out), lambda: done.again(overwrite=True)):
        with pytest.raises(graphc.InputError, match=r"format version 2.*upgrade graphc"):
            call()


def test_a_file_given_twice_with_many_bad_rows_gives_a_whole_result(bench):
    path = bench.file(GRAPH + "a,b,x\n" * 60_000)
    run = bench.run([path, path], max_bad_rows=1)
    assert len(graphc.open(bench.out).table("rejects")) == run.summary["graph"]["rejected"] == 120_000


@pytest.mark.parametrize("lost", ["labels/part-00000.parquet", "edges/part-00000.parquet", "_SUCCESS"])
def test_a_run_never_succeeds_without_a_whole_result(done, monkeypatch, lost):
    from graphc_pipeline.storage.folder import Folder

    def mark_and_lose(folder, mark=Folder.mark):
        mark(folder)
        if "cluster" in folder.stages:
            Path(folder.store.path(lost)).unlink(missing_ok=True)

    monkeypatch.setattr(Folder, "mark", mark_and_lose)
    with pytest.raises(graphc.GraphCError, match=f"{lost} is missing"):
        done.run(done.path)


def test_an_emptied_success_mark_is_written_again(done):
    key = (done.out / "_SUCCESS").read_bytes()
    (done.out / "_SUCCESS").write_bytes(b"")
    done.again()
    assert (done.out / "_SUCCESS").read_bytes() == key


def fail_listing(monkeypatch, folder, times):
    faults = iter(range(times))

    def scandir(path=".", real=os.scandir):
        if str(path).endswith(folder) and next(faults, None) is not None:
            raise OSError(errno.ESTALE, "Stale file handle")
        return real(path)

    monkeypatch.setattr(os, "scandir", scandir)


def test_a_failed_listing_does_not_lose_the_claim(tmp_path, monkeypatch):
    from graphc_pipeline.storage.lease import Lease

    monkeypatch.setattr("graphc_pipeline.storage.store._PAUSES", (0,))
    with Lease(Store(tmp_path)) as lease:
        fail_listing(monkeypatch, "claims", 3)
        with pytest.raises(graphc.GraphCError, match="cannot list: Stale file handle"):
            lease.check(afresh=True)
        lease.check(afresh=True)
        (tmp_path / lease.path).unlink()
        with pytest.raises(graphc.GraphCError, match="is gone"):
            lease.check(afresh=True)


def test_a_failed_listing_drops_no_input(bench, monkeypatch):
    for name in ("one", "two"):
        bench.file(f"a {name} -1\n", f"in/{name}/edges.txt")
    fail_listing(monkeypatch, "in/two", 2)
    assert bench.ingest(bench.folder / "in/*/*.txt").summary["graph"]["edges"] == 2


def test_a_clustering_whose_graph_was_replaced_or_moved_says_so(done):
    graph, apart = done.out, done.folder / "apart"
    opened, labels = graphc.open(graph), graphc.cluster(graph, apart, client=done.client).labels()
    done.ingest("a b -1\n", graph, overwrite=True)
    uses = (graphc.report, lambda _: graphc.score(apart, apart / "labels"), lambda _: graphc.open(apart).table("edges"))
    for use in uses:
        with pytest.raises(graphc.InputError, match=f"has since been replaced.*graphc cluster {graph} --out {apart}"):
            use(apart)
    with pytest.raises(graphc.GraphCError, match="replaced since it was opened"):
        opened.table("edges")
    shutil.rmtree(graph)
    with pytest.raises(graphc.InputError, match="no longer there"):
        graphc.report(apart)
    assert graphc.open(apart).labels() == labels


def test_a_later_option_enters_a_recipe_only_when_it_is_set():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(options.ClusterOptions):
        novelty: float = options.option(0.0, float, "an option of a later release")

    released = json.loads((Path(__file__).parents[1] / "fixtures/format-1/_graphc/manifest.json").read_text())
    released = released["stages"]["cluster"]["recipe"]["options"]
    assert Later(novelty="0").config_of(Later) == released
    assert Later(novelty=2).config_of(Later) == released | {"novelty": 2}


def test_a_later_option_is_a_change_only_when_it_is_set(done):
    before = stamps(done.out)
    done.again(resolution=0, balance="shares", min_size=1, weighted=False)
    assert stamps(done.out) == before
    with pytest.raises(graphc.InputError, match=r"--resolution was 0.0 and is now 1.0\."):
        done.again(resolution=1)
    assert done.again(max_clusters=2, overwrite=True).summary["options"]["max_clusters"] == 2
    with pytest.raises(graphc.InputError, match=r"--max-clusters was 2 and is now unset\."):
        done.again()


@pytest.mark.parametrize("late", ["new.csv", "rows.csv"])
def test_a_file_that_lands_during_ingest_waits_for_the_next_run_and_a_changed_one_fails(bench, monkeypatch, late):
    from graphc_pipeline.stages.ingest import stage as ingesting

    lake, ingest = bench.file(GRAPH, "in/rows.csv").parent, ingesting.ingest
    monkeypatch.setattr(
        ingesting, "ingest", lambda *given, **more: (ingest(*given, **more), bench.file("x,y,-1\n", f"in/{late}"))[0]
    )
    if late == "rows.csv":
        with pytest.raises(graphc.GraphCError, match=r"rows\.csv changed while it was being read"):
            bench.ingest(lake)
    else:
        assert bench.ingest(lake).summary["graph"]["vertices"] == 200
        monkeypatch.setattr(ingesting, "ingest", ingest)
        assert bench.ingest(lake, bench.out, overwrite=True).summary["graph"]["vertices"] == 202


def test_fastparquet_reads_every_table_as_arrow_does(bench):
    import fastparquet

    rows = GRAPH.splitlines(keepends=True)
    files = [bench.file("".join(rows[:count]) + "a,b,x\n" + GRAPH + "c,d,y\n") for count in (500, 3, 200)]
    run = bench.run(files, out := bench.folder / "out", previous=out, max_bad_rows=1, effort="low")
    for part in out.glob("*/part-00000.parquet"):
        theirs, ours = fastparquet.ParquetFile(part).to_pandas(), run.table(part.parent.name).to_pandas()
        assert theirs.astype(ours.dtypes).equals(ours), part
