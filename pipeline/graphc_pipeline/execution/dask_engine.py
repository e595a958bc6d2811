"""Run tasks on a Dask cluster.

Dask has the backlog, chooses the workers and retries. A task is only restricted where some worker is too
small for it or has failed its check, and only taken back from a worker that paused before starting it.
Tasks that are sharded come last, one at a time, since each has all the workers.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import collections
import contextlib
import functools
import queue
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed import Client, Future

from graphc_pipeline.events import Meter, log
from graphc_pipeline.execution.dask_adapter import worker as dask_worker
from graphc_pipeline.execution.dask_adapter.cluster import ATTEMPTS, POLL, TO_ASK, DaskCluster, reaching_the_scheduler
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.dask_adapter.worker import Declined
from graphc_pipeline.execution.resources.admission import least_memory
from graphc_pipeline.execution.sharding.placement import placement_for
from graphc_pipeline.execution.sharding.runner import run_sharded
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.running import Assignment, Outcome
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage.store import Store

_BACKLOG = 4096  # Tasks that the scheduler holds at once, with their arguments.


class _Submitted(NamedTuple):
    place: int  # Among the tasks of its step.
    workers: list[str] | None  # That it is restricted to.


class DaskEngine(Engine):
    def __init__(
        self,
        client: Client,
        store: Store,
        timeout: float,
        visible: Sequence[tuple[Store, str]] | None,
        heartbeat: Callable[[], None] | None,
        shards: int | None = None,
    ) -> None:
        """Workers are checked for `visible` files, and waited for, unless that is None. `heartbeat` may raise."""
        super().__init__(store, shards)
        requirements = None if visible is None else Requirements(visible, store if heartbeat else None, self.run_id)
        self._cluster = DaskCluster(client, self.run_id, timeout, requirements, heartbeat)
        self._in_flight: dict[Future[Outcome | Declined], _Submitted] = {}
        self._finished: queue.SimpleQueue[Future[Outcome | Declined]] = queue.SimpleQueue()

    def start(self) -> None:
        self._cluster.start()

    def close(self) -> None:
        self._recall(list(self._in_flight))
        self._cluster.close()

    def count_workers(self) -> int:
        return max(len(self._cluster.roster.ready()), 1)

    def require(self, what: str, memory: int, divided: int = 0) -> None:
        self._cluster.require(what, memory, divided)

    def would_shard(self, task: Task[Any]) -> bool:
        """Also if the workers that are there could not hold it at all, since more may come."""
        placement = placement_for(task, self._cluster.roster.ready_limits(), self.shards)
        return placement is None or placement.shards > 1

    def all_workers_hold(self, memory: int) -> bool:
        return self._cluster.roster.do_all_hold(memory)

    def _assign(self, task: Task[Any]) -> Assignment:
        return Assignment(self.run_id, task, self.store, self.folder)

    def _submit(self, place: int, task: Task[Any]) -> bool:
        """Whether there was anywhere to send it. Where it can, a task goes to workers that need not map its edges."""
        cluster, roster, workers = self._cluster, self._cluster.roster, None
        if not roster.do_all_hold(task.memory):
            cluster.require(cluster.step, least_memory(task))
            if not (workers := roster.holding(task.memory) or roster.holding(least_memory(task))):
                return False
            if not roster.holding(task.memory):
                log.info("%s: mapping the edges from the local disk, since they do not fit in memory", cluster.step)
        with reaching_the_scheduler():
            future = cluster.client.submit(
                dask_worker.run_task,
                self._assign(task),
                cluster.requirements,
                key=cluster.new_key(),
                workers=workers,
                priority=-place,
                retries=ATTEMPTS - 1,
            )
        self._in_flight[future] = _Submitted(place, workers)
        future.add_done_callback(self._finished.put)
        return True

    def _recall(self, futures: Sequence[Future[Outcome | Declined]]) -> list[int]:
        """Returns the places of their tasks."""
        for future in futures:
            future.release()
        return [self._in_flight.pop(future).place for future in futures]

    def _stranded(self) -> list[Future[Outcome | Declined]]:
        """Dask leaves a task with a paused worker, and holds one for workers that will never be back."""
        roster, held, started = self._cluster.roster, {}, set()
        if roster.paused and roster.ready():
            with contextlib.suppress(Exception):
                held = self._cluster.client.processing(sorted(roster.paused))
            answers = self._cluster.ask([address for address in held if held[address]], dask_worker.started_keys)
            held, started = {address: held[address] for address in answers}, set().union(*answers.values())
        waiting = {str(key) for keys in held.values() for key in keys} - started
        return [
            future
            for future, (_, workers) in self._in_flight.items()
            if not future.done()
            and (str(future.key) in waiting or (workers and roster.limits.keys().isdisjoint(workers)))
        ]

    def _collect(self, future: Future[Outcome | Declined]) -> Outcome | Declined | None:
        """None if the result was lost with its worker, and is being made again."""
        try:
            return future.result(timeout=POLL if future.status == "lost" else TO_ASK)
        except TimeoutError:
            return None
        except Exception as error:
            raise self._cluster.failure(error) from None

    def _report(self, meter: Meter) -> None:
        shares, self._cluster.shares = self._cluster.shares, {}
        for future, (place, _) in self._in_flight.items() if shares else ():
            if str(future.key) in shares:
                meter.note(place, shares[str(future.key)])
        meter.report()

    def _run_whole(self, tasks: Sequence[Task[Any]], places: Sequence[int], meter: Meter) -> dict[int, Outcome]:
        """The tasks at these places, each on one worker."""
        waiting, outcomes = collections.deque(places), dict[int, Outcome]()
        try:
            while len(outcomes) < len(places):
                if self._cluster.poll_if_due():
                    self._report(meter)
                    waiting.extendleft(self._recall(self._stranded()))
                while waiting and len(self._in_flight) < _BACKLOG and self._submit(waiting[0], tasks[waiting[0]]):
                    waiting.popleft()
                try:
                    future = self._finished.get(timeout=POLL)
                except queue.Empty:
                    continue
                if future not in self._in_flight:
                    continue
                if (answer := self._collect(future)) is None:
                    self._finished.put(future)
                    continue
                (place,) = self._recall([future])
                if isinstance(answer, Declined):
                    self._cluster.poll()
                    if answer.cause:
                        self._cluster.roster.bar(answer.address, answer.cause)
                    waiting.appendleft(place)
                elif answer.error:
                    raise answer.error
                else:
                    outcomes[place] = answer
                    meter.finish(place)
        finally:
            self._recall(list(self._in_flight))
        return outcomes

    def _outcomes(self, step: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        self._cluster.begin(step)
        is_sharded = [self.would_shard(task) for task in tasks]
        outcomes = self._run_whole(tasks, [at for at in range(len(tasks)) if not is_sharded[at]], meter)
        for at in (at for at in range(len(tasks)) if is_sharded[at]):
            on_progress = functools.partial(meter.note, at)
            if outcome := run_sharded(self._cluster, self._assign(tasks[at]), self.shards, on_progress, meter.report):
                outcomes[at] = outcome
                meter.finish(at)
            else:
                outcomes |= self._run_whole(tasks, [at], meter)
        return [outcomes[at] for at in range(len(tasks))]
