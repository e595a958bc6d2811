"""graphc against the least disagreements that have been published, with `--weighted --balance counts`.

FOLDER holds `values.csv` (instance, max_clusters, disagreement, proven), an edge list `NAME.csv.gz` for each
network, and CP-Lib as `cplib.parquet` (instance, source, target, weight), whose instances are named FAMILY/NAME.
"""

import argparse
import collections
import csv
import tempfile
from pathlib import Path
from typing import Any

import pyarrow.compute as pc
import pyarrow.parquet as pq

import graphc
from benchmarks.measuring import measure, print_header, print_row

_EFFORTS: tuple[Any, ...] = ("normal", "high")
_SCC_SECONDS = 30
_PARTS = ("networks", "cp-lib")


def _networks(folder: Path, rows: list[dict[str, str]], scratch: Path) -> None:
    print_header(["network", "clusters", "published", "graphc", "`--effort high`", "SCC"])
    for row in rows:
        graph, limit, cells = scratch / row["instance"], int(row["max_clusters"] or 0) or None, []
        graphc.ingest(folder / f"{row['instance']}.csv.gz", graph, weighted=True)
        for effort in _EFFORTS:
            summary = graphc.cluster(graph, balance="counts", max_clusters=limit, effort=effort, overwrite=True).summary
            cells.append(f"{summary['quality']['disagreement']:,.0f} ({summary['seconds']['cluster']:.1f})")
        if not limit:
            rival = measure("benchmarks.peers", "scc", graph, "--balance", "counts", "--seconds", _SCC_SECONDS).result
            cells.append(f"{rival['quality']['disagreement']:,.0f} ({rival['seconds']:.1f})")
        print_row(row["instance"], limit or "any", f"{int(row['disagreement']):,}", *cells, *[""] * bool(limit))


def _cp_lib(folder: Path, rows: list[dict[str, str]]) -> None:
    """CP-Lib ranks by the weight inside clusters, which is the positive weight less the disagreement."""
    table, families = pq.read_table(folder / "cplib.parquet"), collections.defaultdict(list)
    for row in rows:
        families[row["instance"].partition("/")[0], row["proven"]].append(row)
    print_header(
        [
            "CP-Lib family",
            "proven",
            "instances",
            "reached",
            "worst gap",
            "at `--effort high`",
            "worst gap",
            "bounds hold",
        ]
    )
    for (family, proven), instances in families.items():
        cells, is_bounded = [], True
        for effort in _EFFORTS:
            gaps = []
            for row in instances:
                edges, best = table.filter(pc.equal(table["instance"], row["instance"])), int(row["disagreement"])
                summary = graphc.cluster_edges(edges, weighted=True, balance="counts", effort=effort).summary
                quality, positive = summary["quality"], summary["graph"]["positive_weight"]
                gaps.append((quality["disagreement"] - best) / (positive - best))
                is_bounded &= quality["objective_bound"] <= best / positive * (1 + 1e-14)
            cells += [str(sum(gap <= 0 for gap in gaps)), f"{max(gaps):.2%}"]
        print_row(family, proven, len(instances), *cells, "yes" if is_bounded else "NO")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    rows = list(csv.DictReader((folder / "values.csv").read_text().splitlines()))
    if "networks" in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            _networks(folder, [row for row in rows if "/" not in row["instance"]], Path(scratch))
    if "cp-lib" in arguments.parts:
        _cp_lib(folder, [row for row in rows if "/" in row["instance"]])


if __name__ == "__main__":
    main()
