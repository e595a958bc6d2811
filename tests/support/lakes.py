"""Delta and Iceberg tables for the tests. What their libraries cannot write is written here by the specifications."""

import json
import string
import struct
import uuid
import zlib
from pathlib import Path
from types import SimpleNamespace

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pyroaring
from pyiceberg import manifest
from pyiceberg.catalog import load_catalog
from pyiceberg.table.snapshots import Operation, Snapshot, Summary
from pyiceberg.table.update import AddSnapshotUpdate, SetSnapshotRefUpdate

from tests.support import emulators

Z85 = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"


def local(tmp_path):
    return SimpleNamespace(url=f"{tmp_path}/lake/t", options=None, delta=None, iceberg={})


def on_s3(server):
    endpoint, key = server.options["endpoint_url"], server.options["key"]
    return SimpleNamespace(
        url="s3://bucket/lake/t",
        options=server.options,
        delta={"endpoint_url": endpoint, "access_key_id": key, "secret_access_key": emulators.SECRET}
        | {"region": "us-east-1", "allow_http": "true"},
        iceberg={"s3.endpoint": endpoint, "s3.access-key-id": key, "s3.secret-access-key": emulators.SECRET}
        | {"s3.region": "us-east-1", "py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"},
    )


def configured_catalog(monkeypatch, folder, place):
    """Return the SQL catalog `main`, which pyiceberg's variables describe."""
    settings = {"uri": f"sqlite:///{folder}/catalog.db", "warehouse": place.url.removesuffix("/t"), **place.iceberg}
    for name, value in settings.items():
        monkeypatch.setenv(f"PYICEBERG_CATALOG__MAIN__{name.upper().replace('.', '__').replace('-', '_')}", value)
    return load_catalog("main", **settings)


def commit(url, *actions):
    """Add an entry to the log of a local Delta table."""
    version = deltalake.DeltaTable(url).version() + 1
    Path(f"{url}/_delta_log/{version:020}.json").write_text("".join(json.dumps(action) + "\n" for action in actions))


def _z85(data):
    numbers = struct.unpack(f">{-(-len(data) // 4)}I", data + bytes(-len(data) % 4))
    return "".join(Z85[number // 85**power % 85] for number in numbers for power in range(4, -1, -1))


def _bitmap(positions):
    return struct.pack("<iqi", 1681511377, 1, 0) + pyroaring.BitMap(positions).serialize()


def _framed(bitmap):
    return struct.pack(">i", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))


def add_deletion_vectors(url, positions, storage):
    """Delete these rows from each live file of a local Delta table, by vectors that are stored in one of three ways."""
    features = {f"{role}Features": ["deletionVectors"] for role in ("reader", "writer")}
    actions = [{"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}]
    for live in pa.table(deltalake.DeltaTable(url).get_add_actions()).to_pylist():
        bitmap, name = _bitmap(positions), uuid.uuid4()
        (path := Path(f"{url}/ab/deletion_vector_{name}.bin")).parent.mkdir(exist_ok=True)
        path.write_bytes(b"\1" + _framed(bitmap))
        place = {"u": "ab" + _z85(name.bytes), "i": _z85(bitmap), "p": path.as_uri()}[storage]
        vector = {"storageType": storage, "pathOrInlineDv": place, "sizeInBytes": len(bitmap)}
        vector |= {"cardinality": len(positions)} | ({} if storage == "i" else {"offset": 1})
        file = {"path": live["path"], "size": live["size_bytes"], "dataChange": True}
        file["partitionValues"] = live.get("partition") or {}
        added = {"modificationTime": live["modification_time"], "deletionVector": vector}
        actions += [
            {"remove": file},
            {"add": file | added | {"stats": json.dumps({"numRecords": live["num_records"]})}},
        ]
    commit(url, *actions)


def _position_deletes(path, positions):
    ids = {"file_path": (pa.string(), 2147483546), "pos": (pa.int64(), 2147483545)}
    schema = pa.schema(pa.field(name, kind, False, {"PARQUET:field_id": str(id)}) for name, (kind, id) in ids.items())
    pq.write_table(pa.table([[path] * len(positions), positions], schema), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def _puffin(path, positions):
    blob = _framed(_bitmap(positions))
    described = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1, "offset": 4}
    described |= {"length": len(blob), "properties": {"referenced-data-file": path}}
    footer = json.dumps({"blobs": [described]}).encode()
    return b"PFA1" + blob + b"PFA1" + footer + struct.pack("<ii", len(footer), 0) + b"PFA1"


class _DeleteManifestWriter(manifest.ManifestWriterV2):
    def content(self):
        return manifest.ManifestContent.DELETES

    @property
    def _meta(self):
        return super()._meta | {"content": "deletes"}


def add_delete_files(table, positions, file_format="PARQUET", content="POSITION_DELETES"):
    """Delete these rows from each live file of an Iceberg table, by a snapshot with a manifest of delete files."""
    metadata, parent, home = table.metadata, table.current_snapshot(), f"{table.location()}/metadata/{uuid.uuid4()}"
    own_id, sequence = metadata.new_snapshot_id(), metadata.next_sequence_number()
    output = table.io.new_output(f"{home}-m0.avro")
    with _DeleteManifestWriter(table.spec(), table.schema(), output, own_id, "null") as writer:
        for task in table.scan().plan_files():
            path = f"{table.location()}/data/{uuid.uuid4()}-deletes.{file_format.lower()}"
            data = (_puffin if file_format == "PUFFIN" else _position_deletes)(task.file.file_path, positions)
            with table.io.new_output(path).create() as file:
                file.write(data)
            deletes = manifest.DataFile.from_args(
                content=manifest.DataFileContent[content],
                file_path=path,
                file_format=manifest.FileFormat[file_format],
                partition=task.file.partition,
                record_count=len(positions),
                file_size_in_bytes=len(data),
            )
            added = manifest.ManifestEntryStatus.ADDED
            writer.add(manifest.ManifestEntry.from_args(status=added, snapshot_id=own_id, data_file=deletes))
    output = table.io.new_output(f"{home}-list.avro")
    with manifest.write_manifest_list(2, output, own_id, parent.snapshot_id, sequence, "null") as listed:
        listed.add_manifests([writer.to_manifest_file(), *parent.manifests(table.io)])
    snapshot = Snapshot(
        snapshot_id=own_id,
        parent_snapshot_id=parent.snapshot_id,
        sequence_number=sequence,
        manifest_list=output.location,
        summary=Summary(Operation.DELETE),
        schema_id=metadata.current_schema_id,
    )
    updates = (
        AddSnapshotUpdate(snapshot=snapshot),
        SetSnapshotRefUpdate(ref_name="main", type="branch", snapshot_id=own_id),
    )
    table.catalog.commit_table(table, (), updates)
    table.refresh()
