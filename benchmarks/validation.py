"""What `graphc validate` says of the graphs named, at resolution 0 and 1, and of planted ones."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from sklearn.metrics import roc_auc_score

from benchmarks.measuring import graphc, print_header, print_row
from benchmarks.planted import block_model, misplaced

_COLUMNS = ["objective", "rewired", "held-out `pos_in`", "`chance`", "`neg_out`", "stable", "their vertices", "verdict"]
_PLANTED = {"2% flipped": (30, 0.02), "signs shuffled": (30, 0.02), "10% flipped": (18, 0.1)}  # Degree, and noise.


def _cells(source: Path, out: Path, *options: object) -> list[str]:
    graphc("run", source, "--out", out, *options)
    found = graphc("validate", out).result
    held_out = [found["held_out"][name] for name in ("pos_in", "chance", "neg_out")]
    return [
        *(f"{value:.3f}" for value in (found["objective"], found["rewired_objective"], *held_out)),
        f"{found['stable_clusters']:,} of {found['clusters_of_5_or_more']:,}",
        f"{found['stable_share']:.0%}",
        found["verdict"],
    ]


def _planted(folder: Path) -> None:
    print_header(["four blocks", *_COLUMNS, "misplaced", "area under the curve"])
    for name, (degree, flipped) in _PLANTED.items():
        (sources, targets, signs), truth = block_model(4, degree, flipped, seed=0)
        signs = np.random.default_rng(0).permutation(signs) if "shuffled" in name else signs
        rows = np.column_stack([sources, targets, signs])
        np.savetxt(source := folder / f"{name}.csv", rows, "%d", ",", header="source,target,sign", comments="")
        cells, table = _cells(source, folder / name), pq.read_table(folder / name / "confidence").to_pydict()
        is_wrong = misplaced(np.array(table["cluster"]), truth[list(map(int, table["id"]))])
        has_curve = is_wrong.any() and "shuffled" not in name
        area = f"{roc_auc_score(~is_wrong, table['confidence']):.2f}" if has_curve else ""
        print_row(f"degree {degree}, {name}", *cells, f"{is_wrong.mean():.1%}", area)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", type=Path, help="default: the planted ones")
    graphs = parser.parse_args().graphs
    with tempfile.TemporaryDirectory() as name:
        if not graphs:
            _planted(Path(name))
            return
        print_header(["graph", "resolution", *_COLUMNS])
        for index, path in enumerate(graphs):
            for resolution, balance in ((0, "shares"), (1, "counts")):
                out = Path(name) / f"{index}-{resolution}"
                print_row(
                    path.name,
                    resolution,
                    *_cells(path.resolve(), out, "--resolution", resolution, "--balance", balance),
                )


if __name__ == "__main__":
    main()
