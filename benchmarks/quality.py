"""Loss and seconds of graphc beside Leiden and the multicut solvers, on every graph named."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measuring import graphc, measure, print_header, print_row

_PEERS = ("leiden", "gaec", "gaec_kl")


def _compare(path: Path, folder: Path, limit: float) -> list[str]:
    """Seconds are those of clustering alone, for us as for the peers."""
    edges = graphc("ingest", path.resolve(), "--out", folder).result["graph"]["edges"]
    graphc("components", folder)
    cells = [path.name, f"{edges:,}"]
    for effort in ("normal", "high"):
        summary = graphc("cluster", folder, "--effort", effort, "--overwrite").result
        quality = summary["quality"]
        cells += [f"{quality['loss']:.4f} ({summary['seconds']['cluster']:.1f})", f"{quality['lower_bound']:.4f}"]
    for peer in _PEERS:
        result = measure("benchmarks.peers", peer, folder, limit=limit).result
        cells.append(f"{result['quality']['loss']:.4f} ({result['seconds']:.1f})" if result else f"over {limit:g} s")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="+", type=Path)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each peer")
    arguments = parser.parse_args()
    print_header(["graph", "edges", "graphc", "bound", "`--effort high`", "bound", "Leiden", "GAEC", "GAEC + KL"])
    for path in arguments.graphs:
        with tempfile.TemporaryDirectory() as folder:
            print_row(*_compare(path, Path(folder), arguments.limit))


if __name__ == "__main__":
    main()
