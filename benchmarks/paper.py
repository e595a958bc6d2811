"""Reproduce the GraphC paper from a folder of its public graphs: its tables, its study of Chess, its baselines."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import graphc
from benchmarks.measuring import measure, print_header, print_row
from benchmarks.planted import block_model
from benchmarks.printed import present_in
from benchmarks.spectral import BASELINES

_SEEDS = 5
_STUDIES: tuple[tuple[str, str, tuple[float, ...], dict[str, Any]], ...] = (
    ("gamma", "Γ, at I = 50", (2, 1000, 2000, 2500, 3500), {"iterations": 50}),
    ("iterations", "I, at Γ = 2", (10, 50, 500, 800, 1000), {"gamma": 2}),
    ("epsilon", "ε, at I = 1000", (1e-9, 1e-4, 0.01, 0.1, 0.5), {"iterations": 1000, "gamma": 2}),
)
_PLANTED = ((2, 20, 0.2), (5, 30, 0.1), (5, 20, 0.1), (3, 20, 0.2), (10, 50, 0.1))  # Blocks, degree, flipped.


def _median_run(path: Path, **options: Any) -> dict[str, Any]:
    """The measures and clustering seconds of the seed with the median loss. Every run is on one thread."""
    runs = []
    for seed in range(_SEEDS):
        with tempfile.TemporaryDirectory() as folder:
            summary = graphc.run(path, folder, seed=seed, threads=1, **options).summary
        runs.append(summary["quality"] | {"seconds": summary["seconds"]["cluster"]})
    median: dict[str, Any] = sorted(runs, key=lambda run: run["loss"])[_SEEDS // 2]
    return median


def tables(arguments: argparse.Namespace) -> None:
    print_header(
        ["graph: ours / printed", "pos_in %", "neg_out %", "loss", "splits", "clusters ≥ 5", "clusters < 5", "seconds"]
    )
    for row, path in present_in(arguments.graphs):
        ours = _median_run(path, **row.options)
        print_row(
            row.name,
            f"{100 * ours['pos_in']:.0f} / {row.pos_in}",
            f"{100 * ours['neg_out']:.0f} / {row.neg_out}",
            f"{ours['loss']:.2f} / {2 - (row.pos_in + row.neg_out) / 100:.2f}",
            f"{ours['splits']} / {row.splits}",
            f"{ours['clusters_of_5_or_more']} / {row.large_clusters}",
            f"{ours['clusters'] - ours['clusters_of_5_or_more']:,} / {row.small_clusters:,}",
            f"{ours['seconds']:.2f} / {row.seconds:,g}",
        )


def study(arguments: argparse.Namespace) -> None:
    path = next((path for row, path in present_in(arguments.graphs) if row.name == "Chess"), None)
    if path is None:
        raise SystemExit(f"The study needs out.chess below {arguments.graphs}.")
    figure = Figure((12, 7.5), layout="constrained")
    for panels, (option, title, values, fixed) in zip(figure.subplots(3, 4), _STUDIES, strict=True):
        runs = [_median_run(path, method="paper", **{option: value}, **fixed) for value in values]
        for axes, names in zip(panels, (("pos_in", "neg_out"), ("splits",), ("seconds",), ("clusters",)), strict=True):
            for name in names:
                axes.plot(
                    [f"{value:g}" for value in values], [run[name] for run in runs], "o-", label=name, clip_on=False
                )
            axes.set(xlabel=title, ylabel=", ".join(names), ylim=(0, 1.1 * axes.get_ylim()[1]))
        panels[0].legend()
    figure.savefig(arguments.plot, dpi=85)
    print(f"\nWrote {arguments.plot}")


def _baselines_on(folder: str, k: int, limit: float) -> list[dict[str, Any]]:
    return [measure("benchmarks.peers", name, folder, "--clusters", k, limit=limit).result for name in BASELINES]


def baselines(arguments: argparse.Namespace) -> None:
    print_header(["loss (seconds)", "k", "paper method", "refined", *BASELINES])
    for row, path in present_in(arguments.graphs):
        k, ways = row.k or row.large_clusters, (row.options, row.cleaning)
        with tempfile.TemporaryDirectory() as folder:
            ours = [graphc.run(path, folder, overwrite=True, **options).summary for options in ways]
            theirs = _baselines_on(folder, k, arguments.limit)
        results = [{**summary, "seconds": summary["seconds"]["cluster"]} for summary in ours] + theirs
        print_row(row.name, k, *(f"{r['quality']['loss']:.2f} ({r['seconds']:.1f})" if r else "none" for r in results))


def planted(arguments: argparse.Namespace) -> None:
    print_header(["ARI: blocks, degree, flipped", "paper method", "refined", "told k", *BASELINES])
    for model in _PLANTED:
        edges, truth = block_model(*model, seed=0)
        ways: list[dict[str, Any]] = [{"method": "paper"}, {}, {"max_clusters": model[0]}]
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(f"{folder}/graph", np.column_stack(edges), "%d")
            ours = [
                graphc.run(f"{folder}/graph", f"{folder}/out", overwrite=True, **options).labels() for options in ways
            ]
            theirs = _baselines_on(f"{folder}/out", model[0], arguments.limit)
        truth = truth[np.array(ours[0]["id"].to_pylist(), int)]
        found = [labels["cluster"].to_pylist() for labels in ours] + [result.get("labels") for result in theirs]
        scores = (f"{adjusted_rand_score(truth, labels):z.2f}" if labels else "none" for labels in found)
        print_row(f"{model[0]}, {model[1]}, {model[2]:.0%}", *scores)


def main() -> None:
    parts = {part.__name__: part for part in (tables, study, baselines, planted)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", type=Path, help="a folder with the files that benchmarks/printed.py names")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--limit", type=float, default=30, help="seconds for each baseline")
    parser.add_argument("--plot", type=Path, default="docs/chess.png")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
