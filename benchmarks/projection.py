"""Project the cluster stage onto graphs and clusters that we do not have. Pipe `benchmarks.task_stream` into this.

The task time is a serial part and one that shards and threads divide, and the longest chain tells the two apart.
The first is taken to grow with the vertices, and the second with the rows.
Every task of a phase waits for every shard, so the scheduler's time is taken to grow with the square of the machines.
"""

import json
import sys

from benchmarks.measuring import print_header, print_row
from graphc_core.graph.objective import Objective
from graphc_core.search.effort import EFFORTS
from graphc_pipeline.execution.resources.memory import worker_size_for
from graphc_pipeline.stages.cluster.hierarchy.harary_splitter import SPLITTING
from graphc_pipeline.stages.cluster.stage import REFINING

_GRAPHS = {"571M rows, 103M vertices": (571e6, 103e6), "10B rows, 833M vertices": (10e9, 833e6)}
_MACHINES, _CORES = (4, 16, 64), 8
_BYTES_A_SECOND = 1e9  # That a machine can receive.
_LABEL = 2  # Bytes. In the denser graphs, no vertex is taken to reduce away.


def main() -> None:
    ran = json.load(sys.stdin)
    divided = (ran["task_seconds"] - ran["chain_seconds"]) / (1 - 1 / ran["shards"])
    serial = ran["task_seconds"] - divided
    print(f"{serial:.0f} s are serial, and {divided:.0f} s are divided.")
    print_header(["graph", "machines", "serial", "divided", "exchange", "scheduling", "minutes", "memory of each"])
    for name, (rows, vertices) in _GRAPHS.items():
        sweeps = EFFORTS["normal"].budget(Objective(rows, 0, int(vertices), int(rows))).sweeps
        for machines in _MACHINES:
            seconds = (
                serial * vertices / ran["graph"]["vertices"],
                divided * rows / ran["graph"]["rows"] / (machines * _CORES),
                (ran["bytes_between_sweeps"] / ran["graph"]["vertices"] + sweeps * _LABEL) * vertices / _BYTES_A_SECOND,
                ran["driver_seconds"] * (machines / ran["shards"]) ** 2,
            )
            memory = max(
                (one.shared + one.vertex / machines) * vertices + one.arc * 2 * rows / machines
                for one in (SPLITTING, REFINING)
            )
            minutes = [f"{part / 60:.1f}" for part in (*seconds, sum(seconds))]
            print_row(name, machines, *minutes, worker_size_for(int(memory)))


if __name__ == "__main__":
    main()
