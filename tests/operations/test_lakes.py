"""Delta and Iceberg tables, written by their own libraries, give the graph of their live rows."""

import datetime
import functools
import json
import re
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.catalog.sql import SqlCatalog

import graphc
from graphc_pipeline.stages.ingest import stage
from graphc_pipeline.storage.store import Store
from tests.support.graphs import edges_by_id
from tests.support.lakes import add_delete_files, add_deletion_vectors, commit, configured_catalog, local, on_s3
from tests.support.reading import outcome, read

pytestmark = pytest.mark.slow


def rows(first, count, sign=None):
    numbers = range(first, first + count)
    return pa.table(
        {
            "source": list(numbers),
            "target": [n + 100 for n in numbers],
            "sign": [sign or (-1) ** n for n in numbers],
            "day": [f"a b:{n % 2}%" for n in numbers],
        }
    )


def edges_of(table):
    return sorted((*sorted((str(row["source"]), str(row["target"]))), row["sign"]) for row in table.to_pylist())


def delta(place, partition=("day",)):
    def write(table, **options):
        deltalake.write_deltalake(place.url, table, storage_options=place.delta, partition_by=partition, **options)

    def opened():
        return deltalake.DeltaTable(place.url, storage_options=place.delta)

    write(rows(50, 6))
    write(rows(0, 10), mode="overwrite")
    opened().create_checkpoint()
    return SimpleNamespace(
        append=lambda table: write(table, mode="append"),
        delete=lambda where: opened().delete(where),
        live=lambda: pa.table(deltalake.QueryBuilder().register("t", opened()).execute("select * from t").read_all()),
        data="",
    )


def catalog(**settings):
    made = SqlCatalog("tests", uri="sqlite:///:memory:", **settings)
    made.create_namespace("lake")
    return made


def iceberg(place):
    table = catalog(**place.iceberg).create_table("lake.edges", rows(0, 1).schema, place.url)
    with table.update_spec() as spec:
        spec.add_identity("day")
    table.append(rows(50, 6))
    table.overwrite(rows(0, 10))
    return SimpleNamespace(
        append=table.append, delete=table.delete, live=lambda: table.scan().to_arrow(), data="/data", table=table
    )


@pytest.fixture(params=["local", "s3"])
def place(request, tmp_path):
    return local(tmp_path) if request.param == "local" else on_s3(request.getfixturevalue("s3"))


@pytest.mark.parametrize("make", [delta, iceberg])
def test_only_live_rows_are_read_and_a_commit_changes_the_input(place, bench, make):
    table, out = make(place), bench.folder / "out"
    table.append(rows(10, 10))
    table.delete("source < 3 or source = 15")
    live = table.live()
    assert len(live) == 16
    assert edges_by_id(bench.ingest([place.url], out, storage_options=place.options)) == edges_of(live)
    for path in (f"{place.url}/**/*.parquet", f"{place.url}/**", place.url.removesuffix("/t")):
        assert read(path, storage_options=place.options).edges == edges_of(live)
    odd_days = pa.Table.from_pylist([row for row in live.to_pylist() if row["day"].endswith("1%")])
    assert read(f"{place.url}{table.data}/day=*1%25", storage_options=place.options).edges == edges_of(odd_days)

    table.append(rows(4, 1, sign=-1))
    with pytest.raises(graphc.InputError, match=r"is new.*--overwrite"):
        bench.ingest([place.url], out, storage_options=place.options)
    assert ("104", "4", -1) in read(place.url, duplicates="last", storage_options=place.options).edges


def test_a_commit_during_the_run_does_not_fail_it(bench, monkeypatch):
    table, ingest = delta(place := local(bench.folder)), stage.ingest
    monkeypatch.setattr(stage, "ingest", lambda *given, **more: (table.append(rows(10, 1)), ingest(*given, **more))[1])
    assert edges_by_id(bench.ingest([place.url])) == edges_of(rows(0, 10))


def test_a_partition_key_can_be_one_of_the_three_columns(tmp_path):
    live = delta(place := local(tmp_path), ["sign"]).live()
    assert read(place.url).edges == edges_of(live)
    assert {sign for *_, sign in read(f"{place.url}/sign=-1").edges} == {-1}


def test_iceberg_columns_are_followed_through_renaming_and_a_move(tmp_path):
    made = iceberg(place := local(tmp_path))
    before = made.table.metadata_location
    for old, new in (("sign", "old"), ("target", "sign"), ("old", "target")):
        with made.table.update_schema() as schema:
            schema.rename_column(old, new)
    live = made.live()
    assert read(before).edges == edges_of(rows(0, 10))
    shutil.move(place.url, tmp_path / "moved")
    assert [edge[:2] for edge in read(tmp_path / "moved").edges] == [edge[:2] for edge in edges_of(live)]


def test_an_iceberg_table_in_the_place_of_a_dropped_one_needs_its_metadata_file(tmp_path):
    iceberg(place := local(tmp_path)).append(rows(10, 5))
    second = iceberg(place)
    with pytest.raises(graphc.InputError, match=r"give the path of the \.metadata\.json"):
        read(place.url)
    assert read(second.table.metadata_location).edges == edges_of(second.live())


def test_delta_columns_are_followed_through_renaming(tmp_path):
    live = delta(place := local(tmp_path), None).live()
    opened = deltalake.DeltaTable(place.url)
    schema = json.loads(opened.schema().to_json())
    for number, (field, name) in enumerate(zip(schema["fields"], ["user", "item", "vote", "sign"], strict=True), 1):
        field |= {
            "name": name,
            "metadata": {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": field["name"]},
        }
    metadata = {"id": opened.metadata().id, "format": {"provider": "parquet", "options": {}}, "partitionColumns": []}
    metadata |= {
        "schemaString": json.dumps(schema),
        "configuration": {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "4"},
    }
    commit(place.url, {"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": metadata})
    assert read(place.url, columns="user,item,vote", bipartite=False).edges == edges_of(live)


@pytest.mark.parametrize("storage", ["u", "i", "p"], ids=["by uuid", "inline", "by path"])
def test_delta_rows_with_deletion_vectors_are_left_out(tmp_path, bench, storage):
    table = delta(place := local(tmp_path))
    table.append(rows(10, 5000))
    before = bench.ingest([place.url]).summary["graph"]["edges"]
    add_deletion_vectors(place.url, [1, 3], storage)
    assert len(live := table.live()) == before - 8
    for path in (place.url, f"{place.url}/*/*.parquet"):
        assert read(path, partition_size=1).edges == edges_of(live)
    assert len(read(place.url, as_of=2).edges) == before
    with pytest.raises(graphc.InputError, match="has changed"):
        bench.ingest([place.url], bench.out)


def test_deletion_vectors_on_an_object_store_are_applied_or_refused_if_lost(tmp_path, s3):
    table = delta(place := local(tmp_path))
    add_deletion_vectors(place.url, [0, 4], "u")
    s3.fs.put(place.url, "bucket/t", recursive=True)
    assert read("s3://bucket/t", storage_options=s3.options).edges == edges_of(table.live())
    s3.fs.rm("bucket/t/ab", recursive=True)
    with pytest.raises(graphc.InputError, match="deletion vectors of this Delta table cannot be read"):
        read("s3://bucket/t", storage_options=s3.options)


def test_deleted_rows_are_left_out_of_any_row_group_and_of_labels(tmp_path, bench):
    url, deleted = f"{tmp_path}/t", [0, 7, 8, 99, 100, 101, 555]
    grouped = deltalake.WriterProperties(max_row_group_size=100)
    deltalake.write_deltalake(url, rows(0, 1000).append_column("n", [range(1000)]), writer_properties=grouped)
    add_deletion_vectors(url, deleted, "u")
    live = rows(0, 1000).take([row for row in range(100, 1000) if row not in deleted])
    assert read(url, where="n >= 100").edges == edges_of(live)
    deltalake.write_deltalake(url := f"{tmp_path}/labels", pa.table({"id": ["a", "b", "b"], "cluster": [0, 0, 1]}))
    add_deletion_vectors(url, [1], "u")
    assert graphc.score(bench.ingest("a b -1\n"), url, client=bench.client)["quality"]["loss"] == 0


@pytest.mark.parametrize("file_format", ["PARQUET", "PUFFIN"])
def test_iceberg_rows_with_position_deletes_are_left_out(place, file_format):
    made = iceberg(place)
    add_delete_files(made.table, [0, 3], file_format)
    made.append(rows(10, 10))
    assert len(made.live()) == 16
    for path in (place.url, f"{place.url}/data"):
        assert read(path, storage_options=place.options).edges == edges_of(made.live())


def test_iceberg_equality_deletes_are_refused(tmp_path):
    add_delete_files(iceberg(place := local(tmp_path)).table, [0], content="EQUALITY_DELETES")
    with pytest.raises(graphc.InputError, match="equality deletes"):
        read(place.url)


@pytest.mark.parametrize("make", [delta, iceberg])
def test_a_table_is_read_as_it_was(tmp_path, make):
    made = make(place := local(tmp_path))
    version = made.table.current_snapshot().snapshot_id if make is iceberg else 1
    time.sleep(0.05)
    then = datetime.datetime.now(datetime.UTC)
    time.sleep(0.05)
    made.append(rows(10, 10))
    if make is delta:
        deltalake.DeltaTable(place.url).create_checkpoint()
    for as_of in (version, str(version), then, then.isoformat()):
        assert read(place.url, as_of=as_of).edges == edges_of(rows(0, 10))
    assert read(place.url, as_of="2999-01-01").edges == edges_of(rows(0, 20))
    for as_of in ("2001-01-01", 77):
        with pytest.raises(graphc.InputError, match="--as-of"):
            read(place.url, as_of=as_of)


@pytest.mark.parametrize("make", [delta, iceberg])
def test_a_commit_that_changes_no_row_is_no_change(bench, make):
    made = make(place := local(bench.folder))
    bench.ingest([place.url], out := bench.folder / "out")
    if make is delta:
        deltalake.DeltaTable(place.url).alter.set_table_properties({"delta.checkpointInterval": "7"})
    else:
        made.append(rows(0, 1)[:0])
    assert bench.ingest([place.url], out).is_reused


@pytest.mark.parametrize("make", [delta, iceberg])
def test_filters_skip_files_by_what_the_table_knows_of_them(tmp_path, make):
    def timed(first, count):
        hours = [datetime.datetime(2024, 1, 1, microsecond=123456) + datetime.timedelta(hours=n) for n in range(99)]
        return rows(first, count).append_column("time", [hours[first : first + count]])

    url = local(tmp_path).url
    if make is delta:
        append = functools.partial(deltalake.write_deltalake, url, mode="append", partition_by=["day"])
    else:
        table = catalog().create_table("lake.edges", timed(0, 1).schema, url)
        with table.update_spec() as spec:
            spec.add_identity("day")
        append = table.append
    append(timed(0, 30))
    old = list(tmp_path.rglob("*.parquet"))
    append(timed(30, 60))
    assert read(url, where="time = 2024-01-02T05:00:00.123456").edges == edges_of(rows(29, 1))
    for path in old:
        path.write_bytes(bytes(path.stat().st_size))
    for options in ({"last": 2}, {"where": "source >= 41"}, {"where": "time > 2024-01-02T17:00"}):
        assert read(url, **options).edges == edges_of(rows(41, 49))
    for path in tmp_path.rglob("*0%25/*.parquet"):
        path.unlink()
    assert read(url, where=["day = a b:1%", "source > 85"]).edges == edges_of(rows(86, 4).take([1, 3]))


def test_a_catalog_names_the_snapshot_and_a_folder_only_gets_a_warning(place, tmp_path, monkeypatch):
    main = configured_catalog(monkeypatch, tmp_path, place)
    main.create_namespace(("lake", "raw"))
    table = main.create_table("lake.raw.edges", rows(0, 1).schema, place.url)
    table.append(rows(0, 10))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        write = main._write_metadata
        patch.setattr(main, "_write_metadata", lambda *given, **more: (write(*given, **more), sys.exit()))
        table.append(rows(10, 10))  # It dies between writing its metadata and telling the catalog.
    found = read("iceberg:main.lake.raw.edges")
    assert (found.edges, found.stats["warnings"]) == (edges_of(rows(0, 10)), [])
    assert "failed commit" in read(place.url, storage_options=place.options).stats["warnings"][0]
    wrong = {
        "main.lake.raw.other": "does not exist",
        "other.lake.edges": "no Iceberg catalog",
        "main.edges": "NAMESPACE",
    }
    for name, message in wrong.items():
        with pytest.raises(graphc.InputError, match=message):
            read(f"iceberg:{name}")


def test_iceberg_tables_without_a_catalog_and_those_registered_in_one_since(tmp_path):
    iceberg(place := local(tmp_path))
    folder = tmp_path / "lake/t/metadata"
    for number, path in enumerate(sorted(folder.glob("*.json")), 5):
        last = path.rename(folder / f"v{number}.metadata.json")
    (folder / "v0.metadata.json").write_text(
        '{"properties": {"bigquery-table-id": "p.d.t"}, "current-snapshot-id": -1}'
    )
    (folder / "version-hint.text").write_text(str(number))
    found = read(place.url)
    assert (found.edges, found.stats["warnings"]) == (edges_of(rows(0, 10)), [])
    made = catalog().register_table("lake.edges", str(last))
    made.append(rows(10, 5))
    assert read(place.url).edges == edges_of(made.scan().to_arrow()) == edges_of(rows(0, 15))


@pytest.mark.parametrize("is_from_the_start", [True, False])
def test_iceberg_metadata_in_another_folder_is_never_missed_in_silence(tmp_path, monkeypatch, is_from_the_start):
    main, setting = (
        configured_catalog(monkeypatch, tmp_path, place := local(tmp_path)),
        {"write.metadata.path": f"{tmp_path}/m"},
    )
    main.create_namespace("lake")
    table = main.create_table(
        "lake.edges", rows(0, 1).schema, place.url, properties=setting if is_from_the_start else {}
    )
    table.append(rows(0, 10))
    table.transaction().set_properties(setting).commit_transaction()
    table.overwrite(rows(20, 10))
    assert "write.metadata.path" in outcome(place.url)[1]
    for name in ("iceberg:main.lake.edges", table.metadata_location):
        assert read(name).edges == edges_of(rows(20, 10))


def test_a_delta_table_that_was_migrated_in_place_is_read_as_iceberg(tmp_path):
    frozen = delta(place := local(tmp_path), None).live()
    table = catalog().create_table("lake.edges", rows(0, 1).schema, place.url)
    table.add_files(deltalake.DeltaTable(place.url).file_uris())
    table.append(rows(10, 5))
    found = read(place.url)
    assert found.edges == edges_of(table.scan().to_arrow())
    assert "both a Delta log and Iceberg metadata" in found.stats["warnings"][0]
    assert read(f"{place.url}/_delta_log").edges == edges_of(frozen)


def test_a_partition_folder_stands_for_its_files_wherever_they_are(tmp_path):
    made = iceberg(local(tmp_path))
    made.table.transaction().set_properties({"write.object-storage.enabled": "true"}).commit_transaction()
    made.append(rows(10, 10))
    (folder,) = (tmp_path / "lake/t/data").glob("day=*1%25")
    assert read(folder).edges == edges_of(rows(0, 20).take(list(range(1, 20, 2))))
    assert "more rows of the same partition" in outcome(folder / "*.parquet")[1]

    deltalake.write_deltalake(url := f"{tmp_path}/d", rows(0, 10), partition_by=["sign"])
    pq.write_table(rows(11, 1).drop_columns("sign"), path := tmp_path / "d/elsewhere.parquet")
    file = {"path": path.name, "size": path.stat().st_size, "modificationTime": 1, "dataChange": True}
    commit(url, {"add": file | {"partitionValues": {"sign": "-1"}}})
    found = read(f"{url}/sign=-1")
    assert (found.edges, found.stats["warnings"]) == (edges_of(rows(0, 12).take(list(range(1, 12, 2)))), [])


def test_iceberg_files_that_were_added_keep_their_dates_and_their_old_names(tmp_path):
    def row(sign, day, name="sign"):
        return pa.table(
            {"source": [1, 2 + day], "target": [2, 9], name: [sign, 1], "date": [datetime.date(2024, 1, day)] * 2}
        )

    table = catalog().create_table("lake.edges", row(1, 1).schema, url := local(tmp_path).url)
    with table.update_spec() as spec:
        spec.add_identity("date")
    pq.write_table(row(1, 1), tmp_path / "old.parquet")
    table.add_files([f"{tmp_path}/old.parquet"])
    with table.update_schema() as schema:
        schema.rename_column("sign", "vote")
    pq.write_table(row(-1, 2, "vote"), new := tmp_path / "new.parquet", compression="none")
    table.add_files([str(new)])
    size = new.stat().st_size  # As after a migration from Hive, the date is only in the partition.
    bare = row(-1, 2, "vote").drop_columns("date")
    for padding in range(size):
        with pq.ParquetWriter(new, bare.schema, store_schema=False) as writer:
            writer.write(bare)
            writer.add_key_value_metadata({"pad": "x" * padding})
        if new.stat().st_size == size:
            break
    assert read(url, duplicates="latest").edges == [("1", "2", -1), ("3", "9", 1), ("4", "9", 1)]


def test_a_checkpoint_that_lands_while_the_log_is_listed_does_no_harm(tmp_path, monkeypatch):
    table, describe = delta(place := local(tmp_path)), Store.describe_files

    def describe_then_commit(store, relative=""):
        found = describe(store, relative)
        if relative == "_delta_log":
            table.append(rows(10, 1))
            deltalake.DeltaTable(place.url).create_checkpoint()
        return found

    monkeypatch.setattr(Store, "describe_files", describe_then_commit)
    assert read(place.url).edges == edges_of(rows(0, 10))


@pytest.mark.parametrize(("mode", "swapped"), [("none", False), ("name", False), ("id", True)])
def test_the_delta_column_mapping_mode_says_whether_ids_or_names_count(tmp_path, mode, swapped):
    delta(place := local(tmp_path), None)
    opened = deltalake.DeltaTable(place.url)
    schema, (path,) = json.loads(opened.schema().to_json()), opened.file_uris()
    ids = {"source": 2, "target": 1, "sign": 3, "day": 4}  # The file's ids disagree with its names.
    fields = [field.with_metadata({"PARQUET:field_id": str(ids[field.name])}) for field in rows(0, 1).schema]
    pq.write_table(rows(0, 10).cast(pa.schema(fields)), path)
    for number, field in enumerate(schema["fields"], 1):
        field["metadata"] = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": field["name"]}
    metadata = {"id": opened.metadata().id, "format": {"provider": "parquet", "options": {}}, "partitionColumns": []}
    metadata |= {"schemaString": json.dumps(schema), "configuration": {"delta.columnMapping.mode": mode}}
    file = {"path": Path(path).name, "size": Path(path).stat().st_size, "partitionValues": {}, "dataChange": True}
    protocol = {"minReaderVersion": 2, "minWriterVersion": 5}
    commit(place.url, {"protocol": protocol}, {"metaData": metadata}, {"add": file | {"modificationTime": 1}})
    found, said = outcome(place.url, bipartite=True)
    assert (found.edges[0][0] == "100") == swapped if found else mode == "none" and "column mapping" in said.lower()


def test_what_cannot_be_trusted_is_refused_by_name(tmp_path, bench, monkeypatch):
    bench.file(b"", "hudi/.hoodie/hoodie.properties")
    bench.file(b"PAR1", "hudi/day=1/a.parquet")
    for path in ("hudi", "hudi/day=1", "hudi/*/a.parquet"):
        with pytest.raises(graphc.InputError, match="Hudi"):
            read(bench.folder / path)

    delta(place := local(tmp_path), None)
    (live,) = deltalake.DeltaTable(place.url).file_uris()
    (dead,) = {str(path) for path in (tmp_path / "lake/t").glob("*.parquet")} - {live}
    with pytest.raises(graphc.InputError, match="none of the files that are live"):
        read(dead)
    assert read(dead, live).edges == edges_of(rows(0, 10))
    shutil.move(live, dead)
    with pytest.raises(graphc.InputError, match=r"its live file .* is missing"):
        read(place.url)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    monkeypatch.delitem(sys.modules, "graphc_pipeline.storage.lakes.delta")
    monkeypatch.delattr("graphc_pipeline.storage.lakes.delta")
    with pytest.raises(graphc.InputError, match="delta extra"):
        read(place.url)


def plain_folder(place):
    store, count = Store(place.url, place.options), iter(range(9, 0, -1))  # New files come first in the order.

    def append(table):
        pq.write_table(table, sink := pa.BufferOutputStream())
        store.write(f"{next(count)}.parquet", [sink.getvalue()])

    append(rows(0, 10))
    return SimpleNamespace(append=append)


@pytest.mark.parametrize("make", [plain_folder, delta, iceberg])
def test_a_night_fetches_no_old_data_file(make, s3, client):
    def fetched(log):
        return set(re.findall(r"GET /bucket/lake/t/(?!_delta_log)(\S+\.parquet)", log))

    table, options = make(place := on_s3(s3)), {"storage_options": s3.options, "client": client, "effort": "low"}
    start = len(s3.log())
    graphc.run(place.url, "s3://bucket/out", previous="s3://bucket/out", **options)
    old = fetched(s3.log()[start:])
    table.append(rows(10, 1))
    start = len(s3.log())
    night = graphc.run(place.url, "s3://bucket/out", previous="s3://bucket/out", **options)
    new = fetched(s3.log()[start:])
    assert old and len(new) == 1 and not new & old
    assert edges_by_id(night) == edges_of(rows(0, 11))
