"""Take a Dask frame as input: write each partition as a Parquet file, which is stamped by its content."""

import contextlib
import hashlib
import uuid
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from dask.base import compute
from dask.delayed import delayed

from graphc._adapters import frames
from graphc._calls import IngestCall
from graphc_ingestion.detection.sample import SAMPLE_ROWS
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.execution.clients import given_client
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.store import FRAMES, Store


def _write(partition: Any, out: Store, path: str) -> tuple[int, str]:
    """Write one partition as Parquet, and return the file's size and stamp."""
    frame = frames.frame_of(partition)
    pq.write_table(frames.table_of(frame, tuple(range(len(frame.columns)))), sink := pa.BufferOutputStream())
    out.write(path, [content := sink.getvalue()])
    return content.size, f"sha256:{hashlib.sha256(content).hexdigest()[:32]}"


def _first_rows(frame: Any, scheduler: Any) -> Any:
    """Return the first rows of the frame's first partition that has any."""
    for part in frame.partitions:
        if len(head := part.head(SAMPLE_ROWS, compute=False).compute(scheduler=scheduler)):
            break
    return head


@contextlib.contextmanager
def staged(call: IngestCall, out: Store) -> Iterator[tuple[list[InputFile], dict[str, Any]]]:
    """Write a Dask frame's edges to temporary Parquet files in `out`, which are deleted when the block ends.

    Yields the files and the options to read them with. The frame is computed on the cluster where the run will be. Any
    doubt about which columns to read raises `InputError`, rather than a warning.
    """
    if not hasattr(call.inputs, "columns"):
        raise InputError(f"A Dask input must be a frame, not a {type(call.inputs).__name__}.")
    if call.dry_run or call.as_of is not None:
        raise InputError(f"{'--dry-run' if call.dry_run else '--as-of'} is for files and tables, not for a Dask frame.")
    frame = frames.with_index(call.inputs, call)
    folder = f"{FRAMES}/{uuid.uuid4().hex}"
    paths = [f"{folder}/{number}" for number in range(frame.npartitions)]
    with contextlib.ExitStack() as stack:
        stack.callback(out.remove, paths)
        scheduler = stack.enter_context(given_client(call))
        try:
            head = frames.frame_of(_first_rows(frame, scheduler))
            dialect, warnings = frames.find_columns(head, call)
            if warnings:
                raise InputError(f"{warnings[0]}.")
            parts = frame[[head.labels[place] for place in dict.fromkeys(dialect.positions)]].to_delayed()
            writes = [delayed(_write)(part, out, path) for part, path in zip(parts, paths, strict=True)]
            written = compute(*writes, scheduler=scheduler)
        except GraphCError:
            raise
        except Exception as error:
            raise GraphCError(f"The Dask frame cannot be computed ({type(error).__name__}: {error}).") from error
        files = [
            InputFile(out.resolve(path), size, stamp, title=f"partition {number} of the Dask frame")
            for number, (path, (size, stamp)) in enumerate(zip(paths, written, strict=True))
        ]
        yield files, frames.options_for(dialect)
