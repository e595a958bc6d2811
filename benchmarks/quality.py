"""graphc beside its rivals on every graph named: by the loss, or by the objective at resolution 1."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measuring import graphc, measure, print_header, print_row

_PEERS = ("leiden", "gaec", "gaec_kl", "scc")
_SCC_SECONDS = 5


def _by_loss(folder: Path, limit: float) -> list[str]:
    """Seconds are those of clustering alone, for us as for the peers."""
    cells = []
    for effort in ("normal", "high"):
        summary = graphc("cluster", folder, "--effort", effort, "--overwrite").result
        quality = summary["quality"]
        cells += [f"{quality['loss']:.4f} ({summary['seconds']['cluster']:.1f})", f"{quality['lower_bound']:.4f}"]
    for peer in _PEERS:
        result = measure("benchmarks.peers", peer, folder, "--seconds", _SCC_SECONDS, limit=limit).result
        cells.append(f"{result['quality']['loss']:.4f} ({result['seconds']:.1f})" if result else f"over {limit:g} s")
    return cells


def _by_communities(folder: Path) -> list[str]:
    cells = []
    for balance in ("shares", "counts"):
        options = "--resolution", 1, "--balance", balance
        summary = graphc("cluster", folder, *options, "--overwrite").result
        leiden = measure("benchmarks.peers", "leiden", folder, *options).result
        ours, theirs = summary["quality"]["objective"], leiden["quality"]["objective"]
        cells += [f"{ours:.4f} ({summary['seconds']['cluster']:.1f})", f"{theirs:.4f} ({leiden['seconds']:.1f})"]
        cells.append(f"{ours / theirs - 1:+.1%}")
    return [*cells, f"{summary['quality']['largest_share']:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="+", type=Path)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each peer")
    parser.add_argument("--communities", action="store_true", help="compare with Leiden at resolution 1")
    arguments = parser.parse_args()
    if arguments.communities:
        print_header(
            ["graph", "edges", "`shares`", "Leiden", "change", "`counts`", "Leiden", "change", "largest cluster"]
        )
    else:
        print_header(
            ["graph", "edges", "graphc", "bound", "`--effort high`", "bound", "Leiden", "GAEC", "GAEC + KL", "SCC"]
        )
    for path in arguments.graphs:
        with tempfile.TemporaryDirectory() as name:
            edges = graphc("ingest", path.resolve(), "--out", folder := Path(name)).result["graph"]["edges"]
            graphc("components", folder)
            cells = _by_communities(folder) if arguments.communities else _by_loss(folder, arguments.limit)
            print_row(path.name, f"{edges:,}", *cells)


if __name__ == "__main__":
    main()
