"""Run one rival, as a process of its own, and print its measures and seconds as JSON.

python -m benchmarks.peers leiden|gaec|gaec_kl DIR     on a graph that graphc has ingested
python -m benchmarks.peers BASELINE DIR K              a spectral baseline
python -m benchmarks.peers duckdb CSV DIR              the ingest that a user would write in SQL
"""

import json
import random
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _leiden(size: int, pairs: Array, weights: Array) -> Array:
    import igraph

    random.seed(0)
    return np.array(igraph.Graph(size, pairs).community_leiden("CPM", weights=weights, resolution=0).membership)


def _multicut(size: int, pairs: Array, weights: Array, *, with_kernighan_lin: bool) -> Array:
    from bioimage_cpp import graph

    problem = graph.multicut.MulticutObjective(graph.UndirectedGraph.from_edges(size, pairs.astype(np.uint64)), weights)
    solvers = [graph.multicut.GreedyAdditiveMulticut(), graph.multicut.KernighanLinMulticut()]
    return np.array(graph.multicut.ChainedMulticutSolvers(solvers[: 1 + with_kernighan_lin]).optimize(problem))


def _cluster(name: str, folder: str, clusters: str = "0") -> dict[str, Any]:
    import pyarrow.parquet as pq

    from graphc_core.graph.measures import count_edges, edge_measures

    size = json.loads(Path(folder, "summary.json").read_text())["graph"]["vertices"]
    edges = pq.read_table(Path(folder, "edges"))
    pairs, is_negative = np.column_stack([edges["source"], edges["target"]]), edges["sign"].to_numpy() < 0
    negatives = int(is_negative.sum())
    weights = np.where(is_negative, (negatives - len(pairs)) / max(negatives, 1), 1.0)
    if int(clusters):
        from benchmarks.spectral import spectral_labels
    started = time.perf_counter()
    if name == "leiden":
        labels = _leiden(size, pairs, weights)
    elif name in ("gaec", "gaec_kl"):
        labels = _multicut(size, pairs, weights, with_kernighan_lin=name == "gaec_kl")
    else:
        labels = spectral_labels(name, size, pairs, is_negative, int(clusters))
    seconds = time.perf_counter() - started
    counts = count_edges(labels, pairs[:, 0], pairs[:, 1], edges["sign"].to_numpy())
    return {
        "quality": edge_measures(*counts.tolist()),
        "seconds": seconds,
        "labels": labels.tolist() if int(clusters) else None,
    }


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


if __name__ == "__main__":
    print(json.dumps(_duckdb(*sys.argv[2:]) if sys.argv[1] == "duckdb" else _cluster(*sys.argv[1:])))
