"""Runs that carry on from the night before: how many vertices keep their cluster's id, and at what cost."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import graphc
from benchmarks.measuring import print_header, print_row

GOALS: dict[str, dict[str, Any]] = {"0": {}, "1": {"resolution": 1, "balance": "counts"}}
_ADDED, _NIGHTS, _DAY = 0.01, 30, 86_400


def kept_share(before: graphc.Run, after: graphc.Run) -> float:
    """Of the vertices that were outside the largest cluster and are still there, those with the same `cluster_id`."""
    outside = before.labels().filter(pc.field("cluster") > 0).select(["id", "kind", "cluster_id"])
    both = outside.join(after.labels(), ["id", "kind"], join_type="inner", right_suffix="_now")
    return float(np.mean(both["cluster_id"].to_numpy() == both["cluster_id_now"].to_numpy()))


def _excess(warm: graphc.Run, cold: graphc.Run) -> float:
    return float(warm.summary["quality"]["objective"] / cold.summary["quality"]["objective"] - 1)


def signed_rows(path: Path) -> tuple[pa.Table, bool]:
    """A file's cleaned edges, by id, and whether they are bipartite."""
    with tempfile.TemporaryDirectory() as out:
        run = graphc.ingest(path, out)
        ids, edges = run.table("vertices")["id"], run.table("edges")
    columns = {end: ids.take(edges[end]) for end in ("source", "target")} | {"sign": edges["sign"]}
    return pa.table(columns), run.summary["options"]["bipartite"]


def one_night(rows: pa.Table, **options: Any) -> tuple[float, float]:
    """With a random hundredth of the rows held back until today: the share kept, and the excess over a cold run."""
    is_old = np.random.default_rng(0).random(len(rows)) < 1 / (1 + _ADDED)
    before = graphc.cluster_edges(rows.filter(is_old), **options)
    after = graphc.cluster_edges(rows, previous=before, **options)
    return kept_share(before, after), _excess(after, graphc.cluster_edges(rows, **options))


def many_nights(rows: pa.Table, **options: Any) -> tuple[list[graphc.Run], float]:
    """Over the last days of rows whose fourth column is the time: each run, and the last one's excess."""
    times, rows, runs = rows[3].to_numpy(), rows.select([0, 1, 2]), list[graphc.Run]()
    for days_left in range(_NIGHTS, -1, -1):
        so_far = rows.filter(times <= times.max() - days_left * _DAY)
        runs.append(graphc.cluster_edges(so_far, previous=runs[-1] if runs else None, **options))
    return runs, _excess(runs[-1], graphc.cluster_edges(rows, **options))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", type=Path)
    parser.add_argument("--timed", type=Path, help="a CSV of user, item, rating and time in seconds, for 30 nights")
    parser.add_argument("--threshold", type=float, help="of those ratings")
    given = parser.parse_args()
    print_header(["graph", *(f"R = {goal}: {what}" for goal in GOALS for what in ("kept", "objective over cold"))])

    def show(name: str, results: list[tuple[float, float]]) -> None:
        print_row(name, *(cell for kept, excess in results for cell in (f"{kept:.1%}", f"{excess:+.2%}")))

    for path in given.graphs:
        rows, is_bipartite = signed_rows(path)
        show(path.name, [one_night(rows, bipartite=is_bipartite, **goal) for goal in GOALS.values()])
    if given.timed:
        rows = pyarrow.csv.read_csv(given.timed)
        months = [many_nights(rows, threshold=given.threshold, bipartite=True, **goal) for goal in GOALS.values()]
        shares = [float(np.mean(list(map(kept_share, runs[:-1], runs[1:])))) for runs, _ in months]
        show(f"{given.timed.name}, {_NIGHTS} nights", list(zip(shares, (excess for _, excess in months), strict=True)))


if __name__ == "__main__":
    main()
