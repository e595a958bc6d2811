"""Write the `rejects/` table."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.stages.ingest.reading import PlacedBlock
from graphc_pipeline.storage.parts import Part, read_part
from graphc_pipeline.storage.tables import SCHEMAS, TablePart

_ROWS = 100_000


def _write_rejects(context: TaskContext, found: Sequence[tuple[str, int, Part]]) -> TablePart:
    """Write one part of `rejects/` from the rejects of some blocks, each with its file's name and its first line."""
    schema = SCHEMAS["rejects"]
    tables = [schema.empty_table()]
    for name, first_line, part in found:
        table = pa.ipc.open_stream(read_part(context.store, part)).read_all()
        files = pa.repeat(name.encode(errors="replace").decode(), len(table))
        tables.append(
            pa.table([files, pc.add(table["line"], first_line), table["reason"], table["text"]], schema=schema)
        )
    whole = pa.concat_tables(tables)
    return context.save_table("rejects", {name: whole[name].combine_chunks() for name in schema.names})


def reject_tasks(placed: Sequence[PlacedBlock]) -> list[Task[TablePart]]:
    """Return the tasks that write `rejects/`. There is always one, so that the table exists."""
    found = [(place.name, place.first_line, part) for place in placed if (part := place.parsed["rejects"])]
    runs = batch_by_size([place.parsed["rejected"] for place in placed if place.parsed["rejects"]], _ROWS) or [range(0)]
    groups = [found[run.start : run.stop] for run in runs]
    return [Task(_write_rejects, (group,), memory=4 * sum(part["bytes"] for *_, part in group)) for group in groups]


def first_rejects(placed: Sequence[PlacedBlock], count: int = 5) -> list[str]:
    """Describe the first few rejected rows, for a message."""
    rows = [(place, row) for place in placed for row in place.parsed["first_rejects"]][:count]
    return [
        f"{place.name}, line {place.first_line + row['line']}: {row['reason']}: {row['text'][:80]!r}"
        for place, row in rows
    ]
