"""Cluster a graph in many shards on few workers, and read from Dask's task stream how far that could spread.

A task depends on those whose results it takes, and on all that had ended before the driver sent it, since the
driver may have waited for them. The longest chain of such tasks is the run's time with a worker for every task.
"""

import argparse
import bisect
import collections
import json
import statistics
import tempfile
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask.config
from dask.utils import key_split
from distributed import get_task_stream
from distributed.diagnostics.plugin import SchedulerPlugin

import graphc
from graphc_pipeline.execution.dask_adapter.local_cluster import local_client
from graphc_pipeline.options import EngineOptions

_STREAM_LENGTH = "distributed.scheduler.dashboard.tasks.task-stream-length"
_SWEEP = "refining_sweep_phase"


class Ran(NamedTuple):
    key: Any
    sent: float
    start: float
    stop: float
    needs: Sequence[Any]
    bytes: int


class _Submissions(SchedulerPlugin):
    def __init__(self) -> None:
        self.seen: dict[Any, tuple[float, list[Any]]] = {}

    def update_graph(self, scheduler: Any, *, tasks: Sequence[Any], **_: Any) -> None:
        for key in set(tasks) & scheduler.tasks.keys():
            self.seen.setdefault(key, (time.time(), [need.key for need in scheduler.tasks[key].dependencies]))


def longest_chain(tasks: Sequence[Ran]) -> list[Ran]:
    """By the sum of the tasks' own times."""
    by_end = sorted(tasks, key=lambda task: task.stop)
    ends, chains = [task.stop for task in by_end], dict[Any, tuple[float, Ran, Any]]()
    longest: list[Any] = []  # Among the tasks up to each one, the key of the last in the longest chain.
    for task in by_end:
        ended = min(bisect.bisect(ends, task.sent), len(longest))
        earlier = [key for key in task.needs if key in chains] + longest[max(ended - 1, 0) : ended]
        before = max(earlier, key=lambda key: chains[key][0], default=None)
        chains[task.key] = task.stop - task.start + (0 if before is None else chains[before][0]), task, before
        longest.append(max([*longest[-1:], task.key], key=lambda key: chains[key][0]))
    chain, key = [], longest[-1]
    while key is not None:
        _, task, key = chains[key]
        chain.append(task)
    return chain[::-1]


def _seconds(tasks: Sequence[Ran]) -> collections.Counter[str]:
    seconds: dict[str, float] = collections.defaultdict(float)
    for task in tasks:
        seconds[key_split(task.key)] += task.stop - task.start
    return collections.Counter(seconds)


def _figures(tasks: Sequence[Ran], shards: int) -> dict[str, Any]:
    chain = longest_chain(tasks)
    total, on_chain = _seconds(tasks), _seconds(chain)
    counts = collections.Counter(key_split(task.key) for task in tasks)
    phases = [task for task in tasks if key_split(task.key) == _SWEEP]
    # A phase reads the latest slice of every vertex, which is what one sweep makes.
    sizes = {task.key: task.bytes for task in phases}
    reads = [sum(sizes.get(key, 0) for key in task.needs) for task in phases]
    all_sizes, others = {task.key: task.bytes for task in tasks}, [task for task in chain if task.key not in sizes]
    return {
        "tasks": len(tasks),
        "task_seconds": total.total(),
        "chain_seconds": on_chain.total(),
        "chain_tasks": len(chain),
        "sweep_seconds": total[_SWEEP],
        "phases": len(phases) // shards,
        "bytes_per_sweep": statistics.median_low(reads or [0]),
        # All that the other tasks of the chain took in, as if none of it were on their worker already.
        "bytes_between_sweeps": sum(all_sizes.get(key, 0) for key in {key for task in others for key in task.needs}),
        "steps": {
            name: [round(total[name], 2), round(on_chain[name], 2), counts[name]]
            for name, _ in (total + on_chain).most_common()
        },
    }


def _ran(record: Mapping[str, Any], seen: Mapping[Any, tuple[float, list[Any]]]) -> Ran:
    (times,) = (one for one in record["startstops"] if one["action"] == "compute")
    sent, needs = seen[record["key"]]
    return Ran(record["key"], sent, times["start"], times["stop"], needs, record["nbytes"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", help="an ingested folder, with its components")
    parser.add_argument("--shards", type=int, default=16)
    parser.add_argument("--workers", type=int, default=2, help="no more than there are cores")
    parser.add_argument("--options", type=json.loads, default={}, help="of graphc.cluster, as JSON")
    given = parser.parse_args()
    options = EngineOptions(workers=given.workers, threads=1)
    with (
        dask.config.set({_STREAM_LENGTH: 10**7}),
        local_client(options) as client,
        tempfile.TemporaryDirectory() as out,
    ):
        client.cluster.scheduler.add_plugin(submissions := _Submissions())
        started = time.process_time()
        with get_task_stream(client) as stream:
            run = graphc.cluster(given.graph, out, client=client, shards=given.shards, **given.options)
            driver_seconds = time.process_time() - started  # The scheduler's too.
    figures = _figures([_ran(record, submissions.seen) for record in stream.data], given.shards)
    figures |= {"shards": given.shards, "driver_seconds": driver_seconds, "seconds": run.summary["seconds"]["cluster"]}
    print(json.dumps(figures | {name: run.summary[name] for name in ("graph", "quality")}))


if __name__ == "__main__":
    main()
