"""Turn parsed blocks, and any stored graph that they add to, into the tables of the graph."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from graphc_core.graph.arrays import MOST_VERTICES
from graphc_ingestion.cleaning.block_stats import IdOverlap
from graphc_ingestion.cleaning.pairs import PairCounts
from graphc_ingestion.errors import InputError
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, regroup, size_of
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.options import GraphOptions
from graphc_pipeline.stages.ingest import centering, linking, numbering
from graphc_pipeline.stages.ingest.ledger import StoredGraph
from graphc_pipeline.stages.ingest.parsing import Sizes
from graphc_pipeline.stages.ingest.reading import PlacedBlock
from graphc_pipeline.stages.ingest.rejects import reject_tasks
from graphc_pipeline.stages.ingest.stored_rows import StoredRows, stored_ranges
from graphc_pipeline.storage.manifest import LEDGER, ROLES, ROWS, StageResult
from graphc_pipeline.storage.tables import TablePart

MOST_GROWTH = 1.5  # The parts of a stored graph are cut anew once they are this many times their due size.


class _ParsedFile(NamedTuple):
    """A file that one block was parsed into, or several small ones."""

    file: ShuffleFile
    spans: list[linking.Span]

    @property
    def rows(self) -> int:
        """The number of its rows."""
        return sum(span.rows for span in self.spans)


def linking_bytes_per_row(floats: int) -> int:
    """Return the memory that linking takes for each row, which has this many floats: a weight, a time or both."""
    return 90 + 40 * floats


def _parsed_files(placed: Sequence[PlacedBlock]) -> list[_ParsedFile]:
    """Return the files that the blocks were parsed into. With a threshold, values are signed distances from it."""
    files: dict[str, _ParsedFile] = {}
    for place in (place for place in placed if not place.is_stored):
        file, is_stars = place.parsed["file"], place.dialect.values == "stars" and place.dialect.threshold is None
        spans = files.setdefault(file["path"], _ParsedFile(file, [])).spans
        spans.append(linking.Span(place.parsed["rows"], "stars" if is_stars else "sign", place.file))
    return list(files.values())


@dataclasses.dataclass(frozen=True)
class GraphBuilder:
    """Builds one graph. Its `ledger` tasks are run with the last batch, and without any no private table is written."""

    engine: Engine
    options: GraphOptions
    sizes: Sizes
    is_bipartite: bool
    earlier: StoredGraph | None
    ledger: Sequence[Task[TablePart]]

    @property
    def _cleaning(self) -> linking.Cleaning:
        """The options that decide how rows become edges."""
        return linking.Cleaning(self.options.duplicates, self.options.neutral, self.options.weighted, bool(self.ledger))

    @property
    def _floats(self) -> int:
        """How many floats each row has."""
        return self.options.weighted + bool(self.options.hints().needs_time)

    def _number(self, files: Sequence[ShuffleFile], runs: list[int]) -> list[numbering.Numbered]:
        """Number the ids in these files and in the stored graph. Raises `InputError` if there are too many."""
        tables = self.earlier.tables if self.earlier else None
        stored = numbering.StoredIds(tables["vertices"], tables[ROLES]) if tables else None
        arguments = files, runs, self.sizes.buckets, self.is_bipartite, stored
        numbered = self.engine.checkpoint("numbering", numbering.number_vertices, *arguments)
        if (vertices := sum(bucket["vertices"] for bucket in numbered)) > MOST_VERTICES:
            raise InputError(f"The input has {vertices:,} vertices, and the limit is {MOST_VERTICES:,}.")
        return numbered

    def _stored_ranges(self, numbered: Sequence[numbering.Numbered], rows: int) -> list[StoredRows]:
        """Return the ranges of sources that the stored graph's parts give, for a graph of so many rows in all."""
        if not self.earlier or not (filled := sum(part["rows"] > 0 for part in self.earlier.tables[ROWS].parts)):
            return []
        pieces = math.ceil(rows / (MOST_GROWTH * self.sizes.rows * filled))
        return stored_ranges(self.engine, self.earlier.tables, self.earlier.places, numbered, pieces)

    def _link(
        self, runs: Sequence[Sequence[_ParsedFile]], numbered: Sequence[numbering.Numbered], ranges: linking.Ranges
    ) -> list[linking.Linked]:
        """Replace the ids in each run of files by vertex numbers, and send the rows to their ranges."""
        firsts, tasks = [0, *itertools.accumulate(bucket["vertices"] for bucket in numbered)], []
        all_answers = regroup(self.engine, [bucket["answers"] for bucket in numbered], len(runs))
        for run, answers in zip(runs, all_answers, strict=True):
            arguments = [(one.file["last"], one.spans) for one in run], answers, firsts, ranges, self._cleaning
            memory = linking_bytes_per_row(self._floats) * sum(one.rows for one in run)
            tasks.append(Task(linking.link_rows, arguments, memory))
        return self.engine.run("linking rows", tasks)

    def _edge_tasks(
        self, linked: Sequence[linking.Linked], ranges: linking.Ranges, stored: Sequence[StoredRows]
    ) -> list[Task[Any]]:
        """Return the tasks that merge the rows of each range into edges, or under `--center` into ratings."""
        function: Any = centering.save_ratings if self.options.center else linking.write_edges
        all_segments, tasks = regroup(self.engine, [run["rows"] for run in linked], ranges.parts), []
        for segments, own in itertools.zip_longest(all_segments, stored):
            size = size_of(segments) + (own.rows.rows * (13 + 8 * self._floats) if own else 0)
            memory, mapped = 6 * size + 40 * ranges.vertices // ranges.parts, own.renumbering["bytes"] if own else 0
            tasks.append(Task(function, (segments, self._cleaning, own), memory + mapped, memory))
        return tasks

    def _write(
        self, edge_tasks: Sequence[Task[Any]], numbered: Sequence[numbering.Numbered], placed: Sequence[PlacedBlock]
    ) -> tuple[dict[str, list[Any]], list[linking.Deduplicated]]:
        """Write all the tables. Return their parts, and the parts of `edges/` again with their counts."""
        firsts = [0, *itertools.accumulate(bucket["vertices"] for bucket in numbered)]
        vertex_tasks = [
            Task(numbering.write_vertices, (bucket, first, bool(self.ledger)), 4 * bucket["ids"]["bytes"])
            for bucket, first in zip(numbered, firsts, strict=False)
        ]
        stored_rejects = self.earlier.tables["rejects"] if self.earlier else None
        groups: list[Sequence[Task[Any]]] = [
            edge_tasks,
            vertex_tasks,
            reject_tasks(placed, stored_rejects),
            self.ledger,
        ]
        written = iter(self.engine.run("writing vertices and edges", list(itertools.chain(*groups))))
        merged, vertices, rejects, ledger = (list(itertools.islice(written, len(group))) for group in groups)
        edges = (
            centering.center(self.engine, merged, firsts[-1], self.options.neutral) if self.options.center else merged
        )
        tables = {"vertices": [one["vertices"] for one in vertices], "edges": [one["edges"] for one in edges]}
        tables["rejects"] = rejects
        if ledger:
            tables |= {LEDGER: ledger, ROLES: [one[ROLES] for one in vertices], ROWS: [one["rows"] for one in edges]}
        return tables, edges

    def build(self, placed: Sequence[PlacedBlock], declared: Sequence[ShuffleFile]) -> tuple[StageResult, IdOverlap]:
        """Return the graph's tables and counts, and the overlap of sources and targets.

        `declared` holds the ids of `--vertices`.
        """
        parsed, rows = _parsed_files(placed), sum(place.parsed["rows"] for place in placed)
        runs = batch_by_size([one.rows for one in parsed], self.sizes.rows + self.sizes.rows // 4)
        numbered = self._number([*(one.file for one in parsed), *declared], [*(run.start for run in runs), len(parsed)])
        stored, vertices = self._stored_ranges(numbered, rows), sum(bucket["vertices"] for bucket in numbered)
        parts = len(stored) or rows // self.sizes.rows + 1
        ranges = linking.Ranges(vertices, parts, self.is_bipartite, [own.low for own in stored])
        linked = self._link([parsed[run.start : run.stop] for run in runs], numbered, ranges)
        tables, edges = self._write(self._edge_tasks(linked, ranges, stored), numbered, placed)
        stored_loops = self.earlier.stage["facts"]["graph"]["self_loops"] if self.earlier else 0
        graph: dict[str, Any] = {"self_loops": stored_loops + sum(run["self_loops"] for run in linked)}
        graph |= {name: sum(part["counts"][name] for part in edges) for name in PairCounts._fields}
        stats = linking.stats_of(edges, vertices)
        stats["graph"] = graph | stats["graph"]
        sides = IdOverlap(*map(sum, zip(*(bucket["sides"] for bucket in numbered), strict=True)))
        return StageResult(tables, stats), sides
