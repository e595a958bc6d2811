"""The driver's memory as it plans the ingest of a huge input, with stand-ins for the tasks.

No data is read or written: each task is answered with a result of the size and shape that it would have.
"""

import argparse
import collections
import itertools
import json
import pickle
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from graphc_ingestion.detection.findings import Finding
from graphc_ingestion.dialect import Dialect
from graphc_pipeline.events import Meter
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.tasks import Task
from graphc_pipeline.execution.worker import Outcome
from graphc_pipeline.options import GraphOptions, ReadOptions
from graphc_pipeline.stages.ingest.stage import ingest
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.store import Store

_ROW_BYTES = 41
_ROWS_PER_VERTEX = 12
_FINDING = Finding(
    Dialect("ratings-2014", "csv", values="stars", bipartite=True, comment="#", row_bytes=_ROW_BYTES), kinds="ttnn"
)


class StandIns(Engine):
    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.tasks: collections.Counter[str] = collections.Counter()
        self.largest_task, self._numbers = 0, itertools.count()

    def workers(self) -> int:
        return 64

    def require(self, what: str, memory: int) -> None:
        self.largest_task = max(self.largest_task, memory)

    def _path(self) -> str:
        return f"_graphc/work/ingest-{0:016}/stand_in-{next(self._numbers):016}.segments"

    def _file(self, size: int, listed: int = 0) -> dict[str, Any]:
        path, crc = self._path(), 1 << 31
        file = {"last": (path, 0, size, crc), "index": (path, size, size + 9999, crc)}
        segments = [(path, size * at // listed, size * (at + 1) // listed, crc) for at in range(listed)]
        return file | ({"segments": segments} if listed else {})

    def _part(self, rows: int) -> dict[str, Any]:
        return {"path": self._path(), "bytes": 20 * rows, "crc32": 1 << 31, "rows": rows, "stamp": "0" * 32}

    def _section(self, source: InputFile, size: int) -> dict[str, Any]:
        rows = size // _ROW_BYTES
        block = dict.fromkeys(("declared", "missing", "anonymous", "rejected"), 0) | {"lines": rows, "rows": rows}
        spread = [rows, 0, 0, 0, 0, 1.0, float("-inf"), 4.0, 5.0]
        found = {
            "spread": spread,
            "census": [[[rows, 0, 0, 0, 0], [0, rows, 0, 0, 0]], 0],
            "file": self._file(36 * rows),
        }
        rest: dict[str, Any] = {"first_negative": None, "rejects": None, "first_rejects": [], "non_values": []}
        blocks = [block | found | rest]
        return {"name": source.name, "finding": _FINDING.to_json(), "blocks": blocks, "failure": None, "is_torn": False}

    def _answer(self, task: Task[Any]) -> Any:
        arguments, rows = task.arguments, task.memory // 90
        match task.function.__name__:
            case "probe":
                probe = {"is_archive": False, "is_splittable": True, "row_groups": []}
                return [probe | {"finding": _FINDING.to_json()} for _ in arguments[0]]
            case "read_range":
                return [self._section(arguments[0], arguments[3] - arguments[2])]
            case "_merge":
                return self._file(task.memory // 3, (arguments[2] - arguments[1]) * arguments[3])
            case "number_bucket":
                count = rows // 2 // _ROWS_PER_VERTEX
                return {
                    "vertices": count,
                    "sides": [count, 1, 0],
                    "ids": self._part(count),
                    "answers": self._file(4 * rows),
                }
            case "link_rows":
                return {"self_loops": 0, "rows": self._file(9 * rows)}
            case "write_edges":
                counts = dict.fromkeys(("negative_edges", "duplicates", "inconsistent", "neutral_dropped"), 1)
                return counts | {"edges": self._part(rows), "weighed": None}
        return self._part(rows)

    def _outcomes(self, step: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        """Each result is pickled and unpickled, so that it shares no more than one from a worker would."""
        self.tasks[step] += len(tasks)
        self.require(step, max(task.memory for task in tasks))
        return [Outcome(pickle.loads(pickle.dumps(self._answer(task)))) for task in tasks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**10)
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("--out", default="s3://bucket/out", help="only its kind of store matters")
    arguments = parser.parse_args()
    size, started = arguments.rows * _ROW_BYTES // arguments.files, time.monotonic()
    files = [
        InputFile(Store(f"s3://bucket/ratings/part-{at:06}.csv"), size, f"{at:032}") for at in range(arguments.files)
    ]
    ingest(engine := StandIns(Store(arguments.out)), files, GraphOptions(), ReadOptions(), False)
    status = Path("/proc/self/status").read_text()  # Unlike getrusage, this leaves out the parent process.
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    figures = {
        "driver_gb": peak / 1e9,
        "largest_task_gb": engine.largest_task / 1e9,
        "seconds": time.monotonic() - started,
    }
    print(json.dumps({name: round(value, 2) for name, value in figures.items()} | {"tasks": engine.tasks}))


if __name__ == "__main__":
    main()
