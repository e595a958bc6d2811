"""Stars or weights, and the sign of each.

That is judged by all the values, so a block's rows carry a grade, from which either reading follows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Longs, Reals
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import Values

MOST_STARS = 5
NEUTRAL_SIGNS = {"positive": 1, "negative": -1, "drop": 0}
_FEW_STRAYS = 0.05  # The share of values above 5 that typing errors could explain.

# By grade: below 0, 0, between 0 and 3, 3, above 3. Zero stands for neutral.
_SIGNS = {"stars": (-1, -1, -1, 0, 1), "sign": (-1, 0, 1, 1, 1)}


class Evidence(NamedTuple):
    """What the numeric values of one block say."""

    rows: int
    least: float
    most: float
    above_five: int
    first_negative: float
    first_negative_line: int  # Or -1.

    @staticmethod
    def of(values: NDArray[np.float64], lines: Longs) -> "Evidence":
        if not len(values):
            return Evidence(0, 0, 0, 0, 0, -1)
        first = int(np.argmax(values < 0))
        least, most, above = (float(values.min()), float(values.max()), int(np.count_nonzero(values > MOST_STARS)))
        return Evidence(len(values), least, most, above, float(values[first]), int(lines[first]) if least < 0 else -1)


def grades_of(values: NDArray[np.float64]) -> Bytes:
    grades = np.zeros(len(values), np.uint8)
    for is_above in (values >= 0, values > 0, values >= 3, values > 3):
        grades += is_above
    return grades


def signs_by_grade(values: Values, neutral: str) -> NDArray[np.int8]:
    """0 is left only where neutral edges are to be dropped."""
    return np.array([sign or NEUTRAL_SIGNS[neutral] for sign in _SIGNS[values]], np.int8)


def weights_of(values: Reals, reading: Values) -> Reals:
    return 1 + np.abs(values - 3) if reading == "stars" else np.abs(values)


def judge(file: str, evidence: Sequence[Evidence], has_threshold: bool = False) -> Values:
    """The reading of values that neither names nor ids explain. With a threshold, stars only mean bipartite."""
    blocks = [block for block in evidence if block.rows]
    least = min((block.least for block in blocks), default=math.inf)
    most = max((block.most for block in blocks), default=math.inf)
    if least < 0 or not blocks:
        return "sign"
    strays = sum(block.above_five for block in blocks)
    if has_threshold:
        return "stars" if most > 1 and not strays else "sign"
    if (least >= 1 or most > 1) and strays <= max(1, _FEW_STRAYS * sum(block.rows for block in blocks)):
        return "stars"
    raise InputError(
        f"{file}: the values run from {least:g} to {most:g}, so they are neither star ratings nor signed weights. "
        "Pass --threshold T to take every value above T as positive and below it as negative, "
        "--values sign to take every value above 0 as positive (and --neutral negative if 0 is a dislike), "
        "or --values stars."
    )
