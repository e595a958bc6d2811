"""Time `graphc consensus` beside a clustering, or try the edges' agreement as a start for the search."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import graphc
from benchmarks import measuring
from benchmarks.measuring import print_header, print_row
from benchmarks.shapes import SHAPES, Array, write
from graphc_core.graph.adjacency import EdgeList, Stripes, from_edges
from graphc_core.graph.arrays import UNWEIGHTED
from graphc_core.graph.sets import Sets
from graphc_core.graph.union_find import number_roots, union_edges
from graphc_core.harary.consensus import Sampling, sample_sides
from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.effort import EFFORTS
from graphc_core.search.outline import Hierarchy, refine
from graphc_pipeline.options import ClusterOptions
from graphc_pipeline.stages.quality import measure, objective_of
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.store import Store

_SAMPLING = Sampling(256, "bfs", 0)
_QUANTILES = (0.1, 0.3, 0.5, 0.7)  # Of the positive edges' agreement. Those above join their ends.


def _agreement(sets: Sets, places: Array, sources: Array, targets: Array) -> Array:
    """Return the mean agreement of each edge."""
    total, sizes = np.zeros(len(sources)), np.diff(sets.starts)
    for batch in range(_SAMPLING.batches):
        words, trees = sample_sides(sets, _SAMPLING, batch)
        for tree in range(trees):
            sides = (sets.graph.executor.fetch(words) >> np.uint64(tree) & np.uint64(1)).astype(np.int8)
            lead = np.repeat(np.sign(2 * np.add.reduceat(sides, sets.starts[:-1], dtype=int) - sizes), sizes)
            status, sides = ((1 + lead * (2 * sides - 1)) / 2)[places], sides[places]
            total += status[sources] * (sides[sources] == sides[targets])
    return total / _SAMPLING.iterations


def _starts(agreement: Array, sources: Array, targets: Array, signs: Array, size: int) -> Iterator[Array]:
    """Yield the groups that the positive edges of most agreement connect, for each of several cuts."""
    for quantile in _QUANTILES:
        chosen, groups = (
            (signs > 0) & (agreement >= np.quantile(agreement[signs > 0], quantile)),
            np.arange(size, dtype=np.int32),
        )
        union_edges(groups, sources[chosen], targets[chosen], 0, int(chosen.sum()))
        number_roots(groups)
        yield groups


def _compare(source: Path, reading: dict[str, Any], goal: dict[str, Any]) -> tuple[float, float]:
    """Return the objectives that the search reaches from the Harary leaves, and from the best start by agreement."""
    with tempfile.TemporaryDirectory() as out:
        run = graphc.run(source, out, effort="low", **reading, **goal)
        objective = objective_of(Folder(Store(out)).stages["ingest"]["facts"], ClusterOptions(**goal))
        columns, labels = [column.to_numpy().copy() for column in run.table("edges").columns], run.labels()
    (sources, targets, signs, *weights), size = columns, len(labels)
    lists = [EdgeList(sources, targets.astype(np.uint32) << 1 | (signs < 0), weights[0] if weights else UNWEIGHTED)]
    components, executor = labels["component"].to_numpy().copy(), Executor(Workspace(2))
    sets = from_edges(
        [lambda: lists], Stripes(size, 1), components, range(components.max() + 1), bool(weights), executor
    )
    names = executor.fetch(sets.names)
    places = np.argsort(names)

    def value(groups: Array) -> float:
        return float(
            measure(objective, np.unique(groups, return_inverse=True)[1].astype(np.int32), [columns])["objective"]
        )

    def searched(start: Array) -> float:
        hierarchy = Hierarchy(start[names], np.zeros(size, np.uint8))
        found = refine(sets.graph, hierarchy, objective, EFFORTS["low"], 0)
        return value(executor.fetch(found.labels)[places])

    best = min(_starts(_agreement(sets, places, sources, targets), sources, targets, signs, size), key=value)
    return searched(labels["leaf"].to_numpy()), searched(best)


def _inputs(graphs: list[Path], edges: int) -> Iterator[tuple[str, Path, dict[str, Any], dict[str, Any]]]:
    """Yield the name, the file, and the options of reading and clustering of each graph and each planted shape."""
    yield from ((path.name, path, {"duplicates": "first", "neutral": "positive"}, {}) for path in graphs)
    for name, shape in SHAPES.items():
        graph = shape(np.random.default_rng(7), edges)
        words = graph.options.replace("--weighted", "").split()
        goal = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
        goal.pop("max_clusters", None)  # Under a limit, the search starts from two sides and not from groups.
        with tempfile.TemporaryDirectory() as folder:
            write(graph, Path(folder))
            reading = {"values": "sign", "bipartite": False, "weighted": "--weighted" in graph.options}
            yield f"`{name}`", Path(folder, "edges.parquet"), reading, goal


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "start"))
    parser.add_argument("graphs", nargs="*", type=Path, help="for speed a graph's folder, and for start input files")
    parser.add_argument("--edges", type=int, default=100_000, help="of the planted shapes")
    arguments = parser.parse_args()
    if arguments.part == "speed":
        print_header(["command", "seconds", "GB"])
        with tempfile.TemporaryDirectory() as out:
            for line in (["cluster", arguments.graphs[0].resolve(), "--out", out], ["consensus", out]):
                run = measuring.graphc(*line)
                print_row(line[0], f"{run.seconds:.1f}", f"{run.gigabytes:.2f}")
        return
    print_header(["graph", "from the Harary leaves", "from agreement", "change"])
    for name, source, reading, goal in _inputs(arguments.graphs, arguments.edges):
        harary, agreed = _compare(source, reading, goal)
        print_row(name, f"{harary:.5f}", f"{agreed:.5f}", f"{agreed / harary - 1:+.2%}")


if __name__ == "__main__":
    main()
