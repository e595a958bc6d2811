"""Measure the nested method: on planted levels, on random graphs, by held-out bits, and at Books size."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from sklearn.metrics import adjusted_rand_score

import graphc
from benchmarks import measuring, shapes
from benchmarks.measuring import print_header, print_row
from benchmarks.shapes import Array, Planted
from graphc_core.nested.bits import Ends, held_out_bits

_PARTS = ("planted", "signs", "random", "bits", "speed")
_FLAT: dict[str, Any] = {"resolution": 1, "balance": "counts"}


def levels_of(run: graphc.Run, size: int) -> list[Array]:
    """Return the partitions of a run whose ids are numbers below `size`. Vertices that it lacks are alone."""
    tables = (
        [run.labels(level=at + 1) for at in range(len(run.summary["nested"]["levels"]))]
        if "nested" in run.summary
        else []
    )
    levels = []
    for table in tables or [run.labels()]:
        levels.append(size + np.arange(size))
        levels[-1][table["id"].cast(pa.int64()).to_numpy()] = table["cluster"].to_numpy()
    return levels


def cluster(graph: Planted, **options: Any) -> graphc.Run:
    return graphc.cluster_edges(graph[:3], values="sign", bipartite=False, **options)


def agreements(graph: Planted, run: graphc.Run) -> dict[str, float]:
    """Return, for each planted level, the adjusted Rand index of the run's level that matches it best."""
    levels = levels_of(run, len(graph.truth["cluster"]))
    return {name: max(adjusted_rand_score(truth, level) for level in levels) for name, truth in graph.truth.items()}


def random_graph(seed: int) -> Planted:
    """A graph with no structure, of any size, density and share of negative edges. Odd seeds have skewed degrees."""
    rng = np.random.default_rng(seed)
    size, degree, negative = int(10 ** rng.uniform(2.3, 3.7)), rng.uniform(4, 30), rng.choice([0, 0.1, 0.3, 0.5])
    pulls = rng.pareto(rng.uniform(1.2, 2.5), size) + 1 if seed % 2 else np.ones(size)
    sources, targets = shapes.distinct(*rng.choice(size, (2, int(size * degree / 2)), p=pulls / pulls.sum()))
    return Planted(sources, targets, np.where(rng.random(len(sources)) < negative, -1.0, 1.0), {})


def sign_only_blocks(seed: int, size: int, count: int, degree: int, flipped: float) -> Planted:
    """Blocks that show only in the signs of a random graph."""
    rng = np.random.default_rng(seed)
    sources, targets = rng.integers(size, size=(2, size * degree // 2))
    return shapes.signed(rng, np.arange(size) % count, sources, targets, flipped)


def _planted() -> None:
    print_header(["shape", "edges", "adjusted Rand index", "communities of 5 or more, by level", "seconds"])
    for shape, edges in (("nested", 192_000), ("nested", 3_000_000), ("small_blocks", 140_000)):
        graph = shapes.SHAPES[shape](np.random.default_rng(7), edges)
        run = cluster(graph, method="nested")
        found = ", ".join(f"{name} {value:.3f}" for name, value in agreements(graph, run).items())
        counts = ", ".join(f"{level['of_5_or_more']:,}" for level in run.summary["nested"]["levels"])
        print_row(f"`{shape}`", f"{edges:,}", found, counts, f"{run.summary['seconds']['cluster']:.1f}")


def _signs() -> None:
    print_header(["vertices, blocks, degree, flipped", "nested", "told the number"])
    for model in (
        (2000, 2, 10, 0.2),
        (2000, 4, 18, 0.1),
        (2000, 8, 40, 0.05),
        (5000, 3, 20, 0.2),
        (2000, 2, 20, 0.3),
        (1000, 3, 12, 0.1),
    ):
        graph = sign_only_blocks(7, *model)
        runs = cluster(graph, method="nested"), cluster(graph, max_clusters=model[1])
        print_row(", ".join(map(str, model)), *(f"{agreements(graph, run)['cluster']:.3f}" for run in runs))


def _random(count: int) -> None:
    split = [seed for seed in range(count) if cluster(random_graph(seed), method="nested").summary["quality"]["splits"]]
    print(f"\n{len(split)} of {count} random graphs were split: {split}")


def _infomap_levels(sources: Array, targets: Array, size: int) -> list[Array]:
    """Return the levels of multilevel Infomap's modules on some unsigned edges."""
    import infomap

    search: Any = infomap.Infomap(silent=True, seed=1)
    search.add_links(zip(sources.tolist(), targets.tolist(), strict=True))
    paths = search.run().multilevel_modules()
    levels = []
    for modules in np.array(list(paths.values())).T:
        levels.append(size + np.arange(size))
        levels[-1][list(paths)] = modules
    return levels


def compare_bits(edges: pa.Table, is_bipartite: bool, seed: int, *, with_infomap: bool = False) -> list[float]:
    """Hold out a tenth of an `edges` table. Return the bits of a nested run, a flat one and, if asked, Infomap."""
    sources, targets, signs = (edges[name].to_numpy() for name in ("source", "target", "sign"))
    size, is_seen = int(max(sources.max(), targets.max())) + 1, np.random.default_rng(seed).random(len(signs)) >= 0.1
    seen, liked, unseen = (
        Planted(sources[is_seen], targets[is_seen], signs[is_seen], {}),
        is_seen & (signs > 0),
        ~is_seen & (signs > 0),
    )
    by_side = [np.bincount(ends[liked], minlength=size).astype(float) for ends in (sources, targets)]
    volumes = (by_side[0], by_side[1]) if is_bipartite else (by_side[0] + by_side[1],) * 2
    found = [levels_of(cluster(seen, **options), size) for options in ({"method": "nested"}, _FLAT)]
    if with_infomap:
        found.append(_infomap_levels(sources[liked], targets[liked], size))
    ends = Ends(sources[unseen], targets[unseen], np.ones(unseen.sum()))
    return [held_out_bits(levels, ends, volumes) for levels in found]


def _bits(graphs: list[Path], rounds: int) -> None:
    print_header(["graph", "edges", "nested", "flat", "ratio", "lowest of the rounds", "Infomap"])
    for path in graphs:
        with tempfile.TemporaryDirectory() as folder:
            graph = graphc.ingest(path, folder)
            edges, is_bipartite = graph.table("edges"), graph.summary["options"]["bipartite"]
        bits = np.array([compare_bits(edges, is_bipartite, seed, with_infomap=True) for seed in range(rounds)])
        ours, flat, infomap = bits.mean(axis=0)
        cells = f"{ours:.3f}", f"{flat:.3f}", f"{ours / flat:.2f}", f"{(bits[:, 0] / bits[:, 1]).min():.2f}"
        print_row(path.name, f"{len(edges):,}", *cells, f"{infomap:.3f}")


def _speed(graph: Path) -> None:
    """Time the flat and the nested run of an ingested graph, and the nested one on one and two one-thread workers."""
    print_header(["run", "seconds", "ratio to flat", "GB", "labels"])
    ways = {
        "flat": "--resolution 1 --balance counts",
        "nested": "--method nested",
        "nested, one thread": "--method nested --threads 1",
        "nested, two one-thread workers": "--method nested --workers 2 --threads 1",
    }
    flat_seconds, first_labels = 0.0, None
    for name, options in ways.items():
        with tempfile.TemporaryDirectory() as out:
            run = measuring.graphc("cluster", graph, "--out", out, *options.split())
            labels, flat_seconds = graphc.open(out).labels(), flat_seconds or run.seconds
        first_labels = labels if name == "nested" else first_labels
        same = "" if name in ("flat", "nested") else "the same" if labels == first_labels else "DIFFERENT"
        print_row(name, f"{run.seconds:.0f}", f"{run.seconds / flat_seconds:.2f}", f"{run.gigabytes:.2f}", same)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=_PARTS)
    parser.add_argument("graphs", nargs="*", type=Path, help="for bits, input files; for speed, an ingested folder")
    parser.add_argument("--rounds", type=int, help="random graphs (default: 50), or tenths held out (default: 3)")
    arguments = parser.parse_args()
    match arguments.part:
        case "planted":
            _planted()
        case "signs":
            _signs()
        case "random":
            _random(arguments.rounds or 50)
        case "bits":
            _bits(arguments.graphs, arguments.rounds or 3)
        case "speed":
            _speed(arguments.graphs[0].resolve())


if __name__ == "__main__":
    main()
