"""Time `cluster_edges` beside igraph's Leiden run to convergence, on a tiny synthetic graph and on any real ones."""

import argparse
import random
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import igraph
import numpy as np
import pyarrow as pa

import graphc
from benchmarks.measuring import print_header, print_row
from benchmarks.nightly import signed_rows

_VERTICES, _EDGES, _CLUSTERS, _FLIPPED = 300, 2000, 6, 0.1


def tiny_graph(seed: int) -> pa.Table:
    """Return random edges with the signs of a few planted clusters, a tenth of them flipped."""
    rng = np.random.default_rng(seed)
    pairs = np.unique(np.sort(rng.integers(0, _VERTICES, (2 * _EDGES, 2))), axis=0)
    sources, targets = rng.permutation(pairs[pairs[:, 0] != pairs[:, 1]])[:_EDGES].T
    is_positive = (sources % _CLUSTERS == targets % _CLUSTERS) ^ (rng.random(_EDGES) < _FLIPPED)
    return pa.table({"source": sources, "target": targets, "sign": np.where(is_positive, 1, -1)})


def _leiden(size: int, pairs: Any, signs: Any) -> float:
    """Build the graph, run Leiden on the weights that give our loss until nothing changes, and return that loss."""
    weights = np.where(signs < 0, -np.sum(signs > 0) / max(np.sum(signs < 0), 1), 1.0)
    found = igraph.Graph(size, pairs).community_leiden("CPM", weights=weights, resolution=0, n_iterations=-1)
    is_inside = np.equal(*np.array(found.membership)[pairs].T)
    return float(np.mean(~is_inside[signs > 0]) + np.mean(is_inside[signs < 0]))


def _timed(call: Callable[[], float], repeats: int) -> tuple[float, float]:
    """Return the median seconds of a call, and the median of the losses that it returns."""
    runs = []
    for _ in range(repeats):
        started, loss = time.perf_counter(), call()
        runs.append((time.perf_counter() - started, loss))
    return statistics.median(seconds for seconds, _ in runs), statistics.median(loss for _, loss in runs)


def _compare(name: str, rows: pa.Table, repeats: int, with_leiden: bool, **options: Any) -> None:
    """Print the row of one graph."""
    edges = (run := graphc.cluster_edges(rows, **options)).table("edges")
    pairs, signs = np.column_stack([edges["source"], edges["target"]]), edges["sign"].to_numpy()
    ours = _timed(lambda: graphc.cluster_edges(rows, **options).summary["quality"]["loss"], repeats)
    random.seed(0)
    theirs = _timed(lambda: _leiden(run.summary["graph"]["vertices"], pairs, signs), repeats) if with_leiden else ours
    seconds = f"{ours[0]:.3f}", f"{theirs[0]:.3f}", f"{ours[0] / theirs[0]:.2f}"
    print_row(name, f"{len(edges):,}", *seconds, f"{ours[1]:.5f}", f"{theirs[1]:.5f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", type=Path)
    parser.add_argument("--effort", default="low", help="on the real graphs")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-leiden", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", graphc.InputWarning)
    print_header(["graph", "edges", "seconds", "Leiden's", "ratio", "loss", "Leiden's"])
    for seed in range(3):
        _compare(f"tiny, seed {seed}", tiny_graph(seed), 7 * given.repeats, not given.no_leiden)
    for path in given.graphs:
        rows, is_bipartite = signed_rows(path)
        _compare(path.name, rows, given.repeats, not given.no_leiden, bipartite=is_bipartite, effort=given.effort)


if __name__ == "__main__":
    main()
