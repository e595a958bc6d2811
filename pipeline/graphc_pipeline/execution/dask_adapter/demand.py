"""Make an adaptive cluster start and keep the workers that a run needs.

Such a cluster sizes itself by the tasks that its scheduler holds, and knows nothing of a run that waits for more
memory. So the run submits placeholders: tasks that no worker can take. They never run and cost a fixed cluster nothing,
and they go with the client if the driver dies.
"""

import math
from typing import Any

import dask.config
from dask.utils import parse_timedelta

_UNOBTAINABLE = {"graphc-placeholder": 1}  # A resource that no worker has.


def _placeholders_per_thread() -> int:
    """Return how many waiting tasks make Dask ask for one more thread, if its scheduler has the driver's settings."""
    target: float = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
    each: float = parse_timedelta(dask.config.get("distributed.scheduler.unknown-task-duration"))
    return math.ceil(target / each)


class WorkerDemand:
    """Asks an adaptive cluster for workers by submitting placeholder tasks that no worker can run.

    The demand only rises, until `close` withdraws it.
    """

    def __init__(self, client: Any, run_id: str) -> None:
        self._client, self._run_id = client, run_id
        self._placeholders: list[Any] = []

    def raise_to(self, workers: int, threads: int) -> None:
        """Ask for at least this many workers, which have this many threads each."""
        # This is just more than one worker fewer could take, so that the run's real tasks do not add another.
        wanted = (workers - 1) * threads * _placeholders_per_thread() + 1
        if numbers := range(len(self._placeholders), wanted):
            keys = [(f"reserving_workers-0{self._run_id}", number) for number in numbers]
            self._placeholders += self._client.map(int, numbers, key=keys, resources=_UNOBTAINABLE)

    def close(self) -> None:
        """Withdraw the demand."""
        for placeholder in self._placeholders:
            placeholder.release()
        self._placeholders.clear()
