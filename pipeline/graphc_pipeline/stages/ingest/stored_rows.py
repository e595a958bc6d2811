"""Store the rows that the edges were made from, so that a later ingest can merge new rows with them.

Each part of `edges/` has a private part beside it, with a row for each of its input rows, in order of pair. The first
row of a pair that has an edge leaves out its ends, which that edge has. So most rows take only a few bits.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.graph.ordering import take
from graphc_ingestion.cleaning.pairs import Edges
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.ingest.numbering import Numbered, new_numbers
from graphc_pipeline.storage.manifest import ROWS
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table, TablePart

_NO_TIMES: Reals = np.empty(0)


class Rows(NamedTuple):
    """Rows with vertex numbers in place of ids. A column that is not needed is empty."""

    sources: Ints
    targets: Ints
    signs: NDArray[np.int8]  # 0 if neutral.
    weights: Reals
    times: Reals
    files: NDArray[Any]  # The place of each row's file among the inputs.

    @property
    def as_edges(self) -> Edges:
        """The columns that edges have too."""
        return Edges(self.sources, self.targets, self.signs, self.weights)

    def only(self, chosen: NDArray[Any]) -> "Rows":
        """Return the rows at these indices."""
        return Rows._make(column[chosen] if len(column) else column for column in self)


class StoredRows(NamedTuple):
    """One part of a stored graph's rows and edges, and the range of today's sources that is wanted of it."""

    rows: Table
    edges: Table
    renumbering: Part  # Today's number of each stored vertex, and today's place of each stored file.
    low: int
    high: int

    def read(self, context: TaskContext) -> Rows:
        """Return the rows in the range, in today's numbers."""
        (table,), (numbers, places) = self.rows.read(), context.arrays(self.renumbering)
        pairs, is_edge = table["pair"].drop_null().to_numpy(), table["pair"].is_null().to_numpy()
        sources, targets = np.empty((2, len(table)), np.int32)
        others = np.flatnonzero(~is_edge)
        sources[others], targets[others] = pairs >> 32, pairs & 0xFFFFFFFF
        if len(others) < len(table):
            ((sources[is_edge], targets[is_edge]),) = self.edges.arrays("source", "target")
        weights, times = (
            table[name].to_numpy() if name in table.column_names else _NO_TIMES for name in ("weight", "time")
        )
        files = places.take(table["file"].to_numpy())
        rows = Rows(take(numbers, sources), take(numbers, targets), table["sign"].to_numpy(), weights, times, files)
        start, stop = np.searchsorted(rows.sources, np.array([self.low, self.high], np.int32))
        return Rows._make(column[start:stop] for column in rows)


def save_rows(context: TaskContext, rows: Rows, order: Ints, is_edge: NDArray[np.bool_]) -> TablePart:
    """Write rows in the `order` of their pairs. Those that are marked `is_edge` there have their ends in `edges/`."""
    pairs, others = np.zeros(len(order), np.int64), np.flatnonzero(~is_edge)
    pairs[others] = rows.sources[order[others]].astype(np.int64) << 32 | rows.targets[order[others]]
    columns = {"pair": pa.array(pairs, mask=is_edge), "sign": rows.signs.take(order), "file": rows.files.take(order)}
    columns |= {"weight": rows.weights.take(order)} if len(rows.weights) else {}
    columns |= {"time": rows.times.take(order)} if len(rows.times) else {}
    part = context.save_table(ROWS, columns)
    return {**part, "first_source": int(rows.sources[order[0]])} if len(order) else part


def _renumber(
    context: TaskContext, numbered: Sequence[Numbered], places: list[int], sources: list[int]
) -> tuple[Part, list[int]]:
    """Save today's number of each stored vertex with the files' `places`. Also return those of some `sources`."""
    numbers = new_numbers(context, numbered)
    files = np.array(places, np.min_scalar_type(max(places)))
    return context.save_arrays("renumbering", numbers, files), numbers[sources].tolist()


def stored_ranges(
    engine: Engine, tables: Mapping[str, Table], places: list[int], numbered: Sequence[Numbered], pieces: int
) -> list[StoredRows]:
    """Cut today's sources into ranges, so many `pieces` for each stored part that has rows.

    Each range then reads one stored part, and nothing is shuffled. `places` are those of the stored files today.
    """
    filled = [index for index, part in enumerate(tables[ROWS].parts) if part["rows"]]
    firsts = [tables[ROWS].parts[index]["first_source"] for index in filled]
    vertices = sum(one["vertices"] for one in numbered)
    memory = 16 * max(bucket["vertices"] for bucket in numbered)
    task = Task(_renumber, (numbered, places, firsts), memory + 4 * vertices, memory)
    ((renumbering, starts),) = engine.run("renumbering the stored graph", [task])
    return [
        StoredRows(tables[ROWS].only(index, index + 1), tables["edges"].only(index, index + 1), renumbering, *bounds)
        for index, (low, high) in zip(filled, itertools.pairwise([0, *starts[1:], vertices]), strict=False)
        for bounds in itertools.pairwise(low + (high - low) * piece // pieces for piece in range(pieces + 1))
    ]
