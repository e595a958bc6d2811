"""Keep track of a cluster's workers, and admit each new one to the run once it has passed its check.

The check is a call outside Dask's task system, because a worker that cannot unpickle such a call survives it. Tasks are
then restricted to the workers that have passed. A `WorkerPlugin` would reach new workers sooner, but it outlives a
driver that is killed, credentials and all.
"""

import concurrent.futures
import time
from collections.abc import Mapping
from typing import Any

from graphc_pipeline.events import log
from graphc_pipeline.execution.dask_adapter.background import in_background
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.dask_adapter.worker import check_worker
from graphc_pipeline.storage.redaction import scrub

_RECHECK_SECONDS = 5.0  # After a failed check, before the worker is checked again.
_CHECK_SECONDS = 120.0  # For a worker to import graphc and reach the stores.
_NO_ANSWER = "it did not answer its check"


def _describe_failure(error: BaseException) -> str:
    """Say why a worker cannot take part, given the exception with which the call of its check failed."""
    if isinstance(error, OSError):  # Timeouts and closed connections are of this kind.
        return _NO_ANSWER
    return scrub(f"it has no graphc, or not the driver's version ({type(error).__name__}: {error}); install the same")


class WorkerRegistry:
    """The workers as the scheduler last listed them. Without `requirements`, each is admitted unchecked."""

    def __init__(self, client: Any, requirements: Requirements | None) -> None:
        self._client, self._requirements = client, requirements
        self.usable: dict[str, int] = {}  # The bytes that tasks may use on each admitted worker, by address.
        self.paused: set[str] = set()  # The admitted workers that take no new task, as when they are about to retire.
        self.paused_at_work: set[str] = set()  # Those of them that are still finishing a task.
        self.rejected: dict[str, str] = {}  # Why each worker failed its last check.
        self.largest_seen: int | None = None  # The most usable bytes of any worker, even one that has left.
        self.most_threads = 1  # Of any worker.
        self.changes = 0  # How often the set of admitted workers has changed.
        self._passed: dict[str, int] = {}  # The usable bytes of each worker that has passed its check.
        self._checks: dict[str, concurrent.futures.Future[Any]] = {}
        self._recheck_at: dict[str, float] = {}

    @property
    def ready(self) -> dict[str, int]:
        """The usable bytes of each worker that can take a task now."""
        return {address: size for address, size in self.usable.items() if address not in self.paused}

    @property
    def is_checking(self) -> bool:
        """Whether some worker's check is still under way."""
        return bool(self._checks)

    def allowed_for(self, memory: int, least_memory: int) -> list[str] | None:
        """Return the addresses of the admitted workers that are large enough for a task, or None if any worker will do.

        They must have `memory` usable bytes. If no ready worker has that many, `least_memory` is enough, which is what
        the task needs with its edges mapped from disk.
        """
        for needed in (memory, least_memory):
            if any(needed <= usable for usable in self.ready.values()):
                break
        allowed = [address for address, usable in self.usable.items() if needed <= usable]
        return None if self._requirements is None and len(allowed) == len(self.usable) else allowed

    def close(self) -> None:
        """Give up the checks that are under way."""
        for check in self._checks.values():
            check.cancel()

    def wait_for_checks(self, seconds: float) -> None:
        """Wait until the checks that are under way have ended, for this many seconds at most."""
        concurrent.futures.wait(self._checks.values(), seconds)

    def collect_checks(self) -> None:
        """Record each worker whose check has ended as passed or rejected, and warn if its scratch folder is in memory.

        Call this before listing the workers for `update`.
        """
        for address in [address for address, check in self._checks.items() if check.done()]:
            try:
                outcome = self._checks.pop(address).result()[address]
            except Exception as error:
                self._reject(address, _describe_failure(error))
                continue
            if outcome.error:
                self._reject(address, str(outcome.error).rstrip("."))
                continue
            self._passed[address] = outcome.result.usable
            self.rejected.pop(address, None)
            if self._requirements and outcome.result.has_scratch_in_memory:
                log.warning("the local directory of worker %s is in memory; set --local-directory to a disk", address)

    def _reject(self, address: str, cause: str) -> None:
        """Record that a worker has failed its check, and when to check it again."""
        self.rejected[address], self._recheck_at[address] = cause, time.monotonic() + _RECHECK_SECONDS

    def misfits(self) -> dict[str, str]:
        """Return the cause for each worker that has answered its check and failed it."""
        return {address: cause for address, cause in self.rejected.items() if cause != _NO_ANSWER}

    def update(self, workers: Mapping[str, Mapping[str, Any]]) -> None:
        """Bring the registry in line with the scheduler's list of workers, and log those that have left or paused.

        Workers that have passed their check are admitted. A check is started for each new worker, and for each rejected
        one that is due for another.
        """
        self._passed = {address: usable for address, usable in self._passed.items() if address in workers}
        for address in sorted(self.usable.keys() - self._passed.keys()):
            log.info("worker %s left; unfinished tasks will run elsewhere", address)
        self.changes += self._passed != self.usable
        self.usable = dict(self._passed)
        for address, size in self.usable.items():
            self.largest_seen = size if self.largest_seen is None else max(self.largest_seen, size)
            self.most_threads = max(self.most_threads, workers[address]["nthreads"])
        self._update_paused({address: workers[address] for address in self._passed})
        for address in workers.keys() - self._passed.keys() - self._checks.keys():
            if time.monotonic() >= self._recheck_at.get(address, 0):
                self._checks[address] = in_background(
                    self._client,
                    self._client.run,
                    check_worker,
                    self._requirements,
                    workers=[address],
                    callback_timeout=_CHECK_SECONDS,
                )

    def _update_paused(self, admitted: Mapping[str, Mapping[str, Any]]) -> None:
        """Note which of the admitted workers take no new task, and which of those are still running one."""
        paused = {address for address, info in admitted.items() if info["status"] != "running"}
        for address in sorted(paused - self.paused):
            if (status := admitted[address]["status"]) != "init":
                log.info("worker %s takes no more tasks: it is %s", address, status.replace("_", " "))
        self.paused = paused
        self.paused_at_work = {
            address for address in paused if admitted[address]["metrics"].get("task_counts", {}).get("executing")
        }
