"""What the stages ask of an executor, and the one that runs tasks right here."""

import abc
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

from graphc_pipeline.events import Meter, log
from graphc_pipeline.execution.sharding.placement import asked_for
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources, execute
from graphc_pipeline.execution.tasks.task import Result, Task, receipt_path
from graphc_pipeline.storage.parts import LostPart, digest, seal, unseal
from graphc_pipeline.storage.store import WORK, Store


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(item)


class Engine(abc.ABC):
    """Runs the tasks of one stage after another, with their files in `folder` of `store`."""

    def __init__(self, store: Store, shards: int | None = None) -> None:
        self.store, self.folder, self.run_id = store, WORK, uuid.uuid4().hex
        self.shards = shards  # Of a large graph, if the user has chosen.

    @abc.abstractmethod
    def count_workers(self) -> int: ...

    @abc.abstractmethod
    def require(self, what: str, memory: int, divided: int = 0) -> None:
        """Stop unless some workers each have `memory` bytes to spare, and between them the `divided` ones too."""

    def would_shard(self, task: Task[Any]) -> bool:
        return asked_for(task, self.shards) > 1

    def all_workers_hold(self, memory: int) -> bool:
        """Whether every worker could hold so much."""
        return True

    @abc.abstractmethod
    def _outcomes(self, step: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        """In task order. Raises the first error."""

    def has_finished(self, task: Task[Any]) -> bool:
        return self.store.entry(receipt_path(self.folder, task.name)) is not None

    def run(self, step: str, tasks: Sequence[Task[Result]]) -> list[Result]:
        if not tasks:
            return []
        outcomes = self._outcomes(step, tasks, Meter(step, [task.memory + 1 for task in tasks]))
        if reused := sum(outcome.reused for outcome in outcomes):
            log.info("%s: reused %d finished %s", step, reused, "part" if reused == 1 else "parts")
        return [outcome.result for outcome in outcomes]

    def keep(self, title: str, inputs: Any, work: Callable[[], Result]) -> Result:
        """A checkpoint after several steps, which frees those of their files that the result does not name.

        The result is plain JSON data, and `inputs` are all that decides it within the stage.
        """
        store, home, name = self.store, self.folder, digest([title, inputs])
        folder = f"{home}/{title.replace(' ', '-')}-{name}"
        path = receipt_path(folder, name)
        receipt = unseal(store.read_if_present(path))
        found = store.listing(folder) if receipt else {}
        if receipt and all(file in found and found[file].size == size for file, size in receipt["sizes"].items()):
            log.info("%s: reused its result", title)
        else:
            self.folder = folder
            try:
                result = work()
            finally:
                self.folder = home
            found = store.listing(folder)
            named = {text for text in _texts_in(result) if text.startswith(f"{folder}/")}
            if missing := named - found.keys():
                raise LostPart(store.name, min(missing))
            receipt = {"result": result, "sizes": {file: found[file].size for file in sorted(named)}}
            store.write(path, [seal(receipt)])
        spent = sorted(found.keys() - receipt["sizes"].keys() - {path})
        store.remove(spent, sum(found[file].size for file in spent))
        return cast(Result, receipt["result"])


class InlineEngine(Engine):
    """One task at a time in the caller's thread, for a graph that is already in memory."""

    def __init__(self, store: Store, threads: int, shards: int | None = None) -> None:
        super().__init__(store, shards)
        self._threads = threads

    def count_workers(self) -> int:
        return 1

    def require(self, what: str, memory: int, divided: int = 0) -> None:
        """The caller's process sets no limit."""

    def _outcomes(self, step: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        def on_progress(share: float) -> None:
            meter.note(len(outcomes), share)
            meter.report()

        outcomes: list[Outcome] = []
        for index, task in enumerate(tasks):
            grant = TaskResources(self._threads, shards=asked_for(task, self.shards))
            outcomes.append(execute(Assignment(self.run_id, task, self.store, self.folder), grant, on_progress))
            if error := outcomes[-1].error:
                raise error
            meter.finish(index)
        return outcomes
