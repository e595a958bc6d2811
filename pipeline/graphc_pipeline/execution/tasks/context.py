"""What a running task is given: a place for its files, an executor for its steps, and its worker's scratch space."""

import dataclasses
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.execution.resources.part_cache import PartCache
from graphc_pipeline.execution.resources.scratch import Scratch
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.checkpoints import Checkpoint, checkpoint_name
from graphc_pipeline.storage.parts import Part, checksum
from graphc_pipeline.storage.store import Store
from graphc_pipeline.storage.tables import TablePart, to_parquet

_Result = TypeVar("_Result")
_WORTH_A_THREAD = 1 << 24  # Bytes, whose checksum is then taken while they are written.


@dataclasses.dataclass(frozen=True)
class TaskContext:
    """The first argument of a task's function. The files that it saves are `folder/name.label` in `store`."""

    store: Store
    folder: str
    name: str
    executor: Executor
    scratch: Scratch
    parts: PartCache
    reused: list[str] = dataclasses.field(default_factory=list)  # The checkpoints that have spared this task work.
    input_reads: list[int] = dataclasses.field(default_factory=list)  # The bytes of each request for the run's input.

    @property
    def space(self) -> Workspace:
        """The task's threads, clock and allocator."""
        return self.executor.space

    def save_unchecked(self, label: str, chunks: Sequence[Any], *, durable: bool = False) -> str:
        """Write the chunks of bytes as one file and return its path, leaving any checksums to the caller."""
        path = f"{self.folder}/{self.name}.{label}"
        self.store.write(path, chunks, durable=durable)
        return path

    def save(self, label: str, chunks: Sequence[Any], *, durable: bool = False) -> Part:
        """Write the chunks of bytes as one file, and return its path, size and checksum."""
        is_large = sum(memoryview(chunk).nbytes for chunk in chunks) > _WORTH_A_THREAD
        jobs = [lambda: checksum(chunks), lambda: self.save_unchecked(label, chunks, durable=durable)]
        found: Any = self.space.map(operator.call, jobs, 1 + is_large)
        (size, crc), path = found
        return {"path": path, "bytes": size, "crc32": crc}

    def save_arrays(self, label: str, *arrays: Any) -> Part:
        """Write arrays to one file, in a form that `arrays` can map without copying."""
        chunks = array_bytes.encode(*arrays)
        part = self.save(label, chunks)
        self.parts.note_written(part, chunks)
        return part

    def save_table(self, table: str, columns: Mapping[str, Any], index: int = 0) -> TablePart:
        """Write one Parquet part of a result table. `index` tells apart the parts that this task writes."""
        data, rows = to_parquet(table, columns)
        part = self.save(f"{table.rpartition('/')[2]}-{index}", [data], durable=True)
        entry = self.store.entry(part["path"])
        return cast(TablePart, {**part, "rows": rows, "stamp": entry.stamp if entry else ""})

    def arrays(self, part: Part) -> array_bytes.Arrays:
        """Return the arrays that `save_arrays` wrote. They may be the file itself, and must not be changed."""
        return array_bytes.decode(self.parts.view(part))[0]

    def array(self, part: Part, index: int = 0) -> NDArray[Any]:
        """Return one of the arrays that `save_arrays` wrote."""
        return self.arrays(part)[index]

    def own_checkpoint(self) -> Checkpoint:
        """Return the checkpoint that holds the result of the work under this context's name."""
        return Checkpoint(self.store, self.folder, self.name)

    def note_reuse(self) -> None:
        """Record that this context's checkpoint has spared work, for the log."""
        self.reused.append(self.name)

    def for_call(self, title: str, inputs: Any) -> "TaskContext":
        """Return the context of a call within this task that has files and a checkpoint of its own."""
        return dataclasses.replace(self, name=f"{self.name}.{checkpoint_name(title, inputs)}")

    def checkpoint(self, function: Callable[..., _Result], /, *inputs: Any, **hints: Any) -> _Result:
        """Return `function(context, *inputs, **hints)`, from its checkpoint if this task has got that far before.

        The result is JSON data. Within this task the `inputs` alone decide it.
        """
        inner = self.for_call(function.__name__, inputs)
        return inner.own_checkpoint().load_or_run(lambda: function(inner, *inputs, **hints), inner.note_reuse)
