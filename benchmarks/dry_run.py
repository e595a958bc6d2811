"""Compare what `--dry-run` foresees with the measured peaks of memory and disk."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import graphc as api
from benchmarks import shapes
from benchmarks.measuring import graphc, print_header, print_row


def _input(kind: str, rows: int, folder: Path) -> list[object]:
    """Write a synthetic input, and return the arguments that read it."""
    if kind in shapes.SHAPES:
        shapes.write(shapes.SHAPES[kind](np.random.default_rng(0), rows), folder)
        return [folder / "edges.parquet", "--values", "sign", "--no-bipartite"]
    return [api.generate(rows, folder / "ratings", compression="zstd" if kind == "zstd" else "none")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Any other options go to graphc run.")
    parser.add_argument("--rows", type=int, nargs="+", default=[2_250_000, 22_500_000])
    parser.add_argument("--inputs", nargs="+", default=["ratings"], choices=["ratings", "zstd", *shapes.SHAPES])
    arguments, options = parser.parse_known_args()
    print_header(["input", "rows", "memory: foreseen", "measured", "disk: foreseen", "measured", "summary's peak"])
    for kind in arguments.inputs:
        for rows in arguments.rows:
            with tempfile.TemporaryDirectory() as folder:
                command = ["run", *_input(kind, rows, Path(folder)), "--out", f"{folder}/out", *options]
                plan, run = graphc(*command, "--dry-run").result, graphc(*command)
            gigabytes = [plan["memory"] / 1e9, max(run.gigabytes, run.process_gigabytes), plan["disk"] / 1e9]
            gigabytes += [run.disk_gigabytes, run.result["run"]["peak_memory"] / 1e9]
            print_row(kind, f"{rows:,}", *(f"{size:.2f} GB" for size in gigabytes))


if __name__ == "__main__":
    main()
