"""Delta and Iceberg tables, written by their own libraries, give the graph of their live rows."""

import json
import shutil
import sys
from types import SimpleNamespace

import deltalake
import pyarrow as pa
import pytest
from pyiceberg.catalog.sql import SqlCatalog

import graphc
from graphc_pipeline.stages.ingest import stage
from tests.support import emulators
from tests.support.graphs import edges_by_id
from tests.support.reading import read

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


def iceberg(place):
    catalog = SqlCatalog("tests", uri="sqlite:///:memory:", **place.iceberg)
    catalog.create_namespace("lake")
    table = catalog.create_table("lake.edges", rows(0, 1).schema, place.url)
    with table.update_spec() as spec:
        spec.add_identity("day")
    table.append(rows(50, 6))
    table.overwrite(rows(0, 10))
    return SimpleNamespace(
        append=table.append, delete=table.delete, live=lambda: table.scan().to_arrow(), data="/data", table=table
    )


def local(tmp_path):
    return SimpleNamespace(url=f"{tmp_path}/lake/t", options=None, delta=None, iceberg={})


@pytest.fixture(params=["local", "s3"])
def place(request, tmp_path):
    if request.param == "local":
        return local(tmp_path)
    options = request.getfixturevalue("s3").options
    endpoint, key = options["endpoint_url"], options["key"]
    return SimpleNamespace(
        url="s3://bucket/lake/t",
        options=options,
        delta={"endpoint_url": endpoint, "access_key_id": key, "secret_access_key": emulators.SECRET}
        | {"region": "us-east-1", "allow_http": "true"},
        iceberg={"s3.endpoint": endpoint, "s3.access-key-id": key, "s3.secret-access-key": emulators.SECRET}
        | {"s3.region": "us-east-1", "py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"},
    )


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
    with pytest.raises(graphc.InputError, match=r"has changed.*--overwrite"):
        bench.ingest([place.url], out, storage_options=place.options)
    assert ("104", "4", -1) in read(place.url, duplicates="last", storage_options=place.options).edges


def test_a_commit_during_the_run_does_not_fail_it(bench, monkeypatch):
    table, ingest = delta(place := local(bench.folder)), stage.ingest
    monkeypatch.setattr(stage, "ingest", lambda *arguments: (table.append(rows(10, 1)), ingest(*arguments))[1])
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


def commit(place, *actions):
    log = deltalake.DeltaTable(place.url)
    with open(f"{place.url}/_delta_log/{log.version() + 1:020}.json", "w") as file:  # noqa: PTH123
        file.writelines(json.dumps(action) + "\n" for action in actions)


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
    commit(place, {"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": metadata})
    assert read(place.url, columns="user,item,vote", bipartite=False).edges == edges_of(live)


def test_deletion_vectors_are_refused_once_there_are_any(tmp_path):
    live, features = delta(place := local(tmp_path), None).live(), ["deletionVectors"]
    commit(
        place,
        {
            "protocol": {
                "minReaderVersion": 3,
                "minWriterVersion": 7,
                "readerFeatures": features,
                "writerFeatures": features,
            }
        },
    )
    assert read(place.url).edges == edges_of(live)
    (action,) = pa.table(deltalake.DeltaTable(place.url).get_add_actions()).to_pylist()
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "^-aqEH.-t@S}K{vb[*k^",
        "offset": 1,
        "sizeInBytes": 34,
        "cardinality": 1,
    }
    file = {"path": action["path"], "size": action["size_bytes"], "partitionValues": {}, "dataChange": True}
    commit(
        place,
        {"remove": file},
        {"add": file | {"modificationTime": 1, "deletionVector": vector, "stats": '{"numRecords": 10}'}},
    )
    for path in (place.url, f"{place.url}/*.parquet"):
        with pytest.raises(graphc.InputError, match="deletion vectors"):
            read(path)


def test_iceberg_delete_files_are_refused(tmp_path):
    from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
    from pyiceberg.typedef import Record

    table = iceberg(place := local(tmp_path)).table
    details = {"file_format": FileFormat.PARQUET, "partition": Record("a"), "record_count": 1, "file_size_in_bytes": 9}
    deletes = DataFile.from_args(
        content=DataFileContent.POSITION_DELETES, file_path=f"{place.url}/data/d.parquet", **details
    )
    deletes.spec_id = table.spec().spec_id
    with table.transaction() as transaction, transaction.update_snapshot().fast_append() as snapshot:
        snapshot.append_data_file(deletes)
    with pytest.raises(graphc.InputError, match="delete files"):
        read(f"{place.url}/data")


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
