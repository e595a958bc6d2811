"""Write the `rejects/` table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.stages.ingest.reading import PlacedBlock
from graphc_pipeline.storage.parts import Part, read_part
from graphc_pipeline.storage.tables import SCHEMAS, Table, TablePart

_ROWS = 100_000
_BYTES_PER_ROW = 1000


class _Rejected(NamedTuple):
    """The rejects of one block."""

    name: str
    first_line: int
    rows: int
    place: Part | int  # Their own file, or their first row in the stored graph's `rejects/`.


def _write_rejects(context: TaskContext, found: Sequence[_Rejected], stored: Table | None) -> TablePart:
    """Write one part of `rejects/` from the rejects of some blocks."""
    schema = SCHEMAS["rejects"]
    tables = [schema.empty_table()]
    numbers = [np.arange(one.place, one.place + one.rows) for one in found if isinstance(one.place, int)]
    old = stored.rows_at(np.concatenate(numbers), *schema.names) if stored and numbers else tables[0]
    for name, first_line, rows, place in found:
        if isinstance(place, int):
            tables.append(old[:rows])
            old = old[rows:]
            continue
        table = pa.ipc.open_stream(read_part(context.store, place)).read_all()
        files = pa.repeat(name.encode(errors="replace").decode(), len(table))
        tables.append(
            pa.table([files, pc.add(table["line"], first_line), table["reason"], table["text"]], schema=schema)
        )
    whole = pa.concat_tables(tables)
    return context.save_table("rejects", {name: whole[name].combine_chunks() for name in schema.names})


def reject_tasks(placed: Sequence[PlacedBlock], stored: Table | None) -> list[Task[TablePart]]:
    """Return the tasks that write `rejects/`, with those of any `stored` graph. There is always at least one."""
    found = [
        _Rejected(name, first_line, parsed["rejected"], parsed.get("rejects") or parsed["rejects_row"])
        for name, first_line, _, parsed, _ in placed
        if parsed["rejected"]
    ]
    groups = [found[run.start : run.stop] for run in batch_by_size([one.rows for one in found], _ROWS) or [range(0)]]
    return [Task(_write_rejects, (group, stored), _BYTES_PER_ROW * sum(one.rows for one in group)) for group in groups]


def first_rejects(placed: Sequence[PlacedBlock], count: int = 5) -> list[str]:
    """Describe the first few rejected rows, for a message."""
    rows = [(place, row) for place in placed for row in place.parsed["first_rejects"]][:count]
    return [
        f"{place.name}, line {place.first_line + row['line']}: {row['reason']}: {row['text'][:80]!r}"
        for place, row in rows
    ]
