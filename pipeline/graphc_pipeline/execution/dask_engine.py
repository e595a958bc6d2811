"""The engine that runs tasks on a Dask cluster: the whole ones together, and then each sharded one in turn."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from distributed import Client

from graphc_pipeline.events import Meter
from graphc_pipeline.execution.dask_adapter.batch import Batch
from graphc_pipeline.execution.dask_adapter.cluster import DaskCluster
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.resources.usage import note_memory
from graphc_pipeline.execution.sharding.placement import placement_for
from graphc_pipeline.execution.sharding.runner import run_sharded
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.running import Outcome
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage.store import Store


class DaskEngine(Engine):
    """Runs tasks on the cluster of `client`, and waits up to `timeout` seconds whenever it lacks workers.

    Each worker is checked for its versions and for sight of the `visible` files. That is None for a cluster that the
    run has started for itself. A run that writes to `store` has a `heartbeat`, which is called often and may raise.
    """

    def __init__(
        self,
        client: Client,
        store: Store,
        timeout: float,
        visible: Sequence[tuple[Store, str]] | None,
        heartbeat: Callable[[], None] | None,
        shards: int | None = None,
    ) -> None:
        super().__init__(store, shards)
        requirements = None if visible is None else Requirements(visible, store if heartbeat else None, self.run_id)
        self._cluster = DaskCluster(client, self.run_id, timeout, requirements, heartbeat)

    def start(self) -> None:
        """Check the cluster's workers, and admit them to the run."""
        self._cluster.start()

    def close(self) -> None:
        """Stop whatever the run still has on the cluster."""
        self._cluster.close()

    def count_workers(self) -> int:
        """Return the number of workers that can take tasks now, or 1 if there is none."""
        return max(len(self._cluster.workers.ready), 1)

    def peak_memory(self) -> dict[str, int]:
        """Return the most memory that each worker's process has held during the run. Those that have left are lost."""
        return dict(self._cluster.ask_workers(list(self._cluster.workers.usable), note_memory, self.run_id).values())

    def require(self, what: str, need: MemoryNeed) -> None:
        """Wait for workers that can meet the need, and raise an error that names `what` if none come in time."""
        self._cluster.wait_for_workers(what, need)

    def would_shard(self, task: Task[Any]) -> bool:
        """Say whether the task would be sharded. It would if the workers cannot hold it yet, since more may come."""
        placement = placement_for(task, self._cluster.workers.ready, self.shards)
        return placement is None or placement.shards > 1

    def all_workers_hold(self, memory: int) -> bool:
        """Say whether every admitted worker could run a task of this many bytes."""
        return all(memory <= usable for usable in self._cluster.workers.usable.values())

    def _run_batch(self, title: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        """Run the whole tasks together and then each sharded one, and return all their outcomes in order."""
        cluster, assignments = self._cluster, dict(enumerate(map(self._assign, tasks)))
        cluster.title = title
        sharded = {index: assignments.pop(index) for index, task in enumerate(tasks) if self.would_shard(task)}
        outcomes = Batch(cluster, assignments, meter).run()
        for index, assignment in sharded.items():  # Each has all the workers.
            on_progress = functools.partial(meter.note, index)
            if outcome := run_sharded(cluster, assignment, self.shards, on_progress, meter.report):
                outcomes[index] = outcome
                meter.finish(index)
            else:
                outcomes |= Batch(cluster, {index: assignment}, meter).run()
        return [outcomes[index] for index in range(len(tasks))]
