"""Time the clustering of an ingested graph with and without random constraints."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measuring import graphc, print_header, print_row


def write_constraints(graph: Path, count: int, path: Path) -> None:
    """Write constraints that cannot contradict each other, since no vertex has two.

    Half join random vertices, and half part the ends of random edges.
    """
    rng, vertices = np.random.default_rng(0), pq.read_table(graph / "vertices")
    edges = pq.read_table(min((graph / "edges").iterdir()), columns=["source", "target"])
    rows = rng.choice(len(edges), min(len(edges), 4 * count), replace=False)
    pairs = np.column_stack([edges[end].to_numpy()[rows] for end in ("source", "target")])
    pairs = np.vstack([pairs, rng.integers(len(vertices), size=pairs.shape)])
    is_first = np.zeros(pairs.size, bool)
    is_first[np.unique(pairs, return_index=True)[1]] = True
    usable = np.flatnonzero(is_first.reshape(-1, 2).all(axis=1))
    chosen = np.append(usable[usable < len(rows)][: count // 2], usable[usable >= len(rows)][: count // 2])
    columns = {"sign": pa.array(np.where(chosen < len(rows), -1, 1))}
    for end, numbers in zip(("source", "target"), pairs[chosen].T, strict=True):
        columns |= {end: vertices["id"].take(numbers), f"{end}_kind": vertices["kind"].take(numbers)}
    pq.write_table(pa.table(columns), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", type=Path, help="the folder of an ingested graph")
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print_header(["constraints", "seconds", "GB", "loss"])
    with tempfile.TemporaryDirectory() as folder:
        write_constraints(graph := arguments.graph.resolve(), arguments.count, path := Path(folder, "rules.parquet"))
        for number in range(2 * arguments.rounds):
            options = ["--constraints", path] if number % 2 else []
            run = graphc("cluster", graph, "--out", Path(folder, "out"), "--overwrite", *options)
            count, loss = sum(run.result.get("constraints", {}).values()), run.result["quality"]["loss"]
            print_row(f"{count:,}", f"{run.seconds:.1f}", f"{run.gigabytes:.2f}", f"{loss:.4f}")


if __name__ == "__main__":
    main()
