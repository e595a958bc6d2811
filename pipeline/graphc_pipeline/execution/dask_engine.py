"""Run tasks on a Dask cluster whose workers may come and go.

Dask has the backlog, chooses the workers and retries. A task is only restricted where some worker is too
small for it or has failed its check, and only taken back from a worker that paused before starting it.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import collections
import contextlib
import itertools
import queue
import re
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import Meter, log
from graphc_pipeline.execution import dask_worker
from graphc_pipeline.execution.admission import least_memory, room_in, too_big, worker_size_for
from graphc_pipeline.execution.dask_worker import Declined
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.requirements import Requirements
from graphc_pipeline.execution.roster import Roster
from graphc_pipeline.execution.tasks import Task
from graphc_pipeline.execution.worker import Assignment, Outcome
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.redaction import scrub
from graphc_pipeline.storage.store import Store

_ATTEMPTS = 4
_POLL = 0.5
_BACKLOG = 4096  # Tasks that the scheduler holds at once, with their arguments.
_TO_ASK = 10.0  # Seconds for workers to answer out of turn.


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
    ) -> None:
        """Workers are checked for `visible` files, and waited for, unless that is None. `heartbeat` may raise."""
        super().__init__(store)
        self._client, self._timeout, self._heartbeat = client, timeout, heartbeat
        self._requirements = (
            None if visible is None else Requirements(visible, store if heartbeat else None, self.run_id)
        )
        self._roster, self._polled, self._staffed = Roster(), 0.0, time.monotonic()
        self._in_flight: dict[Future[Outcome | Declined], _Submitted] = {}
        self._finished: queue.SimpleQueue[Future[Outcome | Declined]] = queue.SimpleQueue()
        self._shares: dict[str, float] = {}  # What running tasks have reported, by key.
        self._keys, self._step, self._is_compiling = itertools.count(), "", False

    def start(self) -> None:
        """A worker that is there already and fails its check ends the run, since the rest will be no better."""
        self._client.subscribe_topic(dask_worker.TOPIC, self._on_event)
        self._poll()
        if self._requirements:
            causes = self._ask(self._roster.ready(), dask_worker.unfitness, self.run_id, self._requirements)
            for address, cause in causes.items():
                if cause:
                    raise GraphCError(scrub(f"Worker {address} cannot take part: {cause}."))

    def close(self) -> None:
        self._recall(list(self._in_flight))
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            if self._client.status == "running":
                self._client.unsubscribe_topic(dask_worker.TOPIC)
                self._client.run(dask_worker.end_run, self.run_id, on_error="ignore", callback_timeout=3)

    def workers(self) -> int:
        return max(len(self._roster.ready()), 1)

    def require(self, what: str, memory: int) -> None:
        """A worker that is large enough may still be starting."""
        since, has_said = time.monotonic(), False
        while (limits := self._roster.limits.values()) and memory > room_in(max(limits)):
            if not self._requirements or time.monotonic() - since >= self._timeout:
                raise too_big(what, memory, max(limits))
            if not has_said:
                has_said = True
                log.info("waiting up to %g s for a worker with %s", self._timeout, worker_size_for(memory))
            time.sleep(_POLL)
            self._poll()

    def _on_event(self, event: tuple[float, Any]) -> None:
        run, what, detail = event[1]
        if run != self.run_id:
            return
        if what == dask_worker.PROGRESS:
            self._shares[detail[0]] = detail[1]
        elif what == dask_worker.RETRYING:
            log.warning("%s: retrying a task: %s", self._step, detail)
        elif what == dask_worker.JOINED:
            address, has_scratch_in_memory = detail
            self._roster.causes.pop(address, None)
            if has_scratch_in_memory:
                log.warning("the local directory of worker %s is in memory; set --local-directory to a disk", address)
        elif not self._is_compiling:
            self._is_compiling = True
            log.info("compiling the kernels for this machine, which takes up to a minute; later runs skip this")

    def _lost_scheduler(self, error: BaseException) -> GraphCError:
        cause = str(error) or type(error).__name__
        return GraphCError(scrub(f"The Dask scheduler went away ({cause}); run the same command to resume."))

    def _ask(self, workers: list[str], function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The answers of those that give one."""
        with contextlib.suppress(Exception):
            if workers:
                return dict(
                    self._client.run(function, *arguments, workers=workers, on_error="ignore", callback_timeout=_TO_ASK)
                )
        return {}

    def _poll(self) -> None:
        if self._heartbeat:
            self._heartbeat()
        try:
            if self._client.status != "running" or self._client.scheduler is None:
                raise ConnectionError("the connection closed")
            wait = max(self._timeout, 30)
            workers = self._client.sync(self._client.scheduler.identity, n_workers=-1, callback_timeout=wait)["workers"]
        except Exception as error:
            raise self._lost_scheduler(error) from None
        roster, self._polled = self._roster, time.monotonic()
        were_paused = roster.paused
        for address in roster.update(workers):
            log.info("worker %s left; unfinished tasks will run elsewhere", address)
        for address in sorted(roster.paused - were_paused):
            log.info("worker %s takes no more tasks: it is %s", address, workers[address]["status"].replace("_", " "))
        if roster.is_any_paused_at_work or set(roster.ready()) - roster.causes.keys():
            self._staffed = self._polled
        elif self._polled - self._staffed > max(self._timeout, _POLL):
            raise GraphCError(roster.why_none(self._timeout))

    def _submit(self, place: int, task: Task[Any]) -> bool:
        """Whether there was anywhere to send it. Where it can, a task goes to workers that need not map its edges."""
        roster, workers = self._roster, None
        if not roster.do_all_hold(task.memory):
            self.require(self._step, least_memory(task))
            if not (workers := roster.holding(task.memory) or roster.holding(least_memory(task))):
                return False
            if not roster.holding(task.memory):
                log.info("%s: mapping the edges from the local disk, since they do not fit in memory", self._step)
        # The dashboard names a task by its key up to the first word with a digit.
        key = "-".join([*re.findall(r"[a-z]+", self._step.rpartition(":")[2]), f"0{self.run_id}"]), next(self._keys)
        assignment = Assignment(self.run_id, task, self.store, self.folder)
        try:
            future = self._client.submit(
                dask_worker.run_task,
                assignment,
                self._requirements,
                key=key,
                workers=workers,
                priority=-place,
                retries=_ATTEMPTS - 1,
            )
        except Exception as error:
            raise self._lost_scheduler(error) from None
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
        paused, ready = sorted(self._roster.paused), set(self._roster.ready())
        held, started = {}, set()
        if paused and ready:
            with contextlib.suppress(Exception):
                held = self._client.processing(paused)
            answers = self._ask([address for address in held if held[address]], dask_worker.started_keys)
            held, started = {address: held[address] for address in answers}, set().union(*answers.values())
        waiting = {str(key) for keys in held.values() for key in keys} - started
        return [
            future
            for future, (_, workers) in self._in_flight.items()
            if not future.done()
            and (str(future.key) in waiting or (workers and self._roster.limits.keys().isdisjoint(workers)))
        ]

    def _collect(self, future: Future[Outcome | Declined]) -> Outcome | Declined | None:
        """None if the result was lost with its worker, and is being made again."""
        try:
            return future.result(timeout=_POLL if future.status == "lost" else _TO_ASK)
        except TimeoutError:
            return None
        except KilledWorker:
            cause = "every worker that ran it died, perhaps for lack of memory"
        except StoreError as error:
            cause = str(error)
        except Exception as error:
            self._poll()
            cause = scrub(f"{type(error).__name__}: {error}")
        raise GraphCError(f"{self._step}: a task failed {_ATTEMPTS} times: {cause}")

    def _report(self, meter: Meter) -> None:
        shares, self._shares = self._shares, {}
        for future, (place, _) in self._in_flight.items() if shares else ():
            if str(future.key) in shares:
                meter.note(place, shares[str(future.key)])
        meter.report()

    def _outcomes(self, step: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        self._step, self._staffed = step, time.monotonic()
        waiting, outcomes = collections.deque(range(len(tasks))), dict[int, Outcome]()
        try:
            while len(outcomes) < len(tasks):
                if time.monotonic() - self._polled > _POLL:
                    self._poll()
                    self._report(meter)
                    waiting.extendleft(self._recall(self._stranded()))
                while waiting and len(self._in_flight) < _BACKLOG and self._submit(waiting[0], tasks[waiting[0]]):
                    waiting.popleft()
                try:
                    future = self._finished.get(timeout=_POLL)
                except queue.Empty:
                    continue
                if future not in self._in_flight:
                    continue
                if (answer := self._collect(future)) is None:
                    self._finished.put(future)
                    continue
                (place,) = self._recall([future])
                if isinstance(answer, Declined):
                    self._poll()
                    if answer.cause:
                        self._roster.bar(answer.address, answer.cause)
                    waiting.appendleft(place)
                elif answer.error:
                    raise answer.error
                else:
                    outcomes[place] = answer
                    meter.finish(place)
        finally:
            self._recall(list(self._in_flight))
        return [outcomes[place] for place in range(len(tasks))]
