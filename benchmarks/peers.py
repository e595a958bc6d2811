"""Run one rival, as a process of its own, and print its measures and seconds as JSON.

python -m benchmarks.peers leiden|gaec|gaec_kl|scc DIR    on a graph that graphc has ingested
python -m benchmarks.peers louvain DIR --resolution R     on one with no negative edge
python -m benchmarks.peers BASELINE DIR --clusters K      a spectral baseline
python -m benchmarks.peers duckdb CSV --out DIR           the ingest that a user would write in SQL
"""

import argparse
import contextlib
import json
import os
import random
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _leiden(size: int, pairs: Array, weights: Array, resolution: float) -> tuple[Array, float]:
    """Also returns the seconds of the clustering call alone."""
    import igraph

    random.seed(0)
    graph = igraph.Graph(size, pairs)
    more: dict[str, Any] = {"resolution": 0}
    if resolution:
        degrees = sum(np.bincount(ends, weights.clip(0), size) for ends in pairs.T)
        more = {"resolution": resolution / np.sum(degrees), "node_weights": degrees}
    started = time.perf_counter()
    return np.array(graph.community_leiden("CPM", weights=weights, **more).membership), time.perf_counter() - started


def _louvain(size: int, pairs: Array, weights: Array, resolution: float) -> tuple[Array, float]:
    """NetworKit's parallel Louvain, on all cores, with the seconds of that call alone. It knows no signs."""
    import networkit

    if (weights != 1).any():
        raise SystemExit("NetworKit's Louvain is run on unweighted graphs with no negative edge.")
    networkit.setNumberOfThreads(len(os.sched_getaffinity(0)))
    networkit.setSeed(0, True)
    graph = networkit.Graph(size)
    graph.addEdges(tuple(np.ascontiguousarray(ends, np.uint64) for ends in pairs.T))
    started = time.perf_counter()
    found = networkit.community.PLM(graph, refine=True, gamma=resolution).run()
    seconds = time.perf_counter() - started
    return np.array(found.getPartition().getVector()), seconds


def _memetic(size: int, pairs: Array, weights: Array, seconds: float) -> Array:
    """SCC takes integer weights."""
    import chszlablib
    import scipy.sparse

    scale = 1 if np.array_equal(weights, weights.round()) else 100
    half = scipy.sparse.coo_array(((scale * weights).round().astype(np.int64), tuple(pairs.T)), (size, size))
    matrix = (half + half.T).tocsr()
    graph = chszlablib.Graph.from_csr(matrix.indptr, matrix.indices, edge_weights=matrix.data)
    with _quiet():
        return np.array(chszlablib.Decomposition.evolutionary_correlation_clustering(graph, 0, seconds).assignment)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Standard output holds the result alone, whatever a C++ library prints."""
    kept = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)


def _multicut(size: int, pairs: Array, weights: Array, *, with_kernighan_lin: bool) -> Array:
    from bioimage_cpp import graph

    problem = graph.multicut.MulticutObjective(graph.UndirectedGraph.from_edges(size, pairs.astype(np.uint64)), weights)
    solvers = [graph.multicut.GreedyAdditiveMulticut(), graph.multicut.KernighanLinMulticut()]
    return np.array(graph.multicut.ChainedMulticutSolvers(solvers[: 1 + with_kernighan_lin]).optimize(problem))


def cluster_with(
    name: str, folder: Path, clusters: int = 0, resolution: float = 0, balance: Any = "shares", seconds: float = 10
) -> dict[str, Any]:
    """Only Leiden and Louvain take a `resolution`, and only SCC `seconds`."""
    import pyarrow.parquet as pq

    from graphc_pipeline.options import ObjectiveOptions
    from graphc_pipeline.stages.quality import measure, objective_of

    stats = json.loads((folder / "_graphc/manifest.json").read_text())["stages"]["ingest"]["facts"]
    objective = objective_of(stats, ObjectiveOptions(resolution=resolution, balance=balance))
    columns = [column.to_numpy() for column in pq.read_table(folder / "edges").columns]
    sources, targets, signs, *strengths = columns
    size, pairs, is_negative = objective.vertices, np.column_stack([sources, targets]), signs < 0
    ratio = objective.positives / (objective.negatives or 1) if balance == "shares" else 1
    weights = np.where(is_negative, -ratio, 1.0) * (strengths[0] if strengths else 1)
    if clusters:
        from benchmarks.spectral import spectral_labels
    started, call = time.perf_counter(), None
    if name == "leiden":
        labels, call = _leiden(size, pairs, weights, resolution)
    elif name == "louvain":
        labels, call = _louvain(size, pairs, weights, resolution)
    elif name == "scc":
        labels = _memetic(size, pairs, weights, seconds)
    elif name in ("gaec", "gaec_kl"):
        labels = _multicut(size, pairs, weights, with_kernighan_lin=name == "gaec_kl")
    else:
        labels = spectral_labels(name, size, pairs, is_negative, clusters)
    times = {"seconds": time.perf_counter() - started, "call_seconds": call}
    quality = measure(objective, np.unique(labels, return_inverse=True)[1].astype(np.int32), [columns])
    return {"quality": quality, "labels": labels.tolist() if clusters else None, **times}


def _duckdb(dump: str, folder: str) -> dict[str, Any]:
    """Number the ids, keep the first row of each pair, and write both tables. It validates nothing."""
    import duckdb

    database = duckdb.connect()
    database.execute("SET enable_progress_bar = false")
    columns = {"reviewer": "VARCHAR", "product": "VARCHAR", "stars": "FLOAT", "time": "BIGINT"}
    database.read_csv(dump, header=False, columns=columns).select("reviewer, product, stars").create("dump")
    database.execute(
        """CREATE TABLE ids AS SELECT CAST(row_number() OVER () - 1 AS INTEGER) AS vertex, id, kind FROM (
           SELECT DISTINCT reviewer AS id, 'user' AS kind FROM dump
           UNION ALL SELECT DISTINCT product, 'item' FROM dump)"""
    )
    Path(folder).mkdir(parents=True, exist_ok=True)
    database.table("ids").write_parquet(f"{folder}/vertices.parquet")
    database.sql(
        """SELECT users.vertex AS source, items.vertex AS target,
                  CAST(arg_min(CASE WHEN stars < 3 THEN -1 ELSE 1 END, dump.rowid) AS TINYINT) AS sign
           FROM dump JOIN ids users ON users.kind = 'user' AND users.id = reviewer
                     JOIN ids items ON items.kind = 'item' AND items.id = product
           GROUP BY source, target"""
    ).write_parquet(f"{folder}/edges.parquet")
    return {"quality": None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("name")
    parser.add_argument("folder", type=Path)
    for flag, kind in {"out": str, "clusters": int, "resolution": float, "balance": str, "seconds": float}.items():
        parser.add_argument(f"--{flag}", type=kind)
    given = vars(parser.parse_args())
    print(
        json.dumps(_duckdb(str(given["folder"]), given["out"]) if given["name"] == "duckdb" else cluster_with(**given))
    )


if __name__ == "__main__":
    main()
