"""Nights and rollbacks that are killed at any write, and the Delta and Iceberg tables that they publish to."""

import contextlib
import itertools
import json
import os
import shutil
import sqlite3
import threading
from types import SimpleNamespace

import deltalake
import duckdb
import fsspec
import polars as pl
import pyarrow as pa
import pytest
from pyiceberg.catalog.sql import SqlCatalog

import graphc
from graphc_pipeline.storage.store import Store
from tests.support.lakes import configured_catalog, local, on_s3
from tests.support.nights import QUICK, as_csv, ids_in, read_table, votes
from tests.support.processes import command

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("without_dask"),
    pytest.mark.filterwarnings("ignore::graphc.InputWarning"),
]

# Without this variable, a night is killed only once its stages are finished, and on moto at every fourth write.
EVERY_WRITE = bool(os.environ.get("EVERY_WRITE"))


def delta_table(place):
    def opened(version=None):
        return deltalake.DeltaTable(place.url, version, place.delta)

    return SimpleNamespace(
        name=f"delta:{place.url}",
        rows=lambda: pa.table(opened().scan()),
        versions=lambda: list(range(opened().version() + 1)),
        by_polars=lambda version: pl.read_delta(opened(version)),
    )


def iceberg_table(catalog):
    def opened():
        return catalog.load_table("lake.labels")

    return SimpleNamespace(
        name="iceberg:main.lake.labels",
        rows=lambda: opened().scan().to_arrow(),
        versions=lambda: [entry.snapshot_id for entry in opened().history()],
        by_polars=lambda version: pl.scan_iceberg(opened(), snapshot_id=version).collect(),
    )


@pytest.fixture
def lake(request, bench, monkeypatch):
    """A nightly folder that publishes to a table. The parameter is the store and the table's format."""
    store, table_format = request.param.split()
    server = request.getfixturevalue("s3") if store == "s3" else None
    place = on_s3(server) if server else local(bench.folder)
    fs, root = server.fs if server else fsspec.filesystem("file", auto_mkdir=True), place.url.removesuffix("/t")
    table = (
        delta_table(place)
        if table_format == "delta"
        else iceberg_table(configured_catalog(monkeypatch, bench.folder, place))
    )
    home, storage, catalog_file = f"{root}/clusters", {"storage_options": place.options}, bench.folder / "catalog.db"

    def night(rows=None, **options):
        if rows:
            bench.file(as_csv(rows), "rows.csv")
        options = {"publish": table.name} | storage | QUICK | options
        return bench.run(bench.folder / "rows.csv", home, previous=home, **options)

    def fingerprints():
        """On S3, one listing tells which files differ, and spares two requests for each."""
        return {path: info.get("ETag") or fs.cat(path) for path, info in fs.find(root, detail=True).items()}

    def save():
        """Return a function that puts all back as it is now."""
        files, then = fs.cat(fs.find(root)), fingerprints()
        sqlite3.connect(catalog_file).backup(catalog := sqlite3.connect(":memory:"))

        def restore():
            now = fingerprints()
            if stale := [path for path in now if then.get(path) != now[path]]:
                fs.rm(stale)
            fs.pipe({path: content for path, content in files.items() if now.get(path) != then[path]})
            catalog.backup(sqlite3.connect(catalog_file))

        return restore

    return SimpleNamespace(fs=fs, home=home, table=table, night=night, save=save, storage=storage, is_local=not server)


def seen_by_readers(lake):
    """Return the labels that `_LATEST` leads to and those in the table, after checking that each is whole."""
    own = f"{lake.home}/{lake.fs.cat(f'{lake.home}/_LATEST').decode()}"
    summary = json.loads(lake.fs.cat(f"{own}/summary.json"))
    labels, clusters, changes = (read_table(lake.fs, f"{own}/{name}") for name in ("labels", "clusters", "changes"))
    counts = summary["changes"]["vertices"]
    assert len(labels) == summary["graph"]["vertices"] == sum(clusters["size"].to_pylist())
    assert len(changes) == counts["new"] + counts["gone"] + counts["moved"]
    published = lake.table.rows()
    assert len(set(published["run_id"].to_pylist())) == 1
    assert len(published) == len(ids_in(published))
    return ids_in(labels), ids_in(published)


@contextlib.contextmanager
def killed_at(monkeypatch, number):
    """From its write of this number on, the command can write nothing, not even to tidy up."""
    writes, lock = itertools.count(), threading.Lock()

    def write():
        with lock:
            if next(writes) >= number:
                raise KeyboardInterrupt

    def attempt(store, verb, relative, *more, real=Store.attempt):
        is_heartbeat = "claims/" in relative and threading.current_thread() is not threading.main_thread()
        if verb in ("write", "delete") and not is_heartbeat and not os.path.isdir(store.path(relative)):  # noqa: PTH112
            write()
        return real(store, verb, relative, *more)

    def commit_table(*arguments, real=SqlCatalog.commit_table):
        return (write(), real(*arguments), write())[1]

    with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
        patch.setattr(Store, "attempt", attempt)
        patch.setattr(SqlCatalog, "commit_table", commit_table)
        yield


def kill_at_every_write(lake, monkeypatch, job, before, after):
    """Kill the job at each of its writes in turn, look as a reader would, and run it again."""
    restore, versions, seen = lake.save(), len(lake.table.versions()), set()
    for number in itertools.count(0, 1 if lake.is_local or EVERY_WRITE else 4):
        with killed_at(monkeypatch, number):
            job()
            break
        seen.add(tuple([before, after].index(labels) for labels in seen_by_readers(lake)))
        for claim in lake.fs.find(f"{lake.home}/_graphc/claims"):  # Its process, this one, is still alive.
            lake.fs.rm(claim)
        run = job()
        assert seen_by_readers(lake) == (after, after)
        assert ids_in(read_table(lake.fs, f"{lake.home}/labels")) == after
        assert lake.table.rows()["run_id"][0].as_py() == run.summary["run"]["run_id"]
        assert len(lake.table.versions()) == versions + 1
        assert len(lake.fs.glob(f"{lake.home}/runs/*/summary.json")) == len(graphc.history(run)["runs"]) == 2
        restore()
    assert seen >= {(0, 0), (1, 0)}
    assert seen <= {(0, 0), (1, 0), (1, 1)}


KILLED = ["local delta", "local iceberg", "s3 delta"]


@pytest.mark.parametrize("lake", KILLED, indirect=True)
def test_a_night_that_is_killed_at_any_write_shows_one_whole_night_and_publishes_once(lake, monkeypatch):
    lake.night(votes(90, 60))
    before, restore = ids_in(lake.night(votes(100, 60)).labels()), lake.save()
    after = ids_in(lake.night(votes(60, 60), keep=1).labels())
    restore()
    if not EVERY_WRITE:
        with pytest.raises(graphc.ChangeError):
            lake.night(max_change=0)
    kill_at_every_write(lake, monkeypatch, lambda: lake.night(keep=1), before, after)


@pytest.mark.parametrize("lake", KILLED, indirect=True)
def test_a_rollback_that_is_killed_at_any_write_shows_one_whole_night_and_goes_back_once(lake, monkeypatch):
    good, bad = (ids_in(lake.night(votes(count, 60)).labels()) for count in (100, 60))
    kill_at_every_write(lake, monkeypatch, lambda: graphc.rollback(lake.home, **lake.storage), bad, good)


@pytest.mark.parametrize("lake", ["local delta", "local iceberg", "s3 iceberg"], indirect=True)
def test_other_engines_read_each_published_version(lake):
    numbered = [(u[6:-1], v[6:-1], sign) for u, v, sign in votes(100, 60)]
    runs, nights = [], [[*numbered, (1, "a", 1)], numbered, [*numbered, (1, "b", 1)]]
    for rows in nights:  # The column `int_id` comes and goes.
        run = lake.night(rows)
        runs.append((run.summary["run"]["run_id"], ids_in(run.labels())))
        assert lake.night().is_reused
    counts = duckdb.from_arrow(lake.table.rows()).aggregate("count(id), count(int_id)").fetchall()
    assert counts == [(len(runs[-1][1]), 0)]
    graphc.forget(lake.home, "a", **lake.storage)
    versions = lake.table.versions()
    assert len(versions) == 3
    for version, (run_id, ids) in zip(versions, runs, strict=True) if lake.is_local else ():
        frame = lake.table.by_polars(version)
        assert (set(frame["run_id"]), ids_in(frame.to_arrow())) == ({run_id}, ids)


@pytest.mark.parametrize("lake", ["local delta"], indirect=True)
def test_a_delta_table_gets_its_checkpoints_and_a_copy_of_the_folder_leaves_it_alone(lake, bench):
    lake.night(votes(90, 60))
    deltalake.DeltaTable(lake.table.name[6:]).alter.set_table_properties({"delta.checkpointInterval": "2"})
    runs = [lake.night(votes(count, 60)) for count in (91, 92, 93)]
    for path in (bench.folder / "lake/t/_delta_log").glob("*[012].json"):
        path.unlink()
    graphc.rollback(shutil.copytree(lake.home, bench.folder / "copy"))
    assert lake.table.rows()["run_id"][0].as_py() == runs[-1].summary["run"]["run_id"]
    graphc.rollback(lake.home)
    assert lake.table.rows()["run_id"][0].as_py() == runs[-2].summary["run"]["run_id"]


@pytest.mark.parametrize("lake", ["local delta"], indirect=True)
def test_forgetting_reaches_a_table_whose_run_is_no_longer_kept(lake):
    lake.night([*votes(90, 60), ("leaver", "person1x", 1)], keep=0)
    lake.night(votes(90, 60), keep=0, publish=None)
    assert graphc.forget(lake.home, "leaver")["was_found"]
    assert "leaver" not in ids_in(lake.table.rows())


def test_other_data_is_never_replaced_and_is_named_before_any_work(bench, monkeypatch):
    theirs, catalog = pa.table({"id": [1]}), configured_catalog(monkeypatch, bench.folder, local(bench.folder))
    deltalake.write_deltalake(bench.folder / "delta", theirs)
    catalog.create_namespace("lake")
    catalog.create_table("lake.theirs", theirs.schema).append(theirs)
    path = bench.file(as_csv(votes(50)), "input/rows.csv")
    for target, message in {
        f"delta:{bench.folder}/delta": "holds other data",
        f"delta:{path.parent}": "is no Delta table",
        f"delta:{path}": "would be read back",
        f"delta:{bench.folder}/out/labels": "lies among the results",
        "iceberg:main.lake.theirs": "holds other data",
        "iceberg:other.lake.labels": "no Iceberg catalog named other",
        "labels": "delta:LOCATION or iceberg:CATALOG",
    }.items():
        with pytest.raises(graphc.InputError, match=message):
            bench.run(path, bench.folder / "out", publish=target)
        assert not bench.out.exists()


def test_the_commands_of_a_bad_night(tmp_path):
    def printed(line, code=0):
        return json.loads(command(*line.split(), "--json", code=code, cwd=tmp_path).stdout)

    night = "run rows.csv --out out --previous out --effort low --publish delta:table --where sign!=0 --where sign<2"
    (tmp_path / "rows.csv").write_text(as_csv([*votes(), ("left", "out", 0), ("left", "too", 2)]))
    assert printed(f"{night} --dry-run")["stages"]["cluster"] == "run"
    good = printed(night)
    assert (good["graph"]["rows"], good["run"]["is_reused"]) == (3000, False)
    assert printed(night)["run"] == good["run"] | {"is_reused": True}
    (tmp_path / "rows.csv").write_text(as_csv(votes()[::2]))
    error = printed(f"{night} --max-change 0.25", code=3)["error"]
    assert (error["type"], error["exit_code"], "50.0%" in error["message"]) == ("ChangeError", 3, True)
    assert "--max-change" in command(*night.split(), cwd=tmp_path).stderr
    assert printed("rollback out")["run"]["run_id"] == good["run"]["run_id"]
    assert f"*  {good['run']['run_id']}" in command("history", "out", cwd=tmp_path).stdout
    assert printed("forget out nobody nothing")["dropped_runs"] == []
    assert "no dry run" in command("rollback", "out", code=2, cwd=tmp_path, env={"GRAPHC_DRY_RUN": "1"}).stderr
    for line in ("rollback nowhere", "run --out out", f"{night} --keep -1", f"{night} --config none.toml"):
        assert printed(line, code=2)["error"]["type"] == "InputError"
