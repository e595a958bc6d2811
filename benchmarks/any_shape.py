"""Compare graphc with Leiden and with the planted clusters, on graphs of every shape. Use an idle machine."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import graphc, measure, print_header, print_row
from benchmarks.shapes import SHAPES, write

_SIZES = (300_000, 3_000_000, 20_000_000)
_WARM_UP_EDGES = 2_500_000  # Enough for a huge graph.


def _ingest(shape: str, edges: int, seed: int, folder: Path) -> list[str]:
    """Make a graph in `folder`/graph that is ready to be clustered, and return the options for that."""
    graph = SHAPES[shape](np.random.default_rng(seed), edges)
    write(graph, folder)
    options = graph.options.split()
    reading = ["--values", "sign", "--no-bipartite", *(option for option in options if option == "--weighted")]
    graphc("ingest", folder / "edges.parquet", *reading, "--out", folder / "graph")
    graphc("components", folder / "graph")
    return [option for option in options if option != "--weighted"]


def _compare(folder: Path, options: list[str]) -> list[str]:
    """Return the cells of one row. Leiden cannot limit the number of clusters, and is left out where that is asked."""
    ours = graphc("cluster", folder / "graph", *options).result
    found, seconds = ours["quality"]["objective"], ours["seconds"]["cluster"]
    limit = options.index("--max-clusters") if "--max-clusters" in options else len(options)
    objective = options[:limit] + options[limit + 2 :]
    scored = graphc("score", folder / "graph", "--labels", folder / "truth.parquet", *objective).result
    planted = scored["quality"]["objective"]
    if objective != options:
        return [f"{found:.5f}", f"{planted:.5f}", "", f"{found / planted:.3f}", f"{seconds:.1f}", "", ""]
    leiden = measure("benchmarks.peers", "leiden", folder / "graph", *objective).result
    theirs, call = leiden["quality"]["objective"], leiden["call_seconds"]
    objectives = [f"{value:.5f}" for value in (found, planted, theirs)]
    return [
        *objectives,
        f"{found / min(planted, theirs):.3f}",
        f"{seconds:.1f}",
        f"{call:.1f}",
        f"{seconds / call:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--edges", nargs="+", type=int, default=_SIZES)
    parser.add_argument("--seed", type=int, default=7)
    arguments = parser.parse_args()
    for shape in ("blocks", "small_blocks", "camps", "image"):  # So that no timed run compiles kernels.
        with tempfile.TemporaryDirectory() as name:
            graphc("cluster", Path(name, "graph"), *_ingest(shape, _WARM_UP_EDGES, 0, Path(name)), "--effort", "low")
    print_header(["shape", "edges", "graphc", "planted", "Leiden", "ratio", "seconds", "Leiden's", "ratio"])
    for edges in arguments.edges:
        for shape in arguments.shapes:
            with tempfile.TemporaryDirectory() as name:
                options = _ingest(shape, edges, arguments.seed, Path(name))
                print_row(f"`{shape}`", f"{edges:,}", *_compare(Path(name), options))


if __name__ == "__main__":
    main()
