"""A task, and the context that it runs in. Neither knows which executor that is.

A task is named after its function and arguments, and so are the files that it writes. Its receipt,
written last, holds its result: running it again, after a crash or by accident, only reads that.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar, cast

from numpy.typing import NDArray

from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.resources.scratch import Scratch
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part, checksum, digest, seal, unseal
from graphc_pipeline.storage.store import Store
from graphc_pipeline.storage.tables import TablePart, to_parquet

Result = TypeVar("Result")


class Sharding(NamedTuple):
    """Of a task whose function does all its work through `context.executor`, so that many workers can share it."""

    arcs: int
    share: float  # Of the work of its step.
    shared_memory: int  # What each of them needs, however many there are. The rest of its memory is divided.


@dataclass(frozen=True)
class Task(Generic[Result]):
    """`function(context, *arguments, *hints)`, whose result is plain JSON data."""

    function: Callable[..., Result]
    arguments: tuple[Any, ...]
    memory: int = 0  # Bytes at its peak.
    least_memory: int | None = None  # The same with its edge arrays mapped from disk, if they can be.
    uses_all_threads: bool = False  # Takes all the threads of its worker.
    sharding: Sharding | None = None
    min_threads: int = 1  # Even on a worker that has fewer.
    deadline: float = math.inf  # On the driver's monotonic clock.
    is_checkpointed: bool = True
    hints: tuple[Any, ...] = ()  # More arguments, which save work and change neither the result nor the name.

    @property
    def shared_memory(self) -> int:
        """What every worker that takes part in it needs, if it can be sharded."""
        return self.sharding.shared_memory if self.sharding else 0

    @property
    def name(self) -> str:
        return f"{self.function.__name__.strip('_')}-{digest(self.arguments)}"


@dataclass(frozen=True, kw_only=True)
class Step(Task[Any]):
    """One step of a sharded task, for one worker. Its result stays there."""

    title: str

    @property
    def name(self) -> str:
        return self.title


def receipt_path(folder: str, name: str) -> str:
    return f"{folder}/{name}.receipt"


@dataclass
class TaskContext:
    store: Store
    folder: str
    name: str
    executor: Executor
    scratch: Scratch
    sizes: dict[str, int] = field(default_factory=dict)  # Of the files written here.
    reused: list[str] = field(default_factory=list)  # The receipts that spared work, here or within.

    @property
    def space(self) -> Workspace:
        return self.executor.space

    def named(self, name: str) -> "TaskContext":
        """For work that has files and a receipt of its own."""
        return TaskContext(self.store, self.folder, name, self.executor, self.scratch, reused=self.reused)

    def save_unchecked(self, label: str, chunks: Sequence[Any], *, durable: bool = False) -> str:
        """For a file whose writer takes its own checksums. Returns the path."""
        path = f"{self.folder}/{self.name}.{label}"
        self.store.write(path, chunks, durable=durable)
        self.sizes[path] = sum(memoryview(chunk).nbytes for chunk in chunks)
        return path

    def save(self, label: str, chunks: Sequence[Any], *, durable: bool = False) -> Part:
        size, crc = checksum(chunks)
        return {"path": self.save_unchecked(label, chunks, durable=durable), "bytes": size, "crc32": crc}

    def save_arrays(self, label: str, *arrays: Any) -> Part:
        chunks = array_bytes.encode(*arrays)
        part = self.save(label, chunks)
        self.scratch.note_written(self.store, part, chunks)
        return part

    def arrays(self, part: Part) -> array_bytes.Arrays:
        """What `save_arrays` wrote. The arrays may be the file itself, and must not be changed."""
        return array_bytes.decode(self.scratch.view(self.store, part))[0]

    def save_table(self, table: str, columns: Mapping[str, Any], index: int = 0) -> TablePart:
        data, rows = to_parquet(table, columns)
        part = self.save(f"{table}-{index}", [data], durable=True)
        entry = self.store.entry(part["path"])
        return {**part, "rows": rows, "stamp": entry.stamp if entry else ""}

    def array(self, part: Part, index: int = 0) -> NDArray[Any]:
        return self.arrays(part)[index]

    def _holds(self, file: str, size: int) -> bool:
        return (entry := self.store.entry(file)) is not None and entry.size == size

    def receipt(self) -> dict[str, Any] | None:
        """It holds the `result` of work under this name that has finished, and whose files are all still there."""
        receipt: dict[str, Any] | None = unseal(self.store.read_if_present(receipt_path(self.folder, self.name)))
        if not receipt or not all(self._holds(file, size) for file, size in receipt["sizes"].items()):
            return None
        self.reused.append(self.name)
        return receipt

    def write_receipt(self, result: Any) -> None:
        self.store.write(receipt_path(self.folder, self.name), [seal({"result": result, "sizes": self.sizes})])

    def once(self, name: str, work: Callable[["TaskContext"], Result]) -> Result:
        """The result of `work` under another name, from its receipt if it has one. Its files count as this task's."""
        inner = self.named(name)
        if (receipt := inner.receipt()) is None:
            receipt = {"result": work(inner), "sizes": inner.sizes}
            inner.write_receipt(receipt["result"])
        self.sizes.update(receipt["sizes"])
        return cast(Result, receipt["result"])


def batch_by_size(sizes: Sequence[int], room: int) -> list[range]:
    """Cut a list into consecutive runs that each fit `room`, or are one item that does not."""
    runs, start, filled = [], 0, 0
    for index, size in enumerate(sizes):
        if index > start and filled + size > room:
            runs.append(range(start, index))
            start, filled = index, 0
        filled += size
    return [*runs, range(start, len(sizes))] if sizes else []
