"""Work out the figures of the report's charts, which its templates draw."""

import itertools
import math
from typing import Any, NamedTuple

from graphc_pipeline.stages.survey import Survey

_WIDTH, _HEIGHT = 360, 150  # Of the plot within the chart of the splits.


class Band(NamedTuple):
    """The clusters whose sizes are within some range."""

    label: str
    clusters: int
    vertices: int


def size_bands(survey: Survey) -> list[Band]:
    """Count the clusters of 1 vertex, of 2 to 4, of 5 to 9, and then of each power of ten."""
    lows = [1, 2, 5, *(10**power for power in range(1, 11))]
    bands = []
    for low, high in itertools.pairwise(lows):
        if own := [(size, count) for size, count in survey["sizes"] if low <= size < high]:
            label = "1" if high == 2 else f"{low:,} to {high - 1:,}"
            bands.append(Band(label, sum(count for _, count in own), sum(size * count for size, count in own)))
    return bands


def progress(survey: Survey, summary: dict[str, Any]) -> dict[str, str]:
    """Return the points of the lines of `pos_in` and `neg_out` against the splits made, on a logarithmic axis."""
    start = {"split": -1, "pos_in": 1, "neg_out": int(not summary["graph"]["negative_edges"])}
    rows = [start, *survey["curve"]]
    xs = [_WIDTH * math.log(row["split"] + 2) / math.log(max(rows[-1]["split"], 0) + 2) for row in rows]
    return {
        name: " ".join(f"{x:.1f},{_HEIGHT * (1 - row[name]):.1f}" for x, row in zip(xs, rows, strict=True))
        for name in ("pos_in", "neg_out")
    }
