"""Read someone's labels: Parquet or CSV with the columns id, cluster and, for a bipartite graph, kind."""

import csv
from collections.abc import Iterator
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import find
from graphc_ingestion.readers import containers, parquet

_ROWS = 1 << 19


def _places(name: str, columns: list[str], wanted: list[str]) -> list[str]:
    """Return the file's own names for the `wanted` columns, or raise an error that names one which it lacks."""
    places = {column: find(column, columns) for column in wanted}
    if missing := [column for column, place in places.items() if place is None]:
        why = " (user or item, since the graph is bipartite)" if missing[0] == "kind" else ""
        raise InputError(
            f"{name}: labels need a column named {missing[0]}{why}, but the columns are {', '.join(columns)[:200]}."
        )
    return [columns[place or 0] for place in places.values()]


def _from_csv(stream: containers.Stream, wanted: list[str]) -> Iterator[list[pa.Array]]:
    """Yield the `wanted` columns of a CSV text, a batch at a time."""
    header = (stream.peek(1 << 16).decode("utf-8-sig", errors="replace").splitlines() or [""])[0]
    delimiter = max(",;\t", key=header.count)
    try:
        columns = _places(stream.name, next(csv.reader([header], delimiter=delimiter), []), wanted)
        for batch in pyarrow.csv.open_csv(
            stream,
            pyarrow.csv.ReadOptions(use_threads=False, block_size=1 << 23),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string())),
        ):
            yield [pc.utf8_trim(batch[column], " \t") for column in columns]
    except (pa.ArrowException, csv.Error) as error:
        raise InputError(f"{stream.name}: cannot be read as CSV ({str(error)[:200]}).") from None


def _columns(name: str, file: IO[bytes], wanted: list[str], lake: parquet.TableFile) -> Iterator[list[pa.Array]]:
    """Yield the `wanted` columns of a Parquet or CSV file, a batch at a time."""
    if containers.is_parquet_file(file):
        with parquet.opened(name, file) as table:
            places = parquet.locate_columns(name, table, lake)
            columns = [places[column] for column in _places(name, list(places), wanted)]
            for batch in parquet.batches(table, columns, range(table.num_row_groups), _ROWS, lake):
                yield batch.columns
    else:
        for text in containers.texts(name, file, None):
            yield from _from_csv(text.stream, wanted)


def label_batches(name: str, file: IO[bytes], is_bipartite: bool, lake: parquet.TableFile) -> Iterator[pa.Table]:
    """Yield a file's labels as tables with the columns `id`, `cluster` and, if `is_bipartite`, `kind`.

    Every column is large binary, because cluster names are text, as ids are. A missing column or an empty cell is an
    error.
    """
    wanted = ["id", "cluster", "kind"][: 2 + is_bipartite]
    for arrays in _columns(name, file, wanted, lake):
        table = pa.table(
            {column: parquet.as_text(name, column, array) for column, array in zip(wanted, arrays, strict=True)}
        )
        for column in wanted:
            if len(table) and (table[column].null_count or not pc.min(pc.binary_length(table[column])).as_py()):
                raise InputError(f"{name}: a row has no {column}; fill it in, or drop the row.")
        yield table
