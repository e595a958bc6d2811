"""Read someone's labels: a table with the columns id, cluster and, for a bipartite graph, kind."""

from collections.abc import Iterator

import pyarrow as pa

from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import find
from graphc_ingestion.side_tables.table import SideTable, Source, read_tables


def label_batches(source: Source, is_bipartite: bool) -> Iterator[pa.Table]:
    """Yield a file's labels as tables with the columns `id`, `cluster` and, if `is_bipartite`, `kind`.

    Every column is large binary, because cluster names are text, as ids are. A missing column or an empty cell is an
    error.
    """
    wanted = ["id", "cluster", "kind"] if is_bipartite else ["id", "cluster"]

    def read(table: SideTable) -> Iterator[pa.Table]:
        places = {}
        for column in wanted:
            if (place := find(column, table.names)) is None:
                why = " (user or item, since the graph is bipartite)" if column == "kind" else ""
                raise InputError(f"{table.file}: labels need a column named {column}{why}, but {table.listed()}.")
            places[column] = place
        return (pa.table(fields, names=wanted) for fields in table.whole_rows(places))

    return read_tables(source, " ".join(wanted), read)
