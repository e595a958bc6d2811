"""Estimate the memory and the disk that a run needs, before it starts. The estimates are meant to be on the high side.

Memory comes from the footprints by which tasks are admitted. docs/performance.md compares both with measured peaks.
"""

from typing import NamedTuple

from graphc_pipeline.execution.resources.memory import RESERVED_BYTES
from graphc_pipeline.options import ClusterOptions, GraphOptions
from graphc_pipeline.stages.cluster.stage import footprint_of
from graphc_pipeline.stages.ingest.building import linking_bytes_per_row
from graphc_pipeline.stages.ingest.preview import Preview

_COMPILING = 200 << 20  # What numba holds besides, on a machine that has not compiled the kernels yet.
_SMALL_FILES = 1 << 20
_DISK_MARGIN = 1.4  # The formulas below give about the measured peak, and compression varies.
_FLOAT = 8


class GraphSize(NamedTuple):
    """The size of a graph, known or estimated."""

    vertices: int
    edges: int
    id_bytes: float  # The mean length of an id.
    is_weighted: bool


class Need(NamedTuple):
    """The bytes that a stage needs."""

    memory: int  # Of all its tasks together, at their peak.
    temporary: int  # On the store, at their peak and with the results that are being written.
    results: int


def ingest_need(preview: Preview, options: GraphOptions, threads: int) -> Need:
    """Return what an ingest needs on this many threads in all."""
    rows, vertices, floats = preview.rows, preview.vertices, options.weighted + bool(options.hints().needs_time)
    linking = linking_bytes_per_row(floats) * min(rows, threads * preview.task_rows * 5 // 4)
    memory = max(sum(sorted(preview.task_memory)[-threads:]), linking)
    results = int(vertices * (preview.id_bytes + 4)) + rows * (6 + _FLOAT * options.weighted)
    # Each block keeps its own distinct ids, until they have been numbered and sent back.
    blocks = max(len(preview.task_memory), 1)
    ids = int(min(2 * rows, vertices * blocks) * (preview.id_bytes + 9) + vertices * (preview.id_bytes + 9))
    return Need(memory, ids + rows * (18 + 2 * _FLOAT * floats) + results, results)


def components_need(graph: GraphSize) -> Need:
    """Return what the search for components needs."""
    return Need(24 * graph.vertices + 20 * min(graph.edges, 1 << 22), 12 * graph.vertices, 4 * graph.vertices)


def cluster_need(graph: GraphSize, options: ClusterOptions, workers: int) -> Need:
    """Return what a clustering on this many workers needs, if all the vertices are in one component."""
    footprint = footprint_of(options, graph.is_weighted)
    memory = (workers * footprint.shared + footprint.vertex) * graph.vertices + 2 * footprint.arc * graph.edges
    results = int(graph.vertices * (2 * graph.id_bytes + 24))  # With a row of `changes/` for each vertex.
    temporary = graph.edges * (24 + 4 * _FLOAT * graph.is_weighted) * (1 + (workers > 1)) + 24 * graph.vertices
    return Need(memory, max(temporary, results + 24 * graph.vertices), results)


def peaks(needs: list[Need], processes: int, copies: int) -> tuple[int, int]:
    """Return the peak memory of all the processes, and the peak of new disk, for some stages run one after another.

    The store holds this many `copies` of the results by the end.
    """
    if not needs:
        return RESERVED_BYTES, 0
    memory = processes * (RESERVED_BYTES + _COMPILING) + max(need.memory for need in needs)
    disk = max(sum(earlier.results for earlier in needs[:at]) + need.temporary for at, need in enumerate(needs))
    return memory, int(_DISK_MARGIN * max(disk, copies * sum(need.results for need in needs))) + _SMALL_FILES
