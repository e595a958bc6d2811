"""Take a Dask frame as input: write each partition as a Parquet file, which is stamped by its content."""

import contextlib
import functools
import hashlib
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from dask.base import compute
from dask.delayed import delayed

from graphc._adapters import frames
from graphc._adapters.given import texts_of
from graphc._calls import IngestCall
from graphc_ingestion.detection.sample import SAMPLE_ROWS
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.execution.clients import given_client
from graphc_pipeline.options import GraphOptions
from graphc_pipeline.storage.inputs import InputFile, Listing
from graphc_pipeline.storage.store import FRAMES, Store


class _Sorting(NamedTuple):
    """The order that a shuffle has given a frame. Rows that tie in it come in any order."""

    by: list[Any]
    ascending: Any
    by_index: bool


class _Wanted(NamedTuple):
    """The columns to write, and the options by which nested ones are found."""

    names: list[str]
    options: GraphOptions


def _keeps_order(merge: Any) -> bool:
    """Say whether a merge only looks each partition's rows up in a frame of one partition, as in a pandas one."""
    return getattr(merge, "how", None) in ("inner", "left") and merge.dependencies()[-1].npartitions == 1


def _sorting_of(frame: Any) -> _Sorting | None:
    """Return what the last shuffle of a Dask frame has sorted it by, or None if its rows come in a fixed order.

    Dask tells this only by the names of its expressions. A frame whose expressions are unknown counts as unshuffled.
    """
    steps = [frame.expr] if hasattr(frame, "expr") else []
    for step in steps:  # The list grows.
        name = type(step).__name__
        if name == "SortValues":
            by, ascending = list(step.by), step.ascending
            is_at_hand = set(by) <= set(frame.columns)
            return _Sorting(by, ascending, by_index=False) if is_at_hand else None
        is_shuffling_merge = "Merge" in name and not _keeps_order(step)
        if name == "SetIndex" or "Shuffle" in name or is_shuffling_merge or name in ("DropDuplicates", "Unique"):
            return _Sorting([], True, by_index=name == "SetIndex")
        steps += step.dependencies()
    return None


def _write(partition: Any, wanted: _Wanted, sorting: _Sorting | None, out: Store, path: str) -> tuple[int, str]:
    """Write the wanted columns of one partition as Parquet, and return the file's size and stamp.

    Rows that a shuffle has left in no order are sorted by their content, so that each call gives the same file.
    """

    def table_of(rows: Any) -> pa.Table:
        frame = frames.with_nested(frames.frame_of(rows), wanted.options)
        return frames.table_of(frame, tuple(map(frame.names.index, wanted.names)))

    if sorting:
        texts = pa.table(
            [texts_of(column.combine_chunks()) for column in table_of(partition).columns], names=wanted.names
        )
        partition = partition.iloc[pc.sort_indices(texts, [(name, "ascending") for name in wanted.names]).to_numpy()]
        if sorting.by:
            partition = partition.sort_values(sorting.by, ascending=sorting.ascending, kind="stable")
        elif sorting.by_index:
            partition = partition.sort_index(kind="stable")
    pq.write_table(table_of(partition), sink := pa.BufferOutputStream())
    out.write(path, [content := sink.getvalue()])
    return content.size, f"sha256:{hashlib.sha256(content).hexdigest()[:32]}"


def _first_rows(frame: Any, scheduler: Any) -> Any:
    """Return the first rows of the frame's first partition that has any."""
    for part in frame.partitions:
        if len(head := part.head(SAMPLE_ROWS, compute=False).compute(scheduler=scheduler)):
            break
    return head


@contextlib.contextmanager
def staged(call: IngestCall, out: Store) -> Iterator[tuple[Listing, dict[str, Any]]]:
    """Write a Dask frame's edges to temporary Parquet files in `out`, which are deleted when the block ends.

    Yields the files and the options to read them with. The frame is computed on the cluster where the run will be. Any
    doubt about which columns to read raises `InputError`, rather than a warning.
    """
    if not hasattr(call.inputs, "columns"):
        raise InputError(f"A Dask input must be a frame, not a {type(call.inputs).__name__}.")
    if call.dry_run or call.as_of is not None:
        raise InputError(f"{'--dry-run' if call.dry_run else '--as-of'} is for files and tables, not for a Dask frame.")
    frame = frames.with_index(call.inputs, call)
    folder, paths = f"{FRAMES}/{uuid.uuid4().hex}", list[str]()
    with contextlib.ExitStack() as stack:
        stack.callback(out.remove, paths)
        scheduler = stack.enter_context(given_client(call))
        try:
            head = frames.with_nested(frames.frame_of(_first_rows(frame, scheduler)), call)
            dialect, warnings = frames.find_columns(head, call)
            if warnings:
                raise InputError(f"{warnings[0]}.")
            wanted = _Wanted(list(dict.fromkeys(dialect.names)), GraphOptions(columns=call.columns))
            sorting = _sorting_of(frame)
            needed = {
                *wanted.names,
                *(name.partition(".")[0] for name in wanted.names),
                *map(str, sorting.by if sorting else ()),
            }
            parts = frame[[label for label in frame.columns if str(label) in needed]].to_delayed()
            paths += [f"{folder}/{number}" for number in range(len(parts))]  # Dask may have fused some partitions.
            write = delayed(functools.partial(_write, wanted=wanted, sorting=sorting, out=out))
            writes = [write(part, path=path) for part, path in zip(parts, paths, strict=True)]
            written = compute(*writes, scheduler=scheduler)
        except GraphCError:
            raise
        except Exception as error:
            raise GraphCError(f"The Dask frame cannot be computed ({type(error).__name__}: {error}).") from error
        files = [
            InputFile(out.resolve(path), size, stamp, title=f"partition {number} of the Dask frame")
            for number, (path, (size, stamp)) in enumerate(zip(paths, written, strict=True))
        ]
        yield (
            Listing(files, is_unordered=bool(sorting and not sorting.by and not sorting.by_index)),
            frames.options_for(dialect),
        )
