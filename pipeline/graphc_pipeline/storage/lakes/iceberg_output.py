"""Replace the rows of an Iceberg table in one snapshot, through its catalog and with the catalog's own credentials."""

import uuid

import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg.exceptions import NoSuchNamespaceError, NoSuchTableError
from pyiceberg.io.pyarrow import parquet_file_to_data_file, schema_to_pyarrow
from pyiceberg.manifest import DataFile
from pyiceberg.table import Table
from pyiceberg.table.metadata import TableMetadata

from graphc_ingestion.errors import InputError
from graphc_pipeline.option_parsers import CatalogTable
from graphc_pipeline.storage.lakes.iceberg_metadata import naming_the_table, open_catalog
from graphc_pipeline.storage.lakes.snapshot import PUBLISHED_COLUMNS, not_ours


def published_run(name: CatalogTable) -> str | None:
    """Return the id of the run whose labels a table holds, or None if it is empty or does not exist yet.

    Raises `InputError` if the table holds other data, or is partitioned.
    """
    with naming_the_table(name, "read"), open_catalog(name) as catalog:
        try:
            table = catalog.load_table(name.identifier)
        except (NoSuchTableError, NoSuchNamespaceError):
            return None
        if not table.spec().is_unpartitioned():
            raise InputError(f"--publish {name} is partitioned, and graphc writes only tables that are not.")
        if not set(PUBLISHED_COLUMNS) <= set(table.schema().column_names):
            raise not_ours(str(name))
        first = table.scan(selected_fields=("run_id",), limit=1).to_arrow_batch_reader()
        return next((str(batch[0][0].as_py()) for batch in first if len(batch)), None)


def _write_file(table: Table, metadata: TableMetadata, rows: pa.RecordBatch) -> DataFile:
    """Write rows as a new data file of a table whose columns `metadata` gives. Columns that they lack are null."""
    schema = schema_to_pyarrow(metadata.schema())
    columns = [rows[name] if name in rows.schema.names else pa.nulls(len(rows)) for name in schema.names]
    location = table.location_provider().new_data_location(f"00000-0-{uuid.uuid4()}.parquet")
    with table.io.new_output(location).create() as file:
        pq.write_table(pa.table(columns, schema.names).cast(schema), file, compression="zstd", store_schema=False)
    return parquet_file_to_data_file(table.io, metadata, location)


def replace_rows(name: CatalogTable, rows: pa.RecordBatchReader) -> None:
    """Replace all the rows of a table in one commit, or create it and its namespace.

    New columns are added, and those that the rows lack become null. pyiceberg's own `overwrite` would make two
    snapshots, and a reader who went back in time could meet the empty one.
    """
    with naming_the_table(name, "write"), open_catalog(name) as catalog:
        if not catalog.table_exists(name.identifier):
            if not catalog.namespace_exists(name.identifier[:-1]):
                catalog.create_namespace(name.identifier[:-1])
            with catalog.create_table_transaction(name.identifier, rows.schema) as creation:
                creation.append(rows)
            return
        table = catalog.load_table(name.identifier)
        with table.transaction() as transaction:
            if not set(rows.schema.names) <= set(table.schema().column_names):
                with transaction.update_schema() as columns:
                    columns.union_by_name(rows.schema)
            with transaction.update_snapshot().overwrite() as snapshot:
                for task in table.scan().plan_files():
                    snapshot.delete_data_file(task.file)
                for batch in rows:
                    snapshot.append_data_file(_write_file(table, transaction.table_metadata, batch))
