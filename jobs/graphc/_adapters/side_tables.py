"""Take the vertices or the constraints of a call from files, or from what the caller has in memory."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from graphc._adapters import frames
from graphc._adapters.given import to_arrow
from graphc_ingestion.errors import InputError
from graphc_ingestion.side_tables import constraints
from graphc_pipeline.options import NightOptions
from graphc_pipeline.storage.inputs import InputFile, list_inputs
from graphc_pipeline.storage.store import Store, scratch_store

_Options = TypeVar("_Options", bound=NightOptions)


def _table_of(rows: Any, title: str, names: Sequence[str]) -> pa.Table:
    """Return a frame as a table. A list of rows, or of single ids, gets the first of these column `names`."""
    if isinstance(rows, Mapping) or hasattr(rows, "columns"):
        frame = frames.frame_of(rows)
        return frames.table_of(frame, tuple(range(len(frame.columns))))
    listed = [tuple(row) if hasattr(row, "__len__") and not isinstance(row, str) else (row,) for row in rows]
    if len(widths := set(map(len, listed))) > 1 or not 0 < max(widths, default=1) <= len(names):
        raise InputError(f"Each row of {title} must have the same fields, the first of: {', '.join(names)}.")
    columns = list(zip(*listed, strict=True)) or [()] * len(names)
    return pa.table([to_arrow(list(column)) for column in columns], names=list(names[: len(columns)]))


def files_of(
    given: Any, title: str, names: Sequence[str], root: Store, storage: Mapping[str, Any] | None
) -> list[InputFile]:
    """Return the files that an option names. What is in memory is written to `root`, as a file with this `title`."""
    if given is None:
        return []
    if isinstance(given, str | os.PathLike):
        return list_inputs([given], storage).files
    try:
        pq.write_table(_table_of(given, title, names), sink := pa.BufferOutputStream(), compression="none")
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"This {type(given).__name__} cannot be read as {title} ({error}).") from None
    root.write(title, [content := sink.getvalue()])
    return [InputFile(root.resolve(title), content.size, "", title=title)]


def with_constraints_read(
    options: _Options, encoding: str | None, storage: Mapping[str, Any] | None
) -> tuple[_Options, list[InputFile]]:
    """Return the options with their constraints as one table, or None if it is empty, and the files that held it."""
    if options.constraints is None:
        return options, []
    batches = [constraints.SCHEMA.empty_table()]
    with scratch_store() as root:
        files = files_of(
            options.constraints, "the constraints", ("source", "target", "sign", *constraints.KINDS), root, storage
        )
        for file in files:
            with file.as_side_table(encoding) as source:
                batches += constraints.constraint_batches(source)
    rows = pa.concat_tables(batches)
    return dataclasses.replace(options, constraints=rows if len(rows) else None), files
