"""The workers of a cluster as the scheduler last told of them, and which of them can take a task."""

import time
from collections.abc import Mapping
from typing import Any

from distributed.system import MEMORY_LIMIT

from graphc_pipeline.events import log
from graphc_pipeline.execution.resources import admission

_BARRED = 5.0  # Seconds, before a worker that failed its check is tried again.


class WorkerRegistry:
    def __init__(self) -> None:
        self.limits: dict[str, int] = {}  # Of all that are there.
        self.paused: set[str] = set()
        self.paused_at_work: set[str] = set()  # Those that are still finishing a task.
        self.causes: dict[str, str] = {}  # Why each failed its last check.
        self._barred_until: dict[str, float] = {}
        self._fit: dict[str, int] = {}
        self._smallest = 0

    def update(self, workers: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """Returns those that have left."""
        left = sorted(self.limits.keys() - workers.keys())
        self.limits = {address: info["memory_limit"] or MEMORY_LIMIT for address, info in workers.items()}
        self.paused = {address for address, info in workers.items() if info.get("status", "running") != "running"}
        counts = {address: workers[address].get("metrics", {}).get("task_counts", {}) for address in self.paused}
        self.paused_at_work = {address for address in counts if counts[address].get("executing")}
        self.causes = {address: cause for address, cause in self.causes.copy().items() if address in workers}
        self._sort_out()
        return left

    def _sort_out(self) -> None:
        barred = {address for address, until in self._barred_until.items() if until > time.monotonic()}
        self._fit = {address: limit for address, limit in self.limits.items() if address not in barred}
        self._smallest = min(self._fit.values(), default=0)

    def bar(self, address: str, cause: str) -> None:
        if self.causes.get(address) != cause:
            log.warning("Worker %s cannot take part: %s.", address, cause)
        self.causes[address], self._barred_until[address] = cause, time.monotonic() + _BARRED
        self._sort_out()

    def ready(self) -> list[str]:
        return [address for address in self._fit if address not in self.paused]

    def ready_limits(self) -> dict[str, int]:
        return {address: self._fit[address] for address in self.ready()}

    def do_all_hold(self, memory: int) -> bool:
        """True of an empty cluster, which can only grow for tasks that it has been given."""
        return len(self._fit) == len(self.limits) and (not self._fit or memory <= admission.room_in(self._smallest))

    def holding(self, memory: int) -> list[str]:
        return [address for address in self.ready() if memory <= admission.room_in(self._fit[address])]

    def why_none(self, seconds: float) -> str:
        """For a cluster in which none has been able to take a task for so long."""
        period = f"for {seconds:g} s (see --cluster-timeout)"
        for address, cause in self.causes.copy().items():
            return f"No Dask worker has passed its check {period}. Worker {address}: {cause}."
        if self.paused:
            return (
                f"Every Dask worker has been paused {period}. Dask pauses one that nears its memory limit, "
                "so start them with a larger --memory-limit."
            )
        return f"The Dask cluster has had no workers {period}."

    def why_too_few(self, seconds: float) -> str:
        if not self.ready():
            return self.why_none(seconds)
        return (
            f"For {seconds:g} s (see --cluster-timeout), only {len(self.ready())} of the {len(self.limits)} Dask "
            "workers could take a task, and they cannot hold the graph. The others are paused or unfit."
        )
