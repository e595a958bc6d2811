"""The driver's memory as it plans a whole run on a huge input, with stand-ins for the tasks.

No data is read or written: each task is answered with a result of the size and shape that it would have.
"""

import argparse
import collections
import itertools
import json
import os
import pickle
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.measuring import peak_memory
from graphc_ingestion.cleaning.block_stats import ValueStats
from graphc_ingestion.cleaning.pairs import PairCounts
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.dialect import Dialect
from graphc_pipeline.events import Meter
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.running import Outcome
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.options import ClusterOptions, GraphOptions, ReadOptions
from graphc_pipeline.stages.cluster.bundles import Bundle
from graphc_pipeline.stages.cluster.hierarchy.splitter import Proposals
from graphc_pipeline.stages.cluster.stage import cluster
from graphc_pipeline.stages.components import components
from graphc_pipeline.stages.ingest.stage import ingest
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.inputs import InputFile, Listing
from graphc_pipeline.storage.manifest import ROLES, StageResult
from graphc_pipeline.storage.parts import checksum
from graphc_pipeline.storage.store import Store
from graphc_pipeline.storage.tables import PART_ROWS, Table

_ROW_BYTES = 41
_ROWS_PER_VERTEX = 12
_WORKERS = 64
_DEPTHS, _SETS = 4, 2000  # Of the hierarchy, and in each bundle below the first depth.
_FINDING = Detection(
    Dialect("ratings-2014", "csv", values="stars", bipartite=True, comment="#", row_bytes=_ROW_BYTES), kinds="ttnn"
)


class StandIns(Engine):
    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.tasks: collections.Counter[str] = collections.Counter()
        self.largest_task = self.vertices = 0
        self._numbers = itertools.count()

    def count_workers(self) -> int:
        return _WORKERS

    def require(self, what: str, need: MemoryNeed) -> None:
        self.largest_task = max(self.largest_task, need.per_worker + need.divided // _WORKERS)

    def _path(self) -> str:
        return f"_graphc/work/ingest-{0:016}/stand_in-{next(self._numbers):016}.segments"

    def _file(self, size: int, listed: int = 0) -> dict[str, Any]:
        path, crc = self._path(), 1 << 31
        file = {
            "path": path,
            "bytes": size + 9999,
            "last": (path, 0, size, crc),
            "index": (path, size, size + 9999, crc),
        }
        segments = [(path, size * at // listed, size * (at + 1) // listed, crc) for at in range(listed)]
        return file | ({"segments": segments} if listed else {})

    def _part(self, rows: int) -> dict[str, Any]:
        return {"path": self._path(), "bytes": 20 * rows, "crc32": 1 << 31, "rows": rows, "stamp": "0" * 32}

    def _section(self, source: InputFile, size: int) -> dict[str, Any]:
        rows = size // _ROW_BYTES
        block = dict.fromkeys(("declared", "missing", "anonymous", "rejected", "respaced"), 0)
        block |= {"lines": rows, "rows": rows}
        value_stats = list(ValueStats(rows, least=1.0, runner_up=4.0, most=5.0))
        found = {
            "value_stats": value_stats,
            "id_stats": [[[rows, 0, 0, 0, 0], [0, rows, 0, 0, 0]], 0],
            "file": self._file(36 * rows),
        }
        rest: dict[str, Any] = {"first_negative": None, "first_rejects": [], "non_values": []}
        blocks = [block | found | rest]
        return {
            "name": source.name,
            "detection": _FINDING.to_json(),
            "blocks": blocks,
            "failure": None,
            "is_torn": False,
        }

    def _pooled(self, sources: Sequence[InputFile]) -> list[list[dict[str, Any]]]:
        """Return the sections of small files that one task parses into one shuffle file."""
        sections = [self._section(source, source.size) for source in sources]
        shared = self._file(36 * sum(section["blocks"][0]["rows"] for section in sections))
        for section in sections:
            section["blocks"][0]["file"] = shared
        return [[section] for section in sections]

    def _bundle(self, vertices: int, arcs: int, shards: int) -> dict[str, Any]:
        graph = {"shards": [self._part(arcs // shards) for _ in range(shards)], "vertices": vertices, "arcs": arcs}
        return {"graph": graph, "sets": self._part(vertices), "largest": vertices, "has_negative": True}

    def _cut(self, bundle: Bundle, depth: int) -> dict[str, Any]:
        """The coordinator reads the proposals, so these are real. The first set of a sharded bundle is split."""
        columns = np.zeros((len(Proposals._fields), _SETS if depth else 1), np.int64)
        if len(bundle["graph"]["shards"]) > 1 and depth < _DEPTHS:
            columns[1:5, 0] = bundle["largest"], bundle["largest"] // 50, 0, bundle["graph"]["arcs"] // 100
        self.store.write(path := self._path(), chunks := array_bytes.encode(*columns))
        proposals = dict(zip(("path", "bytes", "crc32"), (path, *checksum(chunks)), strict=True))
        return {"proposals": proposals, "pieces": self._part(bundle["largest"]), "stopped_early": False}

    def _answer_for_graph(self, task: Task[Any]) -> Any:
        arguments, vertices = task.arguments, self.vertices
        match task.function.__name__:
            case "_rank_components":
                pairs = vertices // 64
                parts = [self._part(min(PART_ROWS, vertices - start)) for start in range(0, vertices, PART_ROWS)]
                return {"parts": parts, "sizes": [(vertices - 2 * pairs, 1), (2, pairs)]}
            case "_route_edges":
                return [self._file(8 * part["rows"]) for part in arguments[0].parts]
            case "_build_bundle":
                is_giant = arguments[2] == 0
                share = 1 if is_giant else 128
                return self._bundle(vertices // share, 2 * _ROWS_PER_VERTEX * vertices // share, _WORKERS**is_giant)
            case "_try_trees":
                return {"candidates": self._part(vertices), "stopped_early": False}
            case "_cut_sets":
                return self._cut(arguments[0], arguments[2])
            case "_open_pieces":
                small = [self._bundle(1 << 20, 1 << 21, 1) for _ in range(_WORKERS)]
                return {"bundles": [arguments[0], *small], "moves": self._part(vertices)}
            case "cluster_bundle":
                size, shards = arguments[0]["graph"]["vertices"], len(arguments[0]["graph"]["shards"])
                files = [self._file(12 * size // shards) for _ in range(shards)]
                bounds = {"bound": 0, "plain_bound": 0, "stopped_early": False}
                return bounds | {"vertices": files, "patches": self._part(size), "count": size // 4}
            case "_rank_clusters":
                quality = {"clusters": vertices // 4, "objective": 0.2, "loss": 0.2}
                return {"clusters": self._part(vertices // 20), "tallies": self._part(vertices), "quality": quality}
            case "_has_int_ids":
                return False
            case "write_labels":
                rows = arguments[0].vertices.rows
                return {"labels": self._part(rows), "item_clusters": self._part(rows // 20)}
            case "_write_clusters":
                return [self._part(1 << 19) for _ in range(arguments[-2], arguments[-1], 1 << 19)]
        return self._part(task.memory // 90)

    def _answer(self, task: Task[Any]) -> Any:
        arguments, rows = task.arguments, task.memory // 90
        match task.function.__name__:
            case "probe":
                probe = {"is_shared": False, "is_archive": False, "is_splittable": True, "row_groups": []}
                return [probe | {"detection": _FINDING.to_json()} for _ in arguments[0]]
            case "read_range":
                return [self._section(arguments[0], arguments[3] - arguments[2])]
            case "read_together":
                return self._pooled([source for source, _, _ in arguments[0]])
            case "_merge":
                return self._file(task.memory // 3, (arguments[2] - arguments[1]) * arguments[3])
            case "number_bucket":
                count = rows // 2 // _ROWS_PER_VERTEX
                return {
                    "vertices": count,
                    "known": 0,
                    "sides": [count, 1, 0],
                    "roles": self._part(count // 20),
                    "ids": self._part(count),
                    "answers": self._file(4 * rows),
                }
            case "link_rows":
                return {"self_loops": 0, "rows": self._file(9 * rows)}
            case "write_edges":
                counts = dict.fromkeys(PairCounts._fields, 1)
                return {
                    "edges": self._part(rows),
                    "negative_edges": 1,
                    "weighed": None,
                    "counts": counts,
                    "rows": self._part(rows),
                }
            case "write_vertices":
                return {"vertices": self._part(rows), ROLES: self._part(rows)}
        return self._answer_for_graph(task)

    def _run_batch(self, title: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        """Each result is pickled and unpickled, so that it shares no more than one from a worker would."""
        self.tasks[title] += len(tasks)
        for task in tasks:
            self.require(title, task.memory_need)
        return [Outcome(pickle.loads(pickle.dumps(self._answer(task)))) for task in tasks]


def _table(engine: Engine, stage: StageResult, name: str, rows: int) -> Table:
    """With its rows spread evenly over the parts that were planned."""
    parts = stage.tables[name]
    cuts = itertools.pairwise(rows * at // len(parts) for at in range(len(parts) + 1))
    return Table(engine.store, [part | {"rows": stop - start} for part, (start, stop) in zip(parts, cuts, strict=True)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**10)
    parser.add_argument("--files", type=int, default=1000)
    arguments = parser.parse_args()
    size, started = arguments.rows * _ROW_BYTES // arguments.files, time.monotonic()
    files = [
        InputFile(Store(f"s3://bucket/ratings/part-{at:06}.csv"), size, f"{at:032}") for at in range(arguments.files)
    ]
    engine = StandIns(Store("memory://out"))  # Which is planned for as any object store is.
    ingested = ingest(engine, Listing(files), GraphOptions(), ReadOptions(), False)
    largest_of_ingest, engine.vertices = engine.largest_task, ingested.stats["graph"]["vertices"]
    ingested.stats["graph"] |= {"edges": arguments.rows, "negative_edges": arguments.rows // 10}
    edges = _table(engine, ingested, "edges", arguments.rows)
    vertices = _table(engine, ingested, "vertices", engine.vertices)
    found = components(engine, edges, engine.vertices)
    tables = {"edges": edges, "vertices": vertices, "components": Table(engine.store, found.tables["components"])}
    cluster(engine, {"ingest": ingested.stats, "components": found.stats}, tables, ClusterOptions(), started)
    figures = {
        "driver_gb": peak_memory(os.getpid()) / 1e9,
        "largest_ingest_task_gb": largest_of_ingest / 1e9,
        "largest_task_gb": engine.largest_task / 1e9,
        "million_vertices": engine.vertices / 1e6,
        "seconds": time.monotonic() - started,
    }
    print(json.dumps({name: round(value, 2) for name, value in figures.items()} | {"tasks": engine.tasks}))


if __name__ == "__main__":
    main()
