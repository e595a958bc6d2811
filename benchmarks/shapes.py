"""Synthetic signed graphs of many shapes, each with planted clusters and about as many edges as asked for."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[Any]


class Planted(NamedTuple):
    sources: Array
    targets: Array
    weights: Array
    truth: dict[str, Array]
    options: str = ""  # Those that suit the graph.


def distinct(sources: Array, targets: Array) -> tuple[Array, Array]:
    """Drop loops and repeated pairs."""
    low, high = np.minimum(sources, targets), np.maximum(sources, targets)
    pairs = np.unique((low.astype(np.int64) << 32 | high)[low != high])
    return pairs >> 32, pairs & 0xFFFFFFFF


def signed(rng: Generator, cluster: Array, sources: Array, targets: Array, flipped: float) -> Planted:
    """Positive inside clusters and negative between them, with a share of the signs flipped."""
    is_positive = (cluster[sources] == cluster[targets]) ^ (rng.random(len(sources)) < flipped)
    return Planted(sources, targets, np.where(is_positive, 1.0, -1.0), {"cluster": cluster})


def equal_blocks(rng: Generator, edges: int, degree: int, count: int, flipped: float) -> Planted:
    """Half the edges are drawn within a block, and half anywhere."""
    size = 2 * edges // degree // count
    sources = rng.integers(0, size * count, edges)
    within = sources // size * size + rng.integers(0, size, edges)
    targets = np.where(rng.random(edges) < 0.5, within, rng.integers(0, size * count, edges))
    return signed(rng, np.arange(size * count) // size, *distinct(sources, targets), flipped)


def lattice(*shape: int) -> tuple[Array, Array]:
    """Return the edges of a grid with any number of dimensions."""
    cells = np.arange(np.prod(shape)).reshape(shape)
    rolled = [np.moveaxis(cells, axis, 0) for axis in range(len(shape))]
    return np.concatenate([one[:-1].ravel() for one in rolled]), np.concatenate([one[1:].ravel() for one in rolled])


def blocks(rng: Generator, edges: int) -> Planted:
    """Fifty equal blocks."""
    return equal_blocks(rng, edges, 20, 50, 0.1)


def small_blocks(rng: Generator, edges: int) -> Planted:
    """Blocks of 20 vertices, which only a high resolution keeps apart."""
    return equal_blocks(rng, edges, 14, edges // 140, 0.05)._replace(options="--resolution 100 --balance counts")


def heavy_weights(rng: Generator, edges: int) -> Planted:
    """Eight blocks, with weights that span many orders of magnitude."""
    graph = equal_blocks(rng, edges, 20, 8, 0.1)
    return graph._replace(weights=graph.weights * rng.lognormal(0, 3, len(graph.weights)), options="--weighted")


def skewed(rng: Generator, edges: int) -> Planted:
    """Degrees and the sizes of clusters both have heavy tails."""
    size = edges // 8
    cluster = np.sort((200 * rng.random(size) ** 3).astype(int))
    reach = np.cumsum(np.minimum(1 + rng.pareto(1.5, size), 300))
    ends = np.r_[0, reach[np.cumsum(np.bincount(cluster)) - 1]]
    sources = np.searchsorted(reach, rng.uniform(0, reach[-1], edges))
    within = rng.uniform(ends[cluster[sources]], ends[cluster[sources] + 1])
    targets = np.searchsorted(reach, np.where(rng.random(edges) < 0.6, within, rng.uniform(0, reach[-1], edges)))
    return signed(rng, cluster, *distinct(sources, targets), 0.1)._replace(options="--balance counts")


def camps(rng: Generator, edges: int) -> Planted:
    """Two camps scattered over a grid, whose diameter is large."""
    side = round((edges / 2) ** 0.5)
    return signed(rng, rng.integers(0, 2, side**2), *lattice(side, side), 0.03)._replace(options="--max-clusters 2")


def image(rng: Generator, edges: int) -> Planted:
    """Square segments of a grid, with noisy weights."""
    side = round((edges / 2) ** 0.5)
    row, column = np.divmod(np.arange(side**2), side)
    graph = signed(rng, row // 20 * side + column // 20, *lattice(side, side), 0)
    noisy = graph.weights + rng.normal(0, 0.8, len(graph.weights))
    return graph._replace(weights=noisy, options="--weighted --balance counts")


def nested(rng: Generator, edges: int) -> Planted:
    """4 blocks of 8 blocks of 8. Edges that are drawn anywhere are negative half the time, and the rest seldom."""
    size = edges // 15 // 256 * 256
    spans = size // np.array([1, 4, 32, 256])
    sources, span = rng.integers(0, size, edges), rng.choice(spans, edges, p=(0.15, 0.2, 0.25, 0.4))
    sources, targets = distinct(sources, sources // span * span + rng.integers(0, span))
    coarse, middle, cluster = (np.arange(size) // span for span in spans[1:])
    is_negative = rng.random(len(sources)) < np.where(coarse[sources] == coarse[targets], 0.05, 0.5)
    truth = {"cluster": cluster, "coarse": coarse, "middle": middle}
    return Planted(sources, targets, np.where(is_negative, -1.0, 1.0), truth, "--resolution 1 --balance counts")


def noisy_blocks(rng: Generator, edges: int) -> Planted:
    """Three blocks that show only in the signs, a fifth of which are flipped."""
    size = edges // 10
    return signed(rng, rng.integers(0, 3, size), *distinct(*rng.integers(0, size, (2, edges))), 0.2)


def districts(rng: Generator, edges: int) -> Planted:
    """Points on a map, each joined to others nearby. The districts have wavy borders and very unequal areas."""
    side, per_cell = round((edges / 24) ** 0.5), 4
    row, column = np.divmod(np.arange(side**2 * per_cell) // per_cell, side)
    sources = rng.integers(0, len(row), edges)
    near_row, near_column = ((axis[sources] + rng.integers(-1, 2, edges)).clip(0, side - 1) for axis in (row, column))
    targets = (near_row * side + near_column) * per_cell + rng.integers(0, per_cell, edges)
    borders = np.cumsum(rng.lognormal(2.3, 0.8, (2, side)), axis=1)
    across = np.searchsorted(borders[0], row + 3 * np.sin(column / 5))
    down = np.searchsorted(borders[1], column + 3 * np.sin(row / 7))
    return signed(rng, across * side + down, *distinct(sources, targets), 0.12)._replace(options="--balance counts")


def tastes(rng: Generator, edges: int) -> Planted:
    """Users rate items, whose popularity has a heavy tail. Each likes one genre of twelve, and rates it most often."""
    genres, users, per_genre = 12, edges // 12, edges // 600
    cluster = np.r_[rng.integers(0, genres, users), np.repeat(np.arange(genres), per_genre)]
    sources = (users * rng.random(edges) ** 1.5).astype(int)
    genre = np.where(rng.random(edges) < 0.55, cluster[sources], rng.integers(0, genres, edges))
    targets = users + genre * per_genre + (per_genre * rng.random(edges) ** 3).astype(int)
    return signed(rng, cluster, *distinct(sources, targets), 0.15)


def records(rng: Generator, edges: int) -> Planted:
    """Record matching: most entities have a few records, and noisy log-odds compare each record with similar ones."""
    size = edges // 5
    cluster = np.cumsum(rng.random(size) < 0.25)
    sources = rng.integers(0, size, edges)
    targets = np.where(rng.random(edges) < 0.8, sources + rng.geometric(0.15, edges), rng.integers(0, size, edges))
    graph = signed(rng, cluster, *distinct(sources, targets % size), 0)
    log_odds = 2 * graph.weights + rng.normal(0, 2, len(graph.weights))
    return graph._replace(weights=log_odds, options="--weighted --balance counts")


def forums(rng: Generator, edges: int) -> Planted:
    """Thousands of communities whose sizes follow a power law. Each has a few hubs, and a third of the edges leave."""
    size = edges // 7
    starts = np.r_[0, np.cumsum(np.minimum(30 * (1 + rng.pareto(1.3, size // 30)), size // 20).astype(int))]
    starts = np.r_[starts[starts < size], size]
    cluster = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    sources = rng.integers(0, size, edges)
    visited = np.where(rng.random(edges) < 2 / 3, cluster[sources], cluster[rng.integers(0, size, edges)])
    targets = starts[visited] + (np.diff(starts)[visited] * rng.random(edges) ** 2).astype(int)
    return signed(rng, cluster, *distinct(sources, targets), 0.2)._replace(options="--resolution 1 --balance counts")


def small_world(rng: Generator, edges: int) -> Planted:
    """A ring cut into stretches. Vertices are joined to others nearby, and a fifth of the edges go anywhere."""
    size = edges // 6
    cluster = np.cumsum(rng.random(size) < 1 / 300)
    sources = rng.integers(0, size, edges)
    targets = np.where(rng.random(edges) < 0.8, sources + rng.integers(1, 40, edges), rng.integers(0, size, edges))
    return signed(rng, cluster, *distinct(sources, targets % size), 0.08)


def factions(rng: Generator, edges: int) -> Planted:
    """Six unequal factions in a dense random graph, who rate each other from -10 to 10, with much noise."""
    size = edges // 40
    cluster = rng.choice(6, size, p=(0.4, 0.25, 0.15, 0.1, 0.06, 0.04))
    graph = signed(rng, cluster, *distinct(*rng.integers(0, size, (2, edges))), 0)
    ratings = (3 * graph.weights + rng.normal(0, 3, len(graph.weights))).clip(-10, 10)
    return graph._replace(weights=np.copysign(np.ceil(np.abs(ratings)), ratings), options="--weighted --balance counts")


_TUNED_ON = blocks, small_blocks, heavy_weights, skewed, camps, image, nested, noisy_blocks, districts, tastes, records
_MADE_AFTERWARDS = forums, small_world, factions
SHAPES = {shape.__name__: shape for shape in (*_TUNED_ON, *_MADE_AFTERWARDS)}


def write(graph: Planted, folder: Path) -> None:
    """Write `edges.parquet`, to be read with `--values sign --no-bipartite`, and the clusters as `truth.parquet`."""
    edges = {"source": graph.sources, "target": graph.targets, "weight": graph.weights}
    pq.write_table(pa.table(edges), folder / "edges.parquet")
    ids = np.flatnonzero(np.bincount(np.r_[graph.sources, graph.targets]))
    truth = {name: labels[ids] for name, labels in graph.truth.items()}
    pq.write_table(pa.table({"id": ids, **truth}), folder / "truth.parquet")
