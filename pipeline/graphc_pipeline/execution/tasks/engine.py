"""The engine, on which a stage runs its batches of tasks, and the kind of engine that needs no cluster."""

import abc
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from graphc_pipeline.events import Meter, log
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.resources.usage import note_memory
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources, execute
from graphc_pipeline.execution.tasks.task import Result, Task
from graphc_pipeline.storage.checkpoints import Checkpoint, checkpoint_name
from graphc_pipeline.storage.store import WORK, Store


class Engine(abc.ABC):
    """Runs batches of tasks, one batch after another. Their files go to `folder` in `store`.

    A subclass says where tasks run. The defaults here describe one worker with no memory limit.
    """

    def __init__(self, store: Store, shards: int | None = None) -> None:
        self.store, self.folder, self.run_id = store, WORK, uuid.uuid4().hex
        self.shards = shards  # The number of shards for a large graph, if the user has chosen one.
        self.input_bytes = 0  # Of the run's input, that its tasks have read so far.

    @abc.abstractmethod
    def _run_batch(self, title: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        """Run the tasks, and return their outcomes in order. Raises the first error that any of them has."""

    def count_workers(self) -> int:
        """Return the number of workers that can take tasks now, or 1 if there is none."""
        return 1

    def peak_memory(self) -> dict[str, int]:
        """Return the most memory that each worker's process has held during the run, by a name for the process."""
        return dict([note_memory(self.run_id)])

    def require(self, what: str, need: MemoryNeed) -> None:  # noqa: B027
        """Raise an error that names `what` unless the workers, or ones that join in time, can meet the need."""

    def would_shard(self, task: Task[Any]) -> bool:
        """Say whether the task would be run in several shards."""
        return task.shards_requested(self.shards) > 1

    def all_workers_hold(self, memory: int) -> bool:
        """Say whether every worker could run a task of this many bytes."""
        return True

    def has_finished(self, task: Task[Any]) -> bool:
        """Say whether the task's result is in a checkpoint already."""
        return Checkpoint(self.store, self.folder, task.name).load()

    def _assign(self, task: Task[Any]) -> Assignment:
        """Return an `Assignment` that ties the task to this run's id, its store and the current folder."""
        return Assignment(self.run_id, task, self.store, self.folder)

    def run(self, title: str, tasks: Sequence[Task[Result]]) -> list[Result]:
        """Run a batch of independent tasks, and return their results in order. `title` names it in the log."""
        if not tasks:
            return []
        outcomes = self._run_batch(title, tasks, Meter(title, [task.memory + 1 for task in tasks]))
        self.input_bytes += sum(outcome.input_bytes for outcome in outcomes)
        if reused := sum(outcome.reused for outcome in outcomes):
            log.info("%s: reused %d finished %s", title, reused, "part" if reused == 1 else "parts")
        return [outcome.result for outcome in outcomes]

    def checkpoint(self, title: str, function: Callable[..., Result], /, *inputs: Any, **hints: Any) -> Result:
        """Return `function(engine, *inputs, **hints)`, which runs several batches, from its checkpoint if it has one.

        The result is JSON data, and the `inputs` alone decide it. The batches' files are deleted afterwards, except
        those that the result mentions.
        """
        checkpoint = Checkpoint(self.store, self.folder, checkpoint_name(title, inputs))

        def work() -> Result:
            outer, self.folder = self.folder, checkpoint.path
            try:
                return function(self, *inputs, **hints)
            finally:
                self.folder = outer

        result = checkpoint.load_or_run(work, lambda: log.info("%s: reused its result", title))
        checkpoint.remove_spent_files()
        return result


class InlineEngine(Engine):
    """Runs one task at a time in the caller's thread. It serves graphs that are in memory already."""

    def __init__(self, store: Store, threads: int, shards: int | None = None) -> None:
        super().__init__(store, shards)
        self._threads = threads

    def _run_batch(self, title: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        """Run the tasks one after another, and return their outcomes. The first error stops the rest."""
        outcomes: list[Outcome] = []

        def on_progress(fraction: float) -> None:
            meter.note(len(outcomes), fraction)
            meter.report()

        for index, task in enumerate(tasks):
            resources = TaskResources(self._threads, shards=task.shards_requested(self.shards))
            outcomes.append(execute(self._assign(task), resources, on_progress))
            if error := outcomes[-1].error:
                raise error
            meter.finish(index)
        return outcomes
